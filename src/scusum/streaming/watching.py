"""Watching the inputs of one run: a monitor for each stream, and where its results go."""

import logging
from dataclasses import asdict
from functools import partial

import numpy as np

from scusum.data.channels import check_period
from scusum.data.trajectory import Array, Trajectory
from scusum.detection.detector import Detector
from scusum.detection.monitor import Monitor
from scusum.errors import InputError
from scusum.evaluation.sketch import Sketch
from scusum.io.chunks import rows_of
from scusum.streaming.fleet import STOPPED, advance_all
from scusum.streaming.records import Records
from scusum.streaming.state import StateFile
from scusum.streaming.streams import Backlog, Stream

log = logging.getLogger("scusum")

MAX_GROUPS = 100_000


class Watcher:
    """Takes the chunks of one input after another.

    Args:
        detector: makes the monitors.
        after_alarm: the monitors' setting.
        plotting: whether to keep a sketch of each stream.
        pre_label: the label of normal operation, if it is known.
        records: takes the alarms and the trace.
        state: takes the monitors' states, if they are to be saved.
        warmup: how many rows at the start the detector has learned from. They are counted, and not watched.

    Attributes:
        streams: those of all inputs so far.
        bad_rows: how many rows could not be read.
    """

    def __init__(
        self,
        detector: Detector,
        after_alarm: str,
        plotting: bool,
        pre_label: str | None,
        records: Records,
        state: StateFile | None,
        warmup: int = 0,
    ) -> None:
        self.detector, self.records, self._state = detector, records, state
        self._after_alarm, self._plotting, self._warmup = after_alarm, plotting, warmup
        self._backlog = Backlog(detector.regimes, pre_label, after_alarm == "track", plotting)
        self.streams: list[Stream] = []
        self.bad_rows = 0
        self._current: list[Stream] = []
        self.next_input()

    def next_input(self) -> None:
        """End the streams of the input so far."""
        self._backlog.flush(self._current)
        self._current, self._monitors = [], list[Monitor]()
        self._owner_of_group = np.zeros(0, np.int64)
        self._period_checked = False

    def take(self, chunk: Trajectory) -> bool:
        """Watch a chunk. False once the input's only stream has been stopped."""
        self.bad_rows += len(getattr(chunk, "bad_rows", ()))
        if not len(chunk):
            return True
        if chunk.period and not self._period_checked:
            check_period(chunk.period, self.detector.models["pre"].period, chunk.source)
            self._period_checked = True
        chunk = self.detector.aligned(chunk)
        owners, skipped = self._owners(chunk), min(self._warmup, len(chunk))
        if skipped:
            self._warmup -= skipped
            for monitor, count in zip(self._monitors, np.bincount(owners[:skipped]).tolist(), strict=False):
                monitor.skip(count)
        if self._state:
            self._state.took(chunk, owners)
        alarmed = skipped < len(chunk) and self._watch(rows_of(chunk, skipped, len(chunk)), owners[skipped:])
        # Alarms go out before the state is saved: a kill in between repeats an alarm, and never loses one.
        self.save(only_if_due=not alarmed)
        return chunk.groups is not None or not self._monitors[0].stopped

    def save(self, only_if_due: bool = False, or_fail: bool = False) -> None:
        """Save the state, if there is one. A full disk is an error only with `or_fail`."""
        # After half a warm-up, the next run would take the other half for frames to watch.
        if self._state is None or self._warmup or (only_if_due and not self._state.is_due()):
            return
        if or_fail:
            self._state.save()
        else:
            self.records.attempt(self._state.save, "the state")

    def _watch(self, chunk: Trajectory, owners: Array) -> bool:
        outcome = advance_all(self._monitors, chunk, owners)
        file = {} if chunk.groups is None else {"file": chunk.source}
        self.records.add_alarms([asdict(alarm) | file for _, alarm in outcome.alarms])
        for row, _ in outcome.alarms:
            self._current[owners[row]].alarms += 1
        if trace := self.records.trace:
            watched, first = outcome.index != STOPPED, len(self.streams) - len(self._current)
            rows = slice(None) if watched.all() else watched
            self.records.attempt(
                partial(trace.add, first + owners[rows], outcome.index[rows], outcome.trace[rows]),
                "trace.csv",
            )
        self._backlog.add(self._current, owners, chunk, outcome)
        return bool(outcome.alarms)

    def _owners(self, chunk: Trajectory) -> Array:
        """(n,) each row's place among the streams of this input, which are opened as they show up."""
        groups: Array | None = getattr(chunk, "group_numbers", None)
        if chunk.groups is None or groups is None:
            if not self._current:
                self._open("", chunk)
            return np.zeros(len(chunk), np.int64)
        if (more := int(groups.max()) + 1 - len(self._owner_of_group)) > 0:
            self._owner_of_group = np.append(self._owner_of_group, np.full(more, -1))
        new = np.flatnonzero(self._owner_of_group[groups] < 0)
        for row in np.sort(new[np.unique(groups[new], return_index=True)[1]]):
            self._owner_of_group[groups[row]] = len(self._current)
            self._open(str(chunk.groups[row]), chunk)
        return self._owner_of_group[groups]

    def _open(self, name: str, chunk: Trajectory) -> None:
        if len(self._current) >= MAX_GROUPS:
            raise InputError(f"{chunk.source}: has more than {MAX_GROUPS:,} groups, the limit. Check group=.")
        grouped = chunk.groups is not None
        title = ("standard input" if chunk.source == "-" else str(chunk.source)) + (
            f": {name}" if grouped else ""
        )
        monitor = self.detector.monitor(self._after_alarm, name if grouped else chunk.source)
        if self._state:
            self._state.attach(name, monitor)
        if self.records.trace:
            self.records.trace.add_source(title)
        tracking = self._after_alarm == "track"
        sketch = Sketch(self.detector.channels, tracking, monitor.regime) if self._plotting else None
        self._monitors.append(monitor)
        self._current.append(Stream(title, monitor, monitor.regime, sketch))
        self.streams.append(self._current[-1])
        if monitor.stopped:
            log.warning(f"{title}: ended at an earlier alarm. To watch it again, use a new state.")
