"""What is kept of each stream for the summary and the report."""

import logging
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from scusum.data.trajectory import Array, Trajectory
from scusum.detection.alarm import Alarm
from scusum.detection.monitor import Monitor
from scusum.detection.scheme import TRACE_COLUMNS
from scusum.evaluation.scorecard import Scorecard
from scusum.report.chart import MAX_BINS, Chart
from scusum.streaming.fleet import STOPPED, Outcome, by_owner
from scusum.streaming.seen import SeenRows

log = logging.getLogger("scusum")

# A chart or a scorecard costs as much for one row as for hundreds, so rows are handed over in batches.
BATCH_ROWS = 1000  # for each stream
MAX_BATCH_ROWS, MAX_BATCH_VALUES, _MAX_BATCH_CHUNKS = 250_000, 8_000_000, 5_000
MAX_PLOTS = 8
_FLEET_BINS = 16 * MAX_BINS  # shared by the charts that are unlikely to be drawn


@dataclass
class Stream:
    """One file, or one group in it. With a state, it goes on from one file to the next.

    Attributes:
        name: its group, or "".
        monitor: its monitor.
        seen: the rows that it has had, if there is a state.
        input: the file or pipe from which `seen` was last offered rows in this run.
        title: its name in the summary and the trace.
        first: the index of its first frame in this run.
        regime: the monitor's, after the rows that the scorecard has had.
        chart: for the plot, if one is wanted.
        scorecard: of its alarms against its labels, if it has any.
        alarms: how many it has raised in this run, without its notices.
        notices: how many of those.
    """

    name: str
    monitor: Monitor
    seen: SeenRows | None = None
    input: str | None = None
    title: str = ""
    first: int = 0
    regime: str = "pre"
    chart: Chart | None = None
    scorecard: Scorecard | None = None
    alarms: int = 0
    notices: int = 0

    def figures(self) -> dict[str, Any]:
        """Its entry in metrics.json."""
        counts = {"source": self.title, "alarms": self.alarms, "notices": self.notices}
        counts["new_frames"] = self.monitor.index - self.first
        scored = self.scorecard.figures() if self.scorecard else {}
        return counts | {"incident": self.monitor.incident} | self.monitor.summary() | scored


class Backlog:
    """Rows that have been watched, on their way to their streams' charts and scorecards.

    Args:
        regimes: the detector's, "pre" first.
        pre_label: the label of normal operation, or None to take the first that names no other regime.
        tracking: whether the monitors watch for a return.
    """

    def __init__(self, regimes: Sequence[str], pre_label: str | None, tracking: bool) -> None:
        self._regimes, self._pre_label, self._tracking = regimes, pre_label, tracking
        self._held: list[tuple[Array, ...]] = []
        self._alarms: defaultdict[int, list[Alarm]] = defaultdict(list)
        self._rows, self._dated = 0, False
        self._in_detail: list[Chart] = []

    def add(self, streams: Sequence[Stream], owners: Array, chunk: Trajectory, outcome: Outcome) -> None:
        """Take a chunk whose rows belong to the `streams` that the (n,) `owners` name."""
        if outcome.band is None and chunk.labels is None:
            return
        nothing = np.empty((len(chunk), 0))
        band = nothing if outcome.band is None else outcome.band
        self._dated |= chunk.time is not None and chunk.time.dtype.kind == "M"
        time = np.full(len(chunk), np.nan) if chunk.time is None else chunk.time
        if time.dtype.kind == "M":
            time = (time - np.datetime64(0, "s")) / np.timedelta64(1, "D")
        distance = outcome.trace[:, TRACE_COLUMNS.index("distance")]
        labels = nothing if chunk.labels is None else chunk.labels
        self._held.append((owners, outcome.index, time, distance, band, labels))
        for row, alarm in outcome.alarms:
            if not alarm.is_notice:
                self._alarms[int(owners[row])].append(alarm)
        self._rows += len(chunk)
        most = min(BATCH_ROWS * len(streams), MAX_BATCH_ROWS, MAX_BATCH_VALUES // (band[0].size + 5))
        if self._rows >= most or len(self._held) >= _MAX_BATCH_CHUNKS:
            self.flush(streams)

    def flush(self, streams: Sequence[Stream]) -> None:
        """Hand over the rows that are held."""
        if not self._held:
            return
        held, self._held, self._rows = self._held, [], 0
        owners, index, time, distance, band, labels = (
            map(np.concatenate, zip(*held, strict=True)) if held[1:] else held[0]
        )
        if labels.ndim == 1 and self._pre_label is None:
            self._choose_pre_label(labels)
        watched = np.flatnonzero(index != STOPPED)
        order, parts = by_owner(owners[watched]) if len(watched) else (watched, [])
        watched = watched[order]
        for owner, own in parts:
            stream, rows, alarms = streams[owner], watched[own], self._alarms.pop(owner, [])
            start = int(index[rows[0]])
            if chart := stream.chart:
                if alarms and len(self._in_detail) < MAX_PLOTS and chart not in self._in_detail:
                    self._in_detail.append(chart)
                chart.bins = MAX_BINS if chart in self._in_detail else _FLEET_BINS // len(streams)
                chart.dated = self._dated
                chart.add(start, time[rows], distance[rows], band[rows], alarms)
            if labels.ndim == 1:
                self._score(stream, start, labels[rows], alarms)
            stream.regime = stream.monitor.regime

    def _score(self, stream: Stream, start: int, labels: Array, alarms: Sequence[Alarm]) -> None:
        if stream.scorecard is None and (self._pre_label or any(labels)):
            pre_label = self._pre_label or "pre"
            stream.scorecard = Scorecard(
                self._regimes, pre_label, self._tracking, stream.regime, stream.regime
            )
        if stream.scorecard:
            stream.scorecard.add(start, labels, alarms)

    def _choose_pre_label(self, labels: Array) -> None:
        normal = labels[~np.isin(labels, ["", *self._regimes[1:]])]
        if len(normal):
            self._pre_label = str(normal[0])
            log.warning(
                f"Taking label {self._pre_label!r} for the regime before the change. If it is not, set pre=VALUE."
            )
