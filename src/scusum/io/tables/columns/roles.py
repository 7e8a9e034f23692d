"""What each column of a table is: a channel, the time, a label, a row number or text."""

from dataclasses import dataclass, replace
from itertools import chain

from scusum.data.names import is_column_number
from scusum.data.notes import Decision, quoted
from scusum.errors import InputError
from scusum.io.options import listed
from scusum.io.request import Request
from scusum.io.selection import Columns
from scusum.io.tables.cells import Cells
from scusum.io.tables.column_names import is_time_name, placeholder
from scusum.io.tables.columns.clocks import ClockFinder, named_time
from scusum.io.tables.columns.numbers import NumberReader
from scusum.io.tables.columns.sample import Sample
from scusum.io.tables.columns.times import TimeColumns

_WATCH = "categories= watches text as categories"
TEXT = Decision("left out", "it holds text", _WATCH, "left out the text in {columns}")
UNASKED = Decision("left out", "it was not asked for", "columns= keeps it")
UNUSED = Decision("left out", "it is not needed", "", "left out {columns}, which the detector does not use")
IGNORED = Decision("left out", "ignore= names it")
NUMBERS = Decision("channel", "it holds numbers", "ignore= leaves it out")
_NO_VALUES = Decision("left out", "it has no values", "columns= keeps it")


@dataclass
class Roles:
    """Places of columns.

    Attributes:
        why: the decision on each.
        channels: in the order in which they are given out.
        categories: those of the channels that hold categories.
        unproven: channels of a live stream that have had no value yet, and may turn out to be text.
        time: the columns that make up the time.
        label: the column that names each frame's regime.
        group: the column that names each frame's stream.
    """

    why: dict[int, Decision]
    channels: list[int]
    categories: list[int]
    unproven: list[int]
    time: TimeColumns
    label: int | None
    group: int | None

    def places_of(self, decision: Decision) -> list[int]:
        """The columns on which this was decided, such as `TEXT`."""
        return sorted(place for place, own in self.why.items() if own is decision)


def surveyed_roles(cells: Cells, request: Request) -> Roles | None:
    """The roles with nothing chosen, since a setting may name a tag and not a column. It gives no notes."""
    options, names = request.options, Columns(cells.names, request.notes.source)
    label = options.label if options.label is not None and names.has(str(options.label)) else None
    ignore = list(filter(names.has, listed(options.ignore)))
    bare = Request(replace(options, columns=None, ignore=ignore, label=label), notes=request.notes.muted())
    try:
        return find_roles(cells, bare, NumberReader(bare))
    except InputError:
        if request.pivot_columns:
            raise
        return None  # the full reading will say what is wrong


def find_roles(
    cells: Cells, request: Request, numbers: NumberReader, time: TimeColumns | None = None
) -> Roles:
    """The roles, even if they leave no channel. Settings come first, then what a detector wants, then guesses.

    Args:
        cells: the sound rows of a table's first block.
        request: the settings.
        numbers: the table's reader of numbers.
        time: where the time stands, if that is known.
    """
    options, names = request.options, Columns(cells.names, request.notes.source)
    label = None if options.label is None else names.require(str(options.label), "label")
    group = None if options.group is None else names.require(str(options.group), "group")
    sample = Sample(cells, request, group)
    timed = Decision("time", "it is the long table's time" if time else "time= names it")
    time = time or named_time(sample, [names.require(name, "time") for name in request.time_columns])
    given = dict.fromkeys(names.ignored(request), IGNORED) | dict.fromkeys(time.places, timed)
    for role, place in (("label", label), ("group", group)):
        given |= {} if place is None else {place: Decision(role, f"{role}= names it")}
    categories, needed = names.categories(request), names.needed(request)
    if clash := [cells.names[place] for place in needed if place in given]:
        raise request.notes.error(
            f"categories= or context= names {quoted(clash)}, which time=, label=, group= or ignore= names too; "
            "give each column one role"
        )
    chosen, wanted = names.chosen(request), request.wanted or []
    asked = set(chosen or _wanted_places(cells, names, request)) - set(given)
    by_position = bool(wanted) and asked <= set(needed) and not (cells.named and request.wanted_names)
    # When every wanted name is there, the other columns need not even be sound.
    complete = bool(chosen) or (0 < len(wanted) == len(asked) and not all(map(is_column_number, wanted)))
    forced = asked.union(needed)

    free = [place for place in range(len(cells.names)) if place not in given and place not in categories]
    numeric, text, empty = _by_content(cells, free, numbers, None if complete else request)
    inner, clocks = _inner(cells, empty, numeric), ClockFinder(sample, time)
    unforced = [place for place in numeric if place not in forced]
    clocks.find(unforced, [place for place in text if chosen or place not in forced], empty)
    if by_position:  # then the number of channels decides between a guess and a channel
        guessed = [place for place in reversed(clocks.found) if place in numeric]
        guessed.sort(key=lambda place: place in clocks.time.places)
        lacking = len(wanted) - len(categories) - (len(numeric) + len(inner) - len(guessed))
        clocks.release(guessed[: max(lacking, 0)])

    why = dict.fromkeys(empty, _NO_VALUES) | dict.fromkeys(text, TEXT)
    why |= dict.fromkeys(numeric, UNASKED if chosen else UNUSED if complete else NUMBERS)
    if not complete:
        why |= dict.fromkeys(inner, replace(_NO_VALUES, warning="left out {columns}, with no values"))
        room = len(wanted) - len(inner.union(numeric) - set(clocks.found))
        # They stay as channels of NaN where they may be among those wanted, or a live stream may yet fill them.
        if not wanted:
            kept = set() if request.blocks else inner
        elif cells.named:
            kept = inner if room >= 0 and all(names.find(name) is None for name in wanted) else set()
        else:
            kept = inner.union([place for place in empty if place not in inner][: max(room, 0)])
        why |= dict.fromkeys(kept, Decision("channel", "its values may yet come")) | clocks.doubts
    why |= dict.fromkeys(asked, Decision("channel", "columns= names it" if chosen else "it is needed"))
    why |= dict.fromkeys(needed, Decision("channel", "context= or categories= names it"))
    why |= clocks.found | given
    unsure = [place for place in clocks.found if place in numeric and not is_time_name(cells.names[place])]
    why |= _time_decisions(clocks, why, unsure)
    # Whoever has named every channel needs to hear only of those that are not used.
    told = {p: replace(d, warning="") if complete and d is not UNUSED else d for p, d in sorted(why.items())}
    request.notes.columns({placeholder(cells.names[p], p): decision for p, decision in told.items()})
    order = dict.fromkeys([*chosen, *needed]) if chosen else told
    channels = [place for place in order if why[place].choice == "channel"]
    unproven = [] if request.blocks else sorted(set(channels).intersection(empty) - forced)
    return Roles(why, channels, categories, unproven, clocks.time, label, group)


def _wanted_places(cells: Cells, names: Columns, request: Request) -> list[int]:
    unnamed = {placeholder("", place): place for place, name in enumerate(cells.names) if not name}
    places = [unnamed.get(name, names.find(name)) for name in request.wanted or []]
    if not cells.named and (not request.wanted_names or None in places):
        return []
    return [place for place in places if place is not None]


def _by_content(
    first: Cells, places: list[int], numbers: NumberReader, ahead: Request | None
) -> tuple[list[int], list[int], list[int]]:
    """The columns that hold mostly numbers, mostly text, and nothing even in the blocks `ahead`."""
    numeric, text = [place for place in places if first.is_numeric(place)], list[int]()
    empty = [place for place in places if not first.is_numeric(place)]
    for cells in chain([first], ahead.ahead() if ahead else ()) if empty else ():
        counts = list(zip(empty, *numbers.census(cells, empty), strict=True))
        numeric += [place for place, values, words in counts if values and values >= words]
        text += [place for place, values, words in counts if words > values]
        if not (empty := [place for place, values, words in counts if not values and not words]):
            break
    return sorted(numeric), sorted(text), empty


def _inner(cells: Cells, empty: list[int], numeric: list[int]) -> set[int]:
    """Empty columns that hold a channel's place, by a name or a "NaN", unlike those that stray separators leave."""
    if cells.named:
        return {place for place in empty if cells.names[place]}
    between = range(numeric[0], numeric[-1]) if numeric else range(0)
    return {place for place in empty if place in between or cells.text(place).ne("").any()}


def _time_decisions(clocks: ClockFinder, why: dict[int, Decision], unsure: list[int]) -> dict[int, Decision]:
    """On the columns of the time, with a warning where they might have been channels."""
    time, warning, setting = clocks.time, "", "time= or time=false"
    if time and time.places[-1] in clocks.found and set(time.parts) - {"clock"}:
        warning, setting = "joined {columns} into the time", "if they are channels, set time=false"
    elif time and time.places[0] in unsure:
        warning, setting = "took {columns} for the time", "if it is a channel, set time=false"
    choices = dict.fromkeys(time.whole, "time") | {p: f"time ({part})" for part, p in time.parts.items()}
    return {place: Decision(choice, why[place].reason, setting, warning) for place, choice in choices.items()}
