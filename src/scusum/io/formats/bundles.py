"""Files that hold several arrays by name: the channels of one recording, or a recording each."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path

from scusum.data.names import folded
from scusum.data.notes import Notes, note, quoted
from scusum.data.trajectory import Array
from scusum.errors import InputError
from scusum.io.arrays import array_stream
from scusum.io.limits import check_width
from scusum.io.options import listed
from scusum.io.request import Request, Stream
from scusum.io.tables.column_names import Hint, suggests, words
from scusum.io.timeline import Timeline, epoch_scale, from_epoch

_TIME_NAMES = {"t", "ts", "tt", "tout", "times", "timestamps"}
_RISING = 0.9  # the share of a time vector's steps that do not go back
_RECORDING = re.compile(
    r"\b(?:run|trial|take|recording|rec|session|experiment|exp|episode|batch|subject|traj|trajectory|day|rep"
    r"|train|test|valid|validation|pre|post|before|after|normal|fault|faulty|healthy) ?[0-9]*\b"
)
_CHANNEL = re.compile(r"(?:ch|chan|channel|sensor|axis|ai|adc|tc|temp|acc|emg|eeg|volt)[a-z]* ?")


def bundle_streams(arrays: Mapping[str, Array | None], path: Path, request: Request) -> Iterator[Stream]:
    """The recordings among these arrays. None stands for an entry that cannot be loaded safely."""
    usable = {
        name: array.ravel() if array.ndim == 2 and array.shape[1] == 1 else array
        for name, array in arrays.items()
        if array is not None and array.size > 1 and (array.dtype.kind in "biufM" or array.dtype.names)
    }
    time_name = _time_entry(usable, path, request)
    time = None if time_name is None else usable.pop(time_name)
    key = request.options.key
    if key is not None and key not in usable:
        raise InputError(f"{path}: key={key} is not among its arrays of numbers: {quoted(list(usable), 20)}")
    if not usable:
        raise InputError(f"{path}: holds no array of numbers; pickled objects are never loaded")
    others = [name for name in arrays if name not in usable and name != time_name]
    if others and key is None:
        note(str(path), f"left out what is not an array of numbers: {quoted(others)}")
    if key is None and (channels := _channels(usable, time, str(path), request)):
        yield _as_table(channels, time_name, time, str(path), request)
        return
    if time is not None:
        options = replace(request.options, time=None)
        request = replace(request, options=options, chunked=False)
    for name in usable if key is None else [key]:
        stream = array_stream(usable[name], f"{path}:{name}" if len(usable) > 1 else str(path), request)
        yield stream if time is None else _timed(stream, time, request)


def _channels(
    arrays: dict[str, Array], time: Array | None, source: str, request: Request
) -> dict[str, Array]:
    """The arrays that are the channels of one recording. None are, where each is a recording of its own."""
    options = request.options
    lengths = [len(array) for array in arrays.values()]
    length = len(time) if time is not None else max(lengths, key=lengths.count)
    fitting = {k: a for k, a in arrays.items() if len(a) == length and a.ndim <= 2 and not a.dtype.names}
    named = [*listed(options.columns), *request.wanted_names, *listed(options.label), *listed(options.group)]
    by_name = not {folded(n.rpartition(".")[0] or n) for n in named}.union(map(folded, named)).isdisjoint(
        map(folded, arrays)
    )
    if options.arrays == "channels" and (not fitting or (time is None and len(fitting) < len(arrays))):
        raise InputError(
            f"{source}: arrays=channels needs vectors or matrices of one length; choose one with key="
        )
    if options.arrays is None and not by_name:
        if len(fitting) < 2 or options.transpose or (time is None and len(fitting) < len(arrays)):
            return {}
        widths = {array[0].size for array in fitting.values()}
        if request.wanted and not request.wanted_names and widths == {len(request.wanted)}:
            return {}  # the detector was trained on such arrays one by one
        together, clear = _look_like_channels(fitting, widths, timed=time is not None)
        if not clear:
            taken, other = (
                ("the channels of one recording", "recordings")
                if together
                else ("a recording each", "channels")
            )
            note(
                source,
                f"took {quoted(list(fitting))} for {taken}; if not, set arrays={other}, or pick one with key=",
            )
        if not together:
            return {}
    elif options.arrays == "recordings":
        return {}
    if left := [name for name in arrays if name not in fitting]:
        note(source, f"left out {quoted(left)}, not of the length of the others; key= picks one array")
    return fitting


def _look_like_channels(arrays: dict[str, Array], widths: set[int], timed: bool) -> tuple[bool, bool]:
    """Whether arrays of one length are rather channels than recordings, and whether that is beyond doubt."""
    names = [words(name) for name in arrays]
    stems = {re.sub("[0-9]+", "", name) for name in names}
    if len(widths) > 1:
        return True, timed
    if all(map(_RECORDING.search, names)) and (len(stems) == 1 or not timed):
        return False, True
    if widths != {1}:
        return False, not timed
    if len(stems) == 1:
        numbered_channels = bool(_CHANNEL.fullmatch(stems.pop()))
        return numbered_channels or timed, numbered_channels
    return True, timed


def _as_table(
    channels: dict[str, Array], time_name: str | None, time: Array | None, source: str, request: Request
) -> Stream:
    from scusum.io.tables.frames import series_of, typed_table

    check_width(sum(array[0].size for array in channels.values()), source)
    columns = [
        (name if array.ndim == 1 else f"{name}.{place}", series_of(column))
        for name, array in channels.items()
        for place, column in enumerate(array.reshape(len(array), -1).T)
    ]
    if time is not None:
        columns.append((str(time_name), series_of(time)))
        request = replace(request, options=replace(request.options, time=time_name))
    return typed_table(lambda: [columns], source, request)


def _time_entry(arrays: Mapping[str, Array], path: Path, request: Request) -> str | None:
    """The entry that holds the time stamps of the others."""
    vectors = {name: a for name, a in arrays.items() if a.ndim == 1 and not a.dtype.names}
    if request.options.time is not None:
        return next((name for name in request.time_columns if name in vectors), None)
    for name, vector in vectors.items():
        own = name.rpartition(".")[2]  # the field of a struct
        timely = (folded(own) in _TIME_NAMES or suggests(own, Hint.TIME)) and own != "T"
        rising = timely and (vector[1:] >= vector[:-1]).mean() > _RISING
        if (vector.dtype.kind == "M" or rising) and len(arrays) > 1 and name != request.options.key:
            note(str(path), f"took the array {name!r} for the time; if it is data, set time=false")
            return name
    return None


def _frame(start: int, row: int) -> str:
    return f"frame {start + row}"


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
        breaks = timeline.breaks(stamps, getattr(chunk, "group_numbers", None), partial(_frame, start))
        start += len(chunk)
        yield replace(chunk, time=stamps, breaks=breaks, period=timeline.period)
    if start < len(time):
        raise InputError(f"{source}: has {start} frames for {len(time)} time stamps; see key= and transpose=")
