"""What each column of a table is: a channel, the time, a label, a row number or text."""

from dataclasses import dataclass, field

from scusum.data.names import is_column_number
from scusum.data.notes import Notes, quoted
from scusum.errors import InputError
from scusum.io.request import Request
from scusum.io.selection import Columns
from scusum.io.tables.cells import Blocks, Cells, as_text
from scusum.io.tables.column_names import placeholder
from scusum.io.tables.columns.bookkeeping import Bookkeeping
from scusum.io.tables.columns.dates import TimeColumns
from scusum.io.tables.columns.labels import Register
from scusum.io.tables.columns.numbers import NumberReader


@dataclass
class Roles:
    """Places of columns.

    Attributes:
        channels: in the order in which they are given out.
        categories: those of the channels that hold categories.
        unproven: channels of a live stream that have had no value yet, and may turn out to be text.
        time: the columns that make up the time.
        label: the column that names each frame's regime.
        group: the column that names each frame's stream.
        counters: the columns that number the rows.
        text: the columns of text that have no role.
    """

    channels: list[int] = field(default_factory=list)
    categories: list[int] = field(default_factory=list)
    unproven: list[int] = field(default_factory=list)
    time: TimeColumns = field(default_factory=TimeColumns)
    label: int | None = None
    group: int | None = None
    counters: list[int] = field(default_factory=list)
    text: list[int] = field(default_factory=list)


class RoleFinder:
    """Settles the roles from a table's first block. Settings come first, then `wanted`, then guesses.

    Args:
        cells: the sound rows of that block.
        blocks: the table again from its start, to look ahead in. None for a live stream.
        request: the settings.
        numbers: the table's reader of numbers.
        notes: the table's notes.
    """

    def __init__(
        self, cells: Cells, blocks: Blocks | None, request: Request, numbers: NumberReader, notes: Notes
    ) -> None:
        self._cells, self._blocks, self._request = cells, blocks, request
        self._numbers, self._notes = numbers, notes
        self._names = Columns(cells.names, notes.source)

    def find(self, time: TimeColumns) -> Roles:
        """The roles, of which at least one is a channel. `time` is where the time is known to stand, if it is."""
        roles = self.survey(time)
        if not roles.channels:
            raise InputError(
                f"{self._notes.source}: no column of numbers is left among {quoted(self._cells.names, 20)}; "
                "check columns= and ignore=, or for a text file delimiter=, decimal= and header="
            )
        return roles

    def survey(self, time: TimeColumns | None = None) -> Roles:
        """The roles, even if they leave no channel."""
        cells, names, request, options = self._cells, self._names, self._request, self._request.options
        roles = Roles(
            time=time or TimeColumns.named([names.require(name, "time") for name in request.time_columns])
        )
        roles.label = None if options.label is None else names.require(str(options.label), "label")
        roles.group = None if options.group is None else names.require(str(options.group), "group")
        taken = {roles.label, roles.group, *roles.time.places, *names.ignored(request)}
        roles.categories, needed = names.categories(request), names.needed(request)
        if clash := [cells.names[place] for place in needed if place in taken]:
            raise InputError(
                f"{self._notes.source}: categories= or context= names {quoted(clash)}, which time=, label=, "
                "group= or ignore= names too; give each column one role"
            )
        free = [p for p in range(len(cells.names)) if p not in taken and p not in roles.categories]
        chosen, wanted = names.chosen(request), request.wanted or []
        forced = set(chosen or self._wanted_places()) - taken
        by_position = bool(wanted) and forced <= set(needed) and not (cells.named and request.wanted_names)
        # When every wanted name is there, the other columns need not even be sound.
        complete = bool(wanted) and len(forced) == len(wanted) and not all(map(is_column_number, wanted))
        forced.update(needed)

        numeric, text, empty = self._sort_by_content(free, look_ahead=chosen is None and not complete)
        groups = None if roles.group is None else Register().numbers(cells.column(roles.group))
        books = Bookkeeping(cells, groups, self._numbers.missing, roles.time)
        if options.time is None:
            books.find_dates([place for place in text if chosen or place not in forced], empty)
        books.examine([place for place in numeric if place not in forced], find_time=options.time is None)
        if by_position:
            self._fit_width(books, numeric, empty, len(wanted) - len(roles.categories))
        roles.time, roles.counters, aside = books.time, books.counters, set(books.guesses())
        roles.text = [place for place in text if place not in forced and place not in aside]

        if chosen is not None:
            roles.channels = [p for p in dict.fromkeys([*chosen, *needed]) if p in forced and p not in aside]
        elif complete:
            roles.channels = sorted(forced)
            unused = [place for place in numeric if place not in forced and place not in aside]
            self._tell(unused, "left out {}, which the detector does not use")
        else:
            kept = forced | self._empty_channels(empty, numeric, aside)
            roles.channels = sorted(kept.union(numeric) - aside)
            roles.unproven = [] if self._blocks else sorted(kept.intersection(empty) - forced - aside)
            books.tell(self._notes)
            self._tell(roles.text, "left out the text in {}; categories= watches text as categories")
            self._tell(sorted(self._inner(empty, numeric) - kept - aside), "left out {}, with no values")
        return roles

    def _wanted_places(self) -> list[int]:
        unnamed = {placeholder("", place): place for place, name in enumerate(self._cells.names) if not name}
        places = [unnamed.get(name, self._names.find(name)) for name in self._request.wanted or []]
        if not self._cells.named and (not self._request.wanted_names or None in places):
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
        guessed = [place for place in books.guesses() if place in numeric]
        width = len(numeric) + len(self._inner(empty, numeric))
        if width - len(guessed) < wanted:
            books.release(guessed[: wanted - width + len(guessed)])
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
