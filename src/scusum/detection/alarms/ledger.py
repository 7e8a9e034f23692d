"""One stream's incidents, and what people have said of them."""

from copy import deepcopy
from dataclasses import asdict, dataclass, field, replace
from typing import Any

from scusum.detection.alarms.casebook import Casebook
from scusum.detection.alarms.channels import Channels
from scusum.detection.alarms.episode import Episode
from scusum.detection.scheme import NEVER, Steering

_GRACE = 256  # frames in which a new detector must see an incident that was carried over


@dataclass(slots=True)
class Ledger:
    """All values are plain, and channels go by name.

    Attributes:
        tracking: whether an incident lasts until its return. If not, each crossing is judged alone and at once.
        repeating: whether the scheme starts again from zero after each crossing.
        regime: the last that was announced.
        excused: by channel, the allowed moves that the scheme has taken into its normal, and its level after those.
        muted: how many incidents were kept quiet.
    """

    tracking: bool
    repeating: bool
    direction: dict[str, str] = field(default_factory=dict)
    min_change: dict[str, float] = field(default_factory=dict)
    regime: str = "pre"
    episode: Episode | None = None
    casebook: Casebook = field(default_factory=Casebook)
    excused: dict[str, list[float]] = field(default_factory=dict)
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
            episode.looked, episode.waiting = (
                episode.looked or [episode.change_index, episode.change_time],
                False,
            )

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
        for rule in (self.direction, self.min_change, self.excused):
            for name in rule.keys() - channels.places.keys():
                del rule[name]
        if (old := self.episode) is None or old.number is None or not self.tracking:
            self.episode, self.regime = None, "pre"
            return
        evidence = [one for one in old.evidence if one["channel"] in channels.places]
        shares = {one["channel"]: one["share"] for one in evidence}
        self.episode = replace(
            old, case=None, evidence=evidence, shares=shares, earlier=[], waiting=False, carried=True,
            change_index=index, change_time=None, due=index + _GRACE,
        )  # fmt: skip

    def to_dict(self) -> dict[str, Any]:
        return {name: part for name, part in asdict(self).items() if name not in ("tracking", "repeating")}

    def restored(self, content: dict[str, Any]) -> "Ledger":
        """With the content of `to_dict`. Its own `direction` and `min_change` stay, where it has any."""
        content = deepcopy(content)
        parts = {
            "episode": content["episode"] and Episode(**content["episode"]),
            "casebook": Casebook.from_dict(content["casebook"]),
            "direction": self.direction or content["direction"],
            "min_change": self.min_change or content["min_change"],
        }
        return Ledger(self.tracking, self.repeating, **content | parts)
