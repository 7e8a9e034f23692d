"""The command's start-up time, its memory, and its rate on long files and on fleets."""

import itertools
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.speed import subjects
from benchmarks.speed.timing import Row, cost, duration, race, run

SCUSUM = Path(sys.executable).with_name("scusum")
# A child's peak counts its parent's at the moment of the fork, so a small process starts the one that is measured.
_MEASURE = "import sys; from benchmarks.speed.timing import run; print(*run(sys.argv[1:]))"
_numbers = itertools.count()


def _detect(folder: Path, name: str, *settings: str, with_post: bool = True) -> list[str]:
    detector = folder / f"{with_post}.pt"
    if not detector.exists():
        subjects.detector(10, with_post).save(detector)
    out = folder / str(next(_numbers))
    return [str(SCUSUM), "detect", f"detector={detector}", f"input={folder / name}", f"out={out}", *settings]


def _measured(command: list[str]) -> tuple[float, float]:
    seconds, megabytes = map(
        float, subprocess.check_output([sys.executable, "-c", _MEASURE, *command]).split()
    )
    return seconds, megabytes


def _table(count: int) -> pl.DataFrame:
    return pl.DataFrame(subjects.frames(10, count, 4), schema=[f"c{i}" for i in range(10)])


def start() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        _table(500).write_csv(folder / "short.csv")
        torch, helping, *detecting = race(
            partial(run, [sys.executable, "-c", "import torch"]),
            partial(run, [SCUSUM, "--help"]),
            lambda: run(_detect(folder, "short.csv", "plot=false")),
            lambda: run(_detect(folder, "short.csv", "plot=false", with_post=False)),
        )
    yield cost("`scusum --help`, against `import torch`", helping, torch, 0.5)
    yield cost("`scusum detect plot=false` on 500 frames, against `import torch`", detecting[0], torch, 2)
    yield cost("the same without `post`", detecting[1], torch, 2)


def _on_long_files(sizes: tuple[int, ...], with_post: bool) -> dict[int, tuple[float, float]]:
    """Seconds and peak megabytes, by the number of rows. `sizes` count in 100,000 rows."""
    with tempfile.TemporaryDirectory() as name:
        folder, part, found = Path(name), _table(100_000), {}
        for parts in sizes:
            with open(folder / "long.csv", "wb") as file:
                for k in range(parts):
                    part.write_csv(file, include_header=k == 0, float_precision=5)
            found[parts * len(part)] = _measured(_detect(folder, "long.csv", with_post=with_post))
    return found


def learning_memory() -> Iterator[Row]:
    (_, before), (_, after) = _on_long_files((10, 100), with_post=False).values()
    work = "peak memory without `post` on 10,000,000 rows, against 1,000,000"
    yield Row(work, f"{after:.0f} MB", f"{before:.0f} MB", f"{after / before:.2f} ×", "≤ 1.2")


def length() -> Iterator[Row]:
    found = _on_long_files((1, 10, 100), with_post=True)
    for (short, before), (long, after) in itertools.pairwise(found.items()):
        work = f"`scusum detect` on {long:,} CSV rows, against {short:,}"
        yield Row(
            work, duration(after[0]), duration(before[0]), f"{after[0] / before[0]:.1f} × the time", "≤ 10"
        )
        peaks = (f"{peak:.0f} MB" for peak in (after[1], before[1]))
        yield Row("its peak memory", *peaks, f"{after[1] / before[1]:.2f} ×", "≤ 1.2")


def fleet() -> Iterator[Row]:
    streams, count = 1_000, 1_000
    path = subjects.frames(10, streams * count, 5)
    interleaved = path.reshape(streams, count, 10).swapaxes(0, 1).reshape(-1, 10)
    monitors = [subjects.detector(10).monitor() for _ in range(streams)]

    def step() -> None:
        for monitor, frame in zip(itertools.cycle(monitors), interleaved[:50_000]):
            monitor.update(frame)

    yield Row(
        "1,000 monitors in turn, by `update`", f"{50_000 / race(step, rounds=2)[0]:,.0f} frames/s", "", ""
    )
    with tempfile.TemporaryDirectory() as name:
        folder, names = Path(name), [f"c{i}" for i in range(10)]
        # The one stream has the same rows in their own order: interleaved, they would be one long alarm.
        pl.DataFrame(path, names).write_csv(folder / "one.csv", float_precision=5)
        pl.DataFrame(interleaved, names).with_columns(machine=np.tile(np.arange(streams), count)).write_csv(
            folder / "fleet.csv", float_precision=5
        )
        for with_post in (True, False):

            def detect(*words: str, with_post: bool = with_post) -> None:
                run(_detect(folder, *words, "plot=false", with_post=with_post))

            many, one = race(
                partial(detect, "fleet.csv", "group=machine"), partial(detect, "one.csv"), rounds=2
            )
            work = f"`detect group=…` on {len(path):,} rows of 1,000 streams, against one stream"
            yield (
                cost(work, many, one, 2)
                if with_post
                else cost("the same without `post`", many, one, 2)._replace(goal="")
            )
