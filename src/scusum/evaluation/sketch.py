"""What a plot needs of a stream, in bounded memory however long the stream is."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from scusum.data.trajectory import Array
from scusum.detection.alarm import Alarm
from scusum.detection.monitor import Trace

MAX_BINS = 2000
MAX_MARKED_ALARMS = 200
BLAMED_CHANNELS = 4
_MARGIN = 100  # frames shown on either side of a change
_RECENT_VALUES = 1 << 14  # kept from before an alarm, for its excerpt
# A bin's first frame, its extreme increments, its highest statistic over the threshold, and its regime.
INDEX, LOWEST, HIGHEST, SHARE, REGIME = range(5)


@dataclass
class Excerpt:
    """The channels that an alarm blames most, around its change."""

    alarm: Alarm
    places: list[int]
    start: int
    values: Array


class Sketch:
    """The trace as the extremes of bins that grow with the stream, and an excerpt at its first alarm.

    Args:
        channels: the names of the columns of the frames.
        tracking: whether the monitor enters the regime of each alarm.
        regime: the monitor's regime before the first frame.
    """

    def __init__(self, channels: Sequence[str], tracking: bool, regime: str = "pre") -> None:
        self.channels, self.tracking = channels, tracking
        self.regimes = {"pre": 0}  # the number that stands for each regime in the column REGIME
        self._regime = self._number(regime)
        self.width = 1  # frames in a bin
        self.alarms: list[Alarm] = []
        self.alarm_count = 0
        self.thresholds: set[float] = set()  # more than one if several tests took the lead
        self.excerpt: Excerpt | None = None
        self._parts: list[Array] = []
        self._rows = 0
        self._recent: deque[Array] = deque()
        self._recent_rows = 0
        self._most_recent = max(_RECENT_VALUES // len(channels), _MARGIN if len(channels) <= 4096 else 4)

    def add(self, trace: Trace, alarms: Sequence[Alarm], frames: Array) -> None:
        """Take the trace and the alarms of the stream's next (n, d) frames."""
        count = len(trace.increment)
        if not count:
            return
        index = trace.start + np.arange(count)
        share = trace.statistic / trace.threshold
        regimes = self._regimes_at(index, alarms)
        self._parts.append(np.column_stack([index, trace.increment, trace.increment, share, regimes]))
        self.thresholds |= {trace.threshold.min(), trace.threshold.max()}
        self._rows += count
        if self._rows > 2 * MAX_BINS or len(self._parts) > 64:
            self.envelope()
        self.alarms += alarms[: MAX_MARKED_ALARMS - len(self.alarms)]
        self.alarm_count += len(alarms)
        self._keep_excerpt(trace.start, alarms, frames[:count])

    def _number(self, regime: str) -> int:
        return self.regimes.setdefault(regime, len(self.regimes))

    def _regimes_at(self, index: Array, alarms: Sequence[Alarm]) -> Array:
        if not (self.tracking and alarms):
            return np.full(len(index), self._regime)
        numbers = [self._regime, *(self._number(alarm.regime) for alarm in alarms)]
        self._regime = numbers[-1]
        return np.take(numbers, np.searchsorted([alarm.index for alarm in alarms], index, side="right"))

    def envelope(self) -> Array:
        """A row for each bin, with the columns INDEX to REGIME."""
        rows = np.concatenate(self._parts) if self._parts else np.zeros((0, REGIME + 1))
        if len(rows):
            offsets = rows[:, INDEX] - rows[0, INDEX]
            while offsets[-1] // self.width >= MAX_BINS:
                self.width *= 2
            starts = np.flatnonzero(np.diff(offsets // self.width, prepend=-1))
            least = np.fmin.reduceat(rows[:, :HIGHEST], starts)
            rows = np.hstack([least, np.fmax.reduceat(rows[:, HIGHEST:], starts)])
        self._parts, self._rows = [rows], len(rows)
        return rows

    def _keep_excerpt(self, start: int, alarms: Sequence[Alarm], frames: Array) -> None:
        if self.excerpt is None and alarms:
            alarm, held = alarms[0], start - self._recent_rows
            places = [self.channels.index(name) for name in alarm.channels[:BLAMED_CHANNELS]]
            first = max(alarm.change_index - _MARGIN, alarm.index - MAX_BINS, held)
            values = np.concatenate([part[:, places] for part in (*self._recent, frames)])
            self.excerpt = Excerpt(
                alarm, places, first, values[first - held : alarm.index + _MARGIN - held].copy()
            )
            self._recent.clear()
        elif self.excerpt is None:
            self._recent.append(frames[-self._most_recent :].copy())
            self._recent_rows += len(self._recent[-1])
            while self._recent_rows - len(self._recent[0]) >= self._most_recent:
                self._recent_rows -= len(self._recent.popleft())
        elif (room := self.excerpt.alarm.index + _MARGIN - start) > 0:
            self.excerpt.values = np.concatenate([self.excerpt.values, frames[:room, self.excerpt.places]])
