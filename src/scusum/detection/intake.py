"""Brings whatever a user passes into a detector's own channels."""

import datetime
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from scusum.data.categories import code
from scusum.data.channels import align, channel_order, check_period
from scusum.data.names import folded
from scusum.data.trajectory import Array, Trajectory
from scusum.errors import InputError
from scusum.io.options import ReadOptions
from scusum.io.reading import read_all
from scusum.io.tables.column_names import is_perhaps_time_name, is_time_name


@dataclass
class Intake:
    """The form of the frames that a detector was trained on."""

    channels: list[str]
    named: bool  # whether channels are matched by name, and not by position
    shape: tuple[int, ...] | None  # of a frame that is an image
    period: float | None  # the time between frames
    motion: str  # how motion files are read
    categories: list[str]
    _keys: list[Any] = field(default_factory=list)  # of the last frame that came by name
    _places: list[int] = field(default_factory=list)  # of the channels among those
    _time_key: Any = None  # and the one that holds its time

    def aligned(self, trajectory: Trajectory, name: str = "the detector") -> Trajectory:
        return align(trajectory, self.channels, self.named, name)

    def streams(self, data: Any, reading: ReadOptions | None = None) -> list[Trajectory]:
        """Each recording in the data, in these channels."""
        reading = replace(reading or ReadOptions(), motion=self.motion)
        by_position = isinstance(data, np.ndarray) and self.named
        found = read_all(data, reading, self.channels, () if by_position else self.categories)
        for one in found:
            check_period(one.period, self.period, one.source)
        return [self.aligned(one) for one in found]

    def frame(self, frame: Any) -> tuple[Array, Any]:
        """The (d,) values and the time or None, from d numbers by position, or from a mapping or Series by name."""
        if type(frame) is np.ndarray or not hasattr(frame, "keys") or getattr(frame, "ndim", 1) != 1:
            return self._values(frame), None
        values = self._values(self._by_name(frame))
        if self._time_key is not None:
            return values, frame[self._time_key]
        label = getattr(frame, "name", None)  # of a row of a table that is indexed by time
        return values, label if isinstance(label, datetime.datetime) else None

    def _values(self, frame: Any) -> Array:
        d = len(self.channels)
        try:
            if self.categories and np.shape(np.asarray(frame, object)) == (d,):
                frame = [
                    code(v) if name in self.categories else v
                    for name, v in zip(self.channels, frame, strict=True)
                ]
            values = np.asarray(frame, np.float64)
        except (TypeError, ValueError) as error:
            raise InputError(f"A frame must be {d} numbers, with NaN for a missing one: {error}") from error
        if values.shape == (d,):
            return values
        if values.shape == self.shape or (values.ndim == 0 and d == 1):
            return values.reshape(-1)
        remedy = (
            "Pass a batch to Monitor.extend or Detector.detect."
            if values.ndim > 1
            else "Give one for each channel."
        )
        raise InputError(
            f"Monitor.update takes one frame of {d} values, but got shape {values.shape}. {remedy}"
        )

    def _by_name(self, frame: Any) -> list[Any]:
        keys, channels = list(frame.keys()), self.channels
        if keys != self._keys or not self._places:
            time = self._time_place([str(key) for key in keys])
            places = [place for place in range(len(keys)) if place != time]
            names = [str(keys[place]) for place in places]
            if self.named or len(names) != len(channels) or set(names) == set(channels):
                places = [places[k] for k in channel_order(names, channels, "The frame", "the detector")]
            self._keys, self._places, self._time_key = keys, places, None if time is None else keys[time]
        return [frame[keys[place]] for place in self._places]

    def _time_place(self, names: list[str]) -> int | None:
        """Among the names that are no channel's."""
        own = {folded(name) for name in self.channels} if self.named else set()
        spare = [name for name in names if folded(name) not in own] if len(names) > len(self.channels) else []
        for is_time in ("time".__eq__, is_time_name, is_perhaps_time_name):
            if found := list(filter(is_time, spare)):
                return names.index(found[0])
        return None
