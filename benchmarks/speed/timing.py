"""How a figure is taken."""

import os
import subprocess
import time
from collections.abc import Callable, Sequence
from typing import NamedTuple


class Row(NamedTuple):
    work: str
    ours: str
    against: str
    ratio: str
    goal: str = ""


def race(*runners: Callable[[], object], rounds: int = 5) -> list[float]:
    """The least seconds that each takes. They take turns, so a slow spell of the machine hits them all."""
    for runner in runners:
        runner()
    seconds: list[list[float]] = [[] for _ in runners]
    for _ in range(rounds):
        for runner, taken in zip(runners, seconds, strict=True):
            start = time.perf_counter()
            runner()
            taken.append(time.perf_counter() - start)
    return [min(taken) for taken in seconds]


def duration(seconds: float) -> str:
    unit, size = ("s", 1.0) if seconds >= 0.1 else ("ms", 1e-3) if seconds >= 1e-3 else ("µs", 1e-6)
    return f"{seconds / size:.3g} {unit}"


def speed_up(work: str, ours: float, theirs: float, goal: float) -> Row:
    return Row(work, duration(ours), duration(theirs), f"{theirs / ours:,.1f} × as fast", f"≥ {goal:g}")


def cost(work: str, ours: float, theirs: float, goal: float) -> Row:
    return Row(work, duration(ours), duration(theirs), f"{ours / theirs:.2f} × the time", f"≤ {goal:g}")


def run(command: Sequence[object]) -> tuple[float, float]:
    """The seconds and the peak megabytes of a command."""
    start = time.perf_counter()
    with subprocess.Popen(
        list(map(str, command)), stdout=subprocess.DEVNULL, stderr=subprocess.PIPE
    ) as child:
        assert child.stderr is not None
        said = child.stderr.read().decode()
        _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise RuntimeError(f"{command} failed:\n{said}")
    return time.perf_counter() - start, usage.ru_maxrss / 1024
