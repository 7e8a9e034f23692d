"""How a detector is made. Each field is a keyword of `scusum.fit` and a setting of the commands."""

from dataclasses import dataclass
from typing import Any

from scusum.errors import InputError, require_choice, require_positive

METRICS = ("unit_free", "plain")
STATISTICS = ("auto", "hyvarinen", "likelihood")
AFTER_ALARM = ("track", "restart", "stop")
MAX_ARL = 1e15


@dataclass
class FitOptions:
    arl: float = 10_000  # mean number of frames between false alarms
    b: Any = None  # the threshold; null calibrates it to arl
    M: Any = "auto"  # the truncation level; null is the untruncated rule
    statistic: str = "auto"  # hyvarinen or likelihood; auto is hyvarinen unless the other is clearly quicker
    metric: str = "unit_free"  # or plain, the paper's
    level: bool = True  # count the level itself as evidence, where that shortens the held-out delay
    skip_jumps: bool = True  # do not score a lone step far larger than any in training

    def check(self) -> None:
        if not 2 <= require_positive("arl", self.arl) <= MAX_ARL:
            raise InputError(f"arl={self.arl} must lie between 2 and {MAX_ARL:g} frames.")
        check_limits(self.b, self.M)
        require_choice("statistic", self.statistic, STATISTICS)
        require_choice("metric", self.metric, METRICS)
        for name in ("level", "skip_jumps"):
            if not isinstance(getattr(self, name), bool):
                raise InputError(f"{name}={getattr(self, name)!r} must be true or false.")


def check_limits(b: Any, M: Any) -> None:
    if b is not None:
        require_positive("b", b, "It is the threshold that the statistic must reach.")
    if M is not None and not (isinstance(M, str) and M == "auto"):
        require_positive("M", M, "For the untruncated rule, set M to null (None in Python).")
