"""The four rules that tell a clock or a row number from a column of measurements.

In each, the more that a column's name says, the less its values have to show.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from scusum.data.notes import Decision
from scusum.data.trajectory import Array
from scusum.io.tables.column_names import TIMELY, Hint, suggests
from scusum.io.tables.columns.sample import (
    FEW_ROWS,
    MOSTLY,
    NEARLY_ALL,
    PATTERN_STEPS,
    Sample,
    evenness,
    share,
)
from scusum.io.tables.columns.stamps import date_spelling
from scusum.io.timeline import epoch_scale

_ROUNDING = 0.02  # of a step, in a clock that was computed
_CRYSTAL = 1e-4  # by which the rates of two real clocks differ
_TICKS_PER_SECOND = np.array([1 / 86_400, 1 / 3600, 1 / 60, 1, 1e3, 1e6, 1e9])
KEEP = "columns= keeps it as a channel"


@dataclass
class Column:
    """A column of numbers, as the rules see it.

    Attributes:
        sample: the table's first rows.
        place: its place in them.
        time: (n,) the table's time in seconds, as far as it is known, or None.
        leads: whether every channel to its left stands still.
    """

    sample: Sample
    place: int
    time: Array | None = None
    leads: bool = False

    def __post_init__(self) -> None:
        self.name, self.values = self.sample.cells.names[self.place], self.sample.values(self.place)

    def called(self, *hints: Hint) -> bool:
        """Whether its name is of one of these kinds. A first column that the header leaves empty is an index."""
        return suggests(self.name, *hints) if self.name else Hint.INDEX in hints and self.place == 0

    @cached_property
    def steps(self) -> Array:
        """From the older row to the newer. Before the time is known, a column that falls may be it."""
        steps = self.sample.steps(self.values)
        pace = steps if self.time is None else self.sample.steps(self.time)
        may_turn = self.time is not None or self.called(Hint.TIME, Hint.SHORT_TIME, Hint.COUNTER)
        falls = len(steps) >= FEW_ROWS - 1 and share(pace <= 0) >= MOSTLY > share(steps >= 0)
        return -steps if may_turn and falls else steps

    @property
    def is_even(self) -> bool:
        """Whether most steps are forward and about alike."""
        return evenness(self.steps) >= MOSTLY

    @property
    def rises(self) -> bool:
        """Whether it goes forward on enough rows to rule out chance, by steps of any size."""
        steps = self.steps
        return len(steps) >= PATTERN_STEPS and share(steps >= 0) >= 0.95 and share(steps > 0) >= 0.5


def holds_dates(column: Column) -> bool:
    """Whether its numbers are dates in order, such as 1710403200 or 20240314."""
    sample, steps, is_epoch = column.sample, column.steps, bool(epoch_scale(column.values))
    if column.called(*TIMELY, Hint.INDEX):
        likely = steps.any() or len(steps) < 1000
    elif sample.cells.named:
        return False
    elif is_epoch:
        likely = column.leads and (steps.any() if len(steps) else column.place == 0)
    else:
        likely = share(column.values > 19_000_000) == 1
    likely = column.called(Hint.TIME) or (likely and max(share(steps >= 0), share(steps <= 0)) >= MOSTLY)
    return likely and (is_epoch or bool(date_spelling(sample.cells.column(column.place), sample.missing)))


def _counts_rows(column: Column) -> bool:
    sample, values, steps = column.sample, column.values, column.steps
    if not sample.is_whole(column.place) or column.called(Hint.METER):
        return False
    if column.called(Hint.INDEX):  # a measured "index" is told by its going up and down
        return column.name.lower() != "index" or share(steps > 0) >= MOSTLY
    if column.called(Hint.COUNTER):
        # Frames and their sub-frames stand still, go up by one or start again.
        restart = np.fmin.reduce(values) - np.fmax.reduce(values)
        stairs = column.called(Hint.FRAME) and share(np.isin(steps, (0, 1, restart))) >= NEARLY_ALL
        return stairs or column.is_even or evenness(np.diff(values)) >= MOSTLY
    if column.called(*TIMELY):
        return False
    if column.place == 0 and values[0] <= 1 and (np.diff(values) == 1).all():
        if len(values) < FEW_ROWS:  # a pipe's first rows: the number of channels that are wanted will decide
            return bool(sample.request.wanted) and values[0] >= 0
        if not sample.cells.named:
            return sample.is_integers(0)
    return any(  # a count of events stands still now and then
        len(own) >= 2 * PATTERN_STEPS and share(own == 1) >= NEARLY_ALL and share(own == 0) <= _ROUNDING / 2
        for own in (steps, np.diff(values))
    )


def _rises_like_time(column: Column) -> bool:
    steps, is_only = column.steps, column.time is None
    if column.called(Hint.TIME):
        forward = min(share(steps >= 0), share(steps[steps != 0] > 0)) >= MOSTLY
        return not len(steps) or (forward and bool(steps.any()))
    if column.called(Hint.METER):
        return False
    if column.called(Hint.SHORT_TIME, Hint.INDEX):
        if len(steps) < FEW_ROWS - 1:  # a pipe's first rows: the name has to do
            return column.name in ("t", "ts") and share(steps >= 0) == 1
        return column.is_even or column.rises
    if column.called(Hint.ABOUT_TIME):  # beside another time, a "cpu_time" that rises unevenly is measured
        return len(steps) >= PATTERN_STEPS and (column.is_even or (column.rises and is_only))
    if not (column.leads and is_only and len(steps) >= 2 * PATTERN_STEPS):
        return False
    is_exact = evenness(steps, _ROUNDING) >= 1 - _ROUNDING  # as not even a meter's steps are
    return is_exact or (column.rises and column.called(Hint.IN_TIME_UNITS) and "/" not in column.name)


def _repeats_time(column: Column) -> bool:
    """A meter whose rate happens to be one unit a second drifts away as a random walk; a clock does not."""
    if column.time is None or column.called(Hint.METER) or share(column.steps >= 0) < MOSTLY:
        return False
    known = np.where(np.isfinite(column.values) & np.isfinite(column.time), 0, np.nan)
    own, elapsed = column.sample.steps(column.values + known), column.sample.steps(column.time + known)
    forward = own * np.sign(elapsed.sum()) >= 0  # it may wrap, or start again
    own, elapsed = own[forward], elapsed[forward]
    if len(own) < PATTERN_STEPS or not own.sum() or not elapsed.sum():
        return False
    rate = _TICKS_PER_SECOND[np.abs(np.log(_TICKS_PER_SECOND * abs(elapsed.sum() / own.sum()))).argmin()]
    errors, span = own / rate - elapsed, abs(elapsed.sum())
    drift = np.ptp(np.cumsum(np.append(0, errors)))
    return bool(drift <= min(1.5 * np.abs(errors).max() + _CRYSTAL * span, _ROUNDING * span))


def clock(reason: str, setting: str = KEEP) -> Decision:
    """What becomes of a clock that is not the table's time."""
    return Decision("left out", reason, setting, "left out {column}, a second time column")


COUNTER = Decision("left out", "it counts the rows", KEEP, "left out {column}, which numbers the rows")

# A column gets the role of the first rule that it meets.
RULES: list[tuple[Callable[[Column], bool], Decision]] = [
    (holds_dates, clock("its numbers are dates")),
    (_counts_rows, COUNTER),
    (_rises_like_time, clock("it rises like a time")),
    (_repeats_time, clock("it is the time in another unit")),
]
