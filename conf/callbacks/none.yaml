# An option of your own has a _target_, or entries that each have one.
{}
