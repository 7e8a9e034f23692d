"""Decides what a scheme's crossings are announced as: a change, a known fault, or nothing.

The scheme follows every incident, and knows nothing of answers. One that is allowed or dismissed is muted here, and
looked at every few frames for as long as it lasts. It is announced as soon as it does more than is allowed.
"""

from copy import deepcopy
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from scusum.data.trajectory import Array
from scusum.detection.alarm import Alarm
from scusum.detection.alarms import wording
from scusum.detection.alarms.casebook import Case, Casebook, nearest
from scusum.detection.alarms.channels import Channels
from scusum.detection.alarms.episode import Episode
from scusum.detection.alarms.findings import INVOLVED, Findings
from scusum.detection.alarms.moment import Moment
from scusum.detection.alarms.signatures import Signature, is_indirect, signature_of
from scusum.detection.alarms.tolerance import Tolerance
from scusum.detection.scheme import NEVER, Steering

_PATIENCE = 12  # frames for which an alarm may wait to be recognised
_YOUNG, _GROWN = 32, 128  # frames of a regime: in which it takes shape, and after which it is known
_CALM = 0.3  # of the margin that raised an alarm, within which a channel must be again
_FURTHER = 2.0  # times the distance of a dismissed incident that showed only in a model's errors
_GRACE = 256  # frames in which a new detector must see an incident that was carried over


@dataclass(slots=True)
class Announcer:
    """One stream's incidents and answers.

    Attributes:
        tracking: whether an incident lasts until its return. If not, each crossing is judged alone and at once.
        repeating: whether the scheme starts again from zero after each crossing.
        regime: the last that was announced.
        excused: by channel, the allowed moves that the scheme has taken into its normal.
        muted: how many incidents were kept quiet.
    """

    tracking: bool
    repeating: bool
    direction: dict[str, str] = field(default_factory=dict)
    min_change: dict[str, float] = field(default_factory=dict)
    regime: str = "pre"
    episode: Episode | None = None
    casebook: Casebook = field(default_factory=Casebook)
    excused: dict[str, float] = field(default_factory=dict)
    muted: int = 0

    @property
    def incident(self) -> int | None:
        return self.episode.number if self.episode and self.tracking else None

    def steer(self, steering: Steering) -> None:
        """Tell the scheme when to stop for a look, and whether the incident may settle."""
        episode = self.episode
        steering.look = NEVER if episode is None or self.repeating else episode.due
        steering.frozen = episode is not None and (episode.number is None or bool(episode.excuses))
        steering.fault = episode is not None and self.regime not in ("pre", "unknown")

    def crossed(self, moment: Moment) -> list[Alarm]:
        """The alarms for a crossing."""
        crossing, episode = moment.crossing, self.episode
        if not crossing.entered:
            return [] if episode is None else self._end(moment, episode)
        if episode is None or not (crossing.further or episode.carried):
            episode = self.episode = Episode()
        findings = moment.findings(moment.blame)
        seen = episode.carried and moment.channels.names[findings.lead] in episode.channels
        episode.label, episode.carried = moment.scheme.names[crossing.entered], False
        self._begin(moment, episode, findings, crossing.change_index, moment.stamp_of(crossing.change_index))
        episode.statistic = float(f"{crossing.statistic * (1 + 1e-15):.10g}")
        return [] if seen else self._judge(moment, episode, findings, final=self.repeating)

    def look(self, moment: Moment) -> list[Alarm]:
        """Those for a frame at which a look was due."""
        episode = self.episode
        if episode is None or self.repeating or moment.index < episode.due:
            return []
        if episode.carried:
            return self._end(moment, episode)
        age = moment.index + 1 - episode.start
        findings = moment.findings(episode.share_array(moment.channels), age)
        if episode.waiting:
            alarms = self._judge(moment, episode, findings, final=moment.index - episode.onset >= _PATIENCE)
        elif episode.muted:
            alarms = self._look_at_muted(moment, episode, findings, age)
        else:
            alarms = self._look_at_announced(moment, episode, findings, age)
        episode.looked = [moment.index, moment.stamp_of(moment.index)]
        self._schedule(episode, moment.index)
        return alarms

    def name(self, number: Any, name: str, index: int) -> None:
        case, episode = self.casebook.answer(number, name), self.episode
        if episode and episode.number == case.number and self.tracking:
            self.regime, episode.checked = name, True
        elif episode and case.number in episode.excuses:  # its like is a fault after all
            episode.excuses.remove(case.number)
            episode.waiting, episode.case, episode.due = True, None, index

    def dismiss(self, number: Any, index: int) -> None:
        case, episode = self.casebook.answer(number, None), self.episode
        if episode and episode.number == case.number:
            episode.number, episode.due, self.regime = None, index, "pre"
            episode.excuses.append(case.number)

    def accept(self) -> None:
        for name in self.episode.channels if self.episode else ():
            self.excused.pop(name, None)
        self.episode, self.regime = None, "pre"

    def adopt(self, regime: str, index: int) -> None:
        """Open an incident for a scheme that is in one already, as after loading a state of an earlier format."""
        number = self.casebook.open().number
        self.regime, self.episode = regime, Episode(number, None, regime, index, index, index, due=NEVER)

    def carried_to(self, channels: Channels, index: int) -> None:
        """Go on under another detector, whose scheme starts at normal."""
        self.direction, self.min_change, self.excused = (
            {name: value for name, value in rule.items() if name in channels.places}
            for rule in (self.direction, self.min_change, self.excused)
        )  # type: ignore[assignment]
        if (old := self.episode) is None or old.number is None or not self.tracking:
            self.episode, self.regime = None, "pre"
            return
        evidence = [one for one in old.evidence if one["channel"] in channels.places]
        shares = {one["channel"]: one["share"] for one in evidence}
        self.episode = replace(
            old, case=None, evidence=evidence, shares=shares, earlier=[], waiting=False, carried=True,
            change_index=index, change_time=None, due=index + _GRACE,
        )  # fmt: skip

    def _begin(self, moment: Moment, episode: Episode, findings: Findings, first: int, time: Any) -> None:
        """Start a regime of the episode."""
        names = moment.channels.names
        episode.earlier = list(dict.fromkeys(episode.earlier + episode.channels))
        episode.onset, episode.start = moment.index, moment.index + 1 - findings.departure.frames
        episode.change_index, episode.change_time, episode.case = int(first), time, None
        episode.checked = False
        self._describe(moment, episode, findings)
        leading, top = findings.by_share(moment.channels.watched), abs(findings.shares[findings.lead]) or 1.0
        episode.shares = {names[place]: round(float(findings.shares[place] / top), 4) for place in leading}
        self._schedule(episode, moment.index)

    def _describe(self, moment: Moment, episode: Episode, findings: Findings) -> None:
        episode.evidence = findings.evidence(findings.places, self._excused(moment.channels))
        episode.severity = findings.severity(max(moment.distance, 1.0))
        episode.worst = max(episode.worst, episode.severity)

    def _schedule(self, episode: Episode, index: int) -> None:
        age = index + 1 - episode.start
        if episode.waiting:
            episode.due = index + 2
        elif episode.muted or episode.may_subside:
            episode.due = index + (4 if age < _YOUNG else 8 if age < _GROWN else 16)
        else:  # only the signature is learned, which changes ever less
            episode.due = index + max(age // 2, 6)

    def _judge(self, moment: Moment, episode: Episode, findings: Findings, final: bool) -> list[Alarm]:
        """Mute the present regime, announce it, or unless this is `final` wait to see what it is like."""
        was_muted, episode.waiting = episode.muted and bool(episode.looked), False
        tolerance, alarms = self._tolerance(findings, episode, episode.excuses), []
        suspect = None if tolerance is None else tolerance.suspect()
        if tolerance is None or not (tolerance.explains_onset() or self._explains(moment, episode, suspect)):
            findings = findings if tolerance is None else tolerance.without_allowed()
            cases = [
                case
                for case in self.casebook.answered
                if not case.dismissed or self._is_within(moment, findings, episode, case)
            ]
            case, verdict = nearest(cases, findings, _places(episode.earlier, moment.channels))
            if verdict != "like" and not final and (case is not None or suspect is not None):
                episode.waiting = True
            elif case is not None and verdict != "unclear" and case.dismissed:
                episode.excuses = [*(one for one in episode.excuses if one != case.number), case.number]
            else:
                episode.may_subside |= was_muted and bool(findings.shown[findings.lead])
                name = None if case is None or verdict == "unclear" else case.name
                alarms = [self._announce(moment, episode, findings, name)]
        if episode.muted and not was_muted:
            self.muted, episode.looked = self.muted + 1, [moment.index, moment.stamp_of(moment.index)]
        self._schedule(episode, moment.index)
        return alarms

    def _explains(self, moment: Moment, episode: Episode, place: int | None) -> bool:
        """Whether this channel shows a change that it is allowed."""
        if place is None:
            return False
        findings = moment.findings(1.0 * (np.arange(len(moment.channels.names)) == place))
        tolerance = self._tolerance(findings, episode, episode.excuses)
        return bool(findings.shown[place] and tolerance and tolerance.explains_onset())

    def _announce(self, moment: Moment, episode: Episode, findings: Findings, name: str | None) -> Alarm:
        case = self.casebook.find(episode.number) or self.casebook.open()
        if findings.shown.any():  # else a short change has passed while its alarm waited
            self._describe(moment, episode, findings)
        if episode.case is None:
            case.begin(self._signature(moment, episode, findings))
        episode.number = episode.case = case.number
        regime = name or case.name or episode.label
        self.regime = regime if self.tracking else "pre"
        since = wording.when(episode.change_index, episode.change_time)
        return moment.alarm(
            findings.shares, change_index=episode.change_index, change_time=episode.change_time, regime=regime,
            statistic=episode.statistic, incident=case.number, severity=episode.severity,
            evidence=deepcopy(episode.evidence),
            message=wording.change(episode.evidence, regime, since, moment.channels.kinds),
        )  # fmt: skip

    def _look_at_announced(
        self, moment: Moment, episode: Episode, findings: Findings, age: int
    ) -> list[Alarm]:
        episode.worst = max(episode.worst, findings.severity(1.0))
        if case := self.casebook.find(episode.case):
            case.refine(self._signature(moment, episode, findings))
        if age < _YOUNG:
            return []
        tolerance = (
            self._tolerance(findings, episode, episode.excuses, False) if episode.may_subside else None
        )
        if tolerance and not tolerance.exceeded(_CALM)[_places(episode.channels, moment.channels)].any():
            alarm = self._ending(moment, episode, findings, *episode.looked)
            episode.number, episode.case, episode.may_subside, self.regime = None, None, False, "pre"
            return [alarm]
        checked, episode.checked = episode.checked, True
        if checked or case is None or case.answered or not findings.shown[findings.lead]:
            return []
        # The first frames of a fault that builds up slowly may look like another, or like none.
        named = [one for one in self.casebook.answered if not one.dismissed]
        like, verdict = nearest(named, findings, _places(episode.earlier, moment.channels))
        name = like.name if like else episode.label
        if name != self.regime and verdict in ("like", "unlike"):
            return [self._announce(moment, episode, findings, name)]
        return []

    def _look_at_muted(self, moment: Moment, episode: Episode, findings: Findings, age: int) -> list[Alarm]:
        channels, tolerance = moment.channels, self._tolerance(findings, episode, episode.excuses)
        offenders = findings.shown & (findings.distances >= 1) if tolerance is None else tolerance.offenders()
        # An incident that was dismissed at its first alarm has yet to show its size.
        if (case := self.casebook.find(episode.case)) and age <= _GROWN:
            own = {name for signature in case.signatures for name in signature["channels"]}
            if age <= _YOUNG or all(channels.names[place] in own for place in np.flatnonzero(offenders)):
                case.refine(self._signature(moment, episode, findings))
                return []
        if offenders.any():
            findings = moment.findings(findings.departure.significance * offenders)
            first, time = episode.looked if age > _YOUNG else (episode.change_index, episode.change_time)
            self._begin(moment, episode, findings, first, time)
            return self._judge(moment, episode, findings, final=True) or self._unless_excused(moment, episode)
        if self._is_too_far(moment, self._signatures(episode.excuses)):
            return [self._announce(moment, episode, findings, None)]
        calm = tolerance is None or not (tolerance.exceeded(_CALM) & (findings.distances >= INVOLVED)).any()
        # A change that is allowed and lasts joins the scheme's normal, which else would miss subtle faults.
        if age >= _GROWN and calm and not episode.excuses and (moves := moment.absorb()) is not None:
            for name in self.direction | self.min_change:
                self.excused[name] = self.excused.get(name, 0.0) + float(moves[channels.places[name]])
            self.episode = None
        return []

    def _unless_excused(self, moment: Moment, episode: Episode) -> list[Alarm]:
        """The regime that a look has just started was judged by fewer frames, which must not hide what it saw."""
        findings = moment.findings(episode.share_array(moment.channels), len(moment.window.frames))
        tolerance = self._tolerance(findings, episode, episode.excuses)
        if tolerance is None or not tolerance.offenders().any():
            return []
        episode.may_subside = True
        return [self._announce(moment, episode, findings, None)]

    def _end(self, moment: Moment, episode: Episode) -> list[Alarm]:
        """The scheme is back to normal."""
        crossing, alarms = moment.crossing, []
        shares = episode.share_array(moment.channels) if crossing.look else moment.blame
        first = episode.change_index if crossing.settled or crossing.look else crossing.change_index
        time = episode.change_time if crossing.settled or crossing.look else moment.stamp_of(first)
        findings = moment.findings(shares, moment.index + 1 - first)
        if episode.waiting:  # it was never recognised, so it must not pass in silence
            onset = replace(findings, shares=episode.share_array(moment.channels))
            alarms.append(self._announce(moment, episode, onset, None))
        if episode.number is not None:
            alarms.append(self._ending(moment, episode, findings, first, time))
        for name in episode.channels if crossing.settled else ():
            self.excused.pop(name, None)
        self.episode, self.regime = None, "pre"
        return alarms

    def _ending(self, moment: Moment, episode: Episode, findings: Findings, first: int, time: Any) -> Alarm:
        crossing, channels, since = moment.crossing, moment.channels, wording.when(first, time)
        shift = self._excused(channels) + crossing.moves * moment.feed.baseline.gain
        evidence = [
            findings.entry(channels.places[one["channel"]], one["share"], one["cause"], shift)
            for one in episode.evidence
        ]
        settled = crossing.settled
        return moment.alarm(
            findings.shares, change_index=int(first), change_time=time, regime="pre", statistic=crossing.statistic,
            kind="settled" if settled else "return", incident=episode.number, severity=episode.worst,
            evidence=evidence,
            message=wording.settled(evidence, since, channels.kinds) if settled else wording.returned(evidence, since),
        )  # fmt: skip

    def _signature(self, moment: Moment, episode: Episode, findings: Findings) -> Signature:
        distance = float(f"{min(moment.distance, 1e300):.4g}")
        return signature_of(findings, distance, _places(episode.earlier, moment.channels))

    def _signatures(self, numbers: list[int]) -> list[Signature]:
        return [one for case in self.casebook.answered if case.number in numbers for one in case.signatures]

    def _excused(self, channels: Channels) -> Array:
        excused = np.zeros(len(channels.names))
        excused[_places(list(self.excused), channels)] = list(self.excused.values())
        return excused

    def _tolerance(
        self, findings: Findings, episode: Episode, excuses: list[int], only_news: bool = True
    ) -> Tolerance | None:
        """None if nothing is allowed. With `only_news`, what has been announced already does not count."""
        if not (self.direction or self.min_change or excuses):
            return None
        channels = findings.channels
        told = _places(episode.earlier, channels) if only_news and episode.number is not None else []
        return Tolerance.of(
            findings, self.direction, self.min_change, self._signatures(excuses), self._excused(channels),
            [place for place in told if place != findings.lead],
        )  # fmt: skip

    def _is_within(self, moment: Moment, findings: Findings, episode: Episode, case: Case) -> bool:
        """Whether the present regime is no worse than a dismissed incident."""
        tolerance = self._tolerance(findings, episode, [*episode.excuses, case.number])
        exceeds = tolerance is None or tolerance.offenders(INVOLVED).any()
        return not (exceeds or self._is_too_far(moment, case.signatures))

    @staticmethod
    def _is_too_far(moment: Moment, dismissed: list[Signature]) -> bool:
        """Incidents that showed only in a model's errors have no size but their distance."""
        if not dismissed or not all(map(is_indirect, dismissed)):
            return False
        return bool(moment.distance > _FURTHER * max(signature["distance"] for signature in dismissed))

    def to_dict(self) -> dict[str, Any]:
        return {name: part for name, part in asdict(self).items() if name not in ("tracking", "repeating")}

    def restored(self, content: dict[str, Any]) -> "Announcer":
        """With the content of `to_dict`. Its own `direction` and `min_change` stay, where it has any."""
        content = deepcopy(content)
        parts = {
            "episode": content["episode"] and Episode(**content["episode"]),
            "casebook": Casebook.from_dict(content["casebook"]),
            "direction": self.direction or content["direction"],
            "min_change": self.min_change or content["min_change"],
        }
        return Announcer(self.tracking, self.repeating, **content | parts)


def _places(names: list[str], channels: Channels) -> list[int]:
    return [channels.places[name] for name in names]
