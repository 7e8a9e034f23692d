"""What becomes of a row that cannot be read: an error, or a missing frame that is warned of and counted."""

import math
import time

import numpy as np

from scusum.data.notes import Notes, note
from scusum.data.trajectory import Array
from scusum.errors import InputError
from scusum.io.tables.cells import Cells, Faults

FIRST_WARNINGS = 3  # enough to show the kind of damage
WARNING_SECONDS = 60.0  # between later warnings, so that a broken feed cannot flood a log


class BadRows:
    """The bad rows of one table.

    Args:
        lenient: whether they are missing frames (`bad_rows=missing`). Otherwise the first one ends the table.
        notes: the table's notes.

    Attributes:
        count: how many there have been.
        error: what ends the table, to be raised once the rows before it have been given out.
    """

    def __init__(self, lenient: bool, notes: Notes) -> None:
        self.lenient, self._source = lenient, notes.source
        self.count = 0
        self.error: InputError | None = None
        self._numbers: list[int] = []
        self._warned_at, self._warned_of = -math.inf, 0

    def report(self, cells: Cells, faults: Faults) -> Array:
        """Take note of a block's faults.

        Returns:
            (n,) whether each row is lost: the bad ones, and after an error all that follow.
        """
        bad = cells.among(faults)
        numbers = cells.rows[bad].tolist()
        if numbers and not self.lenient:
            self.error = InputError(f"{self._source}, {cells.unit} {numbers[0]}{faults[numbers[0]]}")
            return np.maximum.accumulate(bad)
        for number in numbers:
            self.count += 1
            if self.count <= FIRST_WARNINGS or time.monotonic() - self._warned_at >= WARNING_SECONDS:
                self._warned_at, self._warned_of = time.monotonic(), self.count
                cause = faults[number].rpartition("; ")[0] or faults[number]
                note(
                    self._source,
                    f"{cells.unit} {number}{cause}. The row counts as missing ({self.count:,} so far); "
                    "bad_rows=error stops at such a row",
                )
        self._numbers += numbers
        return bad

    def take_places(self, rows: Array) -> Array:
        """Where the bad rows since the last call fall among the frames with these row numbers."""
        numbers, self._numbers = self._numbers, []
        return np.searchsorted(rows, numbers).clip(max=max(len(rows) - 1, 0))

    def finish(self) -> None:
        """Give the total, if the warnings have fallen behind it."""
        if self.count > self._warned_of:
            note(self._source, f"{self.count:,} rows in all could not be read, and count as missing")
