"""Finding the columns that measure nothing: the time, further clocks, and row numbers."""

import re

import numpy as np
import polars as pl

from scusum.data.notes import Decision, quoted
from scusum.io.tables.column_names import TIMELY, Hint, suggests
from scusum.io.tables.columns.parts import PartFinder
from scusum.io.tables.columns.rules import COUNTER, RULES, Column, clock, holds_dates
from scusum.io.tables.columns.sample import FEW_ROWS, Sample, share
from scusum.io.tables.columns.stamps import DAY, date_spelling, first_texts
from scusum.io.tables.columns.times import TimeColumns
from scusum.io.tables.spellings import DATES, is_value

_MAX_TEXT_COLUMNS = 50  # that are searched for dates
_MAX_SEARCHED = 500  # in a wider table, only a column's name or its being first makes it a suspect
_LEADING = 3  # columns that may come before the time, such as the number of a station
_CLOCKS = ("hh:mm:ss", "DDD:hh:mm:ss", "hh.mm.ss")
_STILL = Decision("channel", "it does not rise", "time= makes it the time", "{column} does not rise")
_DOUBT = "if it is the time or a row number, name it in time= or ignore="
_RISING = Decision("channel", "it may be a meter", _DOUBT, "{column} rises steadily and is kept as a channel")


def named_time(sample: Sample, places: list[int]) -> TimeColumns:
    """From `time=`. Unless they show otherwise, two are a date and a clock, and more start with the year."""
    if len(places) < 2 or sample.request.options.time_format:
        return TimeColumns(places)
    finder = PartFinder(sample, places, [p for p in places[1:] if _is_clock(sample, p)], by_position=True)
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
    cells = first_texts(column := sample.cells.column(place), sample.missing)
    fits = [bool(re.match(DATES["hh:mm:ss"], cell) or re.match(DATES["hh.mm.ss"], cell)) for cell in cells]
    return sum(fits) > len(fits) / 2 and column.dtype != pl.Duration


class ClockFinder:
    """Finds them in a `sample` of a table's first rows.

    Attributes:
        time: the columns that make up the time, at first those that the user has named.
        found: the decision on each column that is no channel, the surest first.
        doubts: those on the channels that look like a clock.
    """

    def __init__(self, sample: Sample, time: TimeColumns) -> None:
        self.time, self.found, self.doubts = time, dict[int, Decision](), dict[int, Decision]()
        self._sample, self._names, self._options = sample, sample.cells.names, sample.request.options
        self._given, self._seeks_time = set(time.places), self._options.time is None

    def find(self, numeric: list[int], text: list[int], empty: list[int]) -> None:
        """Search these columns: those of stamps first, then chains of parts, then by `RULES`."""
        sample, names, text = self._sample, self._names, text[:_MAX_TEXT_COLUMNS]
        if self._seeks_time and self._options.time_format:
            self._take_formatted(sorted(text + numeric[:_MAX_TEXT_COLUMNS]))
        if sample.cells.typed and not sample.cells.named:  # a frame without names is an array
            numeric = []
        searched = numeric if len(numeric) <= _MAX_SEARCHED else numeric[:_LEADING]
        suspects = numeric if sample.cells.named else searched
        clocks = [place for place in text if _is_clock(sample, place)]
        by_position = not sample.cells.named or (not sample.cells.typed and all(map(is_value, names)))
        self._parts = PartFinder(sample, sorted(suspects + text), clocks, by_position)
        if self._seeks_time:
            self._find_stamps(text, clocks, empty)
        if chain := self._parts.longest(TimeColumns(), self._taken()):
            self._take(chain, clock("it is a part of the date or time"))
        hints = (*TIMELY, Hint.INDEX, *[Hint.COUNTER] * (len(numeric) > 1))
        hinted = {place for place in suspects if suggests(names[place], *hints)}
        for place in sorted(self._left(sorted(hinted.union(searched))), key=self._rank):
            # Its values alone do not take the last channel.
            if place not in self._taken() and (place in hinted or len(self._left(searched)) > 1):
                self._judge(place, self._left(numeric[:_LEADING]))
        for place in self._left(self._parts.named_in_full() if self.time else []):
            self.found[place] = clock("it is named like a part of the time")
        self._doubt(self._left(searched))

    def release(self, places: list[int]) -> None:
        """Take back the guesses about these columns, which are channels after all."""
        self.found = {place: decision for place, decision in self.found.items() if place not in places}
        if set(places) & set(self.time.places):
            self.time = TimeColumns([place for place in self.time.whole if place not in places])

    def _take_formatted(self, places: list[int]) -> None:
        """The first column that `time_format` fits, or the neighbours that its spaces have cut it into."""
        head = Sample(self._sample.cells.head(50), self._sample.request)
        pattern = str(self._options.time_format)
        for width in range(1, len(pattern.split()) + 1):
            for time in (TimeColumns(places[start : start + width]) for start in range(len(places))):
                if share(np.isfinite(head.seconds(time))) > 0.5:
                    return self._take(time, clock("time_format= fits it"))
        row = quoted([head.cells.text(place)[0] for place in places])
        raise head.request.notes.error(f"time_format={pattern!r} fits no column. The first row has {row}")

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
                self._take(time, clock("it holds dates", "time= makes it the time"))
        if self.time or self._parts.longest(TimeColumns(), set()).parts.get("clock") in clocks:
            return
        # A time such as 0:42 may as well be a duration that was measured.
        bare = [p for p in spellings if spellings[p] in _CLOCKS and (p == 0 or suggests(names[p], *TIMELY))]
        blank = [p for p in empty if suggests(names[p], Hint.TIME) and len(sample.cells) < FEW_ROWS]
        for place in (bare or blank)[:1]:
            self._take(self._parts.longest(TimeColumns([place]), set()), clock("it holds a clock's time"))

    def _rank(self, place: int) -> int:
        """The first clock becomes the time, so the likeliest columns are judged first."""
        column = Column(self._sample, place)
        return 0 if column.called(Hint.TIME) else 2 - holds_dates(column) if column.called(*TIMELY) else 3

    def _judge(self, place: int, leading: list[int]) -> None:
        sample, column = self._sample, self._column(place)
        before = (sample.steps(sample.values(other)).any() for other in leading if other < place)
        column.leads = place < _LEADING and not any(before)
        decision = next((decision for applies, decision in RULES if applies(column)), None)
        if decision is COUNTER:
            self.found[place] = COUNTER
        elif decision:
            # A date such as 20240314 may take over an hour and a minute that were found without it.
            loose = self.time.places if self._seeks_time and not self.time.whole else []
            self._take(self._parts.longest(TimeColumns([place]), self._taken() - set(loose)), decision)

    def _take(self, time: TimeColumns, decision: Decision) -> None:
        """The first clock is the time. It yields if it never moves, or is made of parts and moves less often."""
        if not self._seeks_time and not self.time:  # with time=false, what would be the time is a channel
            self._given.update(time.whole)
            return
        self.found |= dict.fromkeys(time.places, decision)
        if self.time and self._seeks_time and not self._options.time_format:
            old, new = (self._sample.steps(self._sample.seconds(one)) for one in (self.time, time))
            is_weak = (len(old) and not old.any()) or not self.time.whole
            moves_more = np.count_nonzero(new) > np.count_nonzero(old)
            if (is_weak and moves_more) or self.time.places[0] in time.places:
                self.time = time
        self.time = self.time or time

    def _doubt(self, places: list[int]) -> None:
        for column in map(self._column, places):
            is_suspect = len(places) > 1 and (column.place == 0 or column.called(*TIMELY))
            if self._seeks_time and column.called(Hint.TIME):
                self.doubts[column.place] = _STILL
            elif is_suspect and column.rises and (column.is_even or not self.time):
                self.doubts[column.place] = _RISING

    def _column(self, place: int) -> Column:
        return Column(self._sample, place, self._sample.seconds(self.time) if self.time else None)

    def _taken(self) -> set[int]:
        return {*self.found, *self._given}

    def _left(self, places: list[int]) -> list[int]:
        return [place for place in places if place not in self.found and place not in self._given]
