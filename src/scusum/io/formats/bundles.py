"""Files that hold several arrays by name."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path

from scusum.data.names import folded
from scusum.data.notes import Notes, note, quoted
from scusum.data.trajectory import Array
from scusum.errors import InputError
from scusum.io.arrays import array_stream
from scusum.io.request import Request, Stream
from scusum.io.timeline import Timeline, epoch_scale, from_epoch

_TIME_NAMES = {"t", "time", "times", "timestamp", "timestamps"}


def bundle_streams(arrays: Mapping[str, Array | None], path: Path, request: Request) -> Iterator[Stream]:
    """A stream for each array of numbers. None stands for an entry that cannot be loaded safely."""
    usable = {
        name: array
        for name, array in arrays.items()
        if array is not None and array.size > 1 and (array.dtype.kind in "biufM" or array.dtype.names)
    }
    time_name = _time_entry(usable, path, request)
    time = None if time_name is None else usable.pop(time_name)
    if time is not None:
        request = replace(request, options=replace(request.options, time=None))
    key = request.options.key
    if key is not None and key not in usable:
        raise InputError(f"{path}: key={key} is not among its arrays of numbers: {quoted(list(usable), 20)}")
    if not usable:
        raise InputError(f"{path}: holds no array of numbers; pickled objects are never loaded")
    others = [name for name in arrays if name not in usable and name != time_name]
    if others and key is None:
        note(str(path), f"left out what is not an array of numbers: {quoted(others)}")
    for name in usable if key is None else [key]:
        source = f"{path}:{name}" if len(usable) > 1 else str(path)
        stream = array_stream(
            usable[name], source, replace(request, chunked=request.chunked and time is None)
        )
        yield stream if time is None else _timed(stream, time, request)


def _time_entry(arrays: Mapping[str, Array], path: Path, request: Request) -> str | None:
    """The entry that holds the time stamps of the others."""
    vectors = {name: a for name, a in arrays.items() if a.ndim == 1 and not a.dtype.names}
    if request.options.time is not None:
        return next((name for name in request.time_columns if name in vectors), None)
    for name, vector in vectors.items():
        rising = folded(name) in _TIME_NAMES and name != "T" and (vector[1:] >= vector[:-1]).mean() > 0.9
        if (vector.dtype.kind == "M" or rising) and len(arrays) > 1 and name != request.options.key:
            note(str(path), f"took the array {name!r} for the time; if it is data, set time=false")
            return name
    return None


def _timed(stream: Stream, time: Array, request: Request) -> Stream:
    if time.dtype.kind != "M":
        time = from_epoch(time.astype(float), epoch_scale(time.astype(float)))
    start = 0
    timeline = None
    for chunk in stream:
        source = chunk.source or "the data"
        stamps = time[start : start + len(chunk)]
        if len(stamps) < len(chunk):
            raise InputError(f"{source}: has more frames than the {len(time)} time stamps; choose with key=")
        timeline = timeline or Timeline(request.options.gap, Notes(source))
        breaks = timeline.breaks(stamps, chunk.groups, lambda row, start=start: f"frame {start + row}")  # type: ignore[misc]
        start += len(chunk)
        yield replace(chunk, time=stamps, breaks=breaks, period=timeline.period)
    if start < len(time):
        raise InputError(f"{source}: has {start} frames for {len(time)} time stamps; see key= and transpose=")
