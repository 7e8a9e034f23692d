"""One stream of the service: what it has been sent, and its monitor."""

import time
import zlib
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from scusum.data.names import take
from scusum.data.trajectory import Trajectory
from scusum.detection.alarm import Alarm
from scusum.detection.detector import Detector
from scusum.detection.monitor import Monitor
from scusum.serve.arrivals import Arrivals
from scusum.serve.options import ServeOptions
from scusum.serve.recent import Recent
from scusum.serve.rows import Layout
from scusum.serve.store import Entry
from scusum.streaming.admission import Admission

STATUSES = ("alarm", "silent", "impaired", "warming", "paused", "normal")  # the worst first
REMEMBERED_KEYS = 64
# A state is saved after so many rows or deliveries. They bound the database, and the work of a restart.
SAVE_ROWS, SAVE_DELIVERIES = 2000, 250


class Stream:
    """Without a monitor, it is warming up, and its rows wait in the store.

    Attributes:
        channels: those of its rows. A detector from a warm-up may use only some of them.
        frames: how many rows it has taken.
        warmup_start: the first frame of its warm-up. It moves on if no detector can be fitted.
        keys: those of its latest deliveries.
        received: when the last came, in seconds since 1970.
        message: that of its last alarm, notices aside.
        problem: why its warm-up failed, if it did.
        since: the ids of the last alarm and verdict before it began. An earlier stream may have had its name.
    """

    def __init__(self, name: str, options: ServeOptions) -> None:
        self.name, self._options = name, options
        self.detector: Detector | None = None
        self.monitor: Monitor | None = None
        self.channels: list[str] = []
        self._categories: Sequence[str] = options.fitting.get("categories", ())
        self.admission, self.arrivals, self.recent = Admission(options.gap), Arrivals(), Recent(0)
        self.frames = self.warmup_start = 0
        self.keys: deque[str] = deque(maxlen=REMEMBERED_KEYS)
        self.received = 0.0
        self.message: str | None = None
        self.problem: str | None = None
        self.since = [0, 0]
        self._unsaved_rows = self._unsaved_deliveries = 0
        # Streams that run in step would otherwise all be saved at the same moment.
        self._share = 0.5 + zlib.crc32(name.encode()) % 1000 / 2000

    @property
    def layout(self) -> Layout:
        named = self.detector is None or self.detector.named
        growing = self.detector is None and self.frames < self.warmup_start + (self._options.warmup or 0)
        return Layout(self.channels, self._categories, named, growing, self.admission.dated)

    def watch_with(self, detector: Detector) -> Monitor:
        """Take a new monitor of this detector."""
        self.monitor = detector.monitor(source=self.name, **self._options.monitoring)
        if self._options.warmup is None:
            self.channels = detector.channels
        self.detector, self._categories = detector, detector.categories
        self.recent = Recent(len(detector.channels))
        return self.monitor

    def widen(self, channels: list[str], held: Sequence[Entry]) -> None:
        """Add channels during the warm-up. A row is known by all its values, so the `held` ones are noted anew."""
        self.channels, self.admission, self.recent = (
            channels,
            Admission(self._options.gap),
            Recent(len(channels)),
        )
        for entry in held:
            self.admission.recall(entry.chunk)
            self.recent.add(entry.first, entry.chunk.time, [entry.chunk.frames], None)

    def count(self, entry: Entry) -> None:
        """Take note of rows that have been admitted."""
        self.frames, self.received = entry.first + len(entry.chunk), entry.received
        self._unsaved_rows += len(entry.chunk)
        self._unsaved_deliveries += 1
        if entry.key is not None:
            self.keys.append(entry.key)
        if self.monitor is None:
            self.recent.add(entry.first, entry.chunk.time, [entry.chunk.frames], None)

    def for_monitor(self, chunk: Trajectory) -> Trajectory:
        """A chunk of its rows in the channels of its detector."""
        assert self.detector is not None
        wanted = self.detector.channels
        if wanted == self.channels:
            return chunk
        return replace(take(chunk, list(map(self.channels.index, wanted))), channels=wanted)

    def tick(self) -> Alarm | None:
        """Tell the monitor for how long no row has come, once that is unusual for this sender."""
        assert self.monitor is not None
        if not self._options.silence_is_duration and self.arrivals.idle <= self.arrivals.patience:
            return None
        return self.monitor.tick(idle=self.arrivals.idle, period=self.arrivals.period)

    @property
    def has_unsaved_rows(self) -> bool:
        return self._unsaved_rows > 0

    @property
    def is_due_for_saving(self) -> bool:
        return max(self._unsaved_rows / SAVE_ROWS, self._unsaved_deliveries / SAVE_DELIVERIES) >= self._share

    def summary(self) -> dict[str, Any]:
        """Its entry in `GET /v1/streams`."""
        monitor = self.monitor
        in_alarm, paused = (
            monitor is not None and monitor.regime != "pre",
            monitor is not None and monitor.paused,
        )
        # No monitor can tell that a stream has stopped before the end of its warm-up.
        silent = self.arrivals.idle > 10 * self.arrivals.patience if monitor is None else monitor.silent
        silent_channels = [] if monitor is None else monitor.silent_channels
        holds = {
            "paused": paused,
            "alarm": in_alarm,
            "silent": silent,
            "impaired": bool(silent_channels or self.problem),
            "warming": monitor is None or monitor.learning,
            "normal": True,
        }
        return {
            "id": self.name,
            "status": next(status for status, does in holds.items() if does),
            "regime": "pre" if monitor is None else monitor.regime,
            "frames": self.frames,
            "distance": 0.0 if monitor is None else monitor.distance,
            "in_alarm": in_alarm,
            "incident": None if monitor is None else monitor.incident,
            "message": self.message if in_alarm else None,
            "paused": paused,
            "silent": silent,
            "silent_channels": silent_channels,
            "watched_from": self.warmup_start + (self._options.warmup or 0) if monitor is None else None,
            "problem": self.problem,
            "time": None if monitor is None else monitor.time,
            "idle": round(time.time() - self.received, 1),
        }

    _PLAIN = ("channels", "frames", "warmup_start", "received", "message", "problem", "since")

    def state_dict(self) -> dict[str, Any]:
        """Plain values and arrays, for `pack`. From now on, its rows count as saved."""
        self._unsaved_rows = self._unsaved_deliveries = 0
        return {name: getattr(self, name) for name in self._PLAIN} | {
            "keys": list(self.keys),
            "longest_wait": self.arrivals.longest_wait,
            "admission": self.admission.state_dict(),
            "recent": self.recent.state_dict(),
            "monitor": None if self.monitor is None else self.monitor.state_dict(arrays=True),
        }

    def load_state_dict(self, state: Mapping[str, Any], detector: Detector | None) -> None:
        """Carry on from a `state_dict`, with the detector that it was saved under."""
        for name in self._PLAIN:
            setattr(self, name, state[name])
        if detector is not None:
            self.watch_with(detector).load_state_dict(state["monitor"])
        self.keys.extend(state["keys"])
        self.arrivals.longest_wait = state["longest_wait"]
        self.admission.load_state_dict(state["admission"])
        self.recent.load_state_dict(state["recent"])


def advance(chunks: Mapping[Stream, Trajectory]) -> dict[Stream, list[Alarm]]:
    """Give each stream's monitor its next rows. Streams of one detector go through its networks together."""
    by_detector: dict[int, list[Stream]] = {}
    for stream in chunks:
        by_detector.setdefault(id(stream.detector), []).append(stream)
    raised = {}
    for streams in by_detector.values():
        monitors = [stream.monitor for stream in streams if stream.monitor is not None]
        own = [stream.for_monitor(chunks[stream]) for stream in streams]
        results = Monitor.advance_together(monitors, own, band=True)
        for stream, chunk, (alarms, trace) in zip(streams, own, results, strict=True):
            assert trace.band is not None
            series = (trace.band.observed, trace.band.low, trace.band.high)
            stream.recent.add(trace.start, chunk.time, series, trace.distance)
            raised[stream] = alarms
            for alarm in alarms:
                stream.message = stream.message if alarm.is_notice else alarm.message
    return raised
