"""Watches a whole recording, whose rows may be those of many machines."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from scusum.data.groups import group_rows, split_groups
from scusum.data.trajectory import Array, Trajectory
from scusum.detection.alarm import Alarm
from scusum.detection.monitor import Monitor
from scusum.detection.scheme import TRACE_COLUMNS
from scusum.detection.trace import Trace


class Watched(NamedTuple):
    """One stream of a recording.

    Attributes:
        rows: the recording's row of each of its alarms.
    """

    source: str | None
    alarms: list[Alarm]
    rows: list[int]
    trace: Trace


def watch(recording: Trajectory, new_monitor: Callable[[str | None], Monitor]) -> list[Watched]:
    """Its streams, each with a monitor of its own. A machine whose rows end early has fallen silent."""
    if recording.groups is None:
        alarms, trace = (monitor := new_monitor(recording.source)).advance(recording)
        return [Watched(monitor.source, alarms, [alarm.index for alarm in alarms], trace)]
    groups, found = list(group_rows(recording.groups)), []
    monitors = [new_monitor(name) for name, _ in groups]
    results = Monitor.advance_together(monitors, split_groups(recording))
    times = () if recording.time is None else recording.time[recording.time == recording.time]
    end = np.max(times) if len(times) else None
    for monitor, (_, rows), (alarms, trace) in zip(monitors, groups, results, strict=True):
        places = [int(rows[alarm.index]) for alarm in alarms]
        if end is not None and (silence := monitor.tick(end)):
            alarms, places = [*alarms, silence], [*places, len(recording)]
        found.append(Watched(monitor.source, alarms, places, trace))
    return found


def in_order(streams: Sequence[Watched]) -> list[Alarm]:
    """The alarms of one recording's streams, by row."""
    pairs = [pair for one in streams for pair in zip(one.rows, one.alarms, strict=True)]
    return [alarm for _, alarm in sorted(pairs, key=lambda pair: pair[0])]


def columns(streams: Sequence[Watched]) -> dict[str, Array]:
    """Those of `Detector.trace`."""
    return {
        "source": np.concatenate([np.full(len(one.trace.increment), one.source, object) for one in streams]),
        "index": np.concatenate([np.arange(len(one.trace.increment)) for one in streams]),
        **{name: np.concatenate([getattr(one.trace, name) for one in streams]) for name in TRACE_COLUMNS},
    }
