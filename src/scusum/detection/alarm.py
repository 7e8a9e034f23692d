"""What a detector reports."""

from dataclasses import dataclass, field
from typing import Any

Stamp = str | int | float | None
NOTICES = ("silent", "resumed", "drift")


@dataclass(frozen=True)
class Alarm:
    """Frames count from 0.

    Attributes:
        index: the frame whose arrival raised the alarm.
        change_index: the estimate of the first frame of the new regime.
        statistic: the statistic at the alarm.
        regime: "post", a name from `post` or `Monitor.name`, "pre" on a return or on settling, or "unknown"
            without `post`. A notice has the regime that the stream is in.
        channels: channel names, the most responsible first.
        time: the frame's time stamp, or None.
        source: the file or stream, or None.
        levels: "up" or "down" for each of the leading channels whose level moved.
        kind: "change" when something changed, which may follow another change; "return" when the stream is
            back to normal; "settled" when a change has lasted so long that it is the new normal. With
            `notices=True` also "silent", "resumed" and "drift".
        incident: a number from 1 that a change shares with its further changes, and its return or settling.
            None for a notice.
        change_time: the time stamp of `change_index`, or None.
        severity: the size of the change, where 1 is just enough for an alarm. A return or a settling has the
            largest of its incident, and a notice has 0.
        evidence: for each channel that matters, its `channel`, `share`, `cause`, and the `expected` and
            `observed` value in its own unit.
        message: one sentence for an operator.
    """

    index: int
    change_index: int
    statistic: float
    regime: str
    channels: list[str] = field(hash=False)
    time: Stamp = None
    source: str | None = None
    levels: dict[str, str] = field(default_factory=dict, hash=False)
    kind: str = "change"
    incident: int | None = None
    change_time: Stamp = None
    severity: float = 0.0
    evidence: list[dict[str, Any]] = field(default_factory=list, hash=False)
    message: str = ""

    @property
    def is_notice(self) -> bool:
        """Whether it tells of the watching, and not of a change of regime."""
        return self.kind in NOTICES
