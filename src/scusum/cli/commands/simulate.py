"""`scusum simulate`: a trajectory from a benchmark kernel."""

from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from scusum.cli.context import Context, required
from scusum.data.trajectory import Trajectory
from scusum.errors import InputError, require_whole
from scusum.kernels import kernel_names, kernel_pair, simulate
from scusum.storage.atomic import replacing

MOST_VALUES = 500_000_000
# Each use of one seed draws from a stream of its own, so that no test sees the data that was trained on.
_USES = ("training", "sweep", "trace", "score error")


def simulated(kernel: str, regime: str, frames: Any, seed: Any, use: str, change: Any = None) -> Trajectory:
    frames = require_whole("frames", frames, 2, MOST_VALUES // kernel_pair(kernel)[0].dim)
    seed = require_whole("seed", seed, 0, 2**32 - 1) + (_USES.index(use) << 32)
    return simulate(
        kernel, regime, frames, seed, None if change is None else require_whole("change", change, 1)
    )


def write_trajectory(folder: Path, trajectory: Trajectory) -> None:
    # A header of bare numbers would be read back as a frame.
    table = pl.DataFrame(trajectory.frames, [f"x{name}" for name in trajectory.channels], orient="row")
    with replacing(folder / "trajectory.csv") as file:
        table.write_csv(file)
    if trajectory.shape:
        with replacing(folder / "trajectory.npy") as file:
            np.save(file, trajectory.frames.reshape(-1, *trajectory.shape))


def run(context: Context) -> None:
    settings = context.settings
    kernel = required(settings, "kernel", f"Choose from {', '.join(kernel_names())}.")
    regime, change = settings["regime"], settings["change"]
    if change is not None and regime != "change":
        raise InputError(f"change={change} needs regime=change, but regime={regime}.")
    if regime == "change" and change is None:
        change = settings["change"] = require_whole("frames", settings["frames"], 2) // 2
    trajectory = simulated(kernel, regime, settings["frames"], settings["seed"], "training", change)
    write_trajectory(context.out, trajectory)
    print(f"{len(trajectory):,} frames: {context.home / 'trajectory.csv'}")
    if trajectory.shape:
        print(f"As images: {context.home / 'trajectory.npy'}")
    if change is not None:
        print(f"Frame {change} is the first after the change.")
