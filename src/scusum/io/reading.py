"""The way in: files, folders, arrays and data frames as trajectories."""

import math
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from numbers import Number
from pathlib import Path
from typing import Any

import numpy as np

from scusum.data.groups import split_groups
from scusum.data.notes import gathered, quoted
from scusum.data.trajectory import Trajectory
from scusum.errors import InputError
from scusum.io.chunks import concatenate, plain, spilled
from scusum.io.formats import file_streams
from scusum.io.memory import memory_stream
from scusum.io.options import ReadOptions, checked_options
from scusum.io.paths import PathLike, expand
from scusum.io.request import Request, Stream

__all__ = ["join", "read", "read_all", "read_chunks", "split_groups"]

LARGE_BYTES = 64 * 2**20  # data above this size stays on disk
_MOST_MAPPED = 200


def read(path: Any, *, columns: Any = None, ignore: Any = None, **options: Any) -> Trajectory:
    """Read one file, array or data frame.

    Args:
        path: the file, or the data itself.
        columns: keep only these channels, in this order; names, or column numbers from 0.
        ignore: leave these columns out.
        options: any other field of `ReadOptions`, such as `time`, `decimal` or `transpose`.

    Returns:
        The recording, with (n, d) float64 frames.

    Examples:
        >>> import polars as pl
        >>> long = pl.DataFrame({"time": [0, 0, 1, 1], "tag": ["flow", "level"] * 2, "value": [5, 30, 6, 29]})
        >>> recording = read(long, pivot="tag")
        >>> recording.channels, recording.frames.tolist()
        (['flow', 'level'], [[5.0, 30.0], [6.0, 29.0]])
    """
    request = Request(checked_options("read", columns=columns, ignore=ignore, **options), alone=True)
    streams = _streams(path, request)
    trajectory = join(next(streams))
    second = next(streams, None)
    if second is not None:
        sources = quoted([found.source or "an array" for found in (trajectory, next(second))])
        raise InputError(
            f"read() gives one recording, but there are several, starting with {sources}; "
            "name one file, or one array of a file with key="
        )
    return trajectory


def read_all(
    data: Any,
    options: ReadOptions,
    wanted: Sequence[str] | None = None,
    categories: Sequence[str] = (),
    context: Sequence[str] = (),
) -> list[Trajectory]:
    """Every recording in `data`.

    Args:
        data: an array, data frame, trajectory, file, folder, glob or a list of those.
        options: how to read it.
        wanted: the channels that a detector needs. They are read as numbers whatever they look like.
        categories: the columns to read as category codes.
        context: further columns that must be channels, such as the hour of the day.

    Returns:
        The recordings. Where they are large, their frames are mapped from disk and cannot be written to. They
        are float64, but for those of a float32 .npy file that stays mapped.
    """
    with gathered():
        # Many small files are as large as one big one. Each mapping takes a file descriptor, so they must be few.
        total = _size_on_disk(data)
        least = LARGE_BYTES if total <= LARGE_BYTES else min(total / _MOST_MAPPED, LARGE_BYTES)
        request = Request(options, wanted, categories=categories, context=context, disk_bytes=least)
        return [join(stream, least if total else math.inf) for stream in _streams(data, request)]


def read_chunks(
    path: PathLike,
    options: ReadOptions,
    wanted: Sequence[str] | None = None,
    categories: Sequence[str] = (),
    context: Sequence[str] = (),
    growing: bool = False,
) -> Iterator[Stream]:
    """For each recording in a file, its consecutive chunks. `breaks` count from the start of their chunk.

    The arguments are those of `read_all`. With `growing` the file may still be written to, and a last line
    without its line end is left unread.
    """
    request = Request(options, wanted, chunked=True, categories=categories, context=context, growing=growing)
    return _streams(path, request)


def join(stream: Stream, disk_bytes: float = math.inf) -> Trajectory:
    """The chunks of one stream as one trajectory, whose frames go to disk if they take over `disk_bytes`."""
    return plain(concatenate(list(stream)) if disk_bytes == math.inf else spilled(stream, disk_bytes))


def _size_on_disk(data: Any) -> int:
    if isinstance(data, str | os.PathLike):
        return sum(path.stat().st_size for path in expand(data) if path.is_file())
    return sum(map(_size_on_disk, data)) if _is_collection(data) else 0


def _streams(data: Any, request: Request) -> Iterator[Stream]:
    if isinstance(data, str | os.PathLike):
        for path in expand(data):
            with _opening(path):
                for stream in file_streams(path, request):
                    yield _guarded(stream, path)
    elif _is_collection(data):
        if not len(data):
            raise InputError("the list of inputs is empty; give an array, a DataFrame or a path")
        for item in data:
            yield from _streams(item, request)
    else:
        yield memory_stream(data, request)


def _is_collection(data: Any) -> bool:
    """Whether this is a list of inputs, as opposed to one input written as nested lists of numbers."""
    if not isinstance(data, Sequence) or isinstance(data, bytes):
        return False
    if not len(data):
        return True
    depth, first = 0, data
    while isinstance(first, Sequence) and not isinstance(first, str) and len(first):
        depth, first = depth + 1, first[0]
    is_number = first is None or isinstance(first, Number | np.generic) or getattr(first, "ndim", None) == 0
    # Three levels are a list of (n, d) recordings: frames that are fields have four.
    return not is_number or isinstance(first, str) or depth in (3, 5)


@contextmanager
def _opening(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno is None:  # raised by a signal handler, not by the file
            raise
        raise InputError(f"{path}: cannot be read: {error.strerror}") from error


def _guarded(stream: Stream, path: Path) -> Stream:
    with _opening(path):
        yield from stream
