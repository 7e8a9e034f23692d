"""Compares learned scores by their delay, each with its threshold tuned to the same run length."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from scusum.cusum.recursion import path
from scusum.cusum.run_length import threshold
from scusum.data.trajectory import Array
from scusum.detection.detector import Detector
from scusum.kernels import kernel_pair
from scusum.kernels.sampling import runs_through_change, simulated

LONGEST_DELAY = 100  # runs are cut here, at several times the best delay on any built-in kernel
LIMIT = "true likelihood"  # in the place of a network's name


def delays_from_zero(increments: Array, b: float) -> Array:
    """The untruncated rule's delay on each row of (runs, n) post-change increments; n where it has no alarm."""
    crossed = np.array([path(run, None) >= b for run in increments])
    return np.where(crossed.any(axis=1), crossed.argmax(axis=1) + 1, increments.shape[1])


@dataclass
class Bench:
    """The fresh data on which all networks of one kernel and seed are tried.

    Attributes:
        kernel: the kernel's name.
        seed: of the data.
        arl: the run length that each threshold is tuned to.
        quiet_frames: the length of the pre-change stream that it is tuned on.
        runs: the number of runs through the change.
        lead_in: the frames of each run before the change. No model may look further back.
    """

    kernel: str
    seed: int
    arl: float
    quiet_frames: int
    runs: int
    lead_in: int = 256

    def delay(self, detector: Detector) -> float:
        """The mean delay of the untruncated rule, equation (18), on this detector's increments."""
        return self._delay(detector.increments, detector.gate.order)

    def least_delay(self) -> float:
        """The same for the true log-likelihood ratio."""
        pre, post = kernel_pair(self.kernel)

        def log_ratios(frames: Array) -> Array:
            y, x = pre.pairs(frames)
            return post.log_likelihood(y, x) - pre.log_likelihood(y, x)

        return self._delay(log_ratios, pre.order)

    def _delay(self, increments: Callable[[Array], Array], order: int) -> float:
        b = threshold(increments(self._quiet), None, self.arl)
        after = [increments(run[self.lead_in - order :])[-LONGEST_DELAY:] for run in self._changing]
        return float(delays_from_zero(np.array(after), b).mean())

    @cached_property
    def _quiet(self) -> Array:
        return simulated(self.kernel, "pre", self.quiet_frames, self.seed, "threshold").frames

    @cached_property
    def _changing(self) -> Array:
        return runs_through_change(self.kernel, self.runs, self.lead_in, LONGEST_DELAY, self.seed)


def over_seeds(rows: Sequence[Mapping[str, Any]]) -> dict[tuple[str, str, str], list[Mapping[str, Any]]]:
    """The rows of each kernel, network and objective, in the order in which those first come."""
    cells: dict[tuple[str, str, str], list[Mapping[str, Any]]] = {}
    for row in rows:
        cells.setdefault((row["kernel"], row["network"], row["objective"]), []).append(row)
    kernels = [kernel for kernel, _, _ in cells]
    return dict(sorted(cells.items(), key=lambda cell: kernels.index(cell[0][0])))
