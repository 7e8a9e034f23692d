"""The frames of many streams at once, in the order in which they came."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from scusum.data.trajectory import Array, Trajectory
from scusum.detection.alarm import Alarm
from scusum.detection.monitor import Monitor
from scusum.detection.scheme import TRACE_COLUMNS

STOPPED = -1  # as a frame's index: its stream had ended at an alarm
_BAND = ("observed", "low", "high")


@dataclass(frozen=True)
class Outcome:
    """What the monitors made of n rows.

    Attributes:
        alarms: each with its row, in the order of the rows.
        index: (n,) each row's index in its own stream, or `STOPPED`.
        trace: (n, 4) its increment, statistic, threshold and distance.
        band: (n, 3, d) its values as they were watched, and the low and high ends of what was expected; or None.
    """

    alarms: list[tuple[int, Alarm]]
    index: Array
    trace: Array
    band: Array | None = None


def by_owner(owners: Array) -> tuple[Array | slice, list[tuple[int, slice]]]:
    """The order that sorts rows by their (n,) `owners`, and each owner's number with its rows in that order."""
    if owners.min() == (last := int(owners.max())):
        return slice(None), [(last, slice(0, len(owners)))]
    order = np.argsort(owners.astype(np.min_scalar_type(last)), kind="stable")  # small types sort by radix
    counts = np.bincount(owners)
    present, ends = np.flatnonzero(counts), np.cumsum(counts[counts > 0]).tolist()
    return order, list(zip(present.tolist(), map(slice, [0, *ends], ends), strict=True))


def advance_all(monitors: Sequence[Monitor], chunk: Trajectory, owners: Array, band: bool = False) -> Outcome:
    """Give each row of a chunk to the monitor that the (n,) `owners` name."""
    order, parts = by_owner(owners)
    frames, broken, rows = chunk.frames[order], chunk.break_flags()[order], np.arange(len(chunk))[order]
    time = None if chunk.time is None else chunk.time[order]
    chunks = [
        Trajectory(
            frames[own], chunk.channels, None if time is None else time[own], breaks=broken[own].nonzero()[0]
        )
        for _, own in parts
    ]
    results = Monitor.advance_together([monitors[owner] for owner, _ in parts], chunks, band=band)
    alarms, index, trace = [], np.full(len(chunk), STOPPED), np.empty((len(chunk), len(TRACE_COLUMNS)))
    for (_, own), (found, part) in zip(parts, results, strict=True):
        alarms += [(int(rows[own.start + alarm.index - part.start]), alarm) for alarm in found]
    counts = np.array([len(part.increment) for _, part in results])
    within = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    watched = rows[within + np.repeat([own.start for _, own in parts], counts)]
    index[watched] = within + np.repeat([part.start for _, part in results], counts)
    for column, name in enumerate(TRACE_COLUMNS):
        trace[watched, column] = np.concatenate([getattr(part, name) for _, part in results])
    bands = np.empty((len(chunk), len(_BAND), len(chunk.channels))) if band else None
    for column, name in enumerate(_BAND):
        if bands is not None:
            bands[watched, column] = np.concatenate([getattr(part.band, name) for _, part in results])
    return Outcome(sorted(alarms, key=lambda pair: pair[0]), index, trace, bands)
