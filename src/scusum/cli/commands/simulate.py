"""`scusum simulate`: a trajectory from a benchmark kernel."""

from scusum.cli.context import Context
from scusum.errors import require_whole
from scusum.io.writing import write_trajectory
from scusum.kernels import kernel_names
from scusum.kernels.sampling import simulated
from scusum.settings import required


def run(context: Context) -> None:
    """Write trajectory.csv."""
    settings = context.settings
    kernel = required(settings, "kernel", f"Choose from {', '.join(kernel_names())}.")
    regime, change = settings["regime"], settings["change"]
    if regime == "change" and change is None:
        change = settings["change"] = require_whole("frames", settings["frames"], 2) // 2
    trajectory = simulated(kernel, regime, settings["frames"], settings["seed"], "training", change)
    write_trajectory(context.out, trajectory)
    print(f"{len(trajectory):,} frames: {context.home / 'trajectory.csv'}")
    if trajectory.shape:
        print(f"As images: {context.home / 'trajectory.npy'}")
    if change is not None:
        print(f"Frame {change} is the first after the change.")
