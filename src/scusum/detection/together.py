"""Takes the next frames of many streams of one detector, which go through its networks together."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from scusum.data.times import epoch_seconds
from scusum.data.trajectory import Array, Trajectory
from scusum.detection.alarm import Alarm
from scusum.detection.feed import Arrivals
from scusum.detection.scheme import TRACE_COLUMNS
from scusum.detection.stream import Stream
from scusum.detection.trace import Band, Trace

SLAB_VALUES = 1 << 18  # scored in one go: enough to dilute the cost of a call, and few enough for the cache


def advance_together(
    streams: Sequence[Stream], chunks: Sequence[Trajectory], band: bool
) -> list[tuple[list[Alarm], Trace]]:
    """Each stream's alarms and trace, from its chunk of frames in the detector's channels."""
    starts, breaks = [stream.index for stream in streams], [chunk.break_flags() for chunk in chunks]
    traces = [np.empty((len(chunk), len(TRACE_COLUMNS))) for chunk in chunks]
    bands = [np.full((4, *chunk.frames.shape), np.nan) if band else None for chunk in chunks]
    unwatched = list(map(_pass_over, streams, chunks, breaks, traces))
    for slab in _slabs(chunks, unwatched):
        slab = [(k, rows) for k, rows in slab if not streams[k].stopped]
        if not slab:
            continue
        # After an alarm under `stop`, the frames that follow must not be counted.
        before = [streams[k].feed.copy() if streams[k].after_alarm == "stop" else None for k, _ in slab]
        times = [None if (time := chunks[k].time) is None else time[rows] for k, rows in slab]
        arrived = [
            streams[k].take(chunks[k].frames[rows], breaks[k][rows], time)
            for (k, rows), time in zip(slab, times, strict=True)
        ]
        evidence, done = streams[0].scheme.evidence(Arrivals.joined(arrived)), 0
        for (k, rows), arrivals, time, feed in zip(slab, arrived, times, before, strict=True):
            stream, count, first = streams[k], len(arrivals.frames), streams[k].index
            own = None if (whole := bands[k]) is None else whole[:, rows]
            stream.scan(arrivals, evidence[done : done + count], time, traces[k][rows], own)
            done += count
            if feed is not None and (seen := stream.index - first) < count:
                feed.take(chunks[k].frames[rows][:seen], arrivals.breaks[:seen], None)
                stream.feed = feed
            stream.feed.forget()
    results = []
    for stream, start, trace, whole in zip(streams, starts, traces, bands, strict=True):
        seen, alarms, stream.waiting = stream.index - start, stream.waiting, []
        increment, statistic, threshold, distance = trace[:seen].T
        found = None if whole is None else Band(*whole[:, :seen])
        results.append((alarms, Trace(start, increment, statistic, threshold, distance, found)))
    return results


def _pass_over(stream: Stream, chunk: Trajectory, breaks: Array, trace: Array) -> int:
    """Deal with the frames at the start of a chunk that are not to be watched, and give their number."""
    if not stream.coverage.lasting or stream.stopped or not len(chunk):
        return 0
    first, told, regime = stream.index, len(stream.waiting), stream.ledger.regime
    stamp_of = partial(stream.clock.stamp_of, first=first, times=chunk.time)
    if count := stream.pass_over(chunk.frames, epoch_seconds(chunk.time), breaks, stamp_of):
        trace[:count] = 0.0, 0.0, stream.scheme.limits[0], np.nan
        stream.note_rows(first, None if chunk.time is None else chunk.time[:count], told, regime)
    return count


def _slabs(chunks: Sequence[Trajectory], starts: Sequence[int]) -> list[list[tuple[int, slice]]]:
    """The chunks' rows from `starts` on, in lots of about SLAB_VALUES. A lot holds at most one slice of each chunk."""
    slabs: list[list[tuple[int, slice]]] = []
    room = 0
    for k, (chunk, start) in enumerate(zip(chunks, starts, strict=True)):
        rows = max(SLAB_VALUES // len(chunk.channels), 64)
        for first in range(start, len(chunk), rows):
            count = min(rows, len(chunk) - first)
            if count > room:
                slabs.append([])
                room = rows
            slabs[-1].append((k, slice(first, first + count)))
            room -= count
    return slabs
