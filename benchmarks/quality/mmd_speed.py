"""Prints the median seconds per frame of alibi-detect's online MMD at d = 10, on one thread.

Run it as `.venv-peers/bin/python benchmarks/quality/mmd_speed.py`, after `scripts/benchmark_quality --setup`.
"""

import time

import numpy as np
import torch
from peers.mmd import REFERENCE_ROWS, WINDOWS, build

CHANNELS, WARM_UP, FRAMES = 10, 200, 2_000


def seconds_per_frame() -> float:
    torch.set_num_threads(1)
    rng = np.random.default_rng(0)
    detector = build(rng.standard_normal((REFERENCE_ROWS, CHANNELS)), WINDOWS[len(WINDOWS) // 2])
    seconds = []
    for frame in rng.standard_normal((WARM_UP + FRAMES, CHANNELS), np.float32):
        start = time.perf_counter()
        detector.predict(frame)
        seconds.append(time.perf_counter() - start)
    return float(np.median(seconds[WARM_UP:]))


if __name__ == "__main__":
    print(f"{seconds_per_frame():.3e}")
