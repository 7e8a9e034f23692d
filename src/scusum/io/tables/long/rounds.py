"""Which rows of a long table make one frame."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from scusum.data.trajectory import Array
from scusum.io.tables.cells import Cells, joined

# A pause of this share of the fastest tag's interval ends a frame. It is above a half, which is the
# pause between two tags that report in turn, and near it, so that a skipped report shifts no later frame.
LONGEST_PAUSE = 0.6


@dataclass(frozen=True)
class Reports:
    """n rows of a long table.

    Attributes:
        cells: their values, stamps, groups and labels, as they were written.
        keys: (n, 4) the columns TIME, TAG, GROUP and INTERVAL, the time since the tag's report before.
    """

    cells: Cells
    keys: Array

    def __len__(self) -> int:
        return len(self.keys)

    def take(self, rows: Array) -> "Reports":
        """These rows, in this order."""
        return Reports(self.cells.take(rows), self.keys[rows])

    def in_order(self) -> "Reports":
        """By time, and as they were written where that is the same."""
        order = np.lexsort((self.cells.rows, self.keys[:, TIME]))
        return self if (np.diff(order) == 1).all() else self.take(order)

    @staticmethod
    def joined(parts: Sequence["Reports"]) -> "Reports":
        """One after the other."""
        return Reports(joined([part.cells for part in parts]), np.concatenate([part.keys for part in parts]))


TIME, TAG, GROUP, INTERVAL = range(4)


class Rounds:
    """Cuts reports into frames. A frame is one round: it ends when a tag reports again, or after a pause.

    So tags that are polled a little apart share a frame, and a slow tag is missing between its reports.
    Rows with one stamp stay together. The frames do not depend on how the reports are cut into calls.
    """

    def __init__(self, tag_count: int) -> None:
        self._tags, self._latest, self._open = tag_count, dict[float, float](), list[Reports]()

    def feed(self, new: Reports | None, final: bool = False) -> tuple[Reports, Array] | None:
        """The reports of the frames that are now whole, and (n,) the frame of each, counted from 0."""
        parts = self._open + ([self._with_intervals(new)] if new else [])
        if not parts:
            return None
        reports = Reports.joined(parts)
        order = np.argsort(reports.keys[:, GROUP], kind="stable")
        keys = reports.keys[order]
        starts = _frame_starts(keys, _earlier_row(_series(keys)))
        ends = np.append(starts[1:], len(keys))
        last = np.append(np.diff(keys[starts, GROUP]) != 0, True)
        full = (ends - starts == self._tags) & (keys[starts, TIME] == keys[ends - 1, TIME])
        whole = np.repeat(~last | full | final, ends - starts)
        self._open = [] if whole.all() else [reports.take(np.sort(order[~whole]))]
        if not whole.any():
            return None
        first_rows = np.repeat(order[starts], ends - starts)[whole]
        by_frame = np.argsort(first_rows, kind="stable")
        return reports.take(order[whole][by_frame]), np.unique(first_rows[by_frame], return_inverse=True)[1]

    def _with_intervals(self, reports: Reports) -> Reports:
        keys = reports.keys.copy()
        series, time = _series(keys), keys[:, TIME]
        earlier = _earlier_row(series)
        before = time[earlier]
        before[earlier < 0] = [self._latest.get(name, -np.inf) for name in series[earlier < 0].tolist()]
        keys[:, INTERVAL] = np.abs(time - before)
        is_last = ~np.isin(np.arange(len(keys)), earlier, kind="table")
        self._latest.update(zip(series[is_last].tolist(), time[is_last].tolist(), strict=True))
        return Reports(reports.cells, keys)


def _series(keys: Array) -> Array:
    return keys[:, GROUP] * 2**24 + keys[:, TAG]


def _earlier_row(series: Array) -> Array:
    """For each row, the one before it of the same series, or -1."""
    order = np.argsort(series, kind="stable")
    earlier = np.full(len(series), -1)
    same = series[order[1:]] == series[order[:-1]]
    earlier[order[1:][same]] = order[:-1][same]
    return earlier


def _frame_starts(keys: Array, earlier: Array) -> Array:
    pauses = np.abs(np.diff(keys[:, TIME], prepend=np.nan))
    pauses[np.diff(keys[:, GROUP], prepend=-1) != 0] = np.nan
    limits = (LONGEST_PAUSE * keys[:, INTERVAL]).tolist()
    starts, start, moment, limit = [], 0, 0, np.inf
    for row, (pause, repeats) in enumerate(zip(pauses.tolist(), earlier.tolist(), strict=True)):
        if pause != 0 or repeats >= moment:
            moment = row
        if repeats >= start or not pause <= limit:
            start, limit = moment, min(limits[moment : row + 1])
            starts.append(start)
        elif limits[row] < limit:
            limit = limits[row]
    return np.array(starts)
