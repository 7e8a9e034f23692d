"""One table, from its blocks of cells to its chunks, for files, data frames and pipes alike."""

from collections.abc import Generator, Iterator
from dataclasses import replace
from functools import partial
from itertools import chain

import numpy as np

from scusum.io.chunks import Chunk
from scusum.io.limits import check_width
from scusum.io.request import Request, Stream
from scusum.io.tables.bad_rows import BadRows
from scusum.io.tables.cells import Blocks, Cells, Incoming, joined
from scusum.io.tables.columns.assembly import assembled
from scusum.io.tables.columns.roles import Roles, surveyed_roles
from scusum.io.tables.columns.sample import FEW_ROWS, NEARLY_ALL, PATTERN_STEPS, Sample, share
from scusum.io.tables.header.footer import without_footer
from scusum.io.tables.long.long_form import awaits_tags, long_form
from scusum.io.tables.long.pivot import Pivot
from scusum.io.tables.spool import Spool

_SURVEY_CELLS = 30_000  # that decide the layout


def table_stream(blocks: Blocks, request: Request) -> Stream:
    """The chunks of a whole table."""
    if request.options.bad_rows is None and not request.pipe:
        blocks = partial(without_footer, blocks, request)
    chunk = None
    for chunk in table_chunks(iter(blocks()), replace(request, blocks=None if request.pipe else blocks)):
        assert chunk is not None
        yield chunk
    if chunk is None and not request.growing:
        raise request.notes.error("has no rows of data")


def table_chunks(incoming: Incoming, request: Request) -> Iterator[Chunk | None]:
    """A table's chunks, and each None that comes in. An error is raised after the good rows before it."""
    bad_rows = BadRows(request)
    incoming = bad_rows.until_error(incoming)
    if (first := (yield from _first_block(incoming, request, bad_rows))) is not None:
        check_width(len(first.names), request.notes.source)
        incoming, time = chain([first], incoming), None
        head = first.sound().head(max(_SURVEY_CELLS // len(first.names), 5))
        roles = surveyed_roles(head, request)
        if roles and (form := long_form(head, roles, request)):
            pivot = Pivot(head, form, roles, request, bad_rows)
            yield from pivot.learn_tags(incoming)
            incoming, request, time = pivot.frames(incoming), pivot.wide_request, pivot.wide_time
        elif roles and _is_newest_first(head, roles, request):
            incoming = _reversed(incoming, request, bad_rows)
        yield from assembled(incoming, request, time, bad_rows)
    bad_rows.finish()


def _first_block(
    incoming: Incoming, request: Request, bad_rows: BadRows
) -> Generator[None, None, Cells | None]:
    """The first blocks as one, as far as it takes to show the layout. None if they have no sound row."""
    first = None
    for cells in incoming:
        if cells is None:
            yield None
            continue
        first = cells if first is None else joined([first, cells])
        if len(sound := first.sound()) and not (request.pipe and awaits_tags(sound, request)):
            return first
        if not len(sound) and not request.lenient:
            bad_rows.report(first, first.faults)
    return first if first and first.sound() and not bad_rows.error else None


def _is_newest_first(head: Cells, roles: Roles, request: Request) -> bool:
    """Whether time runs backwards. A pipe is held to its end for that, so it needs more proof."""
    sample = Sample(head, request, roles.group)
    steps = (steps := sample.steps(sample.seconds(roles.time)))[steps != 0]
    return len(steps) >= (PATTERN_STEPS if request.pipe else FEW_ROWS - 1) and share(steps < 0) >= NEARLY_ALL


def _reversed(incoming: Incoming, request: Request, bad_rows: BadRows) -> Incoming:
    request.notes.decided("order", "reversed", "the time falls from row to row", "time=false")
    request.notes.once("its newest row comes first, so the order is reversed: frame 0 is the last row")
    spool = Spool[Cells](request.notes.source)
    for cells in incoming:
        if cells is None:
            yield None
        else:
            spool.append(cells.take(np.arange(len(cells))[::-1]))
    yield from (spool[index] for index in reversed(range(0 if bad_rows.error else len(spool))))
