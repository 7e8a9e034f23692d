"""Writing a trajectory in a form that reads back the same."""

from pathlib import Path

import numpy as np
import polars as pl

from scusum.data.trajectory import Trajectory
from scusum.storage.atomic import replacing


def write_trajectory(folder: Path, trajectory: Trajectory) -> None:
    """Write trajectory.csv, and for frames that are fields trajectory.npy too."""
    # A header of bare numbers would be read back as a frame.
    table = pl.DataFrame(trajectory.frames, [f"x{name}" for name in trajectory.channels], orient="row")
    with replacing(folder / "trajectory.csv") as file:
        table.write_csv(file)
    if trajectory.shape:
        with replacing(folder / "trajectory.npy") as file:
            np.save(file, trajectory.frames.reshape(-1, *trajectory.shape))
