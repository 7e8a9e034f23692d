"""What a detector reports."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Alarm:
    """Frames count from 0.

    Attributes:
        index: the frame whose arrival raised the alarm.
        change_index: the estimate of the first frame of the new regime.
        statistic: the statistic at the alarm.
        regime: "post", a name from `post`, "pre" on a return or on settling, or "unknown" without `post`.
        channels: channel names, the most responsible first.
        time: the frame's time stamp, or None.
        source: the file or stream, or None.
        levels: "up" or "down" for each of the leading channels whose level moved.
        kind: "change" when something changed, which may follow another change; "return" when the stream is
            back to normal; "settled" when a change has lasted so long that it is the new normal.
    """

    index: int
    change_index: int
    statistic: float
    regime: str
    channels: list[str] = field(hash=False)
    time: str | int | float | None = None
    source: str | None = None
    levels: dict[str, str] = field(default_factory=dict, hash=False)
    kind: str = "change"
