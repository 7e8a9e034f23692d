"""From blocks of cells, a row for each frame, to the chunks of a trajectory."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from scusum.data.names import is_column_number
from scusum.data.notes import Notes, quoted
from scusum.data.trajectory import Array
from scusum.errors import InputError
from scusum.io.chunks import Chunk
from scusum.io.tables.bad_rows import BadRows
from scusum.io.tables.cells import EMPTY, Cells, Faults
from scusum.io.tables.column_names import placeholder
from scusum.io.tables.columns.labels import Register, check_lengths, read_categories, read_labels
from scusum.io.tables.columns.layouts import Layout
from scusum.io.tables.columns.numbers import NumberReader
from scusum.io.tables.columns.roles import RoleFinder
from scusum.io.tables.columns.sentinels import SentinelWatch
from scusum.io.tables.columns.times import TimeReader
from scusum.io.timeline import Timeline

_SENTINEL_ROWS = 100_000  # of a table that is read in chunks


class Assembler:
    """Turns the consecutive blocks of one table into chunks.

    Args:
        first: its first block, which settles the role of each column.
        layout: the settings, and the means to look ahead.
        source: the name that the chunks carry.
        bad_rows: takes the rows that cannot be read.
        notes: the table's notes.
    """

    def __init__(
        self, first: Cells, layout: Layout, source: str | None, bad_rows: BadRows, notes: Notes
    ) -> None:
        request, options = layout.request, layout.request.options
        self._bad_rows, self._notes = bad_rows, notes
        self._numbers = NumberReader(request, notes)
        finder = RoleFinder(first.sound(), layout.blocks, request, self._numbers, notes)
        self._roles = roles = finder.find(layout.time)
        if not roles.channels:
            raise InputError(
                f"{notes.source}: no column of numbers is left among {quoted(first.names, 20)}; "
                "check columns= and ignore=, or for a text file delimiter=, decimal= and header="
            )
        channels = [placeholder(first.names[place], place) for place in roles.channels]
        # pandas calls the columns of an array 0, 1, …, and these are no names.
        numbers = [name for name in first.names if is_column_number(name)]
        defaults = numbers == [str(i) for i in range(len(numbers))] and all(map(is_column_number, channels))
        self._template = Chunk(
            np.zeros((0, len(channels))), channels, None, source, first.named and not defaults
        )
        self._time = TimeReader(roles.time, options, self._numbers, notes, layout.blocks)
        self._timeline, self._groups = Timeline(options.gap, notes), Register()
        self._coded = np.isin(roles.channels, roles.categories)
        self._measured = [place for place in roles.channels if place not in roles.categories]
        judged = [None if coded else name for name, coded in zip(channels, self._coded, strict=True)]
        self._sentinels = SentinelWatch(judged, notes, _SENTINEL_ROWS if request.chunked else math.inf)
        # A frame with every value missing would still have its stamp, number or label.
        marked = bool(roles.time or roles.counters) or roles.label is not None or roles.group is not None
        self._empty_rows = options.empty_rows or ("skip" if marked else None)
        self._blank_rows = 0

    def add(self, cells: Cells) -> Chunk | None:
        """The frames of the next block, or None if it has none."""
        roles = self._roles
        if self._empty_rows == "skip":
            cells = cells.where_true(~cells.blank)
        if not len(cells):
            return None
        faults, whole = dict(cells.faults), _without_faulty_cells(cells)
        frames = self._frames(whole, faults)
        time = self._time.read(whole, faults) if roles.time else None
        labels = None if roles.label is None else read_labels(whole, roles.label, faults)
        if roles.group is not None:
            check_lengths(cells, roles.group, faults)
        lost = self._bad_rows.report(cells, faults)
        kept = ~lost | self._bad_rows.lenient
        numbers = None
        if roles.group is not None:
            # A garbled row may be the frame of a known group, but must not found a new one.
            numbers = self._groups.numbers(cells.column(roles.group), trusted=~lost)
            kept &= numbers >= 0
        if lost.any():
            cells, lost, frames = cells.where_true(kept), lost[kept], frames[kept]
            time, labels, numbers = (None if rows is None else rows[kept] for rows in (time, labels, numbers))
            frames[lost] = np.nan
            if time is not None:
                time[lost] = None
            if labels is not None:
                labels[lost] = ""
        if self._empty_rows is None and len(cells):
            frames = self._without_blank_end(frames, cells)
        if not len(frames):
            return None
        self._sentinels.add(frames)
        return replace(
            self._template,
            frames=frames,
            labels=labels,
            groups=None if numbers is None else self._groups.spelled(numbers),
            group_numbers=numbers,
            time=time,
            breaks=self._template.breaks
            if time is None
            else self._timeline.breaks(time, numbers, cells.where),
            period=self._timeline.period,
            bad_rows=self._bad_rows.take_places(cells.rows[: len(frames)]),
        )

    def finish(self) -> Iterator[Chunk]:
        """At the table's end: a chunk without frames, if there are bad rows that no chunk has counted."""
        self._sentinels.flush()
        if len(places := self._bad_rows.take_places(np.zeros(0))):
            groups = None if self._roles.group is None else np.zeros(0, np.int64)
            named = None if groups is None else self._groups.spelled(groups)
            yield replace(self._template, groups=named, group_numbers=groups, bad_rows=places)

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
            index = self._measured.index(place)
            numbers, words = self._numbers.census(cells, [place])
            if numbers[0]:
                self._roles.unproven.remove(place)
            elif words[0]:
                frames[:, index], stray[:, index] = np.nan, False
                self._notes.once(f"text {place}", f"text in {quoted([cells.names[place]])} counts as missing")
        if stray.any():
            faults.update(self._numbers.faults(cells, self._measured, stray))
        return frames

    def _without_blank_end(self, frames: Array, cells: Cells) -> Array:
        """Rows of only separators are frames once data follows them; at the end they are padding."""
        filled = np.flatnonzero(~cells.blank)
        if not len(filled):
            self._blank_rows += len(cells)
            return frames[:0]
        end = int(filled[-1]) + 1
        held, self._blank_rows = self._blank_rows, len(cells) - end
        if held or len(filled) < end:
            place = (
                f"before {cells.where(int(filled[0]))}"
                if held
                else f"at {cells.where(int(cells.blank.argmax()))}"
            )
            self._notes.once(
                "empty rows",
                f"rows with no values, first {place}, count as frames with every value missing; "
                "empty_rows=skip leaves them out",
            )
        return (
            np.concatenate([np.full((held, frames.shape[1]), np.nan), frames[:end]]) if held else frames[:end]
        )


def _without_faulty_cells(cells: Cells) -> Cells:
    """With the faulty rows emptied, so that they settle no decimal mark, unit or spelling of the time."""
    if not cells.faults:
        return cells
    rows = np.arange(len(cells))
    sources = np.where(cells.among(cells.faults), EMPTY, rows)
    return cells.rearranged(cells.names, range(len(cells.names)), sources[:, None], rows)
