"""From blocks of cells, a row for each frame, to the chunks of a trajectory."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from scusum.data.names import is_column_number
from scusum.data.notes import quoted
from scusum.data.trajectory import Array
from scusum.io.chunks import Chunk
from scusum.io.request import Request
from scusum.io.tables.bad_rows import BadRows
from scusum.io.tables.cells import EMPTY, Cells, Faults, Incoming
from scusum.io.tables.column_names import placeholder
from scusum.io.tables.columns.labels import Register, check_lengths, read_categories, read_labels
from scusum.io.tables.columns.numbers import NumberReader
from scusum.io.tables.columns.roles import find_roles
from scusum.io.tables.columns.rules import COUNTER
from scusum.io.tables.columns.sentinels import warn_of_codes
from scusum.io.tables.columns.times import TimeColumns, TimeReader
from scusum.io.timeline import Timeline

_CODE_ROWS = 100_000  # of a table that is read in chunks, in which codes for missing values are sought
_BATCH_ROWS = 200  # a pipe's rows are searched for them in batches of at least this many


def assembled(
    incoming: Incoming, request: Request, time: TimeColumns | None, bad_rows: BadRows
) -> Iterator[Chunk | None]:
    """The chunks of these blocks, and each None that comes in. `time` is where the time stands, if known."""
    assembler = None
    for cells in incoming:
        if cells is None:
            yield None
        elif assembler or cells.sound():
            assembler = assembler or _Assembler(cells.sound(), request, time, bad_rows)
            earlier = bad_rows.error
            yield from assembler.add(cells)
            if bad_rows.error is not earlier:
                break
    yield from assembler.finish() if assembler else ()


class _Assembler:
    """The `first` block of a table settles the role of each column for all that follow."""

    def __init__(self, first: Cells, request: Request, time: TimeColumns | None, bad_rows: BadRows) -> None:
        self._request, self._bad_rows, self._numbers = request, bad_rows, NumberReader(request)
        self._roles = roles = find_roles(first, request, self._numbers, time)
        if not roles.channels:
            raise request.notes.error(
                f"no column of numbers is left among {quoted(first.names, 20)}; "
                "check columns= and ignore=, or for a text file delimiter=, decimal= and header="
            )
        channels = [placeholder(first.names[place], place) for place in roles.channels]
        # pandas calls the columns of an array 0, 1, …, and these are no names.
        numbers = [name for name in first.names if is_column_number(name)]
        defaults = numbers == [str(i) for i in range(len(numbers))] and all(map(is_column_number, channels))
        named = first.named and not defaults
        self._template = Chunk(np.zeros((0, len(channels))), channels, None, request.source, named)
        self._time = TimeReader(roles.time, request, self._numbers)
        self._timeline, self._groups = Timeline(request.options.gap, request.notes), Register()
        self._coded = np.isin(roles.channels, roles.categories)
        self._measured = [place for place in roles.channels if place not in roles.categories]
        self._unsearched, self._searched_rows, self._blank_rows = list[Array](), 0, 0
        # A frame with every value missing would still have its stamp, number or label.
        marked = roles.time or roles.places_of(COUNTER) or roles.label is not None or roles.group is not None
        self._empty_rows = request.options.empty_rows or ("skip" if marked else None)

    def add(self, cells: Cells) -> Iterator[Chunk]:
        """The frames of the next block, if it has any."""
        roles, cells = self._roles, cells.where_true(~cells.blank) if self._empty_rows == "skip" else cells
        if not len(cells):
            return
        faults, whole = dict(cells.faults), _without_faulty_cells(cells)
        frames = self._frames(whole, faults)
        time = self._time.read(whole, faults) if roles.time else None
        labels = None if roles.label is None else read_labels(whole, roles.label, faults)
        if roles.group is not None:
            check_lengths(cells, roles.group, faults)
        lost = self._bad_rows.report(cells, faults)
        # A garbled row may be the frame of a known group, but must not found a new one.
        numbers = None if roles.group is None else self._groups.numbers(cells.column(roles.group), ~lost)
        if lost.any():
            kept = (~lost | self._request.lenient) & (numbers is None or numbers >= 0)
            cells, lost, frames = cells.where_true(kept), lost[kept], frames[kept]
            time, labels, numbers = (None if rows is None else rows[kept] for rows in (time, labels, numbers))
            for rows, absent in ((frames, np.nan), (time, None), (labels, "")):
                if rows is not None:
                    rows[lost] = absent
        if len(frames := frames if self._empty_rows else self._without_blank_end(frames, cells)):
            self._search_codes(frames, _BATCH_ROWS)
            breaks = np.zeros(0, int) if time is None else self._timeline.breaks(time, numbers, cells.where)
            chunk = self._chunk(numbers, self._bad_rows.take_places(cells.rows[: len(frames)]))
            yield replace(chunk, frames=frames, labels=labels, time=time, breaks=breaks)

    def finish(self) -> Iterator[Chunk]:
        """At the table's end: a chunk without frames, if there are bad rows that no chunk has counted."""
        self._search_codes(self._template.frames, 1)
        if len(places := self._bad_rows.take_places(np.zeros(0))):
            yield self._chunk(None if self._roles.group is None else np.zeros(0, np.int64), places)

    def _chunk(self, numbers: Array | None, bad_rows: Array) -> Chunk:
        groups, period = None if numbers is None else self._groups.spelled(numbers), self._timeline.period
        return replace(self._template, groups=groups, group_numbers=numbers, period=period, bad_rows=bad_rows)

    def _frames(self, cells: Cells, faults: Faults) -> Array:
        if not self._coded.any():
            return self._measurements(cells, faults)
        frames = np.empty((len(cells), len(self._coded)))
        if self._measured:
            frames[:, ~self._coded] = self._measurements(cells, faults)
        for index in np.flatnonzero(self._coded):
            frames[:, index] = read_categories(cells, self._roles.channels[index], self._numbers.missing)
        return frames

    def _measurements(self, cells: Cells, faults: Faults) -> Array:
        frames, stray = self._numbers.read(cells, self._measured)
        for place in list(self._roles.unproven):
            index, (numbers, words) = self._measured.index(place), self._numbers.census(cells, [place])
            if numbers[0]:
                self._roles.unproven.remove(place)
            elif words[0]:
                frames[:, index], stray[:, index] = np.nan, False
                self._request.notes.once(f"text in {quoted([cells.names[place]])} counts as missing")
        faults.update(self._numbers.faults(cells, self._measured, stray))
        return frames

    def _search_codes(self, frames: Array, least: int) -> None:
        if self._searched_rows < _CODE_ROWS or not self._request.chunked:
            self._unsearched.append(frames)
            if sum(map(len, self._unsearched)) >= least:
                batch, self._unsearched = np.concatenate(self._unsearched), []
                self._searched_rows += len(batch)
                warn_of_codes(batch, self._template.channels, ~self._coded, self._request.notes)

    def _without_blank_end(self, frames: Array, cells: Cells) -> Array:
        """Rows of only separators are frames once data follows them; at the end they are padding."""
        end = np.flatnonzero(~cells.blank).max(initial=-1) + 1
        held = self._blank_rows if end else 0
        self._blank_rows += len(cells) - end - held
        if held or cells.blank[:end].any():
            place = f"before {cells.where(0)}" if held else f"at {cells.where(int(cells.blank.argmax()))}"
            text = "count as frames with every value missing; empty_rows=skip leaves them out"
            self._request.notes.once(f"rows with no values, first {place}, {text}", "empty rows")
        return np.vstack([np.full((held, frames.shape[1]), np.nan), frames[:end]]) if held else frames[:end]


def _without_faulty_cells(cells: Cells) -> Cells:
    """With the faulty rows emptied, so that they settle no decimal mark, unit or spelling of the time."""
    if not cells.faults:
        return cells
    sources = np.where(cells.among(cells.faults), EMPTY, rows := np.arange(len(cells)))
    return cells.rearranged(cells.names, range(len(cells.names)), sources[:, None], rows)
