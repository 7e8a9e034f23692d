"""A stream's time stamps: the last, the usual step, and those of the frames at which a change may have begun."""

import datetime
import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from scusum.data.times import epoch_second, epoch_seconds, stamp
from scusum.data.trajectory import Array
from scusum.detection.alarm import Stamp
from scusum.io.options import ReadOptions

_FIRST_STEPS = 9  # from which a stream's own period is taken
_EPOCH_SECONDS = 6e8, 4.2e9  # the years 1989 to 2103, as for a column of a file
KEPT_STAMPS = 64  # single frames' stamps gather up to this many more than are needed


def read_time(time: Any) -> tuple[float, bool]:
    """One time value as a number, and whether that is seconds since 1970. NaN if it is no time."""
    if isinstance(time, int | float | np.number) and not isinstance(time, np.timedelta64):
        number = float(time)
        for scale in (1.0, 1e3, 1e6, 1e9) if number >= _EPOCH_SECONDS[0] else ():
            if _EPOCH_SECONDS[0] <= number / scale <= _EPOCH_SECONDS[1]:
                return number / scale, True
        return (number if math.isfinite(number) else math.nan), False
    if isinstance(time, datetime.timedelta | np.timedelta64):
        return float(time / np.timedelta64(1, "s")), False
    return epoch_second(time), True


@dataclass(slots=True)
class Clock:
    """Times are in seconds, or in the time column's own unit.

    Attributes:
        last: the last stamp, as it was given.
        now: the same as a number; None if the time since then says nothing, as after a pause.
        step: the time between the last two frames.
        first_steps: the stream's first steps forward.
        stamps: by frame.
    """

    last: Any = None
    now: float | None = None
    step: float = 0.0
    first_steps: list[float] = field(default_factory=list)
    stamps: dict[int, Any] = field(default_factory=dict)

    def period(self, trained: float | None) -> float:
        """The usual step: the longer of that of training and the stream's own. Infinite if neither is known."""
        own = self.first_steps[_FIRST_STEPS // 2] if len(self.first_steps) == _FIRST_STEPS else 0.0
        return max(own, trained or 0.0) or math.inf

    def is_gap(self, now: float, trained: float | None) -> bool:
        """Whether a frame at this time would not follow on from the last. A lasting change of rate is one gap."""
        if self.now is None:
            return False
        step = (now - self.now) / ReadOptions.gap
        known = len(self.first_steps) == _FIRST_STEPS
        return step < 0 or (known and step > self.step and step > self.period(trained))

    def note(self, time: Any, now: float) -> float:
        """Take one frame's time and its number, and give the time since the frame before; 0 if unknown."""
        step = 0.0 if self.now is None or now != now else now - self.now
        if step > 0:
            self.step = step
            if len(self.first_steps) < _FIRST_STEPS:
                self.first_steps = sorted([*self.first_steps, step])
        if now == now:
            self.last, self.now = time, now
        else:
            self.last, self.now = self.last if stamp(time) is None else time, None
        return step

    def note_all(self, times: Array, trained: float | None) -> tuple[Array, Array | float]:
        """The same for (n,) times. Gives their steps, and the `period` at each."""
        numbers = epoch_seconds(times)
        if numbers is None:
            numbers = times / np.timedelta64(1, "s") if times.dtype.kind == "m" else times.astype(float)
        steps, row = np.zeros(len(times)), 0
        periods = None if len(self.first_steps) == _FIRST_STEPS else np.empty(len(times))
        steps[1:] = numbers[1:] - numbers[:-1]
        steps[0] = 0.0 if self.now is None else numbers[0] - self.now
        forward = np.flatnonzero(steps > 0)
        if periods is not None:
            for own in forward[: _FIRST_STEPS - len(self.first_steps)].tolist():
                periods[row:own], row = self.period(trained), own
                self.first_steps = sorted([*self.first_steps, float(steps[own])])
            periods[row:] = self.period(trained)
        self.step = float(steps[forward[-1]]) if len(forward) else self.step
        if math.isfinite(numbers[-1]):
            self.last, self.now = times[-1], float(numbers[-1])
        else:
            stamped = np.flatnonzero(np.isfinite(numbers))
            self.last, self.now = times[stamped[-1]] if len(stamped) else self.last, None
        return steps, self.period(trained) if periods is None else periods

    def keep(self, needed: Iterable[int], first: int = 0, times: Array | None = None) -> None:
        """Forget all stamps but those of the `needed` frames. `times` are those from frame `first` on."""
        self.stamps = {frame: self.stamp_of(frame, first, times) for frame in needed}

    def stamp_of(self, frame: int, first: int = 0, times: Array | None = None) -> Stamp:
        """That of a frame which was kept, or is among the `times` from frame `first` on."""
        return stamp(self.stamps.get(frame) if times is None or frame < first else times[frame - first])

    def to_dict(self) -> dict[str, Any]:
        stamps = [[frame, stamp(time)] for frame, time in self.stamps.items() if time is not None]
        saved = {"now": self.now, "step": self.step, "first_steps": list(self.first_steps)}
        return saved | {"last": stamp(self.last), "stamps": stamps}

    @classmethod
    def from_dict(cls, content: dict[str, Any]) -> "Clock":
        return cls(**content | {"stamps": dict(content["stamps"])})
