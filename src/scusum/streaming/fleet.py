"""The frames of many streams at once, in the order in which they came."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from scusum.data.trajectory import Array, Trajectory
from scusum.detection.alarm import Alarm
from scusum.detection.monitor import Monitor

STOPPED = -1  # as a frame's index: its stream had ended at an alarm


@dataclass(frozen=True)
class Outcome:
    """What the monitors made of n rows.

    Attributes:
        alarms: each with its row, in the order of the rows.
        index: (n,) each row's index in its own stream, or `STOPPED`.
        trace: (n, 3) its increment, statistic and threshold.
    """

    alarms: list[tuple[int, Alarm]]
    index: Array
    trace: Array


def rows_by_owner(owners: Array) -> Iterator[tuple[int, Array]]:
    """Each number among the (n,) `owners`, with its rows."""
    order = np.argsort(owners, kind="stable")
    starts = np.flatnonzero(np.diff(owners[order], prepend=-1))
    return zip(owners[order[starts]].tolist(), np.split(order, starts[1:]), strict=False)


def advance_all(monitors: Sequence[Monitor], chunk: Trajectory, owners: Array) -> Outcome:
    """Give each row of a chunk to the monitor that the (n,) `owners` name."""
    outcome = Outcome([], np.full(len(chunk), STOPPED), np.empty((len(chunk), 3)))
    broken = np.zeros(len(chunk), bool)
    broken[chunk.breaks] = True
    for owner, rows in rows_by_owner(owners):
        part = chunk
        if len(rows) < len(chunk):
            time = None if chunk.time is None else chunk.time[rows]
            part = replace(chunk, frames=chunk.frames[rows], time=time, breaks=np.flatnonzero(broken[rows]))
        alarms, trace = monitors[owner].advance(part)
        rows = rows[: len(trace.increment)]
        outcome.index[rows] = trace.start + np.arange(len(rows))
        outcome.trace[rows] = np.column_stack([trace.increment, trace.statistic, trace.threshold])
        outcome.alarms.extend((int(rows[alarm.index - trace.start]), alarm) for alarm in alarms)
    outcome.alarms.sort(key=lambda pair: pair[0])
    return outcome
