"""How a detector is made and a stream is watched. Each field is a keyword in Python and a setting of the commands."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from scusum.data.durations import in_frames, seconds_of
from scusum.data.notes import quoted
from scusum.errors import InputError, require_choice, require_positive, require_whole, suggestion
from scusum.io.options import listed

METRICS = ("unit_free", "plain")
STATISTICS = ("auto", "hyvarinen", "likelihood")
AFTER_ALARM = ("track", "restart", "stop")
RESERVED_NAMES = ("pre", "unknown")
MAX_ARL = 1e15
LEAST_BASELINE_FRAMES = 40


@dataclass
class FitOptions:
    arl: Any = 10_000  # mean number of frames between false alarms, or with time stamps a duration: 12h, 30d
    b: Any = None  # the threshold; null calibrates it to arl
    M: Any = "auto"  # the truncation level; null is the untruncated rule
    statistic: str = "auto"  # hyvarinen or likelihood; auto is hyvarinen unless the other is clearly quicker
    metric: str = "unit_free"  # or plain, the paper's
    level: bool = True  # count the level itself as evidence, beside the steps
    skip_jumps: bool = True  # do not score a lone step far larger than any in training
    guard: bool = True  # make an alarm take enough frames that one outlier cannot raise it
    adapt: bool | None = (
        None  # keep learning what is normal; null is true without post, and as needed with it
    )
    settle: Any = "auto"  # frames, or a duration, after which a change is the new normal; null for never
    categories: Any = None  # text or coded columns to watch as categories
    tests: Any = None  # the tests to run without post, by name; null takes all that suit the data

    def check(self) -> None:
        if seconds_of("arl", self.arl) is None and not 2 <= self.arl <= MAX_ARL:
            raise InputError(f"arl={self.arl} must lie between 2 and {MAX_ARL:g} frames.")
        check_limits(self.b, self.M)
        require_choice("statistic", self.statistic, STATISTICS)
        require_choice("metric", self.metric, METRICS)
        for name in ("level", "skip_jumps", "guard", "adapt"):
            if not isinstance(value := getattr(self, name), bool) and (name, value) != ("adapt", None):
                raise InputError(f"{name}={value!r} must be true or false.")
        if self.settle not in (None, "auto"):
            seconds_of("settle", self.settle)
        if self.tests is not None and not (listed(self.tests) and self.level):
            cause = "level=false chooses among the tests too" if listed(self.tests) else "it names no test"
            raise InputError(
                f"tests={self.tests!r} cannot be used, as {cause}. Name those to run, or leave it out."
            )
        if not self.guard and self.M != "auto":
            raise InputError(
                f"guard=false has no effect with M={self.M or 'null'}, which sets the truncation itself. Leave one out."
            )

    def check_for(self, has_post: bool) -> None:
        """Refuse what this kind of detector would ignore."""
        self.check()
        if (self.adapt or not has_post) and (self.b is not None or self.M != "auto"):
            cause = "With adapt=true" if has_post else "Without post"
            raise InputError(
                f"{cause}, b and M come from arl. Set arl, or change them afterwards, in detect."
            )
        if has_post and not self.adapt and self.settle not in (None, "auto"):
            raise InputError("settle needs a normal that can move. With post, set adapt=true as well.")
        if has_post and not self.adapt and self.tests is not None:
            raise InputError(
                "tests chooses among the tests for any change. With post, set adapt=true as well."
            )
        from scusum.detection.tests import (
            tests_named,
        )  # --help reads this module, and must not wait for NumPy

        tests_named(listed(self.tests))

    def in_frames(self, period: float | None) -> "FitOptions":
        """With `arl` and `settle` as numbers of frames, given the seconds between frames."""
        arl, settle = in_frames("arl", self.arl, period), self.settle
        if not 2 <= arl <= MAX_ARL:
            raise InputError(f"arl={self.arl} is {arl:.3g} frames, and must lie between 2 and {MAX_ARL:g}.")
        if settle not in (None, "auto"):
            settle = math.ceil(in_frames("settle", settle, period))
        return replace(self, arl=arl, settle=settle)

    def spoiled_pairs(self, lags: int) -> int:
        """The pairs that the guard withstands: those that one outlier enters, with a model of so many lags."""
        return lags + 1 if self.guard else 0

    def guard_ratio(self, lags: int) -> float:
        """The b/M that puts b out of their reach."""
        return self.spoiled_pairs(lags) + 0.5


@dataclass
class MonitorOptions:
    """The settings of `Detector.monitor`."""

    notices: bool = False  # also give alarms of the kinds silent, resumed and drift
    direction: Any = None  # {channel: up or down}: a move the other way raises no alarm
    min_change: Any = None  # {channel: size}: nor does a smaller move, in the channel's unit
    silence: Any = 50  # frames, or a duration, without a value after which a channel or a stream is silent
    baseline_frames: int = 200  # from which a machine that was not in training learns its baseline

    def check(self) -> None:
        """Refuse what is wrong whatever the detector."""
        if not isinstance(self.notices, bool):
            raise InputError(f"notices={self.notices!r} must be true or false.")
        for name, example in (("direction", "{latency:up}"), ("min_change", "{temp:2}")):
            if not isinstance(rule := getattr(self, name), Mapping | None):
                raise InputError(f"{name}={rule!r} must give a value for each channel, such as {example}.")
        for channel, way in (self.direction or {}).items():
            require_choice(f"direction[{channel!r}]", way, ("up", "down"))
        for channel, size in (self.min_change or {}).items():
            require_positive(f"min_change[{channel!r}]", size)
        if seconds_of("silence", self.silence) is None:
            require_whole("silence", self.silence, 2)
        require_whole("baseline_frames", self.baseline_frames, LEAST_BASELINE_FRAMES, 100_000)

    def silence_in(self, period: float | None) -> tuple[int, float | None]:
        """The frames after which a channel is silent, and the seconds for a stream if `silence` is a duration."""
        if (seconds := seconds_of("silence", self.silence)) is None:
            return int(self.silence), None
        return max(math.ceil(seconds / period), 2) if period else MonitorOptions.silence, seconds

    def rules(
        self, channels: Sequence[str], measured: Sequence[bool]
    ) -> tuple[dict[str, str], dict[str, float]]:
        """`direction` and `min_change` by the names of these channels, of which the `measured` ones have a level."""

        def spelled(setting: str, given: Any) -> str:
            if (place := Names(channels, setting).find(str(given))) is None:
                remedy = suggestion(str(given), channels) or f"The channels are {quoted(channels)}."
                raise InputError(f"{setting} names {given!r}, which the detector does not have. {remedy}")
            if not measured[place]:
                raise InputError(f"{setting} names {given!r}, which is context or a category. Leave it out.")
            return channels[place]

        if self.direction or self.min_change:  # --help reads this module, and must not wait for NumPy
            from scusum.data.names import Names
        return (
            {spelled("direction", name): way for name, way in (self.direction or {}).items()},
            {spelled("min_change", name): float(size) for name, size in (self.min_change or {}).items()},
        )


def check_limits(b: Any, M: Any) -> None:
    if b is not None:
        require_positive("b", b, "It is the threshold that the statistic must reach.")
    if M is not None and not (isinstance(M, str) and M == "auto"):
        require_positive("M", M, "For the untruncated rule, set M to null (None in Python).")
