"""Recognising the columns that keep a table's books rather than measure anything: time and row numbers."""

import numpy as np
import polars as pl

from scusum.data.groups import group_rows
from scusum.data.notes import Notes, quoted
from scusum.data.trajectory import Array
from scusum.io.tables import column_names
from scusum.io.tables.cells import Cells, TextCells
from scusum.io.tables.dates import date_spelling
from scusum.io.tables.numbers import NumberReader
from scusum.io.timeline import epoch_scale

_MOSTLY = 0.75  # real logs have a few rows out of order
_FEW_ROWS = 3  # fewer show no pattern
_MAX_TEXT_COLUMNS = 50  # that are searched for dates


class Bookkeeping:
    """Attributes:
    time: the time column, or a date column and a clock column.
    clocks: further columns of time, which are no channels either.
    counters: columns that number the rows.
    """

    def __init__(self, cells: Cells, groups: Array | None, numbers: NumberReader) -> None:
        self.time: list[int] = []
        self.clocks: list[int] = []
        self.counters: list[int] = []
        self._cells, self._numbers = cells, numbers
        self._rows = [] if groups is None else [rows for _, rows in group_rows(groups)]
        self._remarks: dict[int, str] = {}
        self._dates_stand_still = False

    def find_dates(self, text: list[int], empty: list[int]) -> None:
        """Take a column of dates for the time, joined with a clock column if there is one."""
        cells = self._cells
        spellings = {place: self._spelling(cells.column(place)) for place in text[:_MAX_TEXT_COLUMNS]}
        dates = [place for place, spelling in spellings.items() if spelling not in (None, "clock")]
        clocks = [place for place, spelling in spellings.items() if spelling == "clock"]

        def rank(place: int) -> tuple[bool, bool]:
            return cells.column(place).n_unique() == 1, not column_names.is_time_name(cells.names[place])

        if dates:
            date = min(dates, key=rank)
            beside = [
                place
                for place in clocks
                if abs(place - date) == 1 and cells.column(place).dtype != pl.Duration
            ]
            self.time = [date, beside[-1]] if beside and self._has_no_clock(date) else [date]
            self._dates_stand_still = len(self.time) == 1 and len(cells) > 1 and rank(date)[0]
        else:
            # A time such as 0:42 may as well be a duration that was measured.
            named = [p for p in clocks if p == 0 or self._suggests_time(cells.names[p])]
            blank = [p for p in empty if column_names.is_time_name(cells.names[p]) and len(cells) < _FEW_ROWS]
            self.time = (named or blank)[:1]
        if len(dates) > 1:
            self._remarks[self.time[0]] = "took column {} for the time; time= chooses another"

    def examine(self, numeric: list[int], find_time: bool) -> None:
        """Look for time and row numbers among columns of numbers."""
        cells = self._cells
        for place in numeric:
            name = cells.names[place]
            if len(numeric) == 1 and not self._suggests_time(name) and not column_names.is_index_name(name):
                continue
            if cells.named or not name:
                self._examine_named(place, name, find_time)
            elif place == 0 and isinstance(cells, TextCells):  # a frame without names is an array
                self._examine_first(find_time)

    def release(self, places: list[int]) -> None:
        """Take back the guesses about these columns, which are channels after all."""
        for found in (self.time, self.clocks, self.counters):
            found[:] = [place for place in found if place not in places]
        self._remarks = {place: text for place, text in self._remarks.items() if place not in places}

    def accept_young_counter(self) -> None:
        """A live stream's first rows are too few to show a count, but the width says that there is one."""
        values = self._values(0)
        if len(values) < _FEW_ROWS and values[0] in (0, 1) and (np.diff(values) == 1).all():
            self._take_counter(0)

    def tell(self, notes: Notes) -> None:
        for place, text in self._remarks.items():
            name = self._cells.names[place]
            notes.once(f"column {place}", text.format(quoted([name]) if name else f"{place} (unnamed)"))

    def _examine_named(self, place: int, name: str, find_time: bool) -> None:
        index = column_names.is_index_name(name) and (bool(name) or place == 0)
        counter = column_names.is_counter_name(name)
        if not (index or counter or place == 0 or self._suggests_time(name)):
            return
        values = self._values(place)
        steps = self._steps(values)
        whole = bool((values[np.isfinite(values)] % 1 == 0).all())
        ordered = max(_share(steps >= 0), _share(steps <= 0)) >= _MOSTLY and (
            steps.any() or len(steps) < 1000
        )
        rising = ordered and steps.any() and _share(steps[steps != 0] > 0) >= _MOSTLY
        dated = epoch_scale(values) is not None or self._spelling(self._cells.column(place)) == "compact"
        if find_time and column_names.is_time_name(name):
            if dated or rising or self._is_even(-steps) or not len(steps):
                self._take_time(place, quietly=True)
            else:
                self._remarks[place] = "column {} does not rise, so it is a channel; time= makes it the time"
        elif find_time and (index or self._suggests_time(name)) and dated and ordered:
            self._take_time(place)
        elif index and whole and (not name or _share(steps > 0) >= _MOSTLY or name.lower() != "index"):
            self._take_counter(place)
        elif find_time and (column_names.is_perhaps_time_name(name) or index) and self._ticks(name, steps):
            self._take_time(place)
        elif counter and whole and (self._is_even(steps) or self._is_even(np.diff(values))):
            self._take_counter(place)
        elif len(steps) >= 10 and (self._is_even(steps) or (dated and rising)):
            self._remarks[place] = (
                "column {} rises steadily and is kept as a channel; if it is the time or a row number, "
                "name it in time= or ignore="
            )

    def _examine_first(self, find_time: bool) -> None:
        values = self._values(0)
        steps = self._steps(values)
        as_integers = self._cells.column(0).str.contains(r"^\s*[0-9]+\s*$").all()
        if (
            find_time
            and epoch_scale(values)
            and _share(steps >= 0) >= _MOSTLY
            and (steps.any() or not len(steps))
        ):
            self._take_time(0)
        elif len(values) >= _FEW_ROWS and as_integers and values[0] <= 1 and (np.diff(values) == 1).all():
            self._take_counter(0)
        elif len(steps) >= 10 and self._is_even(steps):
            self._remarks[0] = (
                "column {} rises steadily and is kept as a channel; if it is the time, set time=0"
            )

    def _take_time(self, place: int, quietly: bool = False) -> None:
        if self.time and not self._dates_stand_still:
            self.clocks.append(place)
            self._remarks[place] = "left out column {}, a second time column; columns= keeps it as a channel"
            return
        self.clocks += self.time
        self.time, self._dates_stand_still = [place], False
        if not quietly:
            self._remarks[place] = "took column {} for the time; if it is a channel, set time=false"

    def _take_counter(self, place: int) -> None:
        self.counters.append(place)
        self._remarks[place] = "left out column {}, which numbers the rows; columns= keeps it as a channel"

    def _values(self, place: int) -> Array:
        # One column must not settle the decimal mark, so both are simply read as one.
        column = self._cells.column(place)
        if column.dtype == pl.String:
            column = column.str.strip_chars().str.replace(",", ".", literal=True)
        values = column.cast(pl.Float64, strict=False).to_numpy()
        return np.where(np.abs(values) < 1e300, values, np.nan)

    def _steps(self, values: Array) -> Array:
        steps = (
            np.concatenate([np.diff(values[rows]) for rows in self._rows]) if self._rows else np.diff(values)
        )
        return steps[np.isfinite(steps)]

    def _spelling(self, column: pl.Series) -> str | None:
        if column.dtype in (pl.Duration, pl.Time):
            return "clock"
        return date_spelling(column, self._numbers.missing)

    def _has_no_clock(self, place: int) -> bool:
        texts = self._cells.column(place).cast(pl.String)
        return not texts.str.replace(r"00:00:00(\.0+)?$", "").str.contains(":", literal=True).any()

    def _ticks(self, name: str, steps: Array) -> bool:
        """Whether a column that is only perhaps the time behaves like it."""
        if len(steps) < _FEW_ROWS - 1:  # the start of a live stream: the name has to do
            return name in ("t", "ts") and bool((steps >= 0).all())
        return self._is_even(steps) or (len(steps) >= 10 and _share(steps > 0) >= 0.95)

    @staticmethod
    def _is_even(steps: Array) -> bool:
        """Whether most steps are forward and about alike, as no measurement's are."""
        if len(steps) < _FEW_ROWS - 1:
            return False
        usual = np.median(steps)
        return bool(usual > 0 and _share(np.abs(steps - usual) <= 0.2 * usual) >= _MOSTLY)

    @staticmethod
    def _suggests_time(name: str) -> bool:
        tests = (column_names.is_time_name, column_names.is_perhaps_time_name, column_names.is_about_time)
        return any(test(name) for test in tests)


def _share(flags: Array) -> float:
    return float(flags.mean()) if len(flags) else 1.0
