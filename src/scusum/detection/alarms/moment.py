"""A stream at the frame of a crossing or of a look: what can be measured there, and the alarm that tells of it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from scusum.data.trajectory import Array
from scusum.detection.alarm import Alarm, Stamp
from scusum.detection.alarms.channels import Channels
from scusum.detection.alarms.departure import Departure, Window
from scusum.detection.alarms.findings import Findings
from scusum.detection.blame import level_moves, ranked
from scusum.detection.feed import Feed
from scusum.detection.gate import GatedPairs
from scusum.detection.scheme import Crossing, Scheme

_LEAST_FRAMES = 3  # that are compared with what was expected, if the change is as old
_FAR = 10.0  # times as far out as the leading channel, for another to take its place


@dataclass
class Moment:
    """It holds only while the scan waits at this crossing.

    Attributes:
        index: the frame.
        later: how many frames after it the feed has taken.
        distance: from normal, as in the trace.
        stamp_of: gives the time stamp of this frame, or of one at which a change may have begun.
    """

    scheme: Scheme[Any]
    state: Any
    feed: Feed
    channels: Channels
    crossing: Crossing
    index: int
    later: int
    distance: float
    stamp_of: Callable[[int], Stamp]

    def __post_init__(self) -> None:
        if not self.crossing.look:
            self.crossing = self.scheme.named(self._pairs, self.crossing, self.state)

    @cached_property
    def _pairs(self) -> GatedPairs:
        return self.feed.recent_pairs(self.index + 1 - self.crossing.change_index, self.later)

    @cached_property
    def blame(self) -> Array:
        """(d,): the channels' shares of the crossing's evidence."""
        shares, watched = (
            np.nan_to_num(self.scheme.blame(self._pairs, self.crossing, self.state)),
            self.channels.watched,
        )
        if self.crossing.entered and not self.crossing.further:
            # Far from its data a model is wrong by any amount, and may blame any channel.
            sizes, lead = self.window.last_sizes() * watched, np.where(watched, shares, -np.inf).argmax()
            if sizes.max() > _FAR * max(sizes[lead], 1):
                shares[sizes.argmax()] = _FAR * abs(shares[lead]) + 1e-30
        return shares

    @cached_property
    def window(self) -> Window:
        baseline, frames = self.feed.baseline, self.feed.recent_frames(self.later)
        expected, deviation = self.scheme.expectation(self.state, len(frames))
        own = baseline.own(frames), baseline.own(expected)
        return Window(*own, deviation * baseline.gain, self.channels.step * baseline.gain)

    @property
    def levels(self) -> Array:
        """(d,): each channel's normal level now, in the machine's own units."""
        return self.feed.baseline.own(self.scheme.levels_of(self.state)[0])

    def findings(self, shares: Array, frames: int | None = None) -> Findings:
        """Of so many last frames; by default those since the change in the channel with the largest share."""
        if frames is None:
            lead = int(np.where(self.channels.watched, shares, -np.inf).argmax())
            since = _LEAST_FRAMES if self.crossing.look else self.index + 1 - self.crossing.change_index
            frames = self.window.frames_since_change(lead, max(min(since, _LEAST_FRAMES), 1))
        departure, standing = (
            Departure.of(self.window, frames),
            self.scheme.standing(self.crossing, self.state),
        )
        return Findings(self.window, departure, standing, shares, self.channels, self.feed.baseline)

    def absorb(self) -> Array | None:
        """As `Scheme.absorb`, in the machine's own units."""
        moves = self.scheme.absorb(self.state)
        return None if moves is None else moves * self.feed.baseline.gain

    def alarm(self, shares: Array, **fields: Any) -> Alarm:
        """With these fields, and the others as this moment has them."""
        names, ranking = self.channels.names, ranked(shares, self.channels.watched)
        alarm = Alarm(
            index=self.index,
            channels=[names[place] for place in ranking],
            time=self.stamp_of(self.index),
            **fields,
        )
        if self.crossing.look:
            levels = (one for one in alarm.evidence if one["cause"] == "level" and alarm.kind == "change")
            ways = {one["channel"]: "up" if one["observed"] > one["expected"] else "down" for one in levels}
        elif (usual := self.scheme.usual(self._pairs, self.crossing, self.state)) is not None:
            moves = level_moves(self._pairs, usual, ranking)
            ways = {names[place]: way for place, way in moves.items() if not self.channels.is_category[place]}
        else:
            ways = {}
        # Sums come out a rounding error apart in a batch and one at a time; the alarms must be equal.
        return replace(alarm, levels=ways, statistic=float(f"{alarm.statistic * (1 + 1e-15):.10g}"))
