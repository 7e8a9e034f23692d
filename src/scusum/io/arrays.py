"""NumPy arrays, in memory or mapped from a file, as streams."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from scusum.data.names import take
from scusum.data.trajectory import Array, Trajectory
from scusum.errors import InputError
from scusum.io.limits import check_unpacked, check_width, float64_bytes
from scusum.io.request import Request, Stream
from scusum.io.selection import kept_places

CHUNK_VALUES = 500_000


def array_stream(array: Array | Callable[[], Array], source: str | None, request: Request) -> Stream:
    """An (n,), (n, d) or (n, C, H, W) array. No column is taken for time unless `time` names it.

    A file comes as a function that maps it. Each chunk is then copied from a mapping of its own, whose
    pages leave memory with it.
    """
    title, options = source or "the array", request.options

    def load() -> Array:
        return _oriented(array() if callable(array) else array, title, options.transpose)

    whole = load()
    width = math.prod(whole.shape[1:])
    step = max(1, CHUNK_VALUES // width)
    starts = range(0, len(whole), step)
    if whole.dtype.names or options.label is not None or options.group is not None or request.time_columns:
        from scusum.io.tables.frames import array_table

        yield from array_table(lambda: (load()[at : at + step] for at in starts), source, request)
        return
    places = kept_places([str(i) for i in range(width)], title, request)
    if not request.chunked:
        chosen = take(Trajectory.unnamed(whole, source), places)
        frames = chosen.frames
        on_disk = (
            isinstance(frames, np.memmap)
            and frames.dtype == np.float32
            and frames.nbytes > request.disk_bytes
        )
        if frames.dtype.itemsize < 4 and source is not None:  # it would take many times the file's size
            check_unpacked(float64_bytes(frames.size, frames.dtype), source)
        yield chosen if on_disk or frames.dtype == np.float64 else replace(chosen, frames=_floats(frames))
        return
    empty = take(Trajectory.unnamed(whole[:0], source), places)
    columns = slice(None) if places == list(range(width)) else places
    for at in starts:
        yield replace(empty, frames=_floats(load()[at : at + step].reshape(-1, width)[:, columns]))


def _floats(frames: Array) -> Array:
    with np.errstate(invalid="ignore", over="ignore"):  # signalling NaNs, and long doubles out of range
        return np.array(frames, dtype=np.float64, order="C")


def _oriented(array: Array, title: str, transpose: bool) -> Array:
    if array.dtype.names:
        if array.ndim != 1 or transpose:
            raise InputError(f"{title}: an array with named fields must have one record for each frame")
    elif array.dtype.kind == "c":
        raise InputError(
            f"{title}: holds complex numbers; give real and imaginary parts as separate channels"
        )
    elif array.dtype.kind not in "biuf":
        raise InputError(f"{title}: holds {array.dtype} values, not numbers")
    if array.ndim == 0:
        raise InputError(f"{title}: is a single number; give n frames of d channels, with shape (n, d)")
    if transpose and array.ndim > 2:
        raise InputError(f"{title}: has shape {array.shape}, and transpose=true is for two dimensions")
    array = array.T if transpose else array
    if not array.size:
        raise InputError(f"{title}: is empty, with shape {array.shape}")
    check_width(math.prod(array.shape[1:]), title)
    return array
