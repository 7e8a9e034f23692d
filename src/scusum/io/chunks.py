"""A piece of a table's recording, with what the reader knows beyond the frames."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from scusum.data.trajectory import Array, Trajectory


@dataclass(frozen=True, eq=False)
class Chunk(Trajectory):
    """n consecutive frames.

    Attributes:
        bad_rows: for each row that could not be read, the frame at which it stood.
        group_numbers: (n,) a number for each frame's group, the same in all of a table's chunks, or None.
    """

    bad_rows: Array = field(default_factory=lambda: np.zeros(0, np.int64))
    group_numbers: Array | None = None


def rows_of(chunk: Trajectory, start: int, stop: int) -> Trajectory:
    """The frames from `start` up to `stop`."""
    parts: dict[str, Any] = {}
    for name in ("frames", "time", "labels", "groups", "group_numbers"):
        if (rows := getattr(chunk, name, None)) is not None:
            parts[name] = rows[start:stop]
    for name in ("breaks", "bad_rows"):
        if (places := getattr(chunk, name, None)) is not None:
            parts[name] = places[(start <= places) & (places < stop)] - start
    return replace(chunk, **parts)
