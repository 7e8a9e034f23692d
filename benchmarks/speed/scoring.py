"""Scoring in batches and frame by frame, and the sweep."""

import subprocess
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import torch

import scusum
from benchmarks.speed import subjects, textbook
from benchmarks.speed.timing import Row, duration, race, speed_up
from scusum.cusum.grid import scan_grid

CHECKOUT = Path(__file__).resolve().parents[2]


def batch() -> Iterator[Row]:
    for d, pairs, goal in ((10, 16_384, 5), (93, 512, 100)):
        data, scorer = subjects.frames(d, 50_001, 2), textbook.Scorer(d)
        few = torch.from_numpy(data[: pairs + 1]).float()
        baselines = [partial(scorer.increments, few, rows) for rows in (256, 1024, 4096) if rows <= 2 * pairs]
        ours, *theirs = race(partial(subjects.detector(d).increments, data), *baselines, rounds=3)
        yield speed_up(f"`Detector.increments`, d = {d}, a pair", ours / 50_000, min(theirs) / pairs, goal)
        yield _share_of_peak(d, ours / 50_000)


def _share_of_peak(d: int, seconds: float) -> Row:
    """Counts one multiplication and one addition for each entry of each matrix that a pair passes through."""
    square = torch.rand(1500, 1500, dtype=torch.float64)
    peak = 2 * 1500**3 / race(lambda: square @ square)[0]
    matrices = [w for w in subjects.models(d)[0].network.state_dict().values() if w.ndim == 2 and w.any()]
    rate = 2 * 2 * (sum(w.numel() for w in matrices) + 2 * d * d) / seconds
    rates = (f"{value / 1e9:.1f} GFLOP/s" for value in (rate, peak))
    return Row("the same, against a large float64 matrix product", *rates, f"{rate / peak:.0%}")


def growth() -> Iterator[Row]:
    sizes = (10, 30, 93, 300, 1_000)
    runners = [partial(subjects.detector(d).increments, subjects.frames(d, 10_001, 2)) for d in sizes]
    first, *others = (seconds / 10_000 for seconds in race(*runners, rounds=3))
    for d, seconds in zip(sizes[1:], others, strict=True):
        work = f"`Detector.increments`, d = {d:,}, against d = 10"
        yield Row(work, duration(seconds), duration(first), f"{seconds / first:.1f} × the time")


def stepping() -> Iterator[Row]:
    data, scorer = subjects.frames(10, 5_000, 3), textbook.Scorer(10)
    few = torch.from_numpy(data[:201]).float()

    def follow(detector: scusum.Detector) -> None:
        monitor = detector.monitor()
        for frame in data:
            monitor.update(frame)

    kinds = {"": subjects.detector(10), " without `post`": subjects.detector(10, False)}
    *ours, theirs = race(
        *(partial(follow, kind) for kind in kinds.values()), partial(scorer.increments, few, 1)
    )
    for name, seconds in zip(kinds, ours, strict=True):
        yield speed_up(
            f"`Monitor.update`{name}, d = 10", seconds / len(data), theirs / 200, 20 if name else 30
        )


def peer() -> Iterator[Row]:
    data, detector = subjects.frames(10, 5_000, 3), subjects.detector(10)
    ours = race(lambda: list(map(detector.monitor().update, data)))
    subprocess.run([CHECKOUT / "scripts/benchmark_quality", "--setup"], check=True, stdout=subprocess.DEVNULL)
    theirs = subprocess.check_output(
        [CHECKOUT / ".venv-peers/bin/python", CHECKOUT / "benchmarks/quality/mmd_speed.py"]
    )
    yield speed_up(
        "`Monitor.update`, against alibi-detect's online MMD", ours[0] / len(data), float(theirs), 3
    )


def sweep() -> Iterator[Row]:
    s = np.random.default_rng(0).normal(-0.5, 1, 1_000_000)
    b, M, listed = np.linspace(1, 16, 32), np.geomspace(0.5, 8, 8).tolist(), s.tolist()
    # The loop takes as long for any cell, so one is timed.
    ours, cell = race(partial(scan_grid, [s], b, M), partial(textbook.alarms, listed, b.tolist()[8], M[4]))
    yield speed_up("a sweep of 32 × 8 cells over 1,000,000 increments", ours, 256 * cell, 500)
