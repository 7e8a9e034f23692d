"""An experiment's sweep of b and M. It runs on test data, so nothing is chosen by it."""

import logging
from collections.abc import Mapping
from typing import Any

from scusum.detection.detector import Detector
from scusum.errors import require_whole
from scusum.evaluation.experiments.plan import Plan, Scenario
from scusum.evaluation.sweeps.cells import Grid, measure
from scusum.evaluation.sweeps.increments import Scorer
from scusum.evaluation.sweeps.monitored import measure_monitor
from scusum.kernels.sampling import simulated

log = logging.getLogger("scusum")

_SHARES_OF_B = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.8, 1.0, 1.25, 1.5)  # the default thresholds
_MIN_FRAMES = 101  # fewer give no estimate worth the name


def check_sweep(settings: Mapping[str, Any]) -> None:
    """Refuse wrong `sweep` settings before the training that they would otherwise waste."""
    _grid(settings, 1.0, None)
    for name in ("pre_frames", "post_frames"):
        require_whole(f"sweep.{name}", settings["sweep"][name], _MIN_FRAMES)


def sweep_rows(
    settings: Mapping[str, Any], plan: Plan, scenario: Scenario, detector: Detector
) -> list[dict[str, Any]]:
    """The scenario's rows of sweep.csv. There are none unless it has two regimes, each with test data."""
    kernel, regimes = settings["kernel"], [scenario.pre, *scenario.post]
    if kernel is not None:
        log.info("Sweeping b and M on fresh simulated data")
        streams = [
            [simulated(kernel, name, settings["sweep"][f"{name}_frames"], settings["seed"], "sweep")]
            for name in regimes
        ]
    elif len(regimes) == 2 and all(plan.tests[name] for name in regimes):
        streams = [plan.tests[name] for name in regimes]
    else:
        return []
    pre, post = ([detector.aligned(one) for one in ones] for ones in streams)
    grid, scorer = _grid(settings, detector.b, detector.M), Scorer(detector)
    if detector.scheme.is_one_cusum:
        return measure(grid, scorer.recorded(pre), scorer.recorded(post))
    return measure_monitor(grid, detector, pre, post)


def _grid(settings: Mapping[str, Any], b: float, M: float | None) -> Grid:
    """The sweep's own thresholds and levels, or else ones around the detector's."""
    sweep = settings["sweep"]
    thresholds = [share * b for share in _SHARES_OF_B] if sweep["b"] is None else sweep["b"]
    return Grid.of(thresholds, [M, None] if sweep["M"] == "auto" else sweep["M"], settings["mu"])
