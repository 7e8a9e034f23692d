"""Noticing a code, such as -200 or 9999, that a logger writes in place of a missing value."""

import numpy as np

from scusum.data.notes import Notes, quoted
from scusum.data.trajectory import Array

MIN_REPEATS = 2  # two outliers are hardly ever the very same number
MIN_DISTINCT = 5  # a channel with fewer other values is a set of states
FAR_OFF = 3.0  # how far beyond all other values a code lies, in units of their range
_BATCH_ROWS = 200  # a pipe's rows are judged in batches of at least this many


class SentinelWatch:
    """Warns of each channel's first code. The values stay as they are: only the user can know.

    Args:
        names: of the d channels. None for one that is not to be judged.
        notes: the table's notes.
        most_rows: how many rows to judge, so that a long stream does not pay for it.
    """

    def __init__(self, names: list[str | None], notes: Notes, most_rows: float) -> None:
        self._names, self._notes, self._rows_left = names, notes, most_rows
        self._held: list[Array] = []

    def add(self, frames: Array) -> None:
        """Take the next (n, d) frames."""
        if self._rows_left > 0 and len(frames):
            self._rows_left -= len(frames)
            self._held.append(frames)
            if sum(map(len, self._held)) >= _BATCH_ROWS:
                self.flush()

    def flush(self) -> None:
        """Judge the frames that are held."""
        if not self._held:
            return
        frames, self._held = np.concatenate(self._held), []
        found: dict[float, list[str]] = {}
        for extremes in (np.fmin.reduce(frames), np.fmax.reduce(frames)):
            for index in np.flatnonzero((frames == extremes).sum(axis=0) >= MIN_REPEATS):
                if (name := self._names[index]) and _is_code(extremes[index], frames[:, index]):
                    found.setdefault(float(extremes[index]), []).append(name)
        for code, names in found.items():
            self._notes.once(
                f"code {code}",
                f"{code:.10g} comes again and again in {quoted(names)}, far from the other values; "
                f"if it stands for a missing value, set na_values={code!r}".removesuffix(".0"),
            )


def _is_code(value: float, column: Array) -> bool:
    # Zero is what a machine at rest really measures.
    if value == 0 or not np.isfinite(value):
        return False
    others = np.unique(column[np.isfinite(column) & (column != value)])
    if len(others) < MIN_DISTINCT:
        return False
    with np.errstate(over="ignore"):
        distance = min(abs(value - others[0]), abs(value - others[-1]))
        only_negative = value < 0 <= others[0] and distance > FAR_OFF * np.diff(others[:MIN_DISTINCT]).max()
        return bool(only_negative or distance > FAR_OFF * (others[-1] - others[0]))
