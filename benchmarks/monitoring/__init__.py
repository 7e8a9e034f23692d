"""Plain faults on many kinds of normal, and what each part of the detector without `post` is worth."""
