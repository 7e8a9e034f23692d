"""The rows and the detector that every part of the benchmark uses."""

from pathlib import Path

import numpy as np
import polars as pl
from scipy.signal import lfilter

import scusum

CHANNELS = [f"c{number}" for number in range(10)]
_START = np.datetime64("2024-03-15T00:00:00", "us")


def _frames(streams: int, rows: int, seed: int) -> np.ndarray:
    """(streams, rows, 10) AR(1) channels of unit variance."""
    shocks = 0.6 * np.random.default_rng(seed).standard_normal((streams, rows + 50, len(CHANNELS)))
    return lfilter([1], [1, -0.8], shocks, axis=1)[:, 50:].round(4)


def _table(frames: np.ndarray, first: int = 0) -> pl.DataFrame:
    time = _START + np.arange(first, first + len(frames)) * np.timedelta64(1, "s")
    return pl.DataFrame(frames, CHANNELS).with_columns(time=pl.Series(time).dt.strftime("%Y-%m-%dT%H:%M:%S"))


class Plant:
    """Streams of one row a second, with a default detector. Every tenth has a fault in its second half."""

    def __init__(self, folder: Path, streams: int, rows: int) -> None:
        self.folder, self.detector = folder, folder / "detector.pt"
        self.names, self.rows = [f"machine-{number}" for number in range(streams)], rows
        self.frames = _frames(streams, rows, seed=1)
        self.frames[::10, rows // 2 : rows * 3 // 4, 0] += 5
        training = _table(_frames(1, 10_000, seed=0)[0])
        scusum.fit(training, arl=1e6, trainer={"max_epochs": 1}).save(self.detector)

    def rows_of(self, stream: int, start: int, stop: int, shift: np.ndarray | float = 0.0) -> pl.DataFrame:
        return _table((self.frames[stream, start:stop] + shift).round(4), start)

    def table(self, rows: int) -> pl.DataFrame:
        """The first rows of all streams, in the order of time."""
        own = [
            self.rows_of(k, 0, rows).with_columns(machine=pl.lit(name)) for k, name in enumerate(self.names)
        ]
        return pl.concat(own).sort("time", maintain_order=True)
