"""From blocks of cells to the chunks of a trajectory."""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from scusum.data.names import is_column_number
from scusum.data.notes import Notes, quoted
from scusum.data.trajectory import Array, Trajectory
from scusum.errors import InputError
from scusum.io.limits import check_width
from scusum.io.request import Request, Stream
from scusum.io.tables.cells import Cells
from scusum.io.tables.dates import TimeReader
from scusum.io.tables.labels import read_categories, read_labels
from scusum.io.tables.numbers import NumberReader
from scusum.io.tables.roles import RoleFinder, Roles
from scusum.io.timeline import Timeline

Blocks = Callable[[], Iterable[Cells]]  # each call goes through the table from its start


def table_stream(
    blocks: Blocks, source: str | None, request: Request, notes: Notes, rereadable: bool = True
) -> Stream:
    assembler = Assembler(source, request, notes, blocks if rereadable else None)
    empty = True
    for cells in blocks():
        if (chunk := assembler.add(cells)) is not None:
            empty = False
            yield chunk
    if empty:
        raise InputError(f"{notes.source}: has no rows of data")


class Assembler:
    """Turns the consecutive blocks of one table into chunks. Without `blocks` it cannot look ahead."""

    def __init__(
        self, source: str | None, request: Request, notes: Notes, blocks: Blocks | None = None
    ) -> None:
        self._source, self._request, self._notes, self._blocks = source, request, notes, blocks
        self._numbers = NumberReader(request, notes)
        self._timeline = Timeline(request.options.gap, notes)
        self._roles: Roles | None = None
        self._held_rows = 0

    def add(self, cells: Cells) -> Trajectory | None:
        """The frames of the next block, or None if it has none."""
        if self._roles is None:
            if cells.blank.all():
                self._held_rows += len(cells)
                return None
            self._roles = self._begin(cells.without_blank_rows())
        roles, title = self._roles, self._notes.source
        policy = self._request.options.empty_rows
        # A frame with every value missing would still have its stamp, number or label.
        marked = bool(roles.time) or roles.counted or roles.label is not None or roles.group is not None
        if policy == "skip" or (policy is None and marked):
            cells = cells.without_blank_rows()
        if not len(cells):
            return None
        frames = self._frames(cells, roles)
        if policy is None and not marked:
            frames = self._without_blank_end(frames, cells)
            return replace(self._template, frames=frames) if len(frames) else None
        labels, groups = (
            None if p is None else read_labels(cells, p, title) for p in (roles.label, roles.group)
        )
        chunk = replace(self._template, frames=frames, labels=labels, groups=groups)
        time = self._time.read(cells) if roles.time else None
        if time is None:
            return chunk
        breaks = self._timeline.breaks(time, groups, cells.where)
        return replace(chunk, time=time, breaks=breaks, period=self._timeline.period)

    def _begin(self, cells: Cells) -> Roles:
        check_width(len(cells.names), self._notes.source)
        roles = RoleFinder(cells, self._blocks, self._request, self._numbers, self._notes).find()
        channels = [cells.names[place] or f"column {place}" for place in roles.channels]
        # pandas calls the columns of an array 0, 1, …, and these are no names.
        numbers = [name for name in cells.names if is_column_number(name)]
        defaults = numbers == [str(i) for i in range(len(numbers))] and all(map(is_column_number, channels))
        self._template = Trajectory(
            np.zeros((0, len(channels))), channels, None, self._source, cells.named and not defaults
        )
        dayfirst = self._request.options.dayfirst
        self._time = TimeReader(roles.time, dayfirst, self._numbers, self._notes, self._blocks or list)
        return roles

    def _frames(self, cells: Cells, roles: Roles) -> Array:
        if not roles.categories:
            return self._measurements(cells, roles, roles.channels)
        frames, coded = np.empty((len(cells), len(roles.channels))), np.isin(roles.channels, roles.categories)
        if measured := [place for place in roles.channels if place not in roles.categories]:
            frames[:, ~coded] = self._measurements(cells, roles, measured)
        for index in np.flatnonzero(coded):
            frames[:, index] = read_categories(cells, roles.channels[index], self._numbers.missing)
        return frames

    def _measurements(self, cells: Cells, roles: Roles, places: list[int]) -> Array:
        if not roles.unproven:
            return self._numbers.read(cells, places)
        frames, stray = self._numbers.read_leniently(cells, places)
        for index, place in enumerate(places):
            if place in roles.unproven and np.isfinite(frames[:, index]).any():
                roles.unproven.remove(place)
            if stray[:, index].any():
                if place not in roles.unproven:
                    self._numbers.read(cells, [place])
                self._notes.once(f"text {place}", f"text in {quoted([cells.names[place]])} counts as missing")
        return frames

    def _without_blank_end(self, frames: Array, cells: Cells) -> Array:
        """Rows of only separators are frames once data follows them; at the end they are padding."""
        filled = np.flatnonzero(~cells.blank)
        if not len(filled):
            self._held_rows += len(cells)
            return frames[:0]
        end = int(filled[-1]) + 1
        held, self._held_rows = self._held_rows, len(cells) - end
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
