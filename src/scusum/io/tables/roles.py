"""What each column of a table is: a channel, the time, a label, a row number or text."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

from scusum.data.names import is_column_number
from scusum.data.notes import Notes, quoted
from scusum.errors import InputError
from scusum.io.request import Request
from scusum.io.selection import Columns
from scusum.io.tables.bookkeeping import Bookkeeping
from scusum.io.tables.cells import Cells, as_text
from scusum.io.tables.labels import read_labels
from scusum.io.tables.numbers import NumberReader


@dataclass
class Roles:
    """Places of columns.

    Attributes:
        time: none, one column, or a date and a clock.
        counted: whether a column numbers the rows.
        unproven: channels of a live stream that have had no value yet, and may turn out to be text.
    """

    channels: list[int] = field(default_factory=list)
    time: list[int] = field(default_factory=list)
    label: int | None = None
    group: int | None = None
    counted: bool = False
    unproven: list[int] = field(default_factory=list)
    categories: list[int] = field(default_factory=list)


class RoleFinder:
    """Settles the roles from a table's first block. Settings come first, then `wanted`, then guesses.

    Args:
        blocks: the table again from its start, to look ahead in. None for a live stream.
    """

    def __init__(
        self,
        cells: Cells,
        blocks: Callable[[], Iterable[Cells]] | None,
        request: Request,
        numbers: NumberReader,
        notes: Notes,
    ) -> None:
        self._cells, self._blocks, self._request = cells, blocks, request
        self._numbers, self._notes = numbers, notes
        self._names = Columns(cells.names, notes.source)

    def find(self) -> Roles:
        cells, names, options = self._cells, self._names, self._request.options
        roles = Roles(time=[names.require(name, "time") for name in self._request.time_columns])
        roles.label = None if options.label is None else names.require(str(options.label), "label")
        roles.group = None if options.group is None else names.require(str(options.group), "group")
        taken = {roles.label, roles.group, *roles.time, *names.ignored(self._request)}
        roles.categories = names.categories(self._request)
        if clash := [cells.names[place] for place in roles.categories if place in taken]:
            raise InputError(
                f"{self._notes.source}: categories= names {quoted(clash)}, which time=, label=, group= or "
                "ignore= names too; give each column one role"
            )
        free = [p for p in range(len(cells.names)) if p not in taken and p not in roles.categories]
        chosen = names.chosen(self._request)
        if chosen is not None:
            chosen += [place for place in roles.categories if place not in chosen]
        forced = set(chosen or self._wanted_places()) - taken
        wanted = self._request.wanted or []
        # When every wanted name is there, the other columns need not even be sound.
        complete = len(forced) == len(wanted) and not all(map(is_column_number, wanted))

        forced.update(roles.categories)
        numeric, text, empty = self._sort_by_content(free, look_ahead=chosen is None and not complete)
        groups = None if roles.group is None else read_labels(cells, roles.group, self._notes.source)
        books = Bookkeeping(cells, groups, self._numbers)
        if options.time is None:
            books.find_dates([place for place in text if chosen or place not in forced], empty)
        books.examine([place for place in numeric if place not in forced], find_time=options.time is None)
        if wanted and forced == set(roles.categories) and not cells.named:
            self._fit_width(books, numeric, empty, len(wanted) - len(forced))
        roles.time = roles.time or books.time
        roles.counted = bool(books.counters)
        aside = {*roles.time, *books.counters, *books.clocks}

        if chosen is not None:
            roles.channels = [place for place in chosen if place in forced and place not in aside]
        elif complete:
            roles.channels = sorted(forced)
            unused = [place for place in numeric if place not in forced and place not in aside]
            self._tell(unused, "left out {}, which the detector does not use")
        else:
            kept = forced | self._empty_channels(empty, numeric, aside)
            roles.channels = sorted(kept.union(numeric) - aside)
            roles.unproven = [] if self._blocks else sorted(kept.intersection(empty) - forced)
            books.tell(self._notes)
            self._tell(
                [p for p in text if p not in kept and p not in aside],
                "left out the text in {}; categories= watches text as categories",
            )
            self._tell(sorted(self._inner(empty, numeric) - kept - aside), "left out {}, with no values")
        if not roles.channels:
            raise InputError(
                f"{self._notes.source}: no column of numbers is left among {quoted(cells.names, 20)}; "
                "check columns= and ignore=, or for a text file delimiter=, decimal= and header="
            )
        return roles

    def _wanted_places(self) -> list[int]:
        wanted = list(self._request.wanted or [])
        places = [self._names.find(name) for name in wanted]
        # Numbers from 0 on say only how wide the training data was. Any others were chosen, and are columns.
        from_zero = wanted == [str(place) for place in range(len(wanted))]
        if not self._cells.named and (from_zero or None in places):
            return []
        return [place for place in places if place is not None]

    def _sort_by_content(self, places: list[int], look_ahead: bool) -> tuple[list[int], list[int], list[int]]:
        """The columns that hold mostly numbers, mostly text, and nothing."""
        numeric = [place for place in places if self._cells.is_numeric(place)]
        empty = [place for place in places if not self._cells.is_numeric(place)]
        text: list[int] = []

        def count(cells: Cells) -> list[int]:
            counts = list(zip(empty, *self._numbers.census(cells, empty), strict=True))
            numeric.extend(place for place, numbers, words in counts if numbers and numbers >= words)
            text.extend(place for place, numbers, words in counts if words > numbers)
            return [place for place, numbers, words in counts if not numbers and not words]

        empty = count(self._cells) if empty else []
        if empty and look_ahead and self._blocks:
            for cells in self._blocks():
                if not (empty := count(cells)):
                    break
        return sorted(numeric), sorted(text), empty

    def _fit_width(self, books: Bookkeeping, numeric: list[int], empty: list[int], wanted: int) -> None:
        """Where channels are matched by position, their number decides between a guess and a channel."""
        guessed = [place for place in (*books.time, *books.counters) if place in numeric]
        width = len(numeric) + len(self._inner(empty, numeric))
        if width <= wanted:
            books.release(guessed)
        elif width == wanted + 1 and not guessed and numeric[:1] == [0]:
            books.accept_young_counter()

    def _inner(self, empty: list[int], numeric: list[int]) -> set[int]:
        """Empty columns that hold a channel's place, unlike those that stray separators leave."""
        if self._cells.named:
            return {place for place in empty if self._cells.names[place]}
        # A column that spells out "NaN" is no stray separator.
        between = range(numeric[0], numeric[-1]) if numeric else range(0)
        return {
            p for p in empty if p in between or as_text(self._cells.column(p)).str.strip_chars().ne("").any()
        }

    def _empty_channels(self, empty: list[int], numeric: list[int], aside: set[int]) -> set[int]:
        """The empty columns that stay, as channels of NaN."""
        wanted, inner = self._request.wanted, self._inner(empty, numeric)
        if not wanted:
            return set() if self._blocks else inner  # in a live stream the values may yet come
        short = len(wanted) - len(inner.union(numeric) - aside)
        if self._cells.named:
            by_position = all(self._names.find(name) is None for name in wanted)
            return inner if by_position and short >= 0 else set()
        edges = [place for place in empty if place not in inner]
        return inner.union(edges[: max(short, 0)])

    def _tell(self, places: list[int], text: str) -> None:
        if places:
            columns = "column " if len(places) == 1 else "columns "
            self._notes.once(text, text.format(columns + quoted([self._cells.names[p] for p in places])))
