"""A piece of a table's recording, with what the reader knows beyond the frames."""

import tempfile
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from scusum.data.trajectory import Array, Trajectory
from scusum.io.limits import temporary_space

_BY_ROW = ("frames", "time", "labels", "groups", "group_numbers")
_PLACES = ("breaks", "bad_rows")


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
    for name in _BY_ROW:
        if (rows := getattr(chunk, name, None)) is not None:
            parts[name] = rows[start:stop]
    for name in _PLACES:
        if (places := getattr(chunk, name, None)) is not None:
            parts[name] = places[(start <= places) & (places < stop)] - start
    return replace(chunk, **parts)


def concatenate(chunks: Sequence[Trajectory]) -> Trajectory:
    """Consecutive chunks as one."""
    last = next((chunk for chunk in reversed(chunks) if len(chunk)), chunks[-1])
    if len(chunks) == 1:
        return last
    parts: dict[str, Any] = {}
    for name in _BY_ROW:
        if (like := getattr(last, name, None)) is not None:
            # A pipe's chunks have no time until the first stamp arrives.
            own = ((getattr(chunk, name), len(chunk)) for chunk in chunks)
            parts[name] = np.concatenate(
                [np.full(n, None, like.dtype) if rows is None else rows for rows, n in own]
            )
    starts = np.cumsum([0, *map(len, chunks)])
    for name in _PLACES:
        if hasattr(last, name):
            places = np.concatenate(
                [getattr(c, name) + start for c, start in zip(chunks, starts, strict=False)]
            )
            parts[name] = places.clip(max=max(starts[-1] - 1, 0))
    return replace(last, **parts)


def spilled(stream: Iterable[Trajectory], disk_bytes: float) -> Trajectory:
    """A stream's chunks as one. Frames that take over `disk_bytes` are mapped from a temporary file with no name."""
    chunks, written, size = list[Trajectory](), 0, 0
    with ExitStack() as stack:
        file = None
        for chunk in stream:
            chunks.append(chunk)
            size += 0 if isinstance(chunk.frames, np.memmap) else chunk.frames.nbytes
            if size > disk_bytes:
                with temporary_space(chunk.source or "the data"):
                    file = file or stack.enter_context(tempfile.TemporaryFile())
                    for held in chunks[written:]:
                        file.write(np.ascontiguousarray(held.frames, np.float64).data)
                    file.flush()
                chunks[written:] = [
                    replace(held, frames=np.zeros((len(held), 0))) for held in chunks[written:]
                ]
                written = len(chunks)
        whole = concatenate(chunks)
        if file is None:
            return whole
        return replace(
            whole, frames=np.memmap(file, np.float64, "r", shape=(len(whole), len(whole.channels)))
        )


def plain(chunk: Trajectory) -> Trajectory:
    """Without what only a reader knows."""
    return Trajectory(**{field.name: getattr(chunk, field.name) for field in fields(Trajectory)})
