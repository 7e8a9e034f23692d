"""The streams of one input: a monitor for each group, with its sketch and its scorecard."""

import logging
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from typing import Any

from scusum.data.groups import group_rows, split_groups
from scusum.data.trajectory import Array, Trajectory
from scusum.detection.detector import Detector
from scusum.detection.monitor import Monitor
from scusum.errors import InputError
from scusum.evaluation.scorecard import Scorecard
from scusum.evaluation.sketch import Sketch
from scusum.streaming.records import AlarmLog, TraceFile
from scusum.streaming.state import StateFile

log = logging.getLogger("scusum")

MAX_GROUPS = 100_000


@dataclass
class Stream:
    title: str
    monitor: Monitor
    sketch: Sketch | None
    scorecard: Scorecard | None = None
    alarms: int = 0

    def figures(self) -> dict[str, Any]:
        scored = self.scorecard.figures() if self.scorecard else {}
        return {"source": self.title, "alarms": self.alarms, **self.monitor.summary(), **scored}


@dataclass
class Watcher:
    detector: Detector
    after_alarm: str
    plotting: bool
    pre_label: str | None
    alarm_log: AlarmLog
    trace: TraceFile | None
    state: StateFile | None
    streams: list[Stream] = field(default_factory=list)
    _current: dict[str, Stream] = field(default_factory=dict)

    def next_input(self) -> None:
        self._current = {}

    def take(self, chunk: Trajectory) -> bool:
        """Watch a chunk in the detector's channels. False once the input's only stream has been stopped."""
        found: list[tuple[int, dict[str, Any]]] = []
        touched = {}
        for name, rows, part in self._parts(chunk):
            stream = self._current.get(name) or self._open(name, chunk)
            touched[name] = stream.monitor
            if part.labels is not None and stream.scorecard is None:
                stream.scorecard = self._scorecard(part.labels, stream.monitor)
            alarms, trace = stream.monitor.advance(part)
            stream.alarms += len(alarms)
            if self.trace:
                self.trace.add(stream.title, trace)
            if stream.sketch:
                stream.sketch.add(trace, alarms, part.frames)
            if stream.scorecard and part.labels is not None:
                stream.scorecard.add(trace.start, part.labels[: len(trace.increment)], alarms)
            for alarm in alarms:
                if rows is None:
                    found.append((alarm.index, asdict(alarm)))
                else:
                    found.append((rows[alarm.index - trace.start], asdict(alarm) | {"file": chunk.source}))
        # Alarms go out before the state is saved: a kill in between repeats an alarm, and never loses one.
        self.alarm_log.add([alarm for _, alarm in sorted(found, key=lambda pair: pair[0])])
        if self.state:
            self.state.took(chunk, touched)
            if found:
                self.state.save()
            self.state.save_if_due()
        return chunk.groups is not None or not touched[""].stopped

    @staticmethod
    def _parts(chunk: Trajectory) -> Iterator[tuple[str, Array | None, Trajectory]]:
        if chunk.groups is None:
            yield "", None, chunk
        elif len(chunk):
            for (name, rows), part in zip(group_rows(chunk.groups), split_groups(chunk), strict=True):
                yield name, rows, part

    def _open(self, name: str, chunk: Trajectory) -> Stream:
        if len(self._current) >= MAX_GROUPS:
            raise InputError(f"{chunk.source}: has more than {MAX_GROUPS:,} groups, the limit. Check group=.")
        grouped = chunk.groups is not None
        title = "standard input" if chunk.source == "-" else str(chunk.source)
        monitor = self.detector.monitor(self.after_alarm, name if grouped else chunk.source)
        if self.state:
            self.state.restore(name, monitor)
        sketch = Sketch(self.detector.channels, self.after_alarm == "track") if self.plotting else None
        self._current[name] = Stream(f"{title}: {name}" if grouped else title, monitor, sketch)
        self.streams.append(self._current[name])
        if monitor.stopped:
            log.warning(
                f"{self.streams[-1].title}: ended at an earlier alarm. To watch it again, use a new state."
            )
        return self._current[name]

    def _scorecard(self, labels: Array, monitor: Monitor) -> Scorecard | None:
        regimes = self.detector.regimes
        if self.pre_label is None:
            first = next((str(label) for label in labels if label and label not in regimes[1:]), None)
            if first is not None:
                self.pre_label = first
                log.warning(
                    f"Taking label {first!r} for the regime before the change. If it is not, set pre=VALUE."
                )
            elif not any(labels):
                return None
        return Scorecard(
            regimes, self.pre_label or "pre", self.after_alarm == "track", monitor.regime, monitor.regime
        )
