"""A site as the runner's data, and the figures by source."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from scusum.data.channels import align, unify
from scusum.detection.sources import recordings
from scusum.evaluation.evaluating import LABEL_COLUMN, labelled_streams
from scusum.evaluation.events import EventScore, event_totals
from scusum.evaluation.experiments.runner import Data, Trial
from scusum.evaluation.labels import Labelling
from scusum.evaluation.methods import Recordings, Scusum
from scusum.evaluation.plants.sites import Site
from scusum.evaluation.seeds import Row
from scusum.evaluation.watched import Watched, watch_labelled
from scusum.io.options import ReadOptions

# The labels miss some incidents, so false alarms are allowed at three times the rate of arl=3000, and by chance.
FRAMES_PER_ALLOWED_ALARM, SPARE_ALARMS = 1000, 2


@dataclass(frozen=True)
class Scored:
    """The details of a trial: a score for each stream of the site's watch/, and for a detector what it did."""

    site: Site
    scores: list[EventScore]
    watched: list[Watched] = field(default_factory=list)


class SiteData(Data):
    """Methods are fitted on the site's normal/ alone, and scored on each stream of its watch/."""

    bears_refusal = True

    def __init__(self, site: Site, reading: ReadOptions, seed: int) -> None:
        self.site, self.reading, self.name, self.seed = site, reading, site.name, seed

    @cached_property
    def training(self) -> Recordings:
        return {"pre": unify(recordings(self.site.normal, replace(self.reading, label=None)))}

    def measure(self, trial: Trial) -> list[Row]:
        method, label = trial.fitted, self.reading.label or LABEL_COLUMN
        if isinstance(method, Scusum):
            streams = labelled_streams(method.detector, self.site.watch, label, self.reading)
            watched = watch_labelled(method.detector, streams)
            trial.details = Scored(self.site, [one.score for one in watched], watched)
            return [summed([trial])]
        streams = recordings(self.site.watch, replace(self.reading, label=label))
        if method is not None:
            normal = self.training["pre"][0]
            streams = [align(one, normal.channels, normal.named, "normal/") for one in streams]
        labelling = Labelling.of(streams, ["pre", "unknown"])
        cards = [labelling.scorecard(one, method.detect(one) if method else []) for one in streams]
        trial.details = Scored(self.site, [card.events() for card in cards])
        return [summed([trial])]


def summed(trials: Sequence[Trial]) -> dict[str, Any]:
    """The figures of `scusum.evaluate` over these trials, with the allowance and the slowest fit."""
    figures = event_totals([score for trial in trials for score in trial.details.scores])
    return figures | {
        "allowed_false_alarms": figures["normal_frames"] // FRAMES_PER_ALLOWED_ALARM + SPARE_ALARMS,
        "fit_seconds": max(trial.seconds for trial in trials),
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
        names = dict.fromkeys(trial.details.site.source for trial in own)
        sources = {
            name: summed([trial for trial in own if trial.details.site.source == name]) for name in names
        }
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
            "sites": {trial.data: summed([trial]) for trial in own},
        }
    return figures


def _mean(values: Iterable[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return float(np.mean(known)) if known else None
