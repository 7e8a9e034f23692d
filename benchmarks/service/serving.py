"""The service over HTTP: its rate against `detect group=`, and its delay."""

import json
import resource
import subprocess
import sys
import time
from argparse import Namespace
from collections.abc import Iterator, Sequence

import numpy as np

from benchmarks.service.client import Post, started
from benchmarks.service.plant import Plant

Lines = Iterator[str | Sequence[str]]

_SENDERS = 8
_LEAD_ROWS = 300  # of each stream, before the timed load


def _detect(plant: Plant, rows: int) -> tuple[float, float, set[tuple[str, int]]]:
    """The seconds and CPU seconds of `detect group=` on the first rows of each stream, and its alarms."""
    plant.table(rows).write_csv(file := plant.folder / f"{rows}.csv")
    settings = [f"detector={plant.detector}", f"input={file}", "group=machine", "plot=false", "trace=false"]
    before, start = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter()
    command = [sys.executable, "-m", "scusum", "detect", *settings]
    done = subprocess.run(command, cwd=plant.folder, capture_output=True, text=True, check=True)
    after, seconds = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter() - start
    alarms = {(alarm["source"], alarm["index"]) for alarm in map(json.loads, done.stdout.splitlines())}
    return seconds, sum(after[:2]) - sum(before[:2]), alarms


def rate(plant: Plant, arguments: Namespace) -> Lines:
    total = len(plant.names) * plant.rows
    _detect(plant, min(300, plant.rows))  # fills the cache of compiled code
    theirs, their_cpu, expected = _detect(plant, plant.rows)
    yield "| Way | Rows a second | Share | Rows a CPU second | Share | Memory after each quarter, MB |"
    yield "|---|--:|--:|--:|--:|--:|"
    yield "`detect group=`", f"{total / theirs:,.0f}", "", f"{total / their_cpu:,.0f}", "", ""
    for batch in arguments.batches:
        with started(plant, f"rate-{batch}") as service:
            seconds, memory, (cpu, _) = 0.0, [], service.usage()
            for quarter in np.array_split(np.arange(0, plant.rows, batch), 4):
                lanes = [
                    [
                        Post(plant.names[stream], plant.rows_of(stream, first, first + batch).write_json())
                        for first in quarter.tolist()
                        for stream in range(lane, len(plant.names), _SENDERS)
                    ]
                    for lane in range(_SENDERS)
                ]
                start = time.perf_counter()
                service.load(lanes)
                seconds += time.perf_counter() - start
                memory.append(f"{service.usage()[1]:.0f}")
            cpu = service.usage()[0] - cpu
            alarms = [one for one in service.get("/v1/alarms").json() if one["incident"] is not None]
        yield (
            f"HTTP, {batch} rows a request",
            *(
                f"{total / seconds:,.0f}",
                f"{theirs / seconds:.2f}",
                f"{total / cpu:,.0f}",
                f"{their_cpu / cpu:.2f}",
            ),
            ", ".join(memory),
        )
        if differing := {(alarm["source"], alarm["index"]) for alarm in alarms} ^ expected:
            raise RuntimeError(f"Only one of the service and detect raised {sorted(differing)}.")


def latency(plant: Plant, arguments: Namespace) -> Lines:
    """Each stream has one row a second. Posts are due on schedule, whatever the answers do. A third get a fault."""
    streams, seconds = len(plant.names), arguments.seconds
    faults = np.random.default_rng(0).integers(0, 3 * seconds, streams)
    if plant.frames.shape[1] < _LEAD_ROWS + arguments.seconds:
        raise SystemExit(f"latency needs --rows of at least {_LEAD_ROWS + arguments.seconds}.")
    lead = [Post(name, plant.rows_of(k, 0, _LEAD_ROWS).write_json()) for k, name in enumerate(plant.names)]
    yield f"| {streams:,} rows a second | Alarms | Median, ms | 99th percentile, ms | The same of all answers | Cores |"
    yield "|---|--:|--:|--:|--:|--:|"
    for size in (10, 1):
        lanes: list[list[Post]] = [[] for _ in range(200)]
        for first in range(0, seconds, size):
            for k, name in enumerate(plant.names):
                shift = 5.0 * (np.arange(first, first + size) >= faults[k])[:, None]
                rows = plant.rows_of(k, _LEAD_ROWS + first, _LEAD_ROWS + first + size, shift)
                lanes[k % len(lanes)].append(Post(name, rows.write_json(), 1 + first + size * k / streams))
        with started(plant, f"latency-{size}") as service:
            service.load([lead])
            cpu = service.usage()[0]
            answers = service.load(lanes)
            cpu = service.usage()[0] - cpu
        alarmed = [
            1e3 * delay for delay, answer in answers if any(one["incident"] for one in answer["alarms"])
        ]
        every = np.percentile([1e3 * delay for delay, _ in answers], [50, 99])
        yield (
            f"{size} in a request",
            f"{len(alarmed):,}",
            *(f"{value:,.1f}" for value in np.percentile(alarmed, [50, 99])),
            ", ".join(f"{value:,.1f}" for value in every),
            f"{cpu / seconds:.2f}",
        )
