"""Each method on each site, and the figures by source."""

import logging
import time
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from scusum.data.channels import align, unify
from scusum.data.trajectory import Trajectory
from scusum.detection.alarm import Alarm
from scusum.detection.detector import Detector
from scusum.detection.sources import recordings
from scusum.errors import InputError
from scusum.evaluation.evaluating import LABEL_COLUMN, labelled_streams
from scusum.evaluation.events import EventScore, event_totals
from scusum.evaluation.labels import Labelling
from scusum.evaluation.plants.charts import CHARTS, Chart
from scusum.evaluation.plants.sites import Site
from scusum.evaluation.watched import Watched, watch_labelled
from scusum.io.options import ReadOptions

log = logging.getLogger("scusum")

OURS = "scusum"
METHODS = (OURS, *CHARTS)
# The labels miss some incidents, so false alarms are allowed at three times the rate of arl=3000, and by chance.
FRAMES_PER_ALLOWED_ALARM, SPARE_ALARMS = 1000, 2


@dataclass(frozen=True)
class Trial:
    """One method on one site.

    Attributes:
        site: the site.
        method: one of `METHODS`.
        scores: one for each stream of the site's watch/.
        fit_seconds: by the clock on the wall.
        refusal: why the method could not be fitted, which counts as raising no alarm.
        detector: what `scusum.fit` made; None for a chart.
        watched: what that detector did.
    """

    site: Site
    method: str
    scores: list[EventScore]
    fit_seconds: float
    refusal: str | None = None
    detector: Detector | None = None
    watched: list[Watched] = field(default_factory=list)


def run_trial(site: Site, method: str, fit: Callable[[Path], Detector], reading: ReadOptions) -> Trial:
    """Fit on the site's normal/ alone, and score each stream of its watch/.

    Args:
        site: the site.
        method: one of `METHODS`.
        fit: makes a detector from a folder of normal recordings, for the method "scusum".
        reading: how the files are read.
    """
    labelled = replace(reading, label=reading.label or LABEL_COLUMN)
    normal = [] if method == OURS else unify(recordings(site.normal, replace(reading, label=None)))
    start = time.perf_counter()
    try:
        fitted = fit(site.normal) if method == OURS else Chart.fit(method, normal)
    except InputError as error:
        seconds = time.perf_counter() - start
        log.warning(f"{site.name}: {method} cannot be fitted, which counts as raising no alarm. {error}")
        return Trial(
            site, method, _scores(recordings(site.watch, labelled), lambda _: []), seconds, str(error)
        )
    seconds = time.perf_counter() - start
    if isinstance(fitted, Chart):
        streams = recordings(site.watch, labelled)
        streams = [align(one, normal[0].channels, normal[0].named, "normal/") for one in streams]
        return Trial(site, method, _scores(streams, fitted.detect), seconds)
    watched = watch_labelled(fitted, labelled_streams(fitted, site.watch, labelled.label, reading))
    return Trial(site, method, [one.score for one in watched], seconds, None, fitted, watched)


def _scores(streams: Sequence[Trajectory], detect: Callable[[Trajectory], list[Alarm]]) -> list[EventScore]:
    labelling = Labelling.of(streams, ["pre", "unknown"])
    return [labelling.scorecard(stream, detect(stream)).events() for stream in streams]


def summed(trials: Sequence[Trial]) -> dict[str, Any]:
    """The figures of `scusum.evaluate` over these trials, with the allowance and the slowest fit."""
    figures = event_totals([score for trial in trials for score in trial.scores])
    return figures | {
        "allowed_false_alarms": figures["normal_frames"] // FRAMES_PER_ALLOWED_ALARM + SPARE_ALARMS,
        "fit_seconds": max(trial.fit_seconds for trial in trials),
        "refusals": sum(trial.refusal is not None for trial in trials),
    }


def compared(trials: Sequence[Trial], lasting: Collection[str] | None = None) -> dict[str, Any]:
    """The figures of each method.

    Args:
        trials: of any methods and sites.
        lasting: the sources whose faults last, or None for all. Those that no trial has are passed over.

    Returns:
        For each method, `summed` for its `sources` and for its `sites`, and means over the sources: `mean_f1` of
        those with events, `mean_time_in_alarm`, and `mean_held` of the `held_sources`, which are the lasting ones
        that have a `held`. A mean of nothing is None.
    """
    figures = {}
    for method in dict.fromkeys(trial.method for trial in trials):
        own = [trial for trial in trials if trial.method == method]
        names = dict.fromkeys(trial.site.source for trial in own)
        sources = {name: summed([trial for trial in own if trial.site.source == name]) for name in names}
        held = [
            name
            for name in sources
            if (lasting is None or name in lasting) and sources[name]["lasting_events"]
        ]
        figures[method] = {
            "mean_f1": _mean(source["f1"] for source in sources.values() if source["events"]),
            "mean_time_in_alarm": _mean(source["time_in_alarm"] for source in sources.values()),
            "mean_held": _mean(sources[name]["held"] for name in held),
            "held_sources": held,
            "sources": sources,
            "sites": {trial.site.name: summed([trial]) for trial in own},
        }
    return figures


def _mean(values: Iterable[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return float(np.mean(known)) if known else None
