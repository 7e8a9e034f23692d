"""Brings whatever a user passes into a detector's own channels."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from scusum.data.categories import code
from scusum.data.channels import align, channel_order, check_period
from scusum.data.trajectory import Array, Trajectory
from scusum.errors import InputError
from scusum.io.options import ReadOptions
from scusum.io.reading import read_all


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

    def frame(self, frame: Any) -> Array:
        """(d,), from d numbers by position, or from a mapping or Series by name."""
        d = len(self.channels)
        if type(frame) is not np.ndarray and hasattr(frame, "keys") and getattr(frame, "ndim", 1) == 1:
            frame = self._by_name(frame)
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
            names = [str(key) for key in keys]
            by_position = not self.named and len(keys) == len(channels) and set(names) != set(channels)
            self._places = (
                list(range(len(keys)))
                if by_position
                else channel_order(names, channels, "The frame", "the detector")
            )
            self._keys = keys
        return [frame[keys[place]] for place in self._places]
