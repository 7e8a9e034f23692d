"""A scenario as the runner's data: a detector watches its test streams, and is swept over b and M.

The sweep runs on test data, so nothing is chosen by it.
"""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from scusum.cusum import recursion
from scusum.data.trajectory import Trajectory
from scusum.detection.alarm import Alarm
from scusum.detection.detector import Detector
from scusum.detection.monitor import Trace
from scusum.errors import require_whole
from scusum.evaluation.experiments.plan import Case, Plan, Scenario, Variant
from scusum.evaluation.experiments.runner import Data, Trial
from scusum.evaluation.methods import Recordings
from scusum.evaluation.scorecard import Scorecard, totals
from scusum.evaluation.seeds import Row
from scusum.evaluation.sketch import Sketch
from scusum.evaluation.sweeps.cells import as_list
from scusum.evaluation.sweeps.increments import Scorer
from scusum.evaluation.sweeps.scanning import given_grid, scan_detector
from scusum.io.chunks import rows_of
from scusum.kernels.sampling import simulated

log = logging.getLogger("scusum")

_SHARES_OF_B = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.8, 1.0, 1.25, 1.5)  # the default thresholds
_MIN_FRAMES = 101  # fewer give no estimate worth the name


@dataclass(frozen=True)
class Outcome:
    """One test stream, its alarms, what is needed to plot them, and their figures for metrics.json."""

    case: Case
    alarms: list[Alarm]
    sketch: Sketch
    figures: dict[str, Any]


@dataclass(frozen=True)
class Tested:
    """The details of a trial: each test stream, the rows of sweep.csv, and the row for the detector's own limits."""

    outcomes: list[Outcome]
    sweep: list[Row]
    own_cell: Row | None


class ScenarioData(Data):
    """One scenario of a plan."""

    def __init__(
        self,
        settings: Mapping[str, Any],
        plan: Plan,
        variants: Sequence[Variant],
        scenario: Scenario,
        seed: int,
    ) -> None:
        self.settings, self.plan, self.scenario = settings, plan, scenario
        self.name, self.seed, self.kernel = scenario.name, seed, settings["kernel"]
        self._sweeps = {variant.name: variant.sweep for variant in variants}

    @property
    def training(self) -> Recordings:
        return {name: self.plan.training[name] for name in (self.scenario.pre, *self.scenario.post)}

    def measure(self, trial: Trial) -> list[Row]:
        """One row, with the counts and delays of all test streams together."""
        detector, after_alarm = trial.fitted.detector, self.settings["after_alarm"]
        outcomes = [watch(detector, self.scenario, case, after_alarm) for case in self.scenario.cases]
        trial.details = Tested(outcomes, *self._swept(detector, self._sweeps[trial.method]))
        return [summed(outcomes)]

    def _swept(self, detector: Detector, sweep: Mapping[str, Any]) -> tuple[list[Row], Row | None]:
        """There is no sweep unless the scenario has two regimes, each with test data."""
        if self._sweep_streams is None:
            return [], None
        log.info("Sweeping b and M")
        mu, scorer = self.settings["mu"], Scorer(detector)
        pre, post = ([detector.aligned(one) for one in ones] for ones in self._sweep_streams)
        if self.kernel is not None:  # a variant may take less of the same streams
            pre, post = [rows_of(pre[0], 0, sweep["pre_frames"])], [rows_of(post[0], 0, sweep["post_frames"])]
        levels = ["auto", None] if sweep["M"] == "auto" else sweep["M"]
        rows = scan_detector(scorer, pre, post, sweep["b"], levels, mu, _SHARES_OF_B)
        own = [row for row in rows if (row["b"], row["M"]) == (detector.b, detector.M)]
        return rows, (own or scan_detector(scorer, pre, [], detector.b, "auto", mu, ()))[0]

    @cached_property
    def _sweep_streams(self) -> list[list[Trajectory]] | None:
        if self.kernel is None:
            tests = [self.plan.tests[name] for name in self.training]
            return tests if len(tests) == 2 and all(tests) else None
        frames = {name: self.settings["sweep"][f"{name}_frames"] for name in self.training}
        return [[simulated(self.kernel, name, count, self.seed, "sweep")] for name, count in frames.items()]


def check_sweep(sweep: Mapping[str, Any], mu: Any) -> None:
    """Refuse wrong `sweep` settings before the training that they would otherwise waste."""
    given_grid(sweep["b"], [None if one == "auto" else one for one in as_list(sweep["M"])], mu)
    for name in ("pre_frames", "post_frames"):
        require_whole(f"sweep.{name}", sweep[name], _MIN_FRAMES)


def watch(detector: Detector, scenario: Scenario, case: Case, after_alarm: str) -> Outcome:
    """Run a new monitor over one test stream, and score its alarms against the known changes."""
    stream = detector.aligned(case.trajectory)
    monitor = detector.monitor(after_alarm, stream.source)
    alarms, trace = monitor.advance(stream)
    if case.plotted and monitor.stopped and len(scenario.post) == 1:
        trace = _whole_trace(detector, stream)
    sketch = Sketch(detector.channels, tracking=after_alarm == "track")
    sketch.add(trace, alarms, stream.frames)
    labels, marked = np.full(len(stream), scenario.pre, object), {}
    for frame, regime in case.changes:
        earliest = max(frame - case.tolerance, 0)
        labels[earliest:], marked[earliest] = regime, frame
    card = Scorecard(detector.regimes, scenario.pre, tracking=after_alarm == "track")
    card.add(0, labels, alarms)
    for change in card.changes:  # delays count from the change as it was marked
        if change.delay is not None:
            change.delay -= marked[change.index] - change.index
        change.index = marked[change.index]
    figures = (
        {"stream": case.title, "source": stream.source, "alarms": len(alarms)}
        | monitor.summary()
        | card.figures()
    )
    return Outcome(case, alarms, sketch, figures)


def _whole_trace(detector: Detector, stream: Trajectory) -> Trace:
    """As the paper draws it: the statistic goes on past the alarm that ended the stream."""
    s = detector.increments(stream)
    s = np.concatenate([np.zeros(len(stream) - len(s)), s])
    statistic = recursion.path(s, detector.M)
    return Trace(0, s, statistic, np.full(len(s), detector.b), statistic / detector.b)


def summed(outcomes: Sequence[Outcome]) -> dict[str, Any]:
    """The counts and delays of several streams together."""
    return totals([outcome.figures for outcome in outcomes])
