"""Scores each pair once, and keeps the increments for other jobs."""

import logging
import zipfile
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from scusum.data.trajectory import Array, Trajectory
from scusum.detection.detector import Detector
from scusum.errors import InputError
from scusum.kernels.sampling import simulated
from scusum.storage.archive import digest
from scusum.storage.atomic import replacing

log = logging.getLogger("scusum")


@dataclass
class Scorer:
    """An entry of the cache is named by a hash of all that went into it, and appears whole or not at all.

    Jobs that want the same entry at the same time may both compute it, and neither waits for the other.
    """

    detector: Detector
    cache: Path | None = None
    reused: int = 0
    _scored: dict[Trajectory, Array] = field(default_factory=dict)

    def recorded(self, trajectories: Sequence[Trajectory]) -> list[Array]:
        """The increments of each recording that has any."""
        for given in (one for one in trajectories if one not in self._scored):
            one = self.detector.aligned(given, "the checkpoint")
            self._scored[given] = self._cached([one.frames, one.breaks], lambda one=one: one)  # type: ignore[misc]
        streams = [self._scored[one] for one in trajectories]
        if not any(map(len, streams)):
            raise InputError(
                f"{trajectories[0].source}: too few frames to make a pair. Give a longer recording."
            )
        return [stream for stream in streams if len(stream)]

    def pairs(self, trajectories: Sequence[Trajectory]) -> int:
        """The number of increments of these recordings."""
        return sum(len(self._scored[one]) if one in self._scored else len(one) - 1 for one in trajectories)

    def simulated(self, kernel: str, regime: str, frames: int, seed: int) -> list[Array]:
        """The increments of one stream from a kernel, which is simulated only if the cache lacks them."""

        def trajectory() -> Trajectory:
            return simulated(kernel, regime, frames, seed, "sweep")

        # A short stretch stands for the kernel's content, and shows a wrong width before the long wait.
        sample = self.detector.aligned(simulated(kernel, regime, 2, seed, "sweep"), "the checkpoint")
        return [self._cached([kernel, regime, frames, seed, sample.frames], trajectory)]

    def _cached(self, content: list[Any], trajectory: Callable[[], Trajectory]) -> Array:
        if self.cache is None:
            return self.detector.increments(trajectory())
        detector = self.detector
        scoring = [detector.identity, detector.b, asdict(detector.gate), detector.preparation.to_dict()]
        key = digest([version("scusum"), scoring, content])
        path = self.cache / f"{key}.npz"
        try:
            with open(path, "rb") as file, np.load(file, allow_pickle=False) as entry:
                increments: Array = entry["increments"]
            self.reused += 1
            return increments
        except FileNotFoundError:
            pass
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            log.warning(f"{path}: this entry of the cache cannot be read, so it is computed again.")
        increments = self.detector.increments(trajectory())
        with replacing(path) as draft:
            np.savez(draft, increments=increments)
        return increments
