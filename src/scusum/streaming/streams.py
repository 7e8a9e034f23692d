"""What is kept of each stream for the summary and the plot."""

import logging
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from scusum.data.trajectory import Array, Trajectory
from scusum.detection.alarm import Alarm
from scusum.detection.monitor import Monitor, Trace
from scusum.evaluation.scorecard import Scorecard
from scusum.evaluation.sketch import Sketch
from scusum.streaming.fleet import STOPPED, Outcome, by_owner

log = logging.getLogger("scusum")

# A sketch or a scorecard costs as much for one row as for hundreds, so rows are handed over in batches.
BATCH_ROWS = 1000  # for each stream
MAX_BATCH_VALUES = 8_000_000


@dataclass
class Stream:
    """One file, or one group in it.

    Attributes:
        title: its name in the summary and the trace.
        monitor: its monitor.
        regime: the monitor's, after the rows that the sketch and the scorecard have had.
        sketch: for the plot, if one is wanted.
        scorecard: of its alarms against its labels, if it has any.
        alarms: how many it has raised in this run.
    """

    title: str
    monitor: Monitor
    regime: str
    sketch: Sketch | None
    scorecard: Scorecard | None = None
    alarms: int = 0

    def figures(self) -> dict[str, Any]:
        """Its entry in metrics.json."""
        scored = self.scorecard.figures() if self.scorecard else {}
        return {"source": self.title, "alarms": self.alarms, **self.monitor.summary(), **scored}


class Backlog:
    """Rows that have been watched, on their way to their streams' sketches and scorecards.

    Args:
        regimes: the detector's, "pre" first.
        pre_label: the label of normal operation, or None to take the first that names no other regime.
        tracking: whether the monitors watch for a return.
        plotting: whether the streams have sketches.
    """

    def __init__(self, regimes: Sequence[str], pre_label: str | None, tracking: bool, plotting: bool) -> None:
        self._regimes, self._pre_label, self._tracking, self._plotting = (
            regimes,
            pre_label,
            tracking,
            plotting,
        )
        self._held: list[tuple[Array, ...]] = []
        self._alarms: defaultdict[int, list[Alarm]] = defaultdict(list)
        self._rows = 0

    def add(self, streams: Sequence[Stream], owners: Array, chunk: Trajectory, outcome: Outcome) -> None:
        """Take a chunk whose rows belong to the `streams` that the (n,) `owners` name."""
        if not self._plotting and chunk.labels is None:
            return
        frames = chunk.frames if self._plotting else np.empty((len(chunk), 0))
        labels = np.empty((len(chunk), 0)) if chunk.labels is None else chunk.labels
        self._held.append((owners, outcome.index, outcome.trace, frames, labels))
        for row, alarm in outcome.alarms:
            self._alarms[int(owners[row])].append(alarm)
        self._rows += len(chunk)
        if self._rows >= min(BATCH_ROWS * len(streams), MAX_BATCH_VALUES // (frames.shape[1] + 5)):
            self.flush(streams)

    def flush(self, streams: Sequence[Stream]) -> None:
        """Hand over the rows that are held."""
        if not self._held:
            return
        owners, index, trace, frames, labels = map(np.concatenate, zip(*self._held, strict=True))
        self._held, self._rows = [], 0
        if labels.ndim == 1 and self._pre_label is None:
            self._choose_pre_label(labels)
        watched = np.flatnonzero(index != STOPPED)
        order, parts = by_owner(owners[watched]) if len(watched) else (watched, [])
        watched = watched[order]
        for owner, own in parts:
            stream, rows, alarms = streams[owner], watched[own], self._alarms.pop(owner, [])
            start = int(index[rows[0]])
            if stream.sketch:
                stream.sketch.add(Trace(start, *trace[rows].T), alarms, frames[rows])
            if labels.ndim == 1 and stream.scorecard is None and (self._pre_label or any(labels[rows])):
                pre_label = self._pre_label or "pre"
                stream.scorecard = Scorecard(
                    self._regimes, pre_label, self._tracking, stream.regime, stream.regime
                )
            if labels.ndim == 1 and stream.scorecard:
                stream.scorecard.add(start, labels[rows], alarms)
            stream.regime = stream.monitor.regime

    def _choose_pre_label(self, labels: Array) -> None:
        normal = labels[~np.isin(labels, ["", *self._regimes[1:]])]
        if len(normal):
            self._pre_label = str(normal[0])
            log.warning(
                f"Taking label {self._pre_label!r} for the regime before the change. If it is not, set pre=VALUE."
            )
