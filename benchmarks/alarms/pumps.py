"""Simulated pumps, and their faults."""

import numpy as np
import polars as pl
from scipy.signal import lfilter

from scusum.data.trajectory import Array

CHANNELS = ["pressure", "flow", "temp", "vibration"]
LEVELS, DEVIATIONS = np.array([4.0, 20.0, 60.0, 1.0]), np.array([0.1, 0.5, 1.0, 0.05])
_MEMORY, _LEAD_IN = 0.6, 50
_MOVES = {"leak": [-4, 3, 0, 0], "low pressure": [-4, 0, 0, 0], "hot": [0, 0, 4, 0], "loose": [0, 0, 0, 5]}
FAULTS = [*_MOVES, "bearing", "stuck sensor"]


def noise(frames: int, random: np.random.Generator) -> Array:
    """(frames, 4) in deviations: AR(1) channels, with the flow tied to the pressure."""
    steps = random.standard_normal((frames + _LEAD_IN, len(CHANNELS)))
    steps[:, 1] = 0.6 * steps[:, 0] + 0.8 * steps[:, 1]
    return lfilter([np.sqrt(1 - _MEMORY**2)], [1, -_MEMORY], steps, axis=0)[_LEAD_IN:]


def with_fault(values: Array, rows: slice, fault: str, size: float = 1.0) -> Array:
    """The (n, 4) values in deviations, changed in place."""
    if fault == "bearing":
        values[rows, 3] *= 1 + 3 * size
    elif fault == "stuck sensor":
        values[rows, 2] = values[rows.start, 2]
    else:
        values[rows] += size * np.array(_MOVES[fault])
    return values


def table(values: Array, offsets: Array | float = 0.0, gains: Array | float = 1.0) -> pl.DataFrame:
    """In the channels' units, for a pump whose levels are off by so many deviations, and whose scales by so much."""
    return pl.DataFrame(LEVELS + DEVIATIONS * (offsets + gains * values), schema=CHANNELS, orient="row")
