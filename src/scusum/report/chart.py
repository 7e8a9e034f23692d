"""What the report shows of a stream, in bounded memory however long the stream is."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from scusum.data.trajectory import Array
from scusum.detection.alarm import Alarm

MAX_BINS = 1500
MAX_CLOSE_UPS = 4
_MIN_BINS = 24
_MAX_GAPS = 100  # in time, that no bin spans
_MAX_INCIDENTS = 200  # the latest
_MAX_CHANNELS = 64  # of more than these, half are the first ones, and the others those that alarms blame
_MARGIN = 100  # frames on either side of a change, in a close-up
_GENERAL = 5  # columns before those of the channels


class Bins(NamedTuple):
    """m runs of consecutive frames, and k channels."""

    first: Array  # (m,) frames
    last: Array
    earliest: Array  # (m,) stamps: numbers, or dates as days since 1970. NaN if there are none.
    latest: Array
    distance: Array  # (m,) the highest
    least: Array  # (m, k) of the values
    most: Array
    low: Array  # (m, k) the ends of the band that was expected
    high: Array

    @classmethod
    def of(cls, rows: Array) -> "Bins":
        """From the rows of a `Chart`. They hold each maximum negated, so that merging takes minima alone."""
        first, last, earliest, latest, distance = rows[:, :_GENERAL].T
        least, most, low, high = (rows[:, _GENERAL + part :: 4] for part in range(4))
        return cls(first, -last, earliest, -latest, -distance, least, -most, low, -high)


@dataclass
class Incident:
    """An incident's number and alarms, and its frames from `start` to `stop`, which is None while it lasts."""

    number: int | None
    alarms: list[Alarm]
    start: int
    stop: int | None = None


@dataclass
class CloseUp:
    """The frames around an alarm, as rows of a `Chart` with its leading channel alone."""

    alarm: Alarm
    place: int
    rows: Array

    @property
    def peak(self) -> float:
        """The highest distance from the alarm on."""
        bins = Bins.of(self.rows)
        return float(np.nanmax(bins.distance[bins.first >= self.alarm.index], initial=0))


class Chart:
    """The extremes of bins that grow with the stream, its incidents, and close-ups of the largest.

    Args:
        channels: the detector's.
        tracking: whether an incident lasts until a return. Otherwise it ends with its alarm.
        incident: the one that is open at the first frame.

    Attributes:
        bins: how many there may be. Close-ups are kept only with `MAX_BINS` or more.
        dated: whether the stamps are dates.
        places: those of the channels that are kept.
    """

    def __init__(self, channels: Sequence[str], tracking: bool, incident: int | None = None) -> None:
        self.channels, self._tracking = channels, tracking
        self.bins, self.dated = MAX_BINS, False
        self.places = list(range(len(channels) if len(channels) <= _MAX_CHANNELS else _MAX_CHANNELS // 2))
        self.incidents = [] if incident is None else [Incident(incident, [], 0)]
        self.close_ups: list[CloseUp] = []
        self._rows = self._tail = np.zeros((0, _GENERAL + 4 * len(self.places)))

    def binned(self) -> Bins:
        """The whole stream so far."""
        return Bins.of(self._rows)

    def add(self, start: int, time: Array, distance: Array, band: Array, alarms: Sequence[Alarm]) -> None:
        """Take the next n frames.

        Args:
            start: the index of the first.
            time: (n,) as in `Bins`.
            distance: (n,) from normal.
            band: (n, 3, d) the values, and the low and high ends of what was expected.
            alarms: those that they raised, without notices.
        """
        for alarm in alarms:
            self._take_alarm(alarm)
        if len(self.places) < band.shape[2]:
            band = band[:, :, self.places]
        rows, index = np.empty((len(time), self._rows.shape[1])), start + np.arange(len(time))
        for column, values in enumerate((index, -index, time, -time, -distance)):
            rows[:, column] = values
        for part, values in enumerate((band[:, 0], -band[:, 0], band[:, 1], -band[:, 2])):
            rows[:, _GENERAL + part :: 4] = values
        if self.bins >= MAX_BINS:
            self._keep_close_ups(rows, alarms)
        rows = np.concatenate([self._rows, rows])
        offsets = (rows[:, 0] - rows[0, 0]).astype(np.int64)
        shift = (int(offsets[-1]) // min(max(self.bins, _MIN_BINS), MAX_BINS)).bit_length()
        starts = np.diff(offsets >> shift, prepend=-1) > 0
        earliest, latest = rows[:, 2], -rows[:, 3]
        jumps = np.abs(earliest[1:] - latest[:-1])
        starts[1:] |= jumps > (np.nansum(jumps) + np.nansum(latest - earliest)) / _MAX_GAPS
        self._rows = np.fmin.reduceat(rows, np.flatnonzero(starts))

    def end_incident(self, frame: int) -> None:
        """End the open incident, if there is one."""
        if self.incidents and self.incidents[-1].stop is None:
            self.incidents[-1].stop = frame

    def _take_alarm(self, alarm: Alarm) -> None:
        if not self.incidents or self.incidents[-1].number != alarm.incident:
            self.end_incident(alarm.change_index)
            self.incidents = [
                *self.incidents[1 - _MAX_INCIDENTS :],
                Incident(alarm.incident, [], alarm.change_index),
            ]
        alarms = self.incidents[-1].alarms
        alarms[_MAX_INCIDENTS // 10 :] = [alarm]
        if alarm.kind != "change" or not self._tracking:
            self.end_incident(alarm.index)
        for place in map(self.channels.index, alarm.channels[:3]):
            if place not in self.places and len(self.places) < _MAX_CHANNELS:
                self.places.append(place)
                self._rows, self._tail = (
                    np.pad(rows, ((0, 0), (0, 4)), constant_values=np.nan)
                    for rows in (self._rows, self._tail)
                )

    def _keep_close_ups(self, rows: Array, alarms: Sequence[Alarm]) -> None:
        for close_up in self.close_ups:
            if len(more := self._excerpt(rows, close_up.place, 0, close_up.alarm.index + _MARGIN)):
                close_up.rows = np.concatenate([close_up.rows, more])
        rows = np.concatenate([self._tail, rows])
        changes = [alarm for alarm in alarms if alarm.kind == "change" and alarm.channels]
        for alarm in sorted(changes, key=lambda alarm: -alarm.severity)[: 10 * MAX_CLOSE_UPS]:
            if (place := self.channels.index(alarm.channels[0])) in self.places:
                first = max(alarm.change_index, alarm.index - 4 * _MARGIN) - _MARGIN
                self.close_ups.append(
                    CloseUp(alarm, place, self._excerpt(rows, place, first, alarm.index + _MARGIN))
                )
        self.close_ups = sorted(self.close_ups, key=lambda one: -one.peak)[:MAX_CLOSE_UPS]
        self._tail = rows[-2 * _MARGIN :].copy()

    def _excerpt(self, rows: Array, place: int, first: int, stop: int) -> Array:
        column = _GENERAL + 4 * self.places.index(place)
        rows = rows[slice(*np.searchsorted(rows[:, 0], [first, stop]))]
        return rows[:, [*range(_GENERAL), *range(column, column + 4)]]
