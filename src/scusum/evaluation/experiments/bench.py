"""The delay of each method at the same run lengths, on fresh data."""

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from scusum.cusum.recursion import path
from scusum.cusum.run_length import false_alarms, lowest_threshold, threshold
from scusum.data.trajectory import Array, Trajectory
from scusum.detection.options import check_limits
from scusum.errors import require_whole
from scusum.evaluation.experiments.plan import Plan, Scenario, simulated_training
from scusum.evaluation.experiments.runner import Data, Trial
from scusum.evaluation.methods import Method, Recordings
from scusum.evaluation.seeds import Row
from scusum.io.chunks import rows_of
from scusum.kernels import kernel_pair
from scusum.kernels.sampling import runs_through_change, simulated

log = logging.getLogger("scusum")

LEAD_IN = 256  # frames of each simulated run before the change; no model looks further back
FEWEST_ALARMS = 5  # that a run length can be measured by


@dataclass(frozen=True)
class Sizes:
    """What is measured, and on how much data.

    Attributes:
        run_lengths: the mean times between false alarms that thresholds are tuned to.
        quiet_frames: the length of the simulated pre-change stream that they are tuned on.
        runs: the number of runs after the change.
        longest: the frames after the change at which a run is cut.
    """

    run_lengths: Sequence[float]
    quiet_frames: int
    runs: int
    longest: int

    @classmethod
    def of(cls, options: Mapping[str, Any], run_lengths: Sequence[float], longest: int) -> "Sizes":
        """With the `quiet_frames` and `runs` of an experiment's options."""
        quiet_frames = require_whole("options.quiet_frames", options["quiet_frames"], 500)
        return cls(run_lengths, quiet_frames, require_whole("options.runs", options["runs"], 1), longest)


@dataclass
class Bench(Data):
    """Training data, pre-change streams to tune thresholds on, and runs whose change is at frame `lead_in`."""

    name: str
    seed: int
    kernel: str | None = field()  # with no default, though `Data` has one
    recordings: Recordings
    quiet: Sequence[Trajectory]
    changing: Sequence[Trajectory]
    lead_in: int
    run_lengths: Sequence[float]

    @classmethod
    def simulated(cls, kernel: str, frames: int, sizes: Sizes, seed: int) -> "Bench":
        """Each run is stationary until its change."""
        quiet = simulated(kernel, "pre", sizes.quiet_frames, seed, "threshold")
        runs = runs_through_change(kernel, sizes.runs, LEAD_IN, sizes.longest, seed)
        training, changing = simulated_training(kernel, frames, seed), list(map(Trajectory.unnamed, runs))
        return cls(kernel, seed, kernel, training, [quiet], changing, LEAD_IN, sizes.run_lengths)

    @classmethod
    def recorded(cls, plan: Plan, scenario: Scenario, sizes: Sizes, seed: int) -> "Bench":
        """Runs start at even steps along the post-change test files, as a seam would be a change of its own."""
        tests, changing = plan.tests[scenario.post[0]], []
        for one in tests:
            last = max(len(one) - sizes.longest - 1, len(one) // 2 - 1, 0)
            starts = np.unique(np.linspace(0, last, -(-sizes.runs // len(tests))).astype(int))
            changing += [rows_of(one, start, start + sizes.longest + 1) for start in starts if len(one) > 1]
        training = {name: plan.training[name] for name in (scenario.pre, *scenario.post)}
        quiet = plan.tests[scenario.pre]
        return cls(scenario.name, seed, None, training, quiet, changing, 1, sizes.run_lengths)

    @property
    def training(self) -> Recordings:
        return self.recordings

    def measure(self, trial: Trial) -> list[Row]:
        """A row for each run length, with the lowest threshold that gives it, and the mean delay from W = 0."""
        method: Method = trial.fitted
        check_limits(None, method.M)
        quiet = np.concatenate([method.on_stream(one) for one in self.quiet])
        after = [method.on_stream(run)[self.lead_in - 1 :] for run in self.changing]
        _warn_of_looking_ahead(trial.method, method, self.changing[0])
        rows = []
        for arl in self.run_lengths:
            b = _tuned(quiet, method.M, arl)
            delays, alarms = delays_from_zero(after, b, method.M), false_alarms(quiet, b, method.M)
            missed = sum(not (path(run, method.M) >= b).any() for run in after)
            rows.append(
                {"arl": arl, "delay": float(delays.mean()), "delay_is_lower_bound": missed > 0}
                | {"missed": missed / len(after), "b": b, "M": method.M}
                | {"measured_arl": len(quiet) / max(alarms, 1), "false_alarms": alarms}
            )
        return rows


def simulated_benches(kernels: Sequence[str], frames: int, sizes: Sizes) -> list[Callable[[int], Bench]]:
    """For each kernel, a function from a seed to its data. An unknown name is refused here, before any training."""
    for kernel in kernels:
        kernel_pair(kernel)
    return [partial(Bench.simulated, kernel, frames, sizes) for kernel in dict.fromkeys(kernels)]


def delays_from_zero(increments: Array | Sequence[Array], b: float, M: float | None = None) -> Array:
    """The delay on each run of (n,) post-change increments: frames up to and including the alarm, or else n."""
    return np.array([np.append(path(run, M)[:-1] >= b, True).argmax() + 1 for run in increments])


def _tuned(quiet: Array, M: float | None, arl: float) -> float:
    measurable = len(quiet) >= FEWEST_ALARMS * arl
    b = lowest_threshold(quiet, M, len(quiet) / arl) if measurable else threshold(quiet, M, arl)
    return max(b, float(np.finfo(np.float32).tiny))  # where W never leaves zero, b = 0 would always alarm


def _warn_of_looking_ahead(name: str, method: Method, run: Trajectory) -> None:
    """Standardising a stream by its own mean, say, lets a method see the change before it comes."""
    whole, start = method.on_stream(run), method.on_stream(rows_of(run, 0, 3 * len(run) // 4))
    if not np.allclose(start, whole[: len(start)], rtol=1e-3, atol=1e-3 * np.abs(whole).mean()):
        log.warning(
            f"The increments of {name} change when later frames are left out. If it looks ahead, or keeps "
            "what it saw in one call for the next, its delays are not those of a live stream."
        )
