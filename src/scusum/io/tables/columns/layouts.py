"""How a table's rows become frames in the order of time: as they stand, reversed, or (in `pivot`) pivoted."""

from collections.abc import Iterator

import numpy as np

from scusum.data.notes import Notes
from scusum.io.request import Request
from scusum.io.tables.cells import Blocks, Cells
from scusum.io.tables.columns.sample import FEW_ROWS, NEARLY_ALL, PATTERN_STEPS, Sample, share
from scusum.io.tables.columns.times import TimeColumns
from scusum.io.tables.spool import Spool


class Layout:
    """A table with a row for each frame, in order.

    Attributes:
        request: the settings that apply to the blocks given out.
        blocks: a table with the same columns from its start, to look ahead in. None for a pipe.
        time: where the time stands in those blocks, if that is settled already.
    """

    def __init__(self, request: Request, blocks: Blocks | None) -> None:
        self.request, self.blocks = request, blocks
        self.time = TimeColumns()

    def feed(self, cells: Cells) -> Iterator[Cells]:
        """The blocks of frames that the next block of rows completes."""
        yield cells

    def finish(self, complete: bool) -> Iterator[Cells]:
        """The blocks that were held back. `complete` is false where an error cut the table short."""
        yield from ()


class Reversed(Layout):
    """A table whose newest row comes first."""

    def __init__(self, request: Request, blocks: Blocks | None, notes: Notes) -> None:
        super().__init__(request, blocks)
        self._spool = Spool[Cells](notes.source)
        notes.decided("order", "reversed", "the time falls from row to row", "time=false")
        notes.once(
            "reversed", "its newest row comes first, so the order is reversed: frame 0 is the last row"
        )

    def feed(self, cells: Cells) -> Iterator[Cells]:
        self._spool.append(cells.take(np.arange(len(cells))[::-1]))
        yield from ()

    def finish(self, complete: bool) -> Iterator[Cells]:
        for index in reversed(range(len(self._spool) if complete else 0)):
            yield self._spool[index]


def is_newest_first(sample: Sample, time: TimeColumns, is_pipe: bool) -> bool:
    """Whether time runs backwards in a table's first rows. A pipe is held to its end for it, so needs more proof."""
    steps = (steps := sample.steps(sample.seconds(time)))[steps != 0]
    return len(steps) >= (PATTERN_STEPS if is_pipe else FEW_ROWS - 1) and share(steps < 0) >= NEARLY_ALL
