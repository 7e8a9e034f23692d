"""`experiment=objectives`: each network trained by each objective, on kernels whose true score is known."""

import logging
from collections.abc import Callable, Mapping
from dataclasses import fields
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from scusum.cli.context import Context
from scusum.cli.experiment_models import ExperimentModels
from scusum.detection.detector import Detector
from scusum.detection.fitting import uncalibrated
from scusum.detection.options import FitOptions
from scusum.errors import InputError, require_positive, require_whole
from scusum.evaluation.experiments.bench import Bench, Sizes
from scusum.evaluation.experiments.choosing import chosen_seeds
from scusum.evaluation.experiments.plan import Variant, checked, entries, variant
from scusum.evaluation.experiments.runner import Trial, run_trials
from scusum.evaluation.experiments.score_error import score_error
from scusum.evaluation.methods import Method, Scusum, Task, Truth
from scusum.evaluation.seeds import Row, over_seeds
from scusum.io.options import ReadOptions, listed
from scusum.kernels import kernel_pair
from scusum.report.objectives import KEYS, LIMIT, LONGEST_DELAY, objectives_table, plot_objectives
from scusum.report.page import Section, write_report
from scusum.storage.results import write_csv, write_json, yaml_text
from scusum.training.recipe import GROUPS

log = logging.getLogger("scusum")

_SCORING = ("arl", "statistic", "metric", "skip_jumps")  # the settings of `fit` that apply
UNUSED = (
    "kernel", "trace_frames", "change", "data_dir", "drop_still", "regimes", "scenarios", "variants", "sweep",
    "mu", "after_alarm", "model", "objective",
    *(option.name for kind in (FitOptions, ReadOptions) for option in fields(kind) if option.name not in _SCORING),
)  # fmt: skip
_OPTIONS = ("kernels", "networks", "objectives", "seeds", "quiet_frames", "runs")


def run(context: Context) -> None:
    """Train and measure every combination, and write objectives.csv, a plot and the report."""
    settings, out = context.settings, context.out
    own = checked(settings["options"], "options", _OPTIONS)
    variants, seeds = _variants(settings, own), chosen_seeds(own["seeds"], settings["seed"])
    data, models = _data(settings, own), ExperimentModels(context, out / "models")
    cells = {LIMIT: (LIMIT, "")} | {one.name: cell for cell, one in variants.items()}
    methods: dict[str, Callable[[], Method]] = {LIMIT: Truth}
    methods |= {one.name: partial(Scusum, partial(_plain, models, one)) for one in variants.values()}
    rows = [_row(trial, *cells[trial.method]) for trial in run_trials(data, methods, seeds)]

    write_csv(out / "objectives.csv", rows)
    write_json(out / "metrics.json", {"rows": rows})
    table, plot = objectives_table(rows), plot_objectives(out / "objectives.png", rows)
    section = Section("Results", [*filter(None, [settings["description"]])], tables=[table], plots=[plot])
    write_report(out / "report.html", str(settings["title"]), [section], yaml_text(settings))
    delays = {" ".join(row[key] for key in KEYS).strip(): row["delay"] for row in over_seeds(rows, KEYS)}
    context.table = {"file": "objectives.csv", "keys": KEYS}
    context.tracker.record({"delay": delays})
    print(table.as_text(), f"Report: {context.home / 'report.html'}", sep="\n\n")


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


def _data(settings: Mapping[str, Any], own: Mapping[str, Any]) -> list[Callable[[int], Bench]]:
    for kernel in listed(own["kernels"]):
        kernel_pair(kernel)  # refuses an unknown name before any training
    sizes = Sizes(
        [require_positive("arl", settings["arl"])],
        require_whole("options.quiet_frames", own["quiet_frames"], 500),
        require_whole("options.runs", own["runs"], 1),
        LONGEST_DELAY,
    )
    return [partial(Bench.simulated, kernel, settings["frames"], sizes) for kernel in listed(own["kernels"])]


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
