"""How an input is read: the readers' decisions, and a summary of the frames that they give."""

import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain
from typing import Any

import numpy as np

from scusum.data.notes import Decision, recorded
from scusum.data.times import epoch_seconds, stamp
from scusum.data.trajectory import Array, Trajectory
from scusum.errors import InputError
from scusum.io.chunks import concatenate, rows_of
from scusum.io.following import follow
from scusum.io.options import ReadOptions, checked_options
from scusum.io.reading import read_chunks
from scusum.io.request import Stream

_SHOWN_COLUMNS, _SHOWN_CHANNELS, _SHOWN_BREAKS = 60, 8, 5
_UNITS = {"d": 86_400, "h": 3600, "min": 60, "s": 1, "ms": 1e-3, "µs": 1e-6}


def inspect(data: Any, rows: int = 5, **options: Any) -> "Inspection":
    """How one file, array or data frame is read. `print` the result.

    Args:
        data: the file, or the data itself.
        rows: how many of the first frames to keep.
        options: the settings of `scusum.read`.

    Examples:
        >>> import polars as pl
        >>> found = inspect(pl.DataFrame({"time": [0, 1, 2, 30], "flow": [5.2, 4.9, 5.1, 5.0]}))
        >>> found.columns["time"].choice, found.period, found.breaks
        ('time', 1.0, [3])
    """
    first, *others = inspections(data, checked_options("inspect", **options), rows)
    if others:
        raise InputError(f"inspect() takes one recording, but there are {len(others) + 1}; name one of them")
    return first


def inspections(
    data: Any, options: ReadOptions, rows: int, categories: Sequence[str] = ()
) -> Iterator["Inspection"]:
    """One for each recording, read in chunks. The first that cannot be read has an `error`, and is the last."""
    if isinstance(data, str) and data == "-":
        streams: Iterator[Stream] = iter([follow(sys.stdin.buffer, options, categories=categories)])
    else:
        streams = read_chunks(data, options, categories=categories)
    while True:
        with recorded() as record:
            found = Inspection(record.layout, record.columns, record.notes, options.gap)
            try:
                if (stream := next(streams, None)) is None:
                    return
                for chunk in stream:
                    found.add(chunk, rows)
            except InputError as error:
                if not record.layout and not record.columns:
                    raise
                found.error = error
        yield found
        if found.error:
            return


@dataclass(repr=False)
class Inspection:
    """One recording as it was read.

    Attributes:
        layout: the decisions about the whole input, such as its delimiter.
        columns: each column's role, with the reason and the setting that would change it.
        notes: the warnings that reading it gives.
        frames: how many there are.
        head: the first of them, or None if none could be read.
        period: the usual step in time.
        breaks: the frames that follow a gap or a step back in time.
        error: what ended the reading, if anything did.
    """

    layout: dict[str, Decision]
    columns: dict[str, Decision]
    notes: list[str]
    gap: float
    frames: int = 0
    head: Trajectory | None = None
    period: float | None = None
    breaks: list[int] = field(default_factory=list)
    error: InputError | None = None
    _figures: Array = field(
        default_factory=lambda: np.zeros((3, 0))
    )  # missing, least and greatest, by channel
    _times: list[Any] = field(default_factory=list)  # the first stamp and the latest
    _jumps: list[str] = field(default_factory=list)

    def add(self, chunk: Trajectory, rows: int) -> None:
        """Take the next chunk, and keep the first `rows` frames."""
        if not len(chunk):
            return
        frames, time = chunk.frames, chunk.time
        figures = np.array([np.isnan(frames).sum(axis=0), np.fmin.reduce(frames), np.fmax.reduce(frames)])
        if self.head is not None:
            missing, least, greatest = zip(self._figures, figures, strict=True)
            figures = np.array([np.add(*missing), np.fmin(*least), np.fmax(*greatest)])
        if self.head is None or len(self.head) < rows:
            self.head = rows_of(concatenate([self.head, chunk] if self.head else [chunk]), 0, rows)
        if time is not None:
            for row in chunk.breaks[: _SHOWN_BREAKS - len(self._jumps)]:
                before = (time[:row][np.isfinite(time[:row])][-1:], self._times[1:])
                since = f"from {stamp(next(chain(*before), None))} " if chunk.groups is None else ""
                self._jumps.append(f"before frame {self.frames + row:,}: {since}to {stamp(time[row])}")
            if len(known := time[np.isfinite(time)]):
                self._times = [(self._times or known)[0], known[-1]]
        self.breaks += (self.frames + chunk.breaks).tolist()
        self._figures, self.period, self.frames = figures, chunk.period, self.frames + len(chunk)

    def __repr__(self) -> str:
        head = self.head
        title = "No frame could be read."
        if head is not None:
            size = f"{_counted(self.frames, 'frame')} of {_counted(len(head.channels), 'channel')}"
            source = "Standard input" if head.source == "-" else head.source or "The data"
            title = f"{source}: {size}{' before the error' * bool(self.error)}"
            if len(head.channels) > self.frames and not head.named and not self.error:
                title += ". If each row is a channel, set transpose=true."
        sections = {
            "Layout": _aligned([[name, d.choice, d.reason, d.setting] for name, d in self.layout.items()]),
            "Columns": self._column_lines(),
            "Time": [] if head is None else self._time_lines(),
            "First frames": self._frame_lines(head) if head else [],
            "Warnings": self.notes,
        }
        parts = ["\n  ".join([name, *lines]) for name, lines in sections.items() if lines]
        return "\n\n".join([title, *parts])

    def _column_lines(self) -> list[str]:
        channels = {name: place for place, name in enumerate([] if self.head is None else self.head.channels)}
        columns = self.columns or dict.fromkeys(channels, Decision("channel", "as all are here", "ignore="))
        table, shown = [["name", "role", "values", "why", "to change it"]], 0
        for name, decision in columns.items():
            values = ""
            if name in channels:
                if (shown := shown + 1) > _SHOWN_COLUMNS:
                    continue
                missing, least, greatest = self._figures[:, channels[name]]
                values = f"{least:.6g} to {greatest:.6g}" + (f", {missing:,.0f} missing" if missing else "")
                values = "all missing" if missing == self.frames else values
            table.append([name, decision.choice, values, decision.reason, decision.setting])
        more = [f"and {_counted(shown - _SHOWN_COLUMNS, 'more channel')}"] * (shown > _SHOWN_COLUMNS)
        return _aligned(table) + more if columns else []

    def _time_lines(self) -> list[str]:
        if not self._times:
            return [
                "none, so the frames count as evenly spaced; time= names a column, and time_format= its pattern"
            ]
        step = f"{self.period:.6g}" if self.period else "unknown"
        if self.period and epoch_seconds(np.array(self._times)) is not None:
            unit = next((unit for unit, size in _UNITS.items() if self.period >= size), "µs")
            step = f"{self.period / _UNITS[unit]:.6g} {unit}"
        breaks = _counted(len(self.breaks), "gap") if self.breaks else "no gaps"
        return [
            f"from {stamp(self._times[0])} to {stamp(self._times[1])}, with a usual step of {step}",
            f"{breaks} (a step back, or one of over {self.gap:g} usual steps; gap= sets the factor)",
            *self._jumps,
        ]

    def _frame_lines(self, head: Trajectory) -> list[str]:
        columns = [] if head.time is None else [["time", *(str(stamp(time)) for time in head.time)]]
        columns += [
            [name, *own] for name, own in (("group", head.groups), ("label", head.labels)) if own is not None
        ]
        for name, values in zip(head.channels[:_SHOWN_CHANNELS], head.frames.T, strict=False):
            columns.append([name, *(f"{value:.10g}" for value in values)])
        columns += [["…"] * (len(head) + 1)] * (len(head.channels) > _SHOWN_CHANNELS)
        return _aligned(list(zip(*columns, strict=True)))


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
