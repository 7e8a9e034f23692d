"""How a column moves from row to row, which tells clocks and counters from measurements."""

from collections.abc import Callable

import numpy as np

from scusum.data.trajectory import Array

MOSTLY = 0.75  # real logs have a few rows out of order
FEW_ROWS = 3  # fewer show no pattern
PATTERN_STEPS = 10  # needed to judge a column by its values alone
_NEARLY_ALL = 0.9  # a sequence number skips where a packet was lost, and wraps
_JITTER = 0.2  # of a step, in a clock that software reads
_ROUNDING = 0.02  # of a step, in a clock that was computed
_CRYSTAL = 1e-4  # by which the rates of two real clocks differ
_TICKS_PER_SECOND = np.array([1 / 86_400, 1 / 3600, 1 / 60, 1, 1e3, 1e6, 1e9])

Stepper = Callable[[Array], Array]


def stepper(groups: Array | None) -> Stepper:
    """A function from (n,) values to the finite steps between the consecutive rows of each group."""
    order = slice(None) if groups is None else np.argsort(groups, kind="stable")
    within = slice(None) if groups is None else groups[order][1:] == groups[order][:-1]

    def steps(values: Array) -> Array:
        with np.errstate(invalid="ignore", over="ignore"):
            found = np.diff(values[order])[within]
        return found[np.isfinite(found)]

    return steps


def share(flags: Array) -> float:
    """The share of flags that are true; 1 where there are none."""
    return float(flags.mean()) if len(flags) else 1.0


def is_whole(values: Array) -> bool:
    """Whether all that are not missing are integers."""
    return bool((values[np.isfinite(values)] % 1 == 0).all())


def is_ordered(steps: Array) -> bool:
    """Whether most steps go one way. A column that stands still for a thousand rows is no clock."""
    return max(share(steps >= 0), share(steps <= 0)) >= MOSTLY and bool(steps.any() or len(steps) < 1000)


def is_even(steps: Array) -> bool:
    """Whether most steps are forward and about alike."""
    return _alike(steps, _JITTER) >= MOSTLY


def is_exactly_even(steps: Array) -> bool:
    """Whether the steps are alike but for rounding, as not even a meter's are."""
    return len(steps) >= 2 * PATTERN_STEPS and _alike(steps, _ROUNDING) >= 1 - _ROUNDING


def is_stairs(values: Array, steps: Array) -> bool:
    """Whether a count stands still, goes up by one or starts again, as frames and their sub-frames do."""
    return (
        share(np.isin(steps, (0, 1)) | (steps == np.fmin.reduce(values) - np.fmax.reduce(values)))
        >= _NEARLY_ALL
    )


def counts_rows(values: Array, steps: Array) -> bool:
    """Whether integers go up by one on nearly every row. A count of events stands still now and then."""
    steps = steps[np.isfinite(steps)]
    enough = len(steps) >= 2 * PATTERN_STEPS and is_whole(values)
    return enough and share(steps == 1) >= _NEARLY_ALL and share(steps == 0) <= _ROUNDING / 2


def ticks(name: str, steps: Array) -> bool:
    """Whether a column that is only perhaps the time behaves like it."""
    if len(steps) < FEW_ROWS - 1:  # the start of a live stream: the name has to do
        return name in ("t", "ts") and bool((steps >= 0).all())
    return is_even(steps) or (len(steps) >= PATTERN_STEPS and share(steps > 0) >= 0.95)


def keeps_time(values: Array, seconds: Array, steps_of: Stepper) -> bool:
    """Whether a column is the time over again, in some usual unit and from some origin.

    A meter whose rate happens to be one unit a second drifts away as a random walk; a clock does not.
    """
    known = np.where(np.isfinite(values) & np.isfinite(seconds), 0, np.nan)
    own, elapsed = steps_of(values + known), steps_of(seconds + known)
    if len(own) != len(elapsed):
        return False
    forward = own * np.sign(elapsed.sum()) >= 0  # it may wrap, or start again
    own, elapsed = own[forward], elapsed[forward]
    if len(own) < PATTERN_STEPS or not own.sum() or not elapsed.sum():
        return False
    rate = _TICKS_PER_SECOND[np.abs(np.log(_TICKS_PER_SECOND * abs(elapsed.sum() / own.sum()))).argmin()]
    errors, span = own / rate - elapsed, abs(elapsed.sum())
    drift = np.ptp(np.cumsum(errors))
    return bool(drift <= min(1.5 * np.abs(errors).max() + _CRYSTAL * span, _ROUNDING * span))


def _alike(steps: Array, tolerance: float) -> float:
    if len(steps) < FEW_ROWS - 1 or not (usual := np.median(steps)) > 0:
        return 0.0
    return share(np.abs(steps - usual) <= tolerance * usual)
