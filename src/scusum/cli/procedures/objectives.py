"""`experiment=objectives`: each network trained by each objective, on kernels whose true score is known."""

import logging
from collections.abc import Callable, Iterator, Mapping
from dataclasses import fields
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from scusum.cli.context import Context
from scusum.cli.experiment import Experiment, Results
from scusum.cli.experiment_models import ExperimentModels
from scusum.detection.detector import Detector
from scusum.detection.fitting import uncalibrated
from scusum.detection.options import FitOptions
from scusum.errors import InputError, require_positive
from scusum.evaluation.experiments.bench import Sizes, simulated_benches
from scusum.evaluation.experiments.choosing import chosen_seeds
from scusum.evaluation.experiments.plan import Variant, checked, entries, variant
from scusum.evaluation.experiments.runner import Trial
from scusum.evaluation.experiments.score_error import score_error
from scusum.evaluation.methods import Method, Scusum, Task, Truth
from scusum.evaluation.seeds import Row, over_seeds
from scusum.io.options import ReadOptions, listed
from scusum.report.objectives import KEYS, LIMIT, LONGEST_DELAY, objectives_table, plot_objectives
from scusum.report.page import Section
from scusum.training.recipe import GROUPS

log = logging.getLogger("scusum")

_SCORING = ("arl", "statistic", "metric", "skip_jumps")  # the settings of `fit` that apply
UNUSED = (
    "kernel", "trace_frames", "change", "data_dir", "drop_still", "regimes", "scenarios", "variants", "sweep",
    "mu", "after_alarm", "model", "objective",
    *(option.name for kind in (FitOptions, ReadOptions) for option in fields(kind) if option.name not in _SCORING),
)  # fmt: skip
_OPTIONS = ("kernels", "networks", "objectives", "seeds", "quiet_frames", "runs")


def experiment(context: Context) -> Experiment:
    """A method for each network and objective, and the true likelihood."""
    settings = context.settings
    own = checked(settings["options"], "options", _OPTIONS)
    variants, seeds = _variants(settings, own), chosen_seeds(own["seeds"], settings["seed"])
    sizes = Sizes.of(own, [require_positive("arl", settings["arl"])], LONGEST_DELAY)
    data = simulated_benches(listed(own["kernels"]), settings["frames"], sizes)
    models = ExperimentModels(context, context.out / "models")
    cells = {LIMIT: (LIMIT, "")} | {one.name: cell for cell, one in variants.items()}
    methods: dict[str, Callable[[], Method]] = {LIMIT: Truth}
    methods |= {one.name: partial(Scusum, partial(_plain, models, one)) for one in variants.values()}
    return Experiment(data, methods, seeds, partial(_results, context, cells))


def _results(context: Context, cells: Mapping[str, tuple[str, str]], trials: Iterator[Trial]) -> Results:
    rows = [_row(trial, *cells[trial.method]) for trial in trials]
    table, plot = objectives_table(rows), plot_objectives(context.out / "objectives.png", rows)
    section = Section("Results", tables=[table], plots=[plot])
    delays = {" ".join(row[key] for key in KEYS).strip(): row["delay"] for row in over_seeds(rows, KEYS)}
    return Results(
        {"rows": rows}, [section], table.as_text(), rows, KEYS, "objectives.csv", {"delay": delays}
    )


def _variants(settings: Mapping[str, Any], own: Mapping[str, Any]) -> dict[tuple[str, str], Variant]:
    known, variants = [*(group for group in GROUPS if group != "objective"), "order"], {}
    for (network, entry), objective in product(entries(own, "networks").items(), listed(own["objectives"])):
        where = f"options.networks.{network}"
        changes = checked(entry, where, known) | {"objective": objective}
        variants[network, objective] = variant(settings, f"{network} {objective}", changes, where)
    if not variants or not listed(own["kernels"]):
        raise InputError(
            "options.kernels, options.networks and options.objectives each need at least one entry."
        )
    return variants


def _plain(models: ExperimentModels, own: Variant, task: Task) -> Detector:
    """The score difference alone, untruncated."""
    pre, post = models.learn(own, task, task.training).values()
    return uncalibrated(pre, post, own.fitting)


def _row(trial: Trial, network: str, objective: str) -> Row:
    """The delay, and the two regimes' mean score error, mean best epoch and summed training time."""
    row = {"kernel": trial.data, "network": network, "objective": objective, "seed": trial.seed}
    row |= {"delay": trial.rows[0]["delay"], "rel_error": None, "best_epoch": None, "seconds": None}
    if network == LIMIT:
        return row
    models = trial.fitted.detector.models
    errors = [score_error(model, trial.data, regime, trial.seed) for regime, model in models.items()]
    row["rel_error"] = float(np.mean([error["rel_error"] for error in errors]))
    row["best_epoch"] = float(np.mean([model.metrics.get("best_epoch", 0) for model in models.values()]))
    log.info(
        f"{trial.data} {trial.method} seed {trial.seed}: RelError {row['rel_error']:.2%}, delay {row['delay']:.1f}"
    )
    return row | {"seconds": trial.cpu_seconds}
