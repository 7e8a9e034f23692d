"""The rules that tell a clock or a row number from a column of measurements."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from scusum.data.trajectory import Array
from scusum.io.tables.column_names import TIMELY, Hint, suggests
from scusum.io.tables.columns.sample import (
    FEW_ROWS,
    MOSTLY,
    NEARLY_ALL,
    PATTERN_STEPS,
    Sample,
    evenness,
    is_whole,
    share,
)
from scusum.io.tables.columns.stamps import date_spelling
from scusum.io.timeline import epoch_scale

_ROUNDING = 0.02  # of a step, in a clock that was computed
_CRYSTAL = 1e-4  # by which the rates of two real clocks differ
_TICKS_PER_SECOND = np.array([1 / 86_400, 1 / 3600, 1 / 60, 1, 1e3, 1e6, 1e9])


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
    time: Array | None
    leads: bool

    def called(self, *hints: Hint) -> bool:
        """Whether its name is of one of these kinds. A first column that the header leaves empty is an index."""
        name = self.sample.cells.names[self.place]
        return suggests(name, *hints) if name else Hint.INDEX in hints and self.place == 0

    @property
    def is_bare(self) -> bool:
        """Whether it leads a table that has no header."""
        return self.leads and not self.sample.cells.named

    @property
    def values(self) -> Array:
        """(n,)."""
        return self.sample.values(self.place)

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


def _is_named_time(column: Column) -> bool:
    if not column.called(Hint.TIME):
        return False
    steps = column.steps
    forward = steps.any() and min(share(steps >= 0), share(steps[steps != 0] > 0)) >= MOSTLY
    return forward or not len(steps) or _holds_dates(column)


def _is_dated(column: Column) -> bool:
    if column.called(*TIMELY, Hint.INDEX):
        likely = column.steps.any() or len(column.steps) < 1000
    elif column.sample.cells.named:
        return False
    elif epoch_scale(column.values):
        likely = column.leads and (column.steps.any() if len(column.steps) else column.place == 0)
    else:
        likely = share(column.values > 19_000_000) == 1  # such as 20240314
    return (
        likely and max(share(column.steps >= 0), share(column.steps <= 0)) >= MOSTLY and _holds_dates(column)
    )


def _holds_dates(column: Column) -> bool:
    cells = column.sample.cells
    return bool(
        epoch_scale(column.values) or date_spelling(cells.column(column.place), column.sample.missing)
    )


def _is_named_counter(column: Column) -> bool:
    if column.called(Hint.INDEX):  # a measured "index" is told by its going up and down
        is_plain = column.sample.cells.names[column.place].lower() == "index"
        return is_whole(column.values) and (not is_plain or share(column.steps > 0) >= MOSTLY)
    if not column.called(Hint.COUNTER) or column.called(Hint.METER) or not is_whole(column.values):
        return False
    # Frames and their sub-frames stand still, go up by one or start again.
    restart = np.fmin.reduce(column.values) - np.fmax.reduce(column.values)
    stairs = column.called(Hint.FRAME) and share(np.isin(column.steps, (0, 1, restart))) >= NEARLY_ALL
    return stairs or column.is_even or evenness(np.diff(column.values)) >= MOSTLY


def _ticks(column: Column) -> bool:
    if column.called(Hint.SHORT_TIME, Hint.INDEX):
        if len(column.steps) < FEW_ROWS - 1:  # the start of a live stream: the name has to do
            return column.sample.cells.names[column.place] in ("t", "ts") and share(column.steps >= 0) == 1
        return column.is_even or column.rises
    if not column.called(Hint.ABOUT_TIME) or column.called(Hint.METER):
        return False
    # Beside another time, a "cpu_time" that rises unevenly is a measurement.
    return len(column.steps) >= PATTERN_STEPS and (column.is_even or (column.rises and column.time is None))


def _counts_rows(column: Column) -> bool:
    values, sample = column.values, column.sample
    if (
        column.is_bare
        and column.place == 0
        and len(values) >= FEW_ROWS
        and values[0] <= 1
        and (np.diff(values) == 1).all()
    ):
        return sample.is_integers(0)
    # A count of events stands still now and then.
    return is_whole(values) and any(
        len(steps) >= 2 * PATTERN_STEPS
        and share(steps == 1) >= NEARLY_ALL
        and share(steps == 0) <= _ROUNDING / 2
        for steps in (column.steps, np.diff(values))
    )


def _repeats_time(column: Column) -> bool:
    """A meter whose rate happens to be one unit a second drifts away as a random walk; a clock does not."""
    if column.time is None or share(column.steps >= 0) < MOSTLY:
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


def _leads_and_rises(column: Column) -> bool:
    if not column.leads or column.time is not None or len(column.steps) < 2 * PATTERN_STEPS:
        return False
    exact = evenness(column.steps, _ROUNDING) >= 1 - _ROUNDING  # as not even a meter's steps are
    return exact or (column.rises and (column.is_bare or column.called(Hint.IN_TIME_UNITS)))


Rule = tuple[str, str, Callable[[Column], bool]]  # a role, the reason for it, and the test

# The surest come first, and a column gets the role of the first that it meets.
BY_NAME: list[Rule] = [
    ("clock", "it is named like a time, and rises", _is_named_time),
    ("clock", "its numbers are dates, in order", _is_dated),
    ("counter", "it is named like a row number, and counts", _is_named_counter),
    ("clock", "its name suggests a time, and it rises", _ticks),
]
BY_VALUES: list[Rule] = [
    ("counter", "it goes up by one on each row", _counts_rows),
    ("clock", "it is the time in another unit", _repeats_time),
    ("clock", "it comes first, and rises like a time", _leads_and_rises),
]
