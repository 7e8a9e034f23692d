"""Noticing a code, such as -200 or 9999, that a logger writes in place of a missing value."""

import numpy as np

from scusum.data.notes import Notes, quoted
from scusum.data.trajectory import Array

MIN_REPEATS = 2  # two outliers are hardly ever the very same number
MIN_DISTINCT = 5  # a channel with fewer other values is a set of states
FAR_OFF = 3.0  # how far beyond all other values a code lies, in units of their range


def warn_of_codes(frames: Array, names: list[str], measured: Array, notes: Notes) -> None:
    """Search (n, d) frames in the (d,) channels that are `measured`. The values stay: only the user can know."""
    found: dict[float, list[str]] = {}
    for extremes in (np.fmin.reduce(frames), np.fmax.reduce(frames)):
        for index in np.flatnonzero(((frames == extremes).sum(axis=0) >= MIN_REPEATS) & measured):
            if _is_code(extremes[index], frames[:, index]):
                found.setdefault(float(extremes[index]), []).append(names[index])
    for code, own in found.items():
        remedy = f"if it stands for a missing value, set na_values={code!r}".removesuffix(".0")
        text = f"{code:.10g} comes again and again in {quoted(own)}, far from the other values"
        notes.once(f"{text}; {remedy}", remedy)


def _is_code(value: float, column: Array) -> bool:
    if value == 0 or not np.isfinite(value):  # zero is what a machine at rest really measures
        return False
    others = np.unique(column[np.isfinite(column) & (column != value)])
    if len(others) < MIN_DISTINCT:
        return False
    with np.errstate(over="ignore"):
        distance = min(abs(value - others[0]), abs(value - others[-1]))
        only_negative = value < 0 <= others[0] and distance > FAR_OFF * np.diff(others[:MIN_DISTINCT]).max()
        return bool(only_negative or distance > FAR_OFF * (others[-1] - others[0]))
