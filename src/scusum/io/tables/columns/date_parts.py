"""A time that is spread over columns of numbers, such as year, month, day and hour."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from scusum.data.trajectory import Array
from scusum.io.tables.column_names import words


@dataclass(frozen=True)
class Part:
    """One field of a time.

    Attributes:
        names: what its column is called.
        short_names: what a channel may be called too ("hr", "min"), so that they count only beside other parts.
        largest: its largest value.
        seconds: its length; 0 for a part of the calendar.
        follows: the parts that it refines.
    """

    names: str
    short_names: str
    largest: float
    seconds: float
    follows: tuple[str, ...]


PARTS = {
    "year": Part("year|yyyy|jahr", "yy|yr", 2200, 0, ()),
    "month": Part("month|monat", "mm|mo|mon|mnth", 12, 0, ("year",)),
    "day": Part(
        "day|tag|doy|day ?of ?(?:year|month)|julian day", "dd|dy|da|jday", 366, 86_400, ("month", "year")
    ),
    "hour": Part("hour|stunde|hour of day", "hh|hr|h", 24, 3600, ("day",)),
    "minute": Part("minute", "mm|mn|mi|min", 59, 60, ("hour",)),
    "second": Part("second|sekunde", "ss|sec|s|seconds", 61, 1, ("minute",)),
    "millisecond": Part("millisecond", "(?:.* )?(?:ms|msecs?|milliseconds)", 999, 1e-3, ("second",)),
    "microsecond": Part("microsecond", "(?:.* )?(?:usecs?|microseconds)", 1e6, 1e-6, ("second",)),
    "nanosecond": Part(
        "(?:.* )?(?:nanosec|nsecs?)", "(?:.* )?(?:nanos|nanoseconds?)", 1e9, 1e-9, ("second",)
    ),
    "week": Part("week|weekday|day ?of ?week|week ?of ?year", "", 53, 0, ()),
}
_ANY_PART = re.compile("|".join(f"{part.names}|{part.short_names}" for part in PARTS.values()))
_MOSTLY = 0.75  # of the steps that must not go back

Parts = dict[str, int]  # the place of each part's column, from the coarsest part on


class PartFinder:
    """Finds parts of a time among columns of numbers.

    Args:
        names: of all the table's columns.
        places: the columns to consider.
        values: gives a column's (n,) values.
        steps: gives the steps between (n,) values, within each group.
    """

    def __init__(
        self,
        names: Sequence[str],
        places: Sequence[int],
        values: Callable[[int], Array],
        steps: Callable[[Array], Array],
    ) -> None:
        # "mm" is both the month and the minute, and the second of them has been numbered.
        self._words = {place: words(names[place].removesuffix(".1")) for place in places}
        self._values, self._steps = values, steps

    def has_candidates(self) -> bool:
        """Whether any column is called like a part."""
        return any(map(_ANY_PART.fullmatch, filter(None, self._words.values())))

    def chain(self, after: str | None = None, seconds: Array | None = None) -> Parts:
        """The longest run of ever finer parts that, added up, moves one way.

        Args:
            after: the finest part of a time that is known already, and is to be refined.
            seconds: (n,) that time, in seconds.
        """
        found: Parts = {}
        total = 0.0 if seconds is None else seconds
        for name, part in PARTS.items():
            if after in part.follows or (after is None and name in ("year", "month", "day", "hour")):
                for place in self._called(f"{part.names}|{part.short_names}", name):
                    # The order is all that is judged here, so months and years need only be long enough.
                    longer = total + self._values(place) * (
                        part.seconds or 86_400 * (31 if name == "month" else 372)
                    )
                    steps = self._steps(longer)
                    one_way = max((steps >= 0).sum(), (steps <= 0).sum()) >= _MOSTLY * len(steps)
                    if place not in found.values() and one_way and self._may_follow(name, place, found):
                        found[name], total, after = place, longer, name
                        break
        return found if seconds is not None or len(found) > 1 else {}

    def named_in_full(self) -> list[int]:
        """The columns whose name leaves no doubt that they are parts of a time."""
        return [place for name, part in PARTS.items() for place in self._called(part.names, name)]

    def _may_follow(self, name: str, place: int, found: Parts) -> bool:
        if re.fullmatch(PARTS[name].names, self._words[place]) or not found:
            return True
        return min(abs(place - other) for other in found.values()) == 1

    def _called(self, pattern: str, part: str) -> list[int]:
        named = [place for place, name in self._words.items() if name and re.fullmatch(pattern, name)]
        return [place for place in named if self._fits(self._values(place), part)]

    @staticmethod
    def _fits(values: Array, part: str) -> bool:
        values = values[np.isfinite(values)]
        whole = part == "second" or (values % 1 == 0).all()
        return bool(len(values) and whole and values.min() >= 0 and values.max() <= PARTS[part].largest)
