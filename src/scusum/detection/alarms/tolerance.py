"""The changes that raise no alarm: those that `direction` and `min_change` allow, and dismissed ones."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from scusum.data.trajectory import Array
from scusum.detection.alarms.departure import CLEAR
from scusum.detection.alarms.findings import INVOLVED, OF_LEVEL, Findings
from scusum.detection.alarms.signatures import STUCK, Signature, marks_of

WORSE = 1.5  # times the size of a dismissed incident, beyond which its like is something else
_SWING = 3.0  # deviations that a channel's values reach
_MARGIN = 2.0  # standard errors by which a move must pass `min_change`


@dataclass
class Tolerance:
    """What each channel may do. Arrays are of shape (d,).

    Attributes:
        counts: whether it is judged at all.
        low: the move that it may make downwards, in its own unit.
        high: and upwards.
        margin: standard errors by which it must pass those.
        quiet: the least that its steps may be, over the usual.
        loud: the most.
        may_stick: whether it may stop moving.
        indifferent: whether anything that stays within its usual range is allowed.
    """

    findings: Findings
    counts: Array
    low: Array
    high: Array
    margin: Array
    quiet: Array
    loud: Array
    may_stick: Array
    indifferent: Array

    @classmethod
    def of(
        cls,
        findings: Findings,
        direction: Mapping[str, str],
        min_change: Mapping[str, float],
        dismissed: Iterable[Signature],
        excused: Array,
        told: list[int],
    ) -> "Tolerance":
        """Args:
        dismissed: the signatures of the dismissed incidents that this one is like.
        excused: (d,), the allowed moves that the scheme has taken into its normal, which still count.
        told: the channels whose change has been announced already.
        """
        places, deviation = findings.channels.places, findings.departure.deviation
        (low, high), (quiet, loud) = np.zeros((2, len(deviation))), np.ones((2, len(deviation)))
        margin, (may_stick, indifferent) = np.full(len(low), CLEAR), np.zeros((2, len(low)), bool)
        for name, size in min_change.items():
            place = places[name]
            low[place], high[place], margin[place] = -size, size, _MARGIN
            if (room := size / (_SWING * deviation[place])) >= 1:
                quiet[place], loud[place], indifferent[place] = 0.0, room, True
        for name, way in direction.items():
            (low if way == "up" else high)[places[name]] = -np.inf if way == "up" else np.inf
        low, high = low - excused, high - excused
        for signature in dismissed:
            for place, mark in marks_of(signature, places).items():
                low[place], high[place] = (
                    min(low[place], WORSE * mark.move),
                    max(high[place], WORSE * mark.move),
                )
                if mark.noise > 1:
                    loud[place] = max(loud[place], WORSE * mark.noise)
                    margin[place] = max(
                        margin[place], CLEAR * mark.noise ** (not findings.departure.noisy[place])
                    )
                elif mark.noise < 1:
                    quiet[place] = min(quiet[place], mark.noise / WORSE)
                if mark.noise < STUCK:  # at any of its usual values
                    may_stick[place], swing = True, _SWING * deviation[place]
                    low[place], high[place] = min(low[place], -swing), max(high[place], swing)
        counts = findings.channels.watched.copy()
        counts[told] = False
        return cls(findings, counts, low, high, margin, quiet, loud, may_stick, indifferent)

    def exceeded(self, strictness: float = 1.0) -> Array:
        """(d,): whether a channel's own values show more than is allowed, by this share of the usual margin."""
        departure, continuous = self.findings.departure, self.findings.channels.continuous
        beyond = np.maximum(departure.move - self.high, self.low - departure.move)
        noise = np.log(np.maximum(departure.noise / self.loud, self.quiet / departure.noise).clip(1))
        # A channel whose level falls often calms down with it.
        of_noise = departure.noisy & ~(departure.moved & (departure.noise < 1))
        stuck = departure.still & continuous
        return self.counts & (
            (beyond > strictness * self.margin * departure.error)
            | (of_noise & ~stuck & (noise > strictness * CLEAR * departure.noise_error))
            | (stuck & ~self.may_stick)
        )

    def offenders(self, least: float = 1.0) -> Array:
        """(d,): the channels that do more than is allowed, and are this far out by the scheme's own measure."""
        return self.exceeded() & (self.findings.distances >= least)

    def allows(self, place: int) -> bool:
        """Whether what has happened to a channel is something that it may do."""
        findings, departure = self.findings, self.findings.departure
        if self.exceeded()[place]:
            return False
        if (cause := findings.cause(place)) in OF_LEVEL:
            return bool((self.high if departure.move[place] > 0 else self.low)[place] != 0)
        if cause == "stuck":
            return bool(self.may_stick[place])
        bound = (self.loud if departure.noise[place] > 1 else self.quiet)[place]
        moved = departure.moved[place] and (self.high if departure.move[place] > 0 else self.low)[place] != 0
        return bool(self.indifferent[place] or moved or (cause == "noise" and bound != 1))

    def without_allowed(self) -> Findings:
        """The findings, with no share for a channel that only does what it may, if another does more."""
        findings = self.findings
        if not (offenders := self.offenders(INVOLVED)).any():
            return findings
        allowed = np.zeros(len(offenders), bool)
        allowed[[place for place in findings.by_share(findings.shown) if self.allows(place)]] = True
        shares = np.where(allowed, 0, np.maximum(findings.shares, 1e-30 * offenders))
        return replace(findings, shares=shares, hidden=allowed)

    def explains_onset(self) -> bool:
        """Whether an onset comes from allowed changes alone."""
        return self.allows(self.findings.lead) and not self.offenders(INVOLVED).any()

    def suspect(self) -> int | None:
        """The channel whose allowed change may be what makes a model err on the leading one, which shows nothing."""
        findings = self.findings
        lenient = ((self.low != 0) | (self.high != 0) | (self.loud > 1) | (self.quiet < 1)) & self.counts
        lenient[findings.lead] = False
        if findings.shown[findings.lead] or not lenient.any() or self.offenders(INVOLVED).any():
            return None
        return int(np.where(lenient, findings.distances, -1).argmax())
