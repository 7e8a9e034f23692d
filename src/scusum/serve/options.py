"""The settings of the service. conf/serve.yaml describes each."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from scusum.data.durations import seconds_of
from scusum.detection.options import FitOptions, MonitorOptions
from scusum.errors import InputError, require_positive, require_whole
from scusum.io.options import ReadOptions, listed
from scusum.settings import options


@dataclass
class ServeOptions:
    """How streams are read, watched and kept.

    Attributes:
        monitoring: the keywords of `Detector.monitor`.
        fitting: with `warmup`, the keywords of `scusum.fit`.
    """

    warmup: int | None = None
    carry_over: bool = False
    time: Any = None
    time_format: str | None = None
    gap: float = ReadOptions.gap
    columns: Any = None
    ignore: Any = None
    max_streams: int = 10_000
    history: int = 100_000
    monitoring: dict[str, Any] = field(default_factory=lambda: {"notices": True})
    fitting: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.columns, self.ignore = listed(self.columns), listed(self.ignore)
        self.max_streams = require_whole("max_streams", self.max_streams, 1)
        self.history = require_whole("history", self.history, 1)
        require_positive("gap", self.gap)
        MonitorOptions(**self.monitoring).check()
        if not (self.time is None or self.time is False or isinstance(self.time, str)):
            raise InputError(f"time={self.time!r} must be the name of one column, or false for none.")
        if self.warmup is None and self.columns:
            raise InputError("columns= chooses the channels of a warm-up, and a saved detector has its own.")
        if self.warmup is not None:
            options(FitOptions, self.fitting).check_for(has_post=False)
            if self.carry_over:
                raise InputError("carry_over=true is for a new detector=, and cannot be used with warmup=.")

    @cached_property
    def silence_is_duration(self) -> bool:
        """Whether `silence` was given as a length of time, and not in frames."""
        return seconds_of("silence", MonitorOptions(**self.monitoring).silence) is not None
