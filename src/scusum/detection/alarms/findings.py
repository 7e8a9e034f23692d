"""Which channels matter to an incident, and what has happened to each."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from scusum.data.trajectory import Array
from scusum.detection.alarms.channels import Channels
from scusum.detection.alarms.departure import Departure, Window
from scusum.detection.machines import Baseline
from scusum.detection.scheme import Standing

_MOST = 8  # channels in the evidence
_RECENT = 4  # frames, of which one shows a broken relation
INVOLVED, _CONCERNED = (
    0.7,
    0.5,
)  # of the threshold, for a channel besides the leading one to count, and to be listed
_USUAL_NOISE = 1.5  # standard errors, within which a channel's own noise cannot be what a model's errors show
_RIVAL = 1 / 3  # of the leading share, where only a model's errors tell of the change
_SURE = 4.5  # standard errors that count as the threshold, for a scheme without a distance for each channel
OF_LEVEL = ("level", "frequency")


@dataclass
class Findings:
    """A departure, with what the scheme says of it.

    Attributes:
        shares: (d,), of the evidence for the last onset.
        hidden: (d,), the channels whose change is allowed, and so is no part of the evidence.
    """

    window: Window
    departure: Departure
    standing: Standing
    shares: Array
    channels: Channels
    baseline: Baseline
    hidden: Any = False

    @cached_property
    def lead(self) -> int:
        return int(np.where(self.channels.watched, self.shares, -np.inf).argmax())

    @cached_property
    def distances(self) -> Array:
        """(d,): how far each channel itself is from normal, with 1 at the threshold."""
        own = self.standing.distances
        return (self.departure.significance / _SURE if own is None else own) * self.channels.watched

    @cached_property
    def shown(self) -> Array:
        """(d,): whether a change shows in the channel's own values."""
        departure, channels = self.departure, self.channels
        stuck = departure.still & channels.continuous
        return (departure.moved | departure.noisy | stuck) & self._visible

    @cached_property
    def _visible(self) -> Array:
        return self.channels.watched & np.logical_not(self.hidden)

    @cached_property
    def places(self) -> list[int]:
        """The channels that matter, the most responsible first.

        A model's errors spread to channels that have not changed. So if any channel shows a change, only such count.
        """
        departure, lead = self.departure, self.lead
        likely = (departure.significance > self.channels.chance) & self._visible
        matter = (self.shown | likely) & (self.distances >= _CONCERNED)
        if self.shown[lead] or not (matter & self.shown & (self.distances >= 1)).any():
            matter[lead] = True
        if not (matter & self.shown).any():
            rivals = self.by_share(self._visible & (self.shares > _RIVAL * abs(self.shares[lead])))
            matter[[place for place in rivals if self.cause(place) == self.cause(lead) != "level"]] = True
        return self.by_share(matter)

    def by_share(self, chosen: Array) -> list[int]:
        places = np.flatnonzero(chosen)
        order = np.argsort(-np.minimum(self.shares[places], 1e38).astype(np.float32), kind="stable")
        return list(places[order[:_MOST]].tolist())

    def cause(self, place: int) -> str:
        """What the channel's own values show, and else what the test with the most evidence looks for."""
        departure, channels, tested = self.departure, self.channels, str(self.standing.causes[place])
        if channels.is_category[place]:
            return "frequency"
        if departure.still[place] and (
            channels.continuous[place] or (tested == "noise" and not channels.has_modes(place))
        ):
            return "stuck"
        noise, level = departure.noise[place], departure.moved[place]
        if departure.noisy[place] and not (level and noise < 1) and tested != "stuck":
            paced = tested == "dynamics" or departure.only_steps[place]
            return "frequency" if self._keeps_to_modes(place) else "dynamics" if paced else "noise"
        if level or tested == "level":
            return "frequency" if self._keeps_to_modes(place) and tested != "stuck" else "level"
        as_ever = abs(math.log(noise)) < _USUAL_NOISE * departure.noise_error[place]
        if tested == "noise" and (as_ever or self.distances[place] < _CONCERNED):
            tested = str(self.standing.subtle[place])
        elif tested == "relation" and noise > 1 and not as_ever:
            tested = "noise"  # which makes a relation's errors larger too
        return "dynamics" if tested == "relation" and len(self.shares) == 1 else tested

    def _keeps_to_modes(self, place: int) -> bool:
        """Whether a channel with modes has only its usual values, so that it is their mixture that has changed."""
        if not self.channels.has_modes(place):
            return False
        known = np.sort(self.baseline.own(self.channels.frames)[:, place])
        values = self.window.frames[-self.departure.frames :, place]
        nearest = np.abs(values[~np.isnan(values), None] - known).min(axis=1)
        return bool((nearest <= 0.02 * np.ptp(known)).sum() >= 0.8 * len(nearest))

    def severity(self, distance: float) -> float:
        """The scheme's distance. That of fixed regimes is truncated, so there the size is taken from the frames."""
        if self.standing.distances is None:
            departure, places = self.departure, self.places
            sizes = np.maximum(np.abs(departure.move) / departure.deviation, departure.noise - 1)
            distance = math.hypot(1, sizes[places].max() / _SURE)
        return float(f"{min(distance, 1e300):.4g}")

    def evidence(self, places: list[int], shift: Array) -> list[dict[str, Any]]:
        """`Alarm.evidence`. The normal is the (d,) `shift` below the level that the scheme now expects."""
        shares = np.maximum(np.minimum(self.shares[places], 1e300), 0) + 1e-300
        return [
            self.entry(place, round(float(share), 3), self.cause(place), shift)
            for place, share in zip(places, shares / shares.sum(), strict=True)
        ]

    def entry(self, place: int, share: float, cause: str, shift: Array) -> dict[str, Any]:
        """One channel's part of the evidence."""
        departure, channels, frames = self.departure, self.channels, self.window.frames
        grain, last = departure.deviation[place], frames[-1, place]
        expected = departure.expected[place] - shift[place]
        observed = departure.expected[place] + departure.move[place]
        if channels.is_category[place]:
            ranks = frames[-departure.frames :, place]
            expected, grain = (channels.frames[:, place] > 0).mean(), 1.0
            observed = (ranks > 0).sum() / max(np.isfinite(ranks).sum(), 1)
        elif cause == "dynamics":
            expected = grain = self.window.step[place]
            observed = expected * departure.noise[place]
        elif cause == "noise":
            expected, observed = grain, self._deviation(place)
        elif cause == "stuck" and np.isfinite(last):
            observed = last
        elif cause == "relation":
            expected, observed = self._worst_fit(place) or (expected, observed)
        decimals = 3 - math.floor(math.log10(grain))
        values = {"expected": expected, "observed": observed}
        figures = {name: round(float(value), decimals) + 0.0 for name, value in values.items()}
        return {"channel": channels.names[place], "share": share, "cause": cause} | figures

    def _deviation(self, place: int) -> float:
        """A channel's new deviation. Added noise enlarges a slow channel's steps far more than its values."""
        usual, growth = self.departure.deviation[place], self.departure.noise[place]
        added = usual**2 + max(growth**2 - 1, 0) * self.window.step[place] ** 2 / 2
        return float(min(usual * growth, max(math.sqrt(added), self.departure.scatter[place])))

    def _worst_fit(self, place: int) -> tuple[float, float] | None:
        """What the other channels suggest of one, and its value, in the recent frame where those differ most."""
        frames = self.window.frames[-_RECENT:]
        frames = frames[np.isfinite(frames[:, place])]
        if (
            not len(frames)
            or (standard := self.channels.suggested(place, self.baseline.standard(frames))) is None
        ):
            return None
        suggested = self.baseline.own(standard[:, None] + np.zeros(frames.shape[1]))[:, place]
        row = np.abs(frames[:, place] - suggested).argmax()
        return suggested[row], frames[row, place]
