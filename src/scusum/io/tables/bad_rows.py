"""What becomes of a row that cannot be read: an error, or a missing frame that is warned of and counted."""

import math
import time

import numpy as np

from scusum.data.notes import note
from scusum.data.trajectory import Array
from scusum.errors import InputError
from scusum.io.request import Request
from scusum.io.tables.cells import Cells, Faults, Incoming

FIRST_WARNINGS = 3  # enough to show the kind of damage
WARNING_SECONDS = 60.0  # between later warnings, so that a broken feed cannot flood a log


class BadRows:
    """The bad rows of one table. Unless the request is `lenient`, the first one ends it.

    Attributes:
        error: what ends the table, to be raised once the rows before it have been given out.
    """

    def __init__(self, request: Request) -> None:
        self.error: InputError | None = None
        self._lenient, self._source, self._numbers = request.lenient, request.notes.source, list[int]()
        self._count, self._warned_at, self._warned_of = 0, -math.inf, 0

    def until_error(self, incoming: Incoming) -> Incoming:
        """The blocks as far as the first error, whether their reader raises it or a later stage reports it."""
        try:
            for cells in incoming:
                yield cells
                if self.error:
                    return
        except InputError as error:
            self.error = error

    def report(self, cells: Cells, faults: Faults) -> Array:
        """Take a block's faults, and give (n,) whether each row is lost. After an error, all that follow are."""
        bad = cells.among(faults)
        numbers = cells.rows[bad].tolist()
        if numbers and not self._lenient:
            self.error = InputError(f"{self._source}, {cells.unit} {numbers[0]}{faults[numbers[0]]}")
            return np.maximum.accumulate(bad)
        for number in numbers:
            self._count += 1
            if self._count <= FIRST_WARNINGS or time.monotonic() - self._warned_at >= WARNING_SECONDS:
                self._warned_at, self._warned_of = time.monotonic(), self._count
                cause = faults[number].rpartition("; ")[0] or faults[number]
                text = f"{cells.unit} {number}{cause}. The row counts as missing ({self._count:,} so far)"
                note(self._source, f"{text}; bad_rows=error stops at such a row")
        self._numbers += numbers
        return bad

    def take_places(self, rows: Array) -> Array:
        """Where the bad rows since the last call fall among the frames with these row numbers."""
        numbers, self._numbers = self._numbers, []
        return np.searchsorted(rows, numbers).clip(max=max(len(rows) - 1, 0))

    def finish(self) -> None:
        """Give the total, if the warnings have fallen behind it, and raise the `error`."""
        if self._count > self._warned_of:
            note(self._source, f"{self._count:,} rows in all could not be read, and count as missing")
        if self.error:
            raise self.error
