"""One table, from its blocks of cells to its chunks, for files, data frames and pipes alike."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial

import numpy as np

from scusum.data.notes import Notes
from scusum.errors import InputError
from scusum.io.limits import check_width
from scusum.io.options import listed
from scusum.io.request import Request, Stream
from scusum.io.selection import Columns
from scusum.io.tables.bad_rows import BadRows
from scusum.io.tables.cells import Blocks, Cells
from scusum.io.tables.columns.assembly import Assembler
from scusum.io.tables.columns.layouts import Layout, Reversed, is_newest_first
from scusum.io.tables.columns.numbers import NumberReader
from scusum.io.tables.columns.roles import RoleFinder, Roles
from scusum.io.tables.columns.sample import Sample
from scusum.io.tables.footer import without_footer
from scusum.io.tables.long.long_form import awaits_tags, long_form
from scusum.io.tables.long.pivot import Pivot

_SURVEY_CELLS = 30_000  # that decide the layout


def table_stream(blocks: Blocks, source: str | None, request: Request, notes: Notes) -> Stream:
    """The chunks of a whole table."""
    if request.options.bad_rows is None and not request.pipe:
        blocks = partial(without_footer, blocks, request.missing, notes)
    table, empty = Table(source, request, notes, None if request.pipe else blocks), True
    for chunk in table.read(blocks(), final=True):
        empty = False
        yield chunk
    if empty and not request.growing:
        raise InputError(f"{notes.source}: has no rows of data")


class Table:
    """Whatever error ends a table, the good rows before it are given out first.

    Args:
        source: the name that its chunks carry.
        request: the settings.
        notes: its notes.
        blocks: the table from its start, to look ahead in. None for a pipe.
    """

    def __init__(
        self, source: str | None, request: Request, notes: Notes, blocks: Blocks | None = None
    ) -> None:
        self._source, self._request, self._notes, self._blocks = source, request, notes, blocks
        self._bad_rows = BadRows(request.lenient, notes)
        self._layout: Layout | None = None
        self._assembler: Assembler | None = None
        self._held: Cells | None = None

    def read(self, blocks: Iterable[Cells], final: bool) -> Stream:
        """The chunks that these next blocks complete. `final` says that the table ends with them."""
        error, remaining = None, iter(blocks)
        while error is None:
            try:
                cells = next(remaining)
            except StopIteration:
                break
            except InputError as failure:
                error = failure
            else:
                yield from self._chunks(self._arranged(cells))
                error = self._bad_rows.error
        if final and not error:
            yield from self._chunks(self._arranged(None))
            error = self._bad_rows.error
        if final or error:
            self._bad_rows.error = None
            yield from self._chunks(self._layout.finish(error is None) if self._layout else ())
            yield from self._assembler.finish() if self._assembler else ()
            self._bad_rows.finish()
        if error := self._bad_rows.error or error:
            raise error

    def _arranged(self, cells: Cells | None) -> Iterable[Cells]:
        """The next block as a row for each frame. The first blocks are held until they show the layout."""
        if self._layout is not None:
            return () if cells is None else self._layout.feed(cells)
        blocks = [block for block in (self._held, cells) if block is not None]
        if not blocks:
            return ()
        self._held = first = blocks[0].followed_by(blocks[1:]) if blocks[1:] else blocks[0]
        if not len(sound := first.sound()):
            if not self._bad_rows.lenient:
                self._bad_rows.report(first, first.faults)
            return ()
        if cells is not None and self._blocks is None and awaits_tags(sound, self._request):
            return ()
        self._layout, self._held = self._choose_layout(sound), None
        return self._layout.feed(first)

    def _chunks(self, blocks: Iterable[Cells]) -> Stream:
        for cells in blocks:
            if self._assembler is None:
                assert self._layout is not None
                if not len(cells.sound()):
                    continue
                self._assembler = Assembler(cells, self._layout, self._source, self._bad_rows, self._notes)
            earlier = self._bad_rows.error
            if (chunk := self._assembler.add(cells)) is not None:
                yield chunk
            if self._bad_rows.error is not earlier:
                return

    def _choose_layout(self, cells: Cells) -> Layout:
        request, notes, blocks = self._request, self._notes, self._blocks
        check_width(len(cells.names), notes.source)
        cells = cells.where_true(np.arange(len(cells)) < max(_SURVEY_CELLS // len(cells.names), 5))
        try:
            roles = self._survey(cells)
        except InputError:
            if request.pivot_columns:
                raise
            return Layout(request, blocks)  # the full reading will say what is wrong
        if form := long_form(cells, roles, blocks, request, notes.source):
            return Pivot(cells, form, roles, blocks, request, self._bad_rows, notes)
        newest_first = is_newest_first(
            Sample(cells, request.options, roles.group), roles.time, is_pipe=blocks is None
        )
        return Reversed(request, blocks, notes) if newest_first else Layout(request, blocks)

    def _survey(self, cells: Cells) -> Roles:
        """The roles of the columns with nothing chosen, since a setting may name a tag and not a column."""
        options, notes = self._request.options, Notes(self._notes.source, silent=True)
        columns = Columns(cells.names, notes.source)
        label = options.label if columns.has(str(options.label)) else None
        ignore = list(filter(columns.has, listed(options.ignore)))
        request = Request(replace(options, columns=None, ignore=ignore, label=label))
        return RoleFinder(cells, None, request, NumberReader(request, notes), notes).find()
