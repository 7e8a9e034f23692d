"""What a monitor keeps of the incident that its scheme is in, whether or not anyone has been told of it."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from scusum.data.trajectory import Array
from scusum.detection.alarm import Stamp
from scusum.detection.alarms.channels import Channels


@dataclass(slots=True)
class Episode:
    """All values are plain, and channels go by name.

    Attributes:
        number: of the incident that was announced and is open. None while it is muted or undecided.
        case: that whose signature is still being learned from this regime.
        label: the scheme's name for the present regime.
        onset: the frame at which that was called.
        start: its first frame, as the channels' values show it.
        change_index: and as the scheme estimates it.
        shares: of the leading channels in the onset.
        evidence: of the onset, or of the last alarm.
        severity: likewise.
        worst: the highest severity so far.
        earlier: the channels that earlier regimes of the incident changed.
        excuses: the dismissed incidents that it is like.
        waiting: whether it may yet turn out to be like an answered incident.
        may_subside: whether it was announced for exceeding what is allowed, and so ends when it no longer does.
        checked: whether its name has had a second look.
        carried: whether it began under another detector, and this one has yet to see it.
        foreseen: whether a look began the present regime, which the scheme may yet call as a further change.
        looked: the last frame at which it was looked at, and its stamp.
        due: the frame of the next look.
    """

    number: int | None = None
    case: int | None = None
    label: str = "unknown"
    onset: int = 0
    start: int = 0
    change_index: int = 0
    change_time: Stamp = None
    statistic: float = 0.0
    shares: dict[str, float] = field(default_factory=dict)
    evidence: list[dict[str, Any]] = field(default_factory=list)
    severity: float = 1.0
    worst: float = 1.0
    earlier: list[str] = field(default_factory=list)
    excuses: list[int] = field(default_factory=list)
    waiting: bool = False
    may_subside: bool = False
    checked: bool = False
    carried: bool = False
    foreseen: bool = False
    looked: list[Any] = field(default_factory=list)
    due: int = 0

    @property
    def muted(self) -> bool:
        return self.number is None and not self.waiting

    @property
    def channels(self) -> list[str]:
        """Those of the evidence."""
        return [one["channel"] for one in self.evidence]

    def share_array(self, channels: Channels) -> Array:
        """`shares`, of shape (d,)."""
        shares = np.zeros(len(channels.names))
        shares[[channels.places[name] for name in self.shares]] = list(self.shares.values())
        return shares
