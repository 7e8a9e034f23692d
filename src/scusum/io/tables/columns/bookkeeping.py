"""Recognising the columns that keep a table's books rather than measure anything: clocks and counters."""

import numpy as np
import polars as pl

from scusum.data.notes import Notes, quoted
from scusum.data.trajectory import Array
from scusum.io.tables import column_names
from scusum.io.tables.cells import Cells, TextCells, as_text
from scusum.io.tables.columns import progress
from scusum.io.tables.columns.date_parts import PartFinder
from scusum.io.tables.columns.dates import TimeColumns, seconds_of
from scusum.io.tables.columns.progress import FEW_ROWS, MOSTLY, share
from scusum.io.tables.columns.stamps import date_spelling
from scusum.io.tables.spellings import DATES
from scusum.io.timeline import epoch_scale

_MAX_TEXT_COLUMNS = 50  # that are searched for dates
_MAX_SEARCHED = 500  # in a wider table, only a column's name or its being first makes it a suspect
_KEEP = "; columns= keeps it as a channel"


class Bookkeeping:
    """Finds clocks and counters in a table's first block.

    Args:
        cells: the block.
        groups: (n,) each row's group, within which steps are taken, or None.
        missing: the spellings of a missing value.
        time: the time columns that the user named, if any.

    Attributes:
        time: the columns that make up the time.
        clocks: further columns of time, which are no channels either.
        counters: columns that number the rows.
    """

    def __init__(self, cells: Cells, groups: Array | None, missing: list[str], time: TimeColumns) -> None:
        self.time = time
        self.clocks: list[int] = []
        self.counters: list[int] = []
        self._cells, self._missing, self._steps = cells, missing, progress.stepper(groups)
        self._remarks: dict[int, str] = {}
        self._dates_stand_still = False
        self._by_values_alone: list[int] = []
        self._read_time: tuple[TimeColumns | None, Array | None] = None, None

    def find_dates(self, text: list[int], empty: list[int]) -> None:
        """Take a column of dates for the time, joined with a clock column if there is one."""
        cells = self._cells
        spellings = {place: self._spelling(place) for place in text[:_MAX_TEXT_COLUMNS]}
        clocks = [p for p, spelling in spellings.items() if spelling in ("clock", "dotted clock")]
        dates = [p for p, spelling in spellings.items() if spelling is not None and p not in clocks]
        # By itself 10.11.12 is a date, but after one it is the clock.
        dotted = [p for p in dates if p - 1 in dates and self._is_dotted_clock(p)]
        clocks, dates = sorted(clocks + dotted), [place for place in dates if place not in dotted]

        def rank(place: int) -> tuple[bool, bool]:
            return cells.column(place).n_unique() == 1, not column_names.is_time_name(cells.names[place])

        if dates:
            date = min(dates, key=rank)
            beside = [p for p in clocks if abs(p - date) == 1 and cells.column(p).dtype != pl.Duration]
            self.time = TimeColumns([date, beside[-1]] if beside and self._has_no_clock(date) else [date])
            self._dates_stand_still = len(self.time.whole) == 1 and len(cells) > 1 and rank(date)[0]
        else:
            # A time such as 0:42 may as well be a duration that was measured.
            named = [p for p in clocks if p == 0 or column_names.suggests_time(cells.names[p])]
            blank = [p for p in empty if column_names.is_time_name(cells.names[p]) and len(cells) < FEW_ROWS]
            self.time = TimeColumns((named or blank)[:1])
        if len(dates) > 1:
            self._remarks[self.time.whole[0]] = "took column {} for the time; time= chooses another"

    def examine(self, numeric: list[int], find_time: bool) -> None:
        """Look for clocks and counters among columns of numbers. With `find_time`, one may become the time."""
        cells = self._cells
        if not cells.named and not isinstance(cells, TextCells):  # a frame without names is an array
            return
        parts = PartFinder(cells.names, numeric if cells.named else [], self._values, self._steps)
        chained = list(parts.chain().values())
        for place in self._left([place for place in numeric if place not in chained]):
            name = cells.names[place]
            if len(numeric) > 1 or column_names.suggests_time(name) or column_names.is_index_name(name):
                if cells.named or not name:
                    self._examine_named(place, name, find_time)
                elif place == 0:
                    self._examine_first(find_time)
        if find_time and parts.has_candidates():
            self._join_parts(parts)
        if (self.time or chained) and parts.has_candidates():
            for place in self._left([*parts.named_in_full(), *chained]):
                self._take_clock(place, f"left out column {{}}, a part of the date or time{_KEEP}")
        if len(numeric) <= _MAX_SEARCHED:
            self._examine_values(numeric, find_time)

    def guesses(self) -> list[int]:
        """The columns that were set aside, the least certain first."""
        order = [*self._by_values_alone, *self.clocks, *self.time.parts.values(), *self.counters[::-1]]
        return list(dict.fromkeys([*order, *self.time.whole]))

    def release(self, places: list[int]) -> None:
        """Take back the guesses about these columns, which are channels after all."""
        for found in (self.clocks, self.counters, self._by_values_alone):
            found[:] = [place for place in found if place not in places]
        if set(places) & set(self.time.places):
            self.time = TimeColumns([place for place in self.time.whole if place not in places])
        self._remarks = {place: text for place, text in self._remarks.items() if place not in places}

    def accept_young_counter(self) -> None:
        """A live stream's first rows are too few to show a count, but the width says that there is one."""
        values = self._values(0)
        if len(values) < FEW_ROWS and values[0] in (0, 1) and (np.diff(values) == 1).all():
            self._take_counter(0)

    def tell(self, notes: Notes) -> None:
        """Give a note for each guess that could be wrong."""
        for place, text in self._remarks.items():
            name = self._cells.names[place]
            notes.once(
                f"column {place}", text.replace("{}", quoted([name]) if name else f"{place} (unnamed)", 1)
            )

    def _left(self, places: list[int]) -> list[int]:
        taken = set(self.guesses())
        return [place for place in dict.fromkeys(places) if place not in taken]

    def _join_parts(self, finder: PartFinder) -> None:
        whole, seconds = self.time.whole, None
        if not whole:
            parts = finder.chain()
        elif (seconds := self._seconds()) is not None:
            known = seconds[np.isfinite(seconds)]
            finest = "second" if (known % 86_400).any() else "day"
            # Only a time that stands still from one row to the next leaves room for a finer part.
            stands = len(seconds) < FEW_ROWS or (self._steps(seconds) == 0).any()
            parts = finder.chain(finest, seconds) if stands and not (known % 1).any() else {}
        else:
            return
        if parts and next(iter(parts)) != "month":  # without its year, a month has no length
            self.time, self._dates_stand_still = TimeColumns(whole, parts), False
            names = quoted([self._cells.names[place] for place in self.time.places])
            self._remarks[self.time.places[0]] = (
                f"joined {names} into the time; if they are channels, set time=false"
            )
            for place in self.time.places[1:]:
                self._remarks.pop(place, None)
            self.clocks = [place for place in self.clocks if place not in parts.values()]

    def _examine_named(self, place: int, name: str, find_time: bool) -> None:
        index = column_names.is_index_name(name) and (bool(name) or place == 0)
        counter, timely = column_names.is_counter_name(name), column_names.suggests_time(name)
        if not (index or counter or timely):
            return
        values = self._values(place)
        steps, whole = self._steps(values), progress.is_whole(values)
        ordered = progress.is_ordered(steps)
        rising = ordered and steps.any() and share(steps[steps != 0] > 0) >= MOSTLY
        dated = epoch_scale(values) is not None or self._spelling(place) == "compact"
        if find_time and column_names.is_time_name(name):
            if dated or rising or progress.is_even(-steps) or not len(steps):
                self._take_time(place, quietly=True)
            else:
                self._remarks[place] = "column {} does not rise, so it is a channel; time= makes it the time"
        elif find_time and (index or timely) and dated and ordered:
            self._take_time(place)
        elif index and whole and (not name or share(steps > 0) >= MOSTLY or name.lower() != "index"):
            self._take_counter(place)
        elif find_time and (column_names.is_perhaps_time_name(name) or index) and progress.ticks(name, steps):
            self._take_time(place)
        elif counter and whole and not column_names.is_meter_name(name):
            either_way = (steps, -steps, np.diff(values))
            stairs = column_names.is_only_counter_name(name) and progress.is_stairs(values, steps)
            if stairs or any(map(progress.is_even, either_way)):
                self._take_counter(place)

    def _examine_first(self, find_time: bool) -> None:
        values = self._values(0)
        steps = self._steps(values)
        as_integers = self._cells.column(0).str.contains(r"^\s*[0-9]+\s*$").all()
        if (
            find_time
            and epoch_scale(values)
            and progress.is_ordered(steps)
            and (steps.any() or not len(steps))
        ):
            self._take_time(0)
        elif len(values) >= FEW_ROWS and as_integers and values[0] <= 1 and (np.diff(values) == 1).all():
            self._take_counter(0)

    def _examine_values(self, numeric: list[int], find_time: bool) -> None:
        """Columns that behave as no measurement does, whatever they are called and wherever they stand."""
        seconds = self._seconds()
        for place in self._left(numeric):
            name, values = self._cells.names[place], self._values(place)
            steps, timely = self._steps(values), column_names.suggests_time(name)
            if seconds is not None and share(self._steps(seconds) <= 0) >= MOSTLY > share(steps >= 0):
                steps = -steps  # the newest row comes first
            if (
                len(steps) < progress.PATTERN_STEPS
                or share(steps >= 0) < MOSTLY
                or len(self._left(numeric)) < 2
            ):
                continue
            steady, measures = progress.is_even(steps), column_names.is_meter_name(name)
            before = self._left([p for p in numeric if p < place]) if place <= 2 else [place]
            leads = not self.time and not any(self._steps(self._values(p)).any() for p in before)
            if not measures and (
                progress.counts_rows(values, steps) or progress.counts_rows(values, np.diff(values))
            ):
                self._take_counter(place)
            elif not measures and seconds is not None and progress.keeps_time(values, seconds, self._steps):
                self._take_clock(place)
            elif not measures and ((timely and steady) or (leads and progress.is_exactly_even(steps))):
                if self.time:
                    self._take_clock(place)
                elif find_time:
                    self._take_time(place)
                    seconds = self._seconds()
            elif steady and (place == 0 or timely):
                self._remarks[place] = (
                    "column {} rises steadily and is kept as a channel; if it is the time or a row number, "
                    "name it in time= or ignore="
                )
            if place in self.guesses():
                self._by_values_alone.append(place)

    def _take_time(self, place: int, quietly: bool = False) -> None:
        if self.time and not self._dates_stand_still:
            self._take_clock(place)
            return
        self.clocks += self.time.places
        self.time, self._dates_stand_still = TimeColumns([place]), False
        if not quietly:
            self._remarks[place] = "took column {} for the time; if it is a channel, set time=false"

    def _take_clock(
        self, place: int, remark: str = f"left out column {{}}, a second time column{_KEEP}"
    ) -> None:
        self.clocks.append(place)
        self._remarks[place] = remark

    def _take_counter(self, place: int) -> None:
        self.counters.append(place)
        self._remarks[place] = f"left out column {{}}, which numbers the rows{_KEEP}"

    def _seconds(self) -> Array | None:
        if self.time and self._read_time[0] is not self.time:
            self._read_time = self.time, seconds_of(self._cells, self.time)
        return self._read_time[1] if self.time else None

    def _values(self, place: int) -> Array:
        # One column must not settle the decimal mark, so both are simply read as one.
        column = self._cells.column(place)
        if column.dtype == pl.String:
            column = column.str.strip_chars().str.replace(",", ".", literal=True)
        values = column.cast(pl.Float64, strict=False).to_numpy()
        return np.where(np.abs(values) < 1e300, values, np.nan)

    def _spelling(self, place: int) -> str | None:
        column = self._cells.column(place)
        return "clock" if column.dtype in (pl.Duration, pl.Time) else date_spelling(column, self._missing)

    def _is_dotted_clock(self, place: int) -> bool:
        texts = as_text(self._cells.column(place)).str.strip_chars()
        fits = share(texts.str.contains(DATES["dotted clock"]).fill_null(False).to_numpy()) >= MOSTLY
        return fits and "date" not in self._cells.names[place].lower()

    def _has_no_clock(self, place: int) -> bool:
        texts = self._cells.column(place).cast(pl.String).str.strip_chars()
        return not texts.str.replace(r"00:00:00(\.0+)?$", "").str.contains(":", literal=True).any()
