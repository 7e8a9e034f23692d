"""Finding a time that is spread over several columns, such as a date and a clock, or year, month and day.

A time is a chain of ever finer parts. A column joins the chain by its name or, without a header, by standing
next to it, and only if the longer chain still runs one way.
"""

import re
from collections.abc import Iterator

import numpy as np

from scusum.data.trajectory import Array
from scusum.io.tables.column_names import words
from scusum.io.tables.columns.sample import FEW_ROWS, NEARLY_ALL, Sample, evenness, share
from scusum.io.tables.columns.stamps import DAY
from scusum.io.tables.columns.times import FRACTIONS, RANGES, TimeColumns

_DAYS = "day|tag|jour|d[ií]a|doy|day ?of ?(?:year|month)|julian ?day"
_ZONE = "(?:local|utc|gmt|ces?t|[aechlmp][sd]t|hhmm)"
_DATE, _SECONDS = ("day", "yday", "days"), ("second", "seconds")
# For each part: its names; those that a channel may have too, which count only beside another part; and the
# parts that it refines, with None if it may come first.
PARTS: dict[str, tuple[str, str, tuple[str | None, ...]]] = {
    "year": ("year|yyyy|jahr|ann[eé]e|a[nñ]o", "yy|yr", (None,)),
    "month": ("month|monat|mois|mes", "mm|mo|mon|mnth", (None, "year")),
    "day": (_DAYS, "dd|dy|da", ("month",)),
    "yday": (_DAYS, "jday|yday|ddd", ("year",)),
    "days": (_DAYS, "dd|dy|da|jday|yday|ddd", (None,)),
    "hour": ("hour|stunde|heure|hora|hour of day", "hh|hr|h", (None, *_DATE)),
    "clock": (
        "hhmm(?:ss)?|hrmn",
        f"(?:{_ZONE} )?(?:time|clock|hour|hr|(?:uhr)?zeit)(?: {_ZONE})?|{_ZONE}",
        _DATE,
    ),
    "minute": ("minute|minuto", "mm|mn|mi|min", ("hour",)),
    "second": ("second|sekunde", "ss|sec|s|seconds", ("minute",)),
    "seconds": ("", "(?:.* )?(?:secs?|seconds)", (None,)),
    "millisecond": ("millisecond", "(?:.* )?(?:ms|msecs?|milliseconds)", (*_SECONDS, "clock")),
    "microsecond": ("microsecond", "(?:.* )?(?:usecs?|microseconds)", (*_SECONDS, "clock")),
    "nanosecond": ("(?:.* )?(?:nanosec|nsecs?)", "(?:.* )?(?:nanos|nanoseconds?)", (*_SECONDS, "clock")),
}
_WEEKS = "week|weekday|day ?of ?week|week ?of ?year"
_ANY_PART = re.compile("|".join([_WEEKS, *(f"{full}|{short}" for full, short, _ in PARTS.values())]))
# How neighbouring columns without names may start a chain. Of equals the first is taken.
_STARTS = ["year yday month day", "year month day yday", "year", "day month year", "month day year", "days"]
_MAX_START = 60  # columns from the left
_ANCHORS = {"year": (1900, 2100), "days": (1, 366)}  # one of each start's parts, and its usual values


class PartFinder:
    """Finds chains among some columns.

    Args:
        sample: the table's first rows.
        places: the columns to consider, in the order that makes them neighbours.
        clocks: those of them that hold text such as 18:00.
        by_position: whether names are not needed.
    """

    def __init__(self, sample: Sample, places: list[int], clocks: list[int], by_position: bool) -> None:
        self._sample, self._order, self._clocks, self._by_position = sample, places, clocks, by_position
        # "mm" is both the month and the minute, and the second of them has been numbered.
        names = {p: words(sample.cells.names[p].removesuffix(".1")) for p in places if sample.cells.named}
        self._words = {place: name for place, name in names.items() if name and _ANY_PART.fullmatch(name)}

    def longest(self, stamp: TimeColumns, taken: set[int]) -> TimeColumns:
        """The longest chain that refines `stamp`, which may be empty. Of equals, the one with the most even steps."""
        starts = [stamp] if stamp or not self._by_position else [stamp, *self._unnamed_starts(taken)]
        chains = [chain for start in starts for chain in self._chains(start, taken) if self._is_time(chain)]
        return max(chains, key=lambda c: (len(c.places), evenness(np.abs(self._steps(c)))), default=stamp)

    def named_in_full(self) -> list[int]:
        """The columns whose name leaves no doubt that they are parts of a time."""
        return [
            place
            for part, (full, _, _) in PARTS.items()
            for place, name in self._words.items()
            if RANGES[part][0] < np.inf and re.fullmatch(f"{full}|{_WEEKS}", name) and self._fits(place, part)
        ]

    def _is_time(self, time: TimeColumns) -> bool:
        if not self._by_position or self._words or len(time.places) < 2:
            return len(time.places) > 1
        # Values alone prove less: one row of a pipe shows no order, and 2000 beside a count may be anything.
        if len(self._sample.cells) < FEW_ROWS or (time.whole and time.places[-1] in self._clocks):
            return bool(time.whole) or len(time.places) >= 5
        first, second = (self._sample.steps(self._sample.values(place)) for place in time.places[:2])
        if "days" in time.parts:  # unlike a count, the day stands still, and the clock jumps from 59 to 100
            jumps = evenness(self._steps(time)) > max(evenness(second), NEARLY_ALL)
            return "clock" in time.parts and jumps and share(first == 0) >= 0.5
        return bool((self._steps(time) if time.whole or time.places[2:] else first).any())

    def _unnamed_starts(self, taken: set[int]) -> Iterator[TimeColumns]:
        for start in _STARTS:
            parts = start.split()
            anchor = "year" if "year" in parts else "days"
            if parts[0] == "day" and self._sample.request.options.dayfirst is False:
                continue
            for first in range(min(len(self._order) - len(parts) + 1, _MAX_START)):
                found = dict(zip(parts, self._order[first:], strict=False))
                values, (least, most) = self._sample.values(found[anchor]), _ANCHORS[anchor]
                fits = share((values >= least) & (values <= most)) >= NEARLY_ALL
                fits = fits and all(p not in taken and self._fits(p, part) for part, p in found.items())
                if fits and self._runs_on(TimeColumns(), TimeColumns([], found)):
                    yield TimeColumns([], found)

    def _chains(self, time: TimeColumns, taken: set[int]) -> Iterator[TimeColumns]:
        yield time
        after = max(map(self._rank, time.places)) + 1 if time and self._by_position else len(self._order)
        beside = self._order[after : after + 1]
        candidates = sorted({*self._clocks, *self._words, *beside} - taken - set(time.places))
        finest = self._finest(time) if candidates else ""
        for part in [part for part in PARTS if finest in PARTS[part][2]]:
            for place in candidates:
                longer = TimeColumns(time.whole, {**time.parts, part: place})
                if place in self._clocks:
                    joins = part == "clock" and self._is_near(place, time)
                else:
                    by_place = place in beside and part not in FRACTIONS
                    joins = self._may_be(place, part, time, by_place) and self._runs_on(time, longer)
                if joins:
                    yield from self._chains(longer, taken)

    def _finest(self, time: TimeColumns) -> str | None:
        if time.parts or not time:
            last = next(reversed(time.parts), None)
            return "day" if last == "year" and len(time.parts) > 1 else last
        known = (seconds := self._sample.seconds(time))[np.isfinite(seconds)]
        return "" if not len(known) or (known % 1).any() else "second" if (known % DAY).any() else "day"

    def _may_be(self, place: int, part: str, time: TimeColumns, by_place: bool) -> bool:
        name, (full, short, _) = self._words.get(place, "?"), PARTS[part]
        is_full = bool(re.fullmatch(full, name))
        named = is_full or (bool(re.fullmatch(short, name)) and (not time or self._is_near(place, time)))
        if not (named or (by_place and self._sample.is_integers(place))) or not self._fits(place, part):
            return False
        # As a clock, 0, 1, 2, … are rather hours or seconds than minutes after midnight.
        if part == "clock" and not is_full:
            if not self._sample.cells.text(place).str.contains("^[0-9]{3}").any():
                return False
        elif named and part not in FRACTIONS and (time.parts or not time):
            return True
        # Otherwise there must be room for it: the time so far stands still from some row to the next.
        values = self._sample.values(place)
        constant = (part == "minute" and np.ptp(values) == 0) or (part == "second" and not values.any())
        return constant or len(self._sample.cells) < FEW_ROWS or bool((self._steps(time) == 0).any())

    def _fits(self, place: int, part: str) -> bool:
        values = (values := self._sample.values(place))[np.isfinite(values)]
        whole = part in ("second", "clock") or self._sample.is_whole(place)
        return bool(len(values) and whole and values.min() >= 0 and values.max() <= RANGES[part][0])

    def _runs_on(self, time: TimeColumns, longer: TimeColumns) -> bool:
        """Whether the longer chain can be read, and few of the steps that it adds go against the others."""
        before, after = self._steps(time), self._steps(longer)
        added = max(int(np.count_nonzero(after) - np.count_nonzero(before)), 0)
        against, unread = (0.1, 0.01) if self._by_position else (0.25, 0.1)  # the shares that are allowed
        is_ordered = _against(after) <= min(_against(before) + against * added, len(after) / 4)
        is_first = not time and len(longer.places) == 1
        return share(np.isnan(self._sample.seconds(longer))) <= unread and (is_first or is_ordered)

    def _is_near(self, place: int, time: TimeColumns) -> bool:
        return any(abs(self._rank(place) - self._rank(other)) == 1 for other in time.places)

    def _rank(self, place: int) -> int:
        return self._order.index(place) if self._by_position and place in self._order else place

    def _steps(self, time: TimeColumns) -> Array:
        return self._sample.steps(self._sample.seconds(time))


def _against(steps: Array) -> int:
    return int(min((steps < 0).sum(), (steps > 0).sum()))
