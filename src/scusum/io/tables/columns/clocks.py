"""Finding the columns that measure nothing: the time, further clocks, and row numbers."""

import re

import numpy as np
import polars as pl

from scusum.data.notes import Decision, Notes, quoted
from scusum.errors import InputError
from scusum.io.tables.cells import TextCells, as_text
from scusum.io.tables.column_names import TIMELY, Hint, suggests
from scusum.io.tables.columns import rules
from scusum.io.tables.columns.parts import PartFinder
from scusum.io.tables.columns.sample import FEW_ROWS, Sample, share
from scusum.io.tables.columns.stamps import DAY, date_spelling, first_texts
from scusum.io.tables.columns.times import TimeColumns
from scusum.io.tables.spellings import DATES

_MAX_TEXT_COLUMNS = 50  # that are searched for dates
_MAX_SEARCHED = 500  # in a wider table, only a column's name or its being first makes it a suspect
_LEADING = 3  # columns that may come before the time, such as the number of a station
_CLOCKS = ("hh:mm:ss", "DDD:hh:mm:ss", "hh.mm.ss")
_KEEP, _DATES = "columns= keeps it as a channel", "it holds dates"


def named_time(sample: Sample, places: list[int]) -> TimeColumns:
    """From `time=`. Unless they show otherwise, two are a date and a clock, and more start with the year."""
    if len(places) < 2 or sample.options.time_format:
        return TimeColumns(places)
    clocks = [place for place in places[1:] if _is_clock(sample, place)]
    finder = PartFinder(sample, places, clocks, by_position=True)
    for stamp in (TimeColumns(), TimeColumns(places[:1])):
        if len((time := finder.longest(stamp, set())).places) == len(places):
            return time
    if len(places) == 2 and np.nanmax(sample.values(places[0]), initial=0) in range(1, 367):
        return TimeColumns([], {"days": places[0], "clock": places[1]})
    if len(places) == 2:
        return TimeColumns(places[:1], {"clock": places[1]})
    parts = ("year", "month", "day", "hour", "minute", "second")
    return TimeColumns([], dict(zip(parts, places, strict=False)))


def _is_clock(sample: Sample, place: int) -> bool:
    """Whether a column of text can be the clock beside a date. By itself, 10.11.12 would be a date."""
    column = sample.cells.column(place)
    cells = first_texts(column, sample.missing)
    fits = [bool(re.match(DATES["hh:mm:ss"], cell) or re.match(DATES["hh.mm.ss"], cell)) for cell in cells]
    return sum(fits) > len(fits) / 2 and column.dtype != pl.Duration


class ClockFinder:
    """Finds them in a table's first rows.

    Args:
        sample: those rows.
        time: the time, if it is known.
        source: the table's name, for messages.

    Attributes:
        time: the columns that make up the time.
        found: the role and the reason of each column that is no channel, the surest first.
    """

    def __init__(self, sample: Sample, time: TimeColumns, source: str) -> None:
        self.time = time
        self.found: dict[int, Decision] = {}
        self._sample, self._names, self._source = sample, sample.cells.names, source
        self._given, self._seeks_time = set(time.places), sample.options.time is None
        self._doubts: dict[int, str] = {}

    def find(self, numeric: list[int], text: list[int], empty: list[int]) -> None:
        """Search these columns: those of stamps first, then chains of parts, then `rules`."""
        cells, text = self._sample.cells, text[:_MAX_TEXT_COLUMNS]
        if self._seeks_time and self._sample.options.time_format:
            self._take(self._formatted(sorted(text + numeric[:_MAX_TEXT_COLUMNS])), "time_format= fits it")
        if not cells.named and not isinstance(cells, TextCells):  # a frame without names is an array
            numeric = []
        suspects = numeric if cells.named or len(numeric) <= _MAX_SEARCHED else numeric[:_LEADING]
        clocks = [place for place in text if _is_clock(self._sample, place)]
        self._parts = PartFinder(self._sample, sorted(suspects + text), clocks, by_position=not cells.named)
        if self._seeks_time:
            self._find_stamps(text, clocks, empty)
        if chain := self._parts.longest(TimeColumns(), self._taken()):
            self._take(chain, "it is a part of the date or time")
        hints = (*TIMELY, Hint.INDEX, *[Hint.COUNTER] * (len(numeric) > 1))
        unnamed = {p for p in suspects if len(numeric) > 1 and not (cells.named and self._names[p])}
        hinted = [p for p in suspects if p in unnamed or suggests(self._names[p], *hints)]
        self._apply(rules.BY_NAME, hinted, numeric, least=1)
        for place in self._left(self._parts.named_in_full() if self.time else []):
            self.found[place] = Decision("clock", "it is named like a part of the time", _KEEP)
        searched = numeric if len(numeric) <= _MAX_SEARCHED else numeric[:_LEADING]
        no_meters = [p for p in searched if not suggests(self._names[p], Hint.METER)]
        self._apply(rules.BY_VALUES, no_meters, numeric, least=2)
        self._doubt(self._left(searched))

    def release(self, places: list[int]) -> None:
        """Take back the guesses about these columns, which are channels after all."""
        self.found = {place: decision for place, decision in self.found.items() if place not in places}
        if set(places) & set(self.time.places):
            self.time = TimeColumns([place for place in self.time.whole if place not in places])

    def accept_young_counter(self) -> None:
        """A live stream's first rows are too few to show a count, but the width says that there is one."""
        values = self._sample.values(0)
        if len(values) < FEW_ROWS and values[0] in (0, 1) and (np.diff(values) == 1).all():
            self.found[0] = Decision("counter", "the detector needs one column fewer", _KEEP)

    def tell(self, notes: Notes) -> None:
        """Give a note for each guess that could be wrong."""

        def name(place: int) -> str:
            return quoted([self._names[place]]) if self._names[place] else f"{place} (unnamed)"

        time = [place for place in self.time.places if place in self.found]
        others = {place: decision for place, decision in self.found.items() if place not in time}
        ruled = [reason for _, reason, _ in rules.BY_NAME[1:] + rules.BY_VALUES]
        if time and set(self.time.parts) - {"clock"}:
            joined = ", ".join(map(name, time))
            notes.once("time", f"joined {joined} into the time; if they are channels, set time=false")
        elif time and self.found[time[0]].reason in ruled:
            notes.once(
                "time", f"took column {name(time[0])} for the time; if it is a channel, set time=false"
            )
        for place, decision in others.items():
            what = "which numbers the rows" if decision.choice == "counter" else "a second time column"
            notes.once(f"column {place}", f"left out column {name(place)}, {what}; {decision.setting}")
        for place, doubt in self._doubts.items():
            notes.once(f"column {place}", f"column {name(place)} {doubt}")

    def _formatted(self, places: list[int]) -> TimeColumns:
        """The first column that `time_format` fits, or the neighbours that its spaces have cut it into."""
        cells, pattern = self._sample.cells, str(self._sample.options.time_format)
        for width in range(1, len(pattern.split()) + 1):
            for time in (TimeColumns(places[start : start + width]) for start in range(len(places))):
                head = Sample(cells.where_true(np.arange(len(cells)) < 50), self._sample.options)
                if share(np.isfinite(head.seconds(time))) > 0.5:
                    return time
        row = quoted([str(as_text(cells.column(place))[0]) for place in places])
        raise InputError(f"{self._source}: time_format={pattern!r} fits no column. The first row has {row}")

    def _find_stamps(self, text: list[int], clocks: list[int], empty: list[int]) -> None:
        sample, names = self._sample, self._names
        spellings = {p: date_spelling(sample.cells.column(p), sample.missing) for p in self._left(text)}
        spellings |= {p: _CLOCKS[0] for p in spellings if sample.cells.column(p).dtype == pl.Duration}
        dates = [place for place, spelling in spellings.items() if spelling not in (None, *_CLOCKS)]
        dates = [p for p in dates if not (p in clocks and p - 1 in dates and "date" not in names[p].lower())]
        for place in sorted(dates, key=lambda place: not suggests(names[place], Hint.TIME)):
            time = self._parts.longest(TimeColumns([place]), self._taken())
            # With no clock and no telling name, 10-12 may be a score and 2024-001 a batch.
            is_sure = spellings[place] not in ("DD/MM hh:mm", "YYYY-DDD") or suggests(names[place], *TIMELY)
            if is_sure or (sample.seconds(time) % DAY > 0).any():
                self._take(time, _DATES)
        if self.time or self._parts.longest(TimeColumns(), set()).parts.get("clock") in clocks:
            return
        # A time such as 0:42 may as well be a duration that was measured.
        bare = [p for p in spellings if spellings[p] in _CLOCKS and (p == 0 or suggests(names[p], *TIMELY))]
        blank = [p for p in empty if suggests(names[p], Hint.TIME) and len(sample.cells) < FEW_ROWS]
        for place in (bare or blank)[:1]:
            self._take(self._parts.longest(TimeColumns([place]), set()), "it holds a clock's time")

    def _apply(self, some: list[rules.Rule], places: list[int], channels: list[int], least: int) -> None:
        """Apply rules to these columns, while at least `least` of the channels are left."""
        left = self._left(channels)
        for role, reason, applies in some:
            for place in places:
                if len(left) < least or not self._left([place]) or not applies(self._column(place, left)):
                    continue
                if role == "counter":
                    self.found[place] = Decision(role, reason, _KEEP)
                elif self._seeks_time or self.time:
                    # A date such as 20240314 may take over an hour and a minute that were found without it.
                    loose = self.time.places if self._seeks_time and not self.time.whole else []
                    self._take(self._parts.longest(TimeColumns([place]), self._taken() - set(loose)), reason)
                else:  # with time=false, what would be the time is a channel
                    self._given.add(place)
                left = self._left(left)

    def _take(self, time: TimeColumns, reason: str) -> None:
        """The first clock is the time. It yields if it never moves, or is made of parts and moves less often."""
        if not self._seeks_time and not self.time:
            return
        setting = _KEEP if reason != _DATES else "time= makes it the time"
        self.found |= dict.fromkeys(time.places, Decision("clock", reason, setting))
        if self.time and self._seeks_time and not self._sample.options.time_format:
            old, new = (self._sample.steps(self._sample.seconds(one)) for one in (self.time, time))
            is_weak = (len(old) and not old.any()) or not self.time.whole
            moves_more = np.count_nonzero(new) > np.count_nonzero(old)
            if (is_weak and moves_more) or self.time.places[0] in time.places:
                self.time = time
        self.time = self.time or time

    def _doubt(self, places: list[int]) -> None:
        for column in (self._column(place, []) for place in places):
            is_suspect = len(places) > 1 and (column.place == 0 or column.called(*TIMELY))
            if self._seeks_time and column.called(Hint.TIME):
                self._doubts[column.place] = "does not rise, so it is a channel; time= makes it the time"
            elif is_suspect and column.rises and (column.is_even or not self.time):
                self._doubts[column.place] = (
                    "rises steadily and is kept as a channel; if it is the time or a row number, "
                    "name it in time= or ignore="
                )

    def _column(self, place: int, left: list[int]) -> rules.Column:
        sample, before = self._sample, [other for other in left[:_LEADING] if other < place]
        leads = place < _LEADING and not any(sample.steps(sample.values(other)).any() for other in before)
        return rules.Column(sample, place, sample.seconds(self.time) if self.time else None, leads)

    def _taken(self) -> set[int]:
        return {*self.found, *self._given}

    def _left(self, places: list[int]) -> list[int]:
        return [place for place in places if place not in self.found and place not in self._given]
