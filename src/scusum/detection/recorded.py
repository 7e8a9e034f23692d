"""Watches a whole recording, whose rows may be those of many machines."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from scusum.data.groups import group_rows, split_groups
from scusum.data.times import epoch_seconds
from scusum.data.trajectory import Array, Trajectory
from scusum.detection.alarm import Alarm
from scusum.detection.feed import Feed
from scusum.detection.machines import machine_of
from scusum.detection.monitor import Monitor
from scusum.detection.options import MonitorOptions
from scusum.detection.scheme import TRACE_COLUMNS
from scusum.detection.shared import Shared
from scusum.detection.together import SLAB_VALUES
from scusum.detection.trace import Trace
from scusum.io.chunks import rows_of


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


def increments(shared: Shared, recording: Trajectory, entered: int) -> Array:
    """Those of `Detector.increments`, for the test from "pre" to the regime at this place."""
    scheme, feed, s = shared.scheme, Feed(shared.preparation, shared.gate), np.empty(len(recording))
    state, breaks, rows = (
        scheme.new_state(),
        recording.break_flags(),
        max(4 * SLAB_VALUES // len(shared.gate.centre), 64),
    )
    if fleet := shared.fleet:
        first = shared.preparation.of_recording(rows_of(recording, 0, MonitorOptions.baseline_frames))
        feed.baseline = fleet.known(machine_of(recording)) or fleet.measure(np.asarray(first.frames, float))
    seconds = epoch_seconds(recording.time) if scheme.uses_clock else None
    for start in range(0, len(recording), rows):
        slab = slice(start, start + rows)
        arrivals = feed.take(recording.frames[slab], breaks[slab], None if seconds is None else seconds[slab])
        s[slab] = scheme.increments(scheme.evidence(arrivals), arrivals.pairs.status, entered, state)
    return s[max(1 if one.model.automatic_order else one.model.order for one in scheme.models) :]
