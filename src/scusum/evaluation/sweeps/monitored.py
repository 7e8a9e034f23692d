"""A sweep that runs the monitor itself in each cell, for a detector that is more than one fixed CUSUM."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from scusum.data.trajectory import Array, Trajectory
from scusum.detection.detector import Detector
from scusum.evaluation.sweeps.cells import Grid, bound_columns, estimate_columns, mean_increments
from scusum.io.chunks import rows_of

_FRESH_STARTS = 30  # for each cell, over all streams: the mean delay is then known to about a tenth
_FIRST_CHUNK = 128  # frames; most alarms come within these, and the rest of the stream need not be scored


def is_one_cusum(detector: Detector, streams: Sequence[Trajectory]) -> bool:
    """Whether its alarms on these streams are those of rule (19) on its increments, whatever b and M."""
    if not detector.scheme.is_one_cusum:
        return False
    # The increment of a pair that lacks channels depends on b.
    for stream in (one for one in streams if not np.isfinite(one.frames).all()):
        monitor = detector.with_limits(b=np.finfo(np.float32).max.item()).monitor("restart")
        monitor.advance(stream)
        if monitor.summary()["partly_scored_pairs"]:
            return False
    return True


def measure_monitor(
    grid: Grid, detector: Detector, pre: Sequence[Trajectory], post: Sequence[Trajectory]
) -> list[dict[str, Any]]:
    """The rows of sweep.csv, from the alarms of `scusum detect after_alarm=restart` with each b and M.

    The theorems are not about such a rule, so the columns of their bounds are None.
    """
    rows = []
    for M in grid.M:
        for b in grid.b:
            limited = detector.with_limits(b, M)
            (false, before), (true, after) = _run(limited, pre), _run(limited, post)
            drifts = mean_increments(before, after, M)
            ends = (
                true
                if detector.scheme.is_one_cusum
                else [np.cumsum(_fresh_delays(limited, one, len(post))) for one in post]
            )
            estimates = estimate_columns(
                _pooled(false, before), sum(map(len, before)), _separate(ends, after)
            )
            estimates["detections"] = sum(map(len, true)) if post else None
            rows.append({"b": b, "M": M} | estimates | drifts | bound_columns(b, M, drifts, None))
    return rows


def _fresh_delays(detector: Detector, stream: Trajectory, streams: int) -> list[int]:
    """The delays of new monitors, started all along a post-change stream and never overlapping.

    One monitor would learn the change as normal, and its times between alarms would be no delays.
    """
    delays: list[int] = []
    start, spacing = 0, len(stream) * streams // _FRESH_STARTS
    while (delay := _first_alarm(detector, stream, start)) is not None:
        delays.append(delay)
        start += max(delay, spacing, 1)
    return delays


def _first_alarm(detector: Detector, stream: Trajectory, start: int) -> int | None:
    monitor, size = detector.monitor("stop"), _FIRST_CHUNK
    while start < len(stream):
        if alarms := monitor.advance(rows_of(stream, start, start + size))[0]:
            return alarms[0].index
        start, size = start + size, 2 * size
    return None


def _run(detector: Detector, streams: Sequence[Trajectory]) -> tuple[list[Array], list[Array]]:
    """For each stream, the frames of its alarms and its increments. Frame n ends the n-th pair."""
    runs = [detector.monitor("restart").advance(stream) for stream in streams]
    onsets = [np.array([alarm.index for alarm in alarms if alarm.regime != "pre"], int) for alarms, _ in runs]
    return onsets, [trace.increment[1:] for _, trace in runs]


def _moments(alarms: Array) -> Array:
    gaps = np.diff(alarms, prepend=0).astype(np.float64)
    return np.array([len(gaps), gaps.sum(), gaps @ gaps])


def _pooled(alarms: list[Array], increments: list[Array]) -> Array:
    """The quiet end of one stream counts towards the first false alarm of the next."""
    starts = np.cumsum([0, *map(len, increments[:-1])])
    return _moments(np.concatenate([frames + start for frames, start in zip(alarms, starts, strict=True)]))


def _separate(alarms: list[Array], increments: list[Array]) -> Array:
    sums = np.zeros(5)
    for frames, s in zip(alarms, increments, strict=True):
        sums += [*_moments(frames), 0, 0] if len(frames) else [0, 0, 0, 1, len(s)]
    return sums
