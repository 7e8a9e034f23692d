"""Means with standard errors, as plain lists and dicts that a JSON file can hold."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

Cell = dict[str, Any]  # what one detector did on one kernel


def mean_and_error(sample: ArrayLike) -> list[float]:
    values = np.asarray(sample, float)
    if len(values) < 2:
        return [float(values[0]) if len(values) else math.nan, math.nan]
    return [float(values.mean()), float(values.std(ddof=1)) / math.sqrt(len(values))]


def summarise(delays: ArrayLike, gaps: ArrayLike, frames: int) -> Cell:
    """`gaps` are the times between the false alarms in `frames` pre-change frames."""
    alarms = int(np.size(gaps))
    return {
        "delay": mean_and_error(delays),
        "runs": int(np.size(delays)),
        # The frames after the last alarm count too, or long run lengths would come out short.
        "run_length": [frames / max(alarms, 1), mean_and_error(gaps)[1]],
        "false_alarms": alarms,
        "frames": frames,
    }
