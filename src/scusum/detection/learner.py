"""Gathers the first frames of a machine that was not in training, for its baseline."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from scusum.data.trajectory import Array
from scusum.detection.machines import Baseline, Fleet
from scusum.detection.scheme import Scheme
from scusum.detection.state import as_lists


@dataclass(slots=True)
class Learner:
    """The frames so far.

    Attributes:
        needed: how many it takes.
        rows: (n, d + 2), each a prepared frame, its seconds, and whether it follows a gap.
    """

    needed: int
    rows: Array

    @classmethod
    def new(cls, needed: int, d: int) -> "Learner":
        return cls(needed, np.zeros((0, d + 2)))

    @property
    def done(self) -> bool:
        return len(self.rows) >= self.needed

    def wanted(self, frames: Array) -> int:
        """How many of the next (n, d) frames it takes. One without any value does not count."""
        counts = np.cumsum(np.isfinite(frames).any(axis=1))
        return min(int(np.searchsorted(counts, self.needed - len(self.rows))) + 1, len(frames))

    def take(self, raw: Array, prepared: Array, seconds: Array | None, breaks: Array) -> None:
        rows = np.column_stack([prepared, np.full(len(raw), np.nan) if seconds is None else seconds, breaks])
        self.rows = np.concatenate([self.rows, rows[np.isfinite(raw).any(axis=1)]])

    def baseline(self, fleet: Fleet, scheme: Scheme[Any]) -> Baseline:
        """The frames may cover only a part of a cycle, so their level is judged against what the scheme expects."""
        frames, seconds, breaks = self.rows[:, :-2], self.rows[:, -2].copy(), self.rows[:, -1] > 0
        rough = fleet.measure(frames)
        errors = scheme.level_errors(rough.standard(frames), seconds, breaks)
        return rough._replace(level=rough.level + errors * rough.gain * (fleet.shifted & ~fleet.modal))

    def to_list(self) -> Any:
        return as_lists(self.rows)
