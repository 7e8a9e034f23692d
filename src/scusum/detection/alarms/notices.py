"""Tells when a channel or a stream stops reporting and resumes, and when a followed channel drifts out of range."""

import logging
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from scusum.data.trajectory import Array
from scusum.detection.alarm import Alarm, Stamp
from scusum.detection.alarms import wording
from scusum.detection.alarms.channels import Channels
from scusum.detection.alarms.coverage import Coverage, Stretch, absences
from scusum.detection.alarms.moment import Moment
from scusum.detection.blame import MAX_NAMED
from scusum.detection.options import MonitorOptions

log = logging.getLogger("scusum")

DRIFT_FRAMES = 64  # between looks for drift
_BACK_INSIDE = 0.1  # of the range, for a channel that has drifted to be noticed again
_LOGGED = 8  # silences of one stream


@dataclass(slots=True)
class Notices:
    """Keeps one stream's coverage. The notices that it gives lack their `regime` and `source`.

    Attributes:
        wanted: whether notices are given. If not, a silent channel is logged.
        frames: without a value, after which a channel is silent.
        seconds: without a row, after which the stream is; None for that many of its usual steps.
        absent: (d,), each channel's missing frames in a row.
        drifted: the channels that are known to be out of range.
    """

    channels: Channels
    wanted: bool
    frames: int
    seconds: float | None
    absent: Array
    coverage: Coverage = field(default_factory=Coverage)
    drifted: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, channels: Channels, options: MonitorOptions, period: float | None) -> "Notices":
        frames, seconds = options.silence_in(period)
        return cls(channels, options.notices, frames, seconds, np.zeros(len(channels.names), np.int64))

    def silence(self, period: Any) -> Any:
        """The time without a row after which a stream with this period is silent."""
        return self.seconds or self.frames * period

    def stall(self, index: int, first: int, since: Stamp, time: Stamp) -> list[Alarm]:
        """No rows have come since the one before frame `first`."""
        self.coverage.begin(Stretch("silent", None, first, since))
        message = f"no row has come since {wording.when(first - 1, since)}, so nothing is watched"
        return self._notice("silent", index, first - 1, list(self.channels.names), time, since, message)

    def arrive(self, index: int, time: Stamp) -> list[Alarm]:
        """A row has come, which ends any stall."""
        if (stall := self.coverage.find("silent")) is None:
            return []
        self.coverage.end(stall, index - 1)
        after = wording.when(stall.first - 1, stall.since)
        message = f"rows are coming again since {wording.when(index, time)}, after none since {after}"
        return self._notice("resumed", index, index, list(self.channels.names), time, time, message)

    def missing(
        self, frames: Array, blind: Array, first: int, stamp_of: Callable[[int], Stamp], title: str
    ) -> list[Alarm]:
        """Take (n, d) frames from frame `first` on, of which the (n,) `blind` ones cannot be scored at all."""
        found = []
        for row, places, back in absences(frames, self.absent, self.frames):
            index, names = first + row, [self.channels.names[place] for place in places]
            time, listed = stamp_of(index), wording.listed(names)
            if back:
                self.coverage.come_back(names, index)
                message = f"{listed} {'are' if names[1:] else 'is'} reporting again, since {wording.when(index, time)}"
                found += self._notice("resumed", index, index, names, time, time, message)
                continue
            start = index + 1 - self.frames
            stretch = self.coverage.begin(
                Stretch("silent", names, start, stamp_of(start), blind=bool(blind[row]))
            )
            outcome = "no change can be detected" if stretch.blind else "the other channels are still watched"
            message = f"{listed} {'have' if names[1:] else 'has'} had no value since "
            message += f"{wording.when(start, stretch.since)}; {outcome}"
            found += self._notice("silent", index, start, names, time, stretch.since, message)
            if not self.wanted and self.coverage.count <= _LOGGED:
                self._warn(stretch, title)
        return found

    def _warn(self, stretch: Stretch, title: str) -> None:
        outcome = (
            "Too little is left to score, so NO CHANGE CAN BE DETECTED while that lasts"
            if stretch.blind
            else "Monitoring goes on with the other channels"
        )
        names = ", ".join(map(repr, (stretch.channels or [])[:8]))
        log.warning(
            f"{title}: from frame {stretch.first}, {names} had no value for {self.frames} frames or more in a row. "
            f"{outcome}."
        )

    def drift(self, moment: Moment) -> list[Alarm]:
        """Compare the median of each followed channel's last frames with its range in training."""
        channels, frames, found = self.channels, moment.feed.recent_frames(moment.later), []
        reach = channels.high - channels.low
        for place in np.flatnonzero(
            moment.scheme.followed & (2 * np.isfinite(frames).sum(axis=0) > len(frames))
        ):
            name, level = channels.names[place], float(np.nanmedian(frames[:, place]))
            inside = min(level - channels.low[place], channels.high[place] - level)
            if name in self.drifted and inside > _BACK_INSIDE * reach[place]:
                self.drifted.remove(name)
            elif name not in self.drifted and inside < 0:
                self.drifted.append(name)
                own = moment.feed.baseline.own(np.array([channels.low, channels.high, level + 0 * reach]))
                found += self._drifted(moment, name, *own[:, place].tolist())
        return found

    def _drifted(self, moment: Moment, name: str, low: float, high: float, level: float) -> list[Alarm]:
        index, time, decimals = (
            moment.index,
            moment.stamp_of(moment.index),
            3 - math.floor(math.log10(high - low)),
        )
        edge, way = (low, "down") if level < low else (high, "up")
        observed, expected = wording.figures(level, edge)
        message = (
            f"{wording.listed([name])} has drifted {way} to {observed}, past the {expected} that training reached, "
            f"by {wording.when(index, time)}"
        )
        values = {"expected": round(edge, decimals), "observed": round(level, decimals)}
        evidence = [{"channel": name, "share": 1.0, "cause": "level"} | values]
        return self._notice(
            "drift", index, index, [name], time, time, message, evidence=evidence, levels={name: way}
        )

    def _notice(
        self, kind: str, index: int, first: int, names: list[str], time: Stamp, since: Stamp, message: str,
        **fields: Any,
    ) -> list[Alarm]:  # fmt: skip
        if not self.wanted:
            return []
        fields |= {"kind": kind, "change_time": since, "message": message}
        return [Alarm(index, first, 0.0, "pre", names[:MAX_NAMED], time, **fields)]
