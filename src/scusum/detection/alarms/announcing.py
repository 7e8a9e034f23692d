"""Decides what a scheme's crossings are announced as: a change, a known fault, or nothing.

The scheme follows every incident, and knows nothing of answers. One that is allowed or dismissed is muted here, and
looked at every few frames for as long as it lasts. It is announced as soon as it does more than is allowed.
"""

from copy import deepcopy
from dataclasses import dataclass, replace

import numpy as np

from scusum.data.trajectory import Array
from scusum.detection.alarm import Alarm, Stamp
from scusum.detection.alarms import wording
from scusum.detection.alarms.casebook import Case, nearest
from scusum.detection.alarms.episode import Episode
from scusum.detection.alarms.findings import INVOLVED, Findings
from scusum.detection.alarms.ledger import Ledger
from scusum.detection.alarms.moment import Moment
from scusum.detection.alarms.signatures import Signature, is_indirect, signature_of
from scusum.detection.alarms.tolerance import Tolerance

_PATIENCE = 12  # frames for which an alarm may wait to be recognised
_YOUNG, _GROWN = 32, 128  # frames of a regime: in which it takes shape, and after which it is known
_CALM = 0.3  # of the margin that raises an alarm, within which a channel is as it should be
_FURTHER = 2.0  # times as far out, for a change that has no other measure to be another


def announce(ledger: Ledger, moment: Moment) -> list[Alarm]:
    """The alarms for a crossing or a look. The ledger is kept up."""
    crossing, episode = moment.crossing, ledger.episode
    if crossing.entered and not crossing.look:
        if episode is None or not (crossing.further or episode.carried):
            episode = ledger.episode = Episode()
        return _Review(ledger, episode, moment).onset()
    if episode is None or (crossing.look and (ledger.repeating or moment.index < episode.due)):
        return []
    review = _Review(ledger, episode, moment)
    return review.look() if crossing.look and not episode.carried else review.end()


@dataclass
class _Review:
    """An episode at one moment."""

    ledger: Ledger
    episode: Episode
    moment: Moment

    def __post_init__(self) -> None:
        self.channels, self.casebook = self.moment.channels, self.ledger.casebook

    def onset(self) -> list[Alarm]:
        """The scheme has called a change."""
        episode, moment, crossing = self.episode, self.moment, self.moment.crossing
        findings = moment.findings(moment.blame)
        same = self.channels.names[findings.lead] in episode.channels
        no_worse = findings.severity(moment.distance) <= _FURTHER * episode.severity
        # Another detector may rank the channels of one fault in another order.
        carried = episode.carried and not set(findings.places).isdisjoint(
            self.channels.places_of(episode.channels)
        )
        foreseen = same and no_worse and episode.foreseen
        episode.label, episode.carried, episode.foreseen = moment.scheme.names[crossing.entered], False, False
        episode.statistic = float(f"{crossing.statistic * (1 + 1e-15):.10g}")
        if not foreseen:
            self._begin(findings, crossing.change_index, moment.stamp_of(crossing.change_index))
        return [] if carried or foreseen else self._judge(findings, final=self.ledger.repeating)

    def look(self) -> list[Alarm]:
        """A look is due."""
        episode, moment = self.episode, self.moment
        findings = moment.findings(episode.share_array(self.channels), self._age)
        if episode.waiting:
            alarms = self._judge(findings, final=moment.index - episode.onset >= _PATIENCE)
        else:
            alarms = self._look_at_muted(findings) if episode.muted else self._look_at_announced(findings)
        if not episode.waiting:
            episode.looked = [moment.index, moment.stamp_of(moment.index)]
        self._schedule()
        return alarms

    def end(self) -> list[Alarm]:
        """The scheme is back to normal, or has settled, or has not seen an incident that was carried over."""
        episode, moment, crossing, alarms = self.episode, self.moment, self.moment.crossing, []
        first, time = episode.change_index, episode.change_time
        if not (crossing.settled or crossing.look):
            first, time = crossing.change_index, moment.stamp_of(crossing.change_index)
        shares = episode.share_array(self.channels)
        findings = moment.findings(shares if crossing.look else moment.blame, moment.index + 1 - first)
        if episode.waiting:  # it was never recognised, so it must not pass in silence
            alarms.append(self._announce(replace(findings, shares=shares), None))
        if episode.number is not None:
            alarms.append(self._ending(findings, first, time))
        for name in episode.channels if crossing.settled else ():
            self.ledger.excused.pop(name, None)
        self.ledger.episode, self.ledger.regime = None, "pre"
        return alarms

    def _begin(self, findings: Findings, first: int, time: Stamp) -> None:
        """Start a regime of the episode."""
        episode, index = self.episode, self.moment.index
        episode.earlier = list(dict.fromkeys(episode.earlier + episode.channels))
        episode.onset, episode.start = index, index + 1 - findings.departure.frames
        episode.change_index, episode.change_time, episode.case, episode.checked = (
            int(first),
            time,
            None,
            False,
        )
        self._describe(findings)
        self._schedule()

    def _describe(self, findings: Findings) -> None:
        episode, shares = self.episode, findings.shares / (abs(findings.shares[findings.lead]) or 1.0)
        leading = findings.by_share(self.channels.watched)
        episode.shares = {self.channels.names[place]: round(float(shares[place]), 4) for place in leading}
        episode.evidence = findings.evidence(findings.places, self._excused)
        episode.severity = findings.severity(max(self.moment.distance, 1.0))
        episode.worst = max(episode.worst, episode.severity)

    def _schedule(self) -> None:
        episode, age = self.episode, self._age
        if episode.waiting:
            wait = 2
        elif episode.muted or episode.may_subside:
            wait = 4 if age < _YOUNG else 8 if age < _GROWN else 16
        else:  # only the signature is learned, which changes ever less
            wait = max(age // 2, 6)
        episode.due = self.moment.index + wait

    def _judge(self, findings: Findings, final: bool, exceeds: bool = False) -> list[Alarm]:
        """Mute the present regime, announce it, or unless this is `final` wait to see what it is like.

        Args:
            exceeds: whether it is known to do more than is allowed so far.
        """
        episode, moment, alarms = self.episode, self.moment, []
        was_muted, episode.waiting = episode.number is None and bool(episode.looked), False
        tolerance = self._tolerance(findings)
        suspect = None if tolerance is None else tolerance.suspect()
        if exceeds or tolerance is None or not (tolerance.explains_onset() or self._explains(suspect)):
            findings = findings if tolerance is None else tolerance.without_allowed()
            cases = [
                case
                for case in self.casebook.answered
                if not case.dismissed
                or (case.number not in episode.excuses and self._is_within(findings, case))
            ]
            case, verdict = nearest(cases, findings, self._earlier)
            if verdict != "like" and not final and (case is not None or suspect is not None):
                episode.waiting = True
            elif case is not None and verdict != "unclear" and case.dismissed:
                episode.excuses.append(case.number)
            else:
                episode.may_subside |= was_muted and bool(findings.shown[findings.lead])
                alarms = [
                    self._announce(findings, None if case is None or verdict == "unclear" else case.name)
                ]
        if episode.muted and not episode.looked:
            episode.looked = [moment.index, moment.stamp_of(moment.index)]
            self.ledger.muted += 1
        self._schedule()
        return alarms

    def _explains(self, place: int | None) -> bool:
        """Whether this channel shows a change that it is allowed."""
        if place is None:
            return False
        findings = self.moment.findings(1.0 * (np.arange(len(self.channels.names)) == place))
        tolerance = self._tolerance(findings)
        return bool(findings.shown[place] and tolerance and tolerance.explains_onset())

    def _look_at_announced(self, findings: Findings) -> list[Alarm]:
        episode, moment = self.episode, self.moment
        episode.worst = max(episode.worst, findings.severity(1.0))
        if case := self.casebook.find(episode.case):
            case.refine(self._signature(findings))
        if self._age < _YOUNG:
            return []
        tolerance = self._tolerance(findings, only_news=False) if episode.may_subside else None
        if tolerance and not tolerance.exceeded(_CALM)[self.channels.places_of(episode.channels)].any():
            alarm = self._ending(findings, *episode.looked)
            episode.number, episode.case, episode.may_subside, self.ledger.regime = None, None, False, "pre"
            episode.start = episode.change_index = moment.index
            episode.change_time, episode.foreseen = moment.stamp_of(moment.index), False
            return [alarm]
        checked, episode.checked = episode.checked, True
        if checked or case is None or case.answered or not findings.shown[findings.lead]:
            return []
        # The first frames of a fault that builds up slowly may look like another, or like none.
        like, verdict = nearest([one for one in self.casebook.answered if one.name], findings, self._earlier)
        name = like.name if like else episode.label
        differs = name != self.ledger.regime and verdict in ("like", "unlike")
        return [self._announce(findings, name)] if differs else []

    def _look_at_muted(self, findings: Findings) -> list[Alarm]:
        episode, moment, ledger, age = self.episode, self.moment, self.ledger, self._age
        tolerance = self._tolerance(findings)
        offenders = findings.shown & (findings.distances >= 1) if tolerance is None else tolerance.offenders()
        # An incident that was dismissed at its first alarm has yet to show its size.
        if (case := self.casebook.find(episode.case)) and age <= _GROWN:
            own = {name for signature in case.signatures for name in signature["channels"]}
            if age <= _YOUNG or all(self.channels.names[place] in own for place in np.flatnonzero(offenders)):
                case.refine(self._signature(findings))
                return []
        if offenders.any():
            findings = moment.findings(findings.departure.significance * offenders)
            self._begin(
                findings, *(episode.looked if age > _YOUNG else (episode.change_index, episode.change_time))
            )
            episode.foreseen = True
            return self._judge(findings, final=True, exceeds=True)
        if self._is_too_far(self._signatures(episode.excuses)):
            return [self._announce(findings, None)]
        excused = self._excused
        calm = tolerance is None or not (tolerance.exceeded(_CALM) & (findings.distances >= INVOLVED)).any()
        # A change that is allowed and lasts joins the scheme's normal, which else would miss subtle faults.
        if age >= _GROWN and calm and not episode.excuses and (moves := moment.absorb()) is not None:
            for name in ledger.direction | ledger.min_change:
                place = self.channels.places[name]
                ledger.excused[name] = [float(excused[place] + moves[place]), float(moment.levels[place])]
            ledger.episode = None
        return []

    def _announce(self, findings: Findings, name: str | None) -> Alarm:
        episode = self.episode
        case = self.casebook.find(episode.number) or self.casebook.open()
        if findings.shown.any():  # else a short change has passed while its alarm waited
            self._describe(findings)
        if episode.case is None:
            case.begin(self._signature(findings))
        episode.number = episode.case = case.number
        regime = name or case.name or episode.label
        self.ledger.regime = regime if self.ledger.tracking else "pre"
        since = wording.when(episode.change_index, episode.change_time)
        return self.moment.alarm(
            findings.shares, change_index=episode.change_index, change_time=episode.change_time, regime=regime,
            statistic=episode.statistic, incident=case.number, severity=episode.severity,
            evidence=deepcopy(episode.evidence),
            message=wording.change(episode.evidence, regime, since, self.channels.kinds),
        )  # fmt: skip

    def _ending(self, findings: Findings, first: int, time: Stamp) -> Alarm:
        crossing, places, since = self.moment.crossing, self.channels.places, wording.when(first, time)
        shift = np.where(self._excused, self._excused, crossing.moves * findings.baseline.gain)
        evidence = [
            findings.entry(places[one["channel"]], one["share"], one["cause"], shift)
            for one in self.episode.evidence
        ]
        if crossing.settled:
            kind, message = "settled", wording.settled(evidence, since, self.channels.kinds)
        else:
            kind, message = "return", wording.returned(evidence, since)
        return self.moment.alarm(
            findings.shares, change_index=int(first), change_time=time, regime="pre", statistic=crossing.statistic,
            kind=kind, incident=self.episode.number, severity=self.episode.worst, evidence=evidence, message=message,
        )  # fmt: skip

    @property
    def _age(self) -> int:
        return self.moment.index + 1 - self.episode.start

    @property
    def _earlier(self) -> list[int]:
        return self.channels.places_of(self.episode.earlier)

    @property
    def _excused(self) -> Array:
        """(d,). A steady channel's level goes on learning after a move has joined the normal, which counts too."""
        excused = np.zeros(len(self.channels.names))
        for name, (moved, level) in self.ledger.excused.items():
            place = self.channels.places[name]
            excused[place] = moved + (self.moment.levels[place] - level) * (
                not self.moment.scheme.followed[place]
            )
        return excused

    def _signature(self, findings: Findings) -> Signature:
        return signature_of(findings, float(f"{min(self.moment.distance, 1e300):.4g}"), self._earlier)

    def _signatures(self, numbers: list[int]) -> list[Signature]:
        return [one for case in self.casebook.answered if case.number in numbers for one in case.signatures]

    def _tolerance(
        self, findings: Findings, also: Case | None = None, only_news: bool = True
    ) -> Tolerance | None:
        """None if nothing is allowed.

        Args:
            also: a dismissed incident, besides those that the episode is known to be like.
            only_news: whether to leave out the channels whose change has been announced already.
        """
        ledger, excuses = self.ledger, self.episode.excuses + ([also.number] if also else [])
        if not (ledger.direction or ledger.min_change or excuses):
            return None
        told = set(self._earlier) - {findings.lead} if only_news and self.episode.number is not None else ()
        return Tolerance.of(
            findings,
            ledger.direction,
            ledger.min_change,
            self._signatures(excuses),
            self._excused,
            list(told),
        )

    def _is_within(self, findings: Findings, case: Case) -> bool:
        """Whether the present regime is no worse than a dismissed incident."""
        tolerance = self._tolerance(findings, also=case)
        return not (
            tolerance is None or tolerance.offenders(INVOLVED).any() or self._is_too_far(case.signatures)
        )

    def _is_too_far(self, dismissed: list[Signature]) -> bool:
        """Incidents that showed only in a model's errors have no size but their distance."""
        if not dismissed or not all(map(is_indirect, dismissed)):
            return False
        return bool(self.moment.distance > _FURTHER * max(signature["distance"] for signature in dismissed))
