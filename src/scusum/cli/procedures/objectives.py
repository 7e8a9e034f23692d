"""`experiment=objectives`: each network trained by each objective, on kernels whose true score is known."""

import logging
import time
from collections.abc import Mapping
from dataclasses import fields, replace
from importlib import import_module
from itertools import product
from typing import Any

import numpy as np

from scusum.cli.context import Context
from scusum.cli.regime_training import train_regimes
from scusum.detection.fitting import uncalibrated
from scusum.detection.options import FitOptions
from scusum.errors import InputError, require_positive, require_whole
from scusum.evaluation.experiments.objectives import LIMIT, Bench, over_seeds
from scusum.evaluation.experiments.outcomes import score_error
from scusum.evaluation.experiments.plan import amended, checked, entries
from scusum.io.options import ReadOptions, listed
from scusum.kernels import kernel_pair
from scusum.kernels.sampling import simulated
from scusum.report.objectives import objectives_table, plot_objectives
from scusum.report.page import Section, write_report
from scusum.settings import options
from scusum.storage.results import FileNames, write_csv, write_json, yaml_text
from scusum.training.recipe import GROUPS, Recipe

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
    recipes, scoring, names = _recipes(settings, own), options(FitOptions, settings), FileNames()
    scoring.check()
    benches, rows = _benches(settings, own), []
    import_module("scusum.training.regimes")  # Lightning takes seconds to import, which is not training time
    for bench in benches:
        tags = {"kernel": bench.kernel, "network": LIMIT, "objective": "", "seed": bench.seed}
        unlearned = dict.fromkeys(("rel_error", "best_epoch", "seconds"))
        rows.append(tags | {"delay": bench.least_delay()} | unlearned)
        for (network, objective), recipe in recipes.items():
            title = f"{bench.kernel} {network} {objective} seed {bench.seed}"
            figures = _measure(context, title, names, bench, replace(recipe, seed=bench.seed), scoring)
            log.info(f"{title}: RelError {figures['rel_error']:.2%}, delay {figures['delay']:.1f}")
            rows.append(tags | {"network": network, "objective": objective} | figures)

    write_csv(out / "objectives.csv", rows)
    write_json(out / "metrics.json", {"rows": rows})
    table, plot = objectives_table(rows), plot_objectives(out / "objectives.png", rows)
    section = Section("Results", [*filter(None, [settings["description"]])], tables=[table], plots=[plot])
    config = yaml_text(settings)
    write_report(out / "report.html", str(settings["title"]), [section], config)
    delays = {
        " ".join(cell).strip(): float(np.mean([row["delay"] for row in seeds]))
        for cell, seeds in over_seeds(rows).items()
    }
    context.tracker.record({"delay": delays})
    print(table.as_text(), f"Report: {context.home / 'report.html'}", sep="\n\n")


def _recipes(settings: Mapping[str, Any], own: Mapping[str, Any]) -> dict[tuple[str, str], Recipe]:
    known = [*(group for group in GROUPS if group != "objective"), "order"]
    recipes = {
        (network, objective): Recipe.of(
            amended(settings, checked(entry, f"options.networks.{network}", known)) | {"objective": objective}
        )
        for (network, entry), objective in product(
            entries(own, "networks").items(), listed(own["objectives"])
        )
    }
    if not recipes or not listed(own["kernels"]):
        raise InputError(
            "options.kernels, options.networks and options.objectives each need at least one entry."
        )
    return recipes


def _benches(settings: Mapping[str, Any], own: Mapping[str, Any]) -> list[Bench]:
    for kernel in listed(own["kernels"]):
        kernel_pair(kernel)  # refuses an unknown name before any training
    first = require_whole("seed", settings["seed"], 0)
    seeds = range(first, first + require_whole("options.seeds", own["seeds"], 1))
    sizes = [
        require_whole(f"options.{name}", own[name], least)
        for name, least in (("quiet_frames", 500), ("runs", 1))
    ]
    arl = require_positive("arl", settings["arl"])
    return [Bench(kernel, seed, arl, *sizes) for kernel, seed in product(listed(own["kernels"]), seeds)]


def _measure(
    context: Context, title: str, names: FileNames, bench: Bench, recipe: Recipe, scoring: FitOptions
) -> dict[str, float]:
    """The delay, and the two regimes' mean score error, mean best epoch and summed training time."""
    regimes, frames = {f"{title} {regime}": regime for regime in ("pre", "post")}, context.settings["frames"]
    data = {
        name: [simulated(bench.kernel, regimes[name], frames, bench.seed, "training")] for name in regimes
    }
    folders = {name: context.out / "models" / names.of(name) for name in regimes}
    start = time.process_time()
    models = train_regimes(context, data, recipe, folders, bench.kernel)
    seconds = time.process_time() - start
    errors = [score_error(models[name], bench.kernel, regimes[name], bench.seed) for name in regimes]
    pre, post = models.values()
    return {
        "delay": bench.delay(uncalibrated(pre, post, scoring)),
        "rel_error": float(np.mean([error["rel_error"] for error in errors])),
        "best_epoch": float(np.mean([model.metrics.get("best_epoch", 0) for model in (pre, post)])),
        "seconds": seconds,
    }
