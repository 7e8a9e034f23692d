"""The built-in values of `procedure`. None has a loop of its own.

Each module has a function `experiment(context)`, which turns the settings into an `Experiment`, and a tuple `UNUSED`
of the settings that would have no effect on it.
"""
