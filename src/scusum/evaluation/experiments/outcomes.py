"""What a detector did on an experiment's test streams."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch

from scusum.cusum import recursion
from scusum.data.pairs import windows
from scusum.data.trajectory import Trajectory
from scusum.detection.alarm import Alarm
from scusum.detection.detector import Detector
from scusum.detection.monitor import Trace
from scusum.evaluation.experiments.plan import Case, Scenario
from scusum.evaluation.scorecard import Scorecard, totals
from scusum.evaluation.sketch import Sketch
from scusum.kernels import kernel_pair
from scusum.kernels.sampling import simulated
from scusum.scores.model import Model
from scusum.training.metrics import ScoreError

_ERROR_VALUES = 500_000  # score coordinates, which give VarScale to about 0.2%


@dataclass(frozen=True)
class Outcome:
    """One test stream, its alarms, what is needed to plot them, and their figures for metrics.json."""

    case: Case
    alarms: list[Alarm]
    sketch: Sketch
    figures: dict[str, Any]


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


def score_error(model: Model, kernel: str, regime: str, seed: int) -> dict[str, float]:
    """MSE, VarScale and RelError of the paper's Table I, on frames that took no part in training or validation."""
    truth = kernel_pair(kernel)[regime == "post"]
    order = max(model.order, truth.order)
    frames = simulated(kernel, regime, _ERROR_VALUES // truth.dim + order, seed, "score error").frames
    y, x = windows(frames, order)
    learned = model.score(y, x[:, -model.order * truth.dim :])
    exact = truth.score(y, x[:, -truth.order * truth.dim :])
    metric = ScoreError()
    metric.update(torch.from_numpy(learned), torch.from_numpy(exact))
    return {name: float(value) for name, value in metric.compute().items()}
