"""What each column of a table is: a channel, the time, a label, a row number or text."""

from dataclasses import dataclass, field, replace

from scusum.data.names import is_column_number
from scusum.data.notes import Decision, Notes, quoted
from scusum.errors import InputError
from scusum.io.request import Request
from scusum.io.selection import Columns
from scusum.io.tables.cells import Blocks, Cells, as_text
from scusum.io.tables.column_names import placeholder
from scusum.io.tables.columns.clocks import ClockFinder, named_time
from scusum.io.tables.columns.numbers import NumberReader
from scusum.io.tables.columns.sample import Sample
from scusum.io.tables.columns.times import TimeColumns

# For columns of numbers, empty ones, text, channels, needed and ignored ones. A later one overrides an earlier.
_DECISIONS = (
    Decision("left out", "it was not asked for", "columns= keeps it"),
    Decision("left out", "it has no values", "columns= keeps it"),
    Decision("left out", "it holds text", "categories=, label= or group="),
    Decision("channel", "it holds numbers", "ignore= leaves it out"),
    Decision("channel", "context= or categories= names it"),
    Decision("left out", "ignore= names it"),
)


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

    def find(self, time: TimeColumns | None = None) -> Roles:
        """The roles, even if they leave no channel. `time` is where the time is known to stand, if it is."""
        cells, names, request, options = self._cells, self._names, self._request, self._request.options
        roles = Roles()
        roles.label = None if options.label is None else names.require(str(options.label), "label")
        roles.group = None if options.group is None else names.require(str(options.group), "group")
        sample = Sample(cells, options, roles.group)
        named = [] if time else [names.require(name, "time") for name in request.time_columns]
        roles.time = time or named_time(sample, named)
        ignored = names.ignored(request)
        taken = {roles.label, roles.group, *roles.time.places, *ignored}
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
        clocks = ClockFinder(sample, roles.time, self._notes.source)
        unforced = [place for place in numeric if place not in forced]
        clocks.find(unforced, [place for place in text if chosen or place not in forced], empty)
        if by_position:
            self._fit_width(clocks, numeric, empty, len(wanted) - len(roles.categories))
        roles.time, aside = clocks.time, set(clocks.found)
        roles.counters = [place for place, decision in clocks.found.items() if decision.choice == "counter"]
        roles.text = [place for place in text if place not in forced and place not in aside]

        if chosen is not None:
            roles.channels = [p for p in dict.fromkeys([*chosen, *needed]) if p in forced and p not in aside]
        elif complete:
            roles.channels = sorted(forced)
            unused = [place for place in unforced if place not in aside]
            self._tell(unused, "left out {}, which the detector does not use")
        else:
            kept = forced | self._empty_channels(empty, numeric, aside)
            roles.channels = sorted(kept.union(numeric) - aside)
            roles.unproven = [] if self._blocks else sorted(kept.intersection(empty) - forced - aside)
            clocks.tell(self._notes)
            self._tell(roles.text, "left out the text in {}; categories= watches text as categories")
            self._tell(sorted(self._inner(empty, numeric) - kept - aside), "left out {}, with no values")
        if record := self._notes.record:
            asked = Decision("channel", "columns= names it" if chosen else "the detector needs it")
            groups = (numeric, empty, text, roles.channels, needed, ignored)
            why = {p: decision for places, decision in zip(groups, _DECISIONS, strict=True) for p in places}
            why |= dict.fromkeys(forced - set(needed), asked) | _special_roles(
                roles, clocks.found, bool(time)
            )
            record.columns |= {placeholder(cells.names[place], place): why[place] for place in sorted(why)}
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

    def _fit_width(self, clocks: ClockFinder, numeric: list[int], empty: list[int], wanted: int) -> None:
        """Where channels are matched by position, their number decides between a guess and a channel."""
        guessed = [place for place in reversed(clocks.found) if place in numeric]
        guessed.sort(key=lambda place: place in clocks.time.places)
        width = len(numeric) + len(self._inner(empty, numeric))
        if width - len(guessed) < wanted:
            clocks.release(guessed[: wanted - width + len(guessed)])
        elif width == wanted + 1 and not guessed and numeric[:1] == [0]:
            clocks.accept_young_counter()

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


def _special_roles(roles: Roles, clocks: dict[int, Decision], is_pivoted: bool) -> dict[int, Decision]:
    """The decisions about the time, the other clocks and counters, the label and the group."""
    why = {place: replace(decision, choice="left out") for place, decision in clocks.items()}
    parts = {place: f"time ({part})" for part, place in roles.time.parts.items()}
    given = Decision("", "it is the long table's time" if is_pivoted else "time= names it")
    for place in roles.time.places:
        why[place] = Decision(
            parts.get(place, "time"), clocks.get(place, given).reason, "time= or time=false"
        )
    named = {roles.label: "label", roles.group: "group"}
    return why | {
        place: Decision(role, f"{role}= names it") for place, role in named.items() if place is not None
    }
