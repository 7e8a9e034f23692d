"""alibi-detect's online MMD."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import torch
from alibi_detect.cd import MMDDriftOnline

from .base import Array, Statistic

INPUTS = ("frames", "pairs", "residuals")
LEAD_IN = 100
WINDOWS = (5, 20, 50)
REFERENCE_ROWS = 1_000
_BLOCK = 200


def build(training: Array, window: int) -> MMDDriftOnline:
    torch.manual_seed(0)
    # Rows far apart are nearly independent, as the method assumes of its reference set.
    reference = training[:: len(training) // REFERENCE_ROWS][:REFERENCE_ROWS].astype(np.float32)
    # The benchmark tunes the threshold itself, so the library's own bootstrap is kept short.
    return MMDDriftOnline(
        reference,
        ert=100,
        window_size=window,
        n_bootstraps=300,
        backend="pytorch",
        device="cpu",
        verbose=False,
    )


def variants(training: Array) -> Iterator[tuple[str, Statistic]]:
    for window in WINDOWS:
        detector = build(training, window)
        rows = training[: _BLOCK + window]
        own = [detector.score(row) for row in rows.astype(np.float32)]
        detector.reset_state()
        statistic = partial(_in_blocks, detector._detector)
        np.testing.assert_allclose(list(statistic(rows)), own, atol=1e-5, err_msg="Not alibi-detect's MMD.")
        yield f"window {window}", statistic


def _in_blocks(backend: Any, rows: Array) -> Iterator[float]:
    """What `score` returns after a reset, from the detector's own kernel and reference set.

    Calling `score` for each frame would take hours over the whole table.
    """
    window, reference, recent = backend.window_size, backend.x_ref[backend.ref_inds], backend.test_window
    for start in range(0, len(rows), _BLOCK):
        recent = torch.cat([recent[1 - window :], torch.from_numpy(rows[start : start + _BLOCK]).float()])
        across = backend.kernel(recent, reference).mean(dim=1).unfold(0, window, 1).mean(dim=1)
        among = backend.kernel(recent, recent).fill_diagonal_(0)
        squares = among.unfold(0, window, 1).sum(dim=2).unfold(1, window, 1).diagonal().sum(dim=0)
        yield from (backend.k_xx_sub_sum + squares / (window * (window - 1)) - 2 * across).tolist()
