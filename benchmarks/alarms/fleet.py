"""A fleet whose machines differ in level and scale, where a fifth of them leak for good."""

from typing import Any

import numpy as np
import polars as pl

import scusum
from scusum.detection.options import MonitorOptions

from .pumps import CHANNELS, noise, table, with_fault

TRAINED, NEW, TRAINING_FRAMES, FRAMES, LEAK_START, ARL = 40, 10, 1_000, 3_000, 1_500, 10_000
_OFFSET, _LOG_GAIN = 8.0, 0.2  # their deviations among the machines


def measure(seed: int, **settings: Any) -> dict[str, Any]:
    """One fleet's row of figures. Half of the leaks are on machines that training did not see."""
    random, count = np.random.default_rng(seed), TRAINED + NEW
    offsets, gains = (
        random.normal(0, _OFFSET, (count, len(CHANNELS))),
        np.exp(random.normal(0, _LOG_GAIN, (count, 1))),
    )
    leaking = {f"pump-{k}" for k in range(TRAINED - count // 10, TRAINED + count // 10)}

    def rows(machines: int, frames: int, leaks: set[str]) -> pl.DataFrame:
        parts = []
        for k in range(machines):
            values = noise(frames, random)
            if f"pump-{k}" in leaks:
                with_fault(values, slice(LEAK_START, None), "leak")
            parts.append(table(values, offsets[k], gains[k]).with_columns(machine=pl.lit(f"pump-{k}")))
        return pl.concat(parts)

    detector = scusum.fit(
        rows(TRAINED, TRAINING_FRAMES, set()), group="machine", arl=ARL, seed=seed, **settings
    )
    alarms = detector.detect(rows(count, FRAMES, leaking), group="machine")
    after = {
        name: [one for one in alarms if one.source == name and one.index >= LEAK_START] for name in leaking
    }
    found = [own for own in after.values() if own and own[0].kind == "change"]
    false = [one for one in alarms if one.kind == "change" and one not in after.get(one.source or "", ())]
    unwatched = len(leaking) * (FRAMES - LEAK_START) + NEW * MonitorOptions.baseline_frames
    return {
        "seed": seed,
        "leaks": len(leaking),
        "found": len(found),
        "held": sum(all(one.kind == "change" for one in own) for own in found),
        "median delay": float(np.median([own[0].index + 1 - LEAK_START for own in found] or [np.nan])),
        "false alarms": len(false),
        "of them on new machines": sum(one.source not in detector.machines for one in false),
        "asked for": round((count * FRAMES - unwatched) / ARL, 1),
    }
