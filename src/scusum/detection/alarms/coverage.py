"""What was not watched, and from which frame: silent channels, a silent stream, pauses."""

from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple

import numpy as np

from scusum.data.trajectory import Array
from scusum.detection.alarm import Stamp
from scusum.detection.alarms import wording

_KEPT = 32  # stretches that have ended
_REASONS = {
    "paused": "watching was paused",
    "learning": "its baseline was being learned",
    "skipped": "the frames were skipped",
}


@dataclass(slots=True)
class Stretch:
    """Frames in a row in which something was not watched.

    Attributes:
        reason: "silent", "paused", "learning" or "skipped".
        channels: the silent ones, or None for the whole stream.
        first: its first frame. For a stream that sent no rows, the first frame after that.
        since: the stamp of that frame, or of the last row before the silence.
        last: its last frame; None while it lasts.
        blind: whether too few channels were left to detect anything.
    """

    reason: str
    channels: list[str] | None
    first: int
    since: Stamp
    last: int | None = None
    blind: bool = False

    @property
    def is_gap(self) -> bool:
        """Whether no rows came at all."""
        return self.reason == "silent" and self.channels is None

    @property
    def message(self) -> str:
        stamp = "" if self.since is None else f" ({wording.when(0, self.since)})"
        if self.is_gap:
            ending = "has come since" if self.last is None else "came for a while after"
            return f"no row {ending} frame {self.first - 1}{stamp}"
        span = f"from frame {self.first}{stamp} " + ("on" if self.last is None else f"to frame {self.last}")
        if self.channels is None:
            return f"nothing was watched {span}, as {_REASONS[self.reason]}"
        outcome = "so no change could be detected" if self.blind else "and went unwatched"
        return f"{wording.listed(self.channels)} had no value {span}, {outcome}"

    def to_summary(self) -> dict[str, Any]:
        span = {"from": self.first, "to": self.last, "since": self.since, "message": self.message}
        return {"reason": self.reason, "channels": self.channels and list(self.channels)} | span


class Absence(NamedTuple):
    """Channels that have just been missing for long, or have just come back after that."""

    row: int
    places: Array
    back: bool


def absences(frames: Array, absent: Array, limit: int) -> list[Absence]:
    """Those in (n, d) frames, in order. `absent` counts each channel's missing frames in a row, and is kept up."""
    missing = ~np.isfinite(frames)
    own = np.flatnonzero(missing.any(axis=0) | (absent > 0))
    rows = np.arange(len(frames))[:, None]
    runs = rows - np.maximum.accumulate(np.where(missing[:, own], -1 - absent[own], rows))
    silent = np.concatenate([absent[None, own], runs]) >= limit
    absent[own], found = runs[-1], []
    for row in np.flatnonzero((silent[1:] != silent[:-1]).any(axis=1)).tolist():
        for back in (True, False):
            if (turned := (silent[row] == back) & (silent[row + 1] != back)).any():
                found.append(Absence(row, own[turned], back))
    return found


@dataclass(slots=True)
class Coverage:
    """The stretches that last, and the latest that have ended.

    Attributes:
        count: of all stretches so far.
    """

    lasting: list[Stretch] = field(default_factory=list)
    ended: list[Stretch] = field(default_factory=list)
    count: int = 0

    def find(self, reason: str) -> Stretch | None:
        """The lasting stretch of the whole stream that has this reason."""
        return next((one for one in self.lasting if one.reason == reason and one.channels is None), None)

    def begin(self, stretch: Stretch) -> Stretch:
        self.lasting.append(stretch)
        self.count += 1
        return stretch

    def end(self, stretch: Stretch, last: int) -> None:
        self.lasting.remove(stretch)
        stretch.last = last
        if stretch.is_gap or last >= stretch.first:
            self.ended = [*self.ended[1 - _KEPT :], stretch]
        else:
            self.count -= 1

    def come_back(self, channels: list[str], frame: int) -> list[Stretch]:
        """End the silence of these channels, which have a value in this frame. Gives the stretches that end."""
        ending, names = [], set(channels)
        for one in list(self.lasting):
            if not (back := [name for name in one.channels or () if name in names]):
                continue
            if still := [name for name in one.channels or () if name not in names]:
                self.begin(Stretch(one.reason, still, one.first, one.since))
            one.channels = back
            self.end(one, frame - 1)
            ending.append(one)
        return ending

    def skip(self, first: int, frames: int) -> None:
        if self.ended and (self.ended[-1].reason, self.ended[-1].last) == ("skipped", first - 1):
            self.ended[-1].last = first + frames - 1
        else:
            self.end(self.begin(Stretch("skipped", None, first, None)), first + frames - 1)

    def summary(self) -> list[dict[str, Any]]:
        return [one.to_summary() for one in sorted(self.ended + self.lasting, key=lambda one: one.first)]

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_dict(cls, content: dict[str, Any]) -> "Coverage":
        lasting, ended = ([Stretch(**one) for one in content[part]] for part in ("lasting", "ended"))
        return cls(lasting, ended, int(content["count"]))
