"""A recording: n frames of d channels."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


@dataclass(frozen=True, eq=False)
class Trajectory:
    """Frames in the order in which they were recorded.

    Attributes:
        frames: (n, d) float64, NaN where a value is missing.
        channels: d names; "0", "1", … when the source has none.
        time: (n,) time stamps, datetime64 or numbers, or None.
        source: the file that it came from, or None.
        named: whether the source named its channels. Unnamed ones are matched by position.
        breaks: sorted indices of the frames that do not follow on from the frame before.
        period: the usual time between frames, in seconds or in the time column's own unit.
        shape: (C, H, W) when each frame is a flattened image or field.
        labels: (n,) strings from the label column, or None.
        groups: (n,) strings from the group column, or None.
        preparation: for scusum's own use: what `fit` has done to the channels, or None.
    """

    frames: Array
    channels: list[str]
    time: Array | None = None
    source: str | None = None
    named: bool = True
    breaks: Array = field(default_factory=lambda: np.zeros(0, np.int64))
    period: float | None = None
    shape: tuple[int, ...] | None = None
    labels: Array | None = None
    groups: Array | None = None
    preparation: dict[str, Any] | None = None

    def __len__(self) -> int:
        return len(self.frames)

    def break_flags(self) -> Array:
        """(n,), true at each of `breaks`."""
        flags = np.zeros(len(self), bool)
        flags[self.breaks] = True
        return flags

    @classmethod
    def unnamed(cls, frames: Array, source: str | None = None) -> "Trajectory":
        """From an (n, d) or (n, C, H, W) array."""
        shape = tuple(frames.shape[1:]) if frames.ndim > 2 else None
        flat = frames.reshape(len(frames), int(np.prod(frames.shape[1:])))
        return cls(flat, [str(i) for i in range(flat.shape[1])], source=source, named=False, shape=shape)
