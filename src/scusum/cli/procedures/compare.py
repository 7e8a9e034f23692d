"""`experiment=compare`: delay against run length for several methods, with standard errors over seeds."""

import logging
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from scusum.cli.context import Context
from scusum.cli.experiment import Experiment, Results
from scusum.cli.experiment_models import ExperimentModels
from scusum.errors import InputError, require_positive, require_whole
from scusum.evaluation.experiments.bench import FEWEST_ALARMS, Bench, Sizes, simulated_benches
from scusum.evaluation.experiments.choosing import chosen_methods, chosen_seeds, without_settings
from scusum.evaluation.experiments.plan import amended, checked, entries, refuse_recordings, variant
from scusum.evaluation.experiments.recorded import recorded_plan
from scusum.evaluation.experiments.runner import Trial
from scusum.evaluation.methods import Method, Scusum, Truth
from scusum.evaluation.seeds import Row, over_seeds
from scusum.evaluation.sweeps.cells import as_list
from scusum.io.options import listed
from scusum.report.comparison import delays_table, plot_delays
from scusum.report.page import Section
from scusum.storage.atomic import write_text
from scusum.storage.results import write_csv

log = logging.getLogger("scusum")

UNUSED = ("trace_frames", "change", "sweep", "mu", "after_alarm", "b", "guard", "adapt", "settle", "tests")
KEYS = ("data", "method", "arl")
_OPTIONS = ("methods", "seeds", "run_lengths", "quiet_frames", "runs", "longest")
_FIRST = (*KEYS, "delay", "delay_se")  # columns of summary.csv


def experiment(context: Context) -> Experiment:
    """The methods of `options`, on kernels or on recordings."""
    settings = context.settings
    own = checked(settings["options"], "options", _OPTIONS)
    for name in (name for name in _OPTIONS if name not in own):
        raise InputError(f"options.{name} is missing. Start the experiment's file with defaults: [compare].")
    seeds, data = chosen_seeds(own["seeds"], settings["seed"]), _data(settings, own)
    return Experiment(data, _methods(context, own["methods"]), seeds, partial(_results, context))


def _results(context: Context, trials: Iterator[Trial]) -> Results:
    """A row for each seed, and their means as summary.csv, table.tex and a figure."""
    rows: list[Row] = []
    for trial in trials:
        rows += [row | {"fit_seconds": trial.cpu_seconds} for row in trial.rows]
        told = "delay {delay:.1f} at a run length of {arl:,.0f}".format(**trial.rows[-1])
        log.info(f"{trial.data}, {trial.method}, seed {trial.seed}: {told}")
    summary = [{name: row[name] for name in _FIRST} | row for row in over_seeds(rows, KEYS)]
    write_csv(context.out / "summary.csv", summary)
    table, plot = delays_table(summary), plot_delays(context.out / "compare.png", summary)
    write_text(context.out / "table.tex", table.as_latex())
    section = Section("Results", [], _warnings(rows), [table], [plot])
    for warning in section.warnings:
        log.warning(warning)
    text = f"{table.as_text()}\n\nFor a paper: {context.home / 'compare.pdf'}, {context.home / 'table.tex'}"
    delays = {"{data} {method} {arl:g}".format(**row): row["delay"] for row in summary}
    return Results({"summary": summary, "rows": rows}, [section], text, rows, KEYS, tracked={"delay": delays})


def _data(settings: Mapping[str, Any], own: Mapping[str, Any]) -> list[Callable[[int], Bench]]:
    lengths = sorted({require_positive("options.run_lengths", one) for one in as_list(own["run_lengths"])})
    sizes = Sizes.of(own, lengths, require_whole("options.longest", own["longest"], 4))
    if kernels := listed(settings["kernel"]):
        refuse_recordings(settings)
        sizes = _measurable(sizes, sizes.quiet_frames, "options.quiet_frames")
        return simulated_benches(kernels, settings["frames"], sizes)
    plan, data = recorded_plan(settings), []
    for one in plan.scenarios:
        if len(one.post) != 1 or not (plan.tests[one.pre] and plan.tests[one.post[0]]):
            raise InputError(
                f"scenarios.{one.name}: a comparison needs one post, and test files of both regimes."
            )
        frames = sum(map(len, plan.tests[one.pre]))
        data.append(partial(Bench.recorded, plan, one, _measurable(sizes, frames, f"regimes.{one.pre}.test")))
    return list(data)


def _measurable(sizes: Sizes, frames: int, where: str) -> Sizes:
    """Without the run lengths that so many pre-change frames cannot measure."""
    reach = (frames - 1) / FEWEST_ALARMS
    kept = [arl for arl in sizes.run_lengths if arl <= reach]
    cause = f"The {frames:,} frames of {where} measure run lengths up to {reach:,.0f}"
    if not kept:
        raise InputError(f"{cause}. Give more frames, or shorter options.run_lengths.")
    if len(kept) < len(sizes.run_lengths):
        log.warning(f"{cause}, so longer ones are left out.")
    return replace(sizes, run_lengths=kept)


def _methods(context: Context, chosen: Any) -> dict[str, Callable[[], Method]]:
    """scusum with the job's settings, each entry of `variants`, the true likelihood, and the user's own."""
    settings, models = context.settings, ExperimentModels(context, context.out / "models")

    def scusum(base: Mapping[str, Any], label: str, changes: Mapping[str, Any]) -> Callable[[], Method]:
        own = variant(amended(settings, base), label, changes, f"options.methods: {label}")
        if own.fitting.adapt:
            raise InputError(
                f"{label}: a comparison tunes one threshold, and adapt=true has many. Leave it out."
            )
        # The guard ties M to one threshold, and here there are many.
        own.fitting.adapt, own.fitting.guard = False, own.fitting.M != "auto"
        own.fitting.check_for(has_post=True)
        return partial(Scusum, partial(models.detector, own))

    presets = {"scusum": {}} | entries(settings, "variants")
    for name, preset in presets.items():
        variant(settings, name, preset, f"variants.{name}")
    built_in: Any = {name: partial(scusum, preset) for name, preset in presets.items()}
    methods = chosen_methods(chosen, built_in | {"truth": without_settings(Truth)})
    if Truth in methods.values() and not settings["kernel"]:
        raise InputError("The method truth needs kernel=NAME. Leave it out of options.methods.")
    return methods


def _warnings(rows: list[Row]) -> list[str]:
    """Increments that take few values can leave no threshold near a run length."""
    far = [row for row in rows if not row["false_alarms"] or row["measured_arl"] > 2 * row["arl"]]
    return [
        f"{data}, {method}: no threshold gave false alarms as often as asked for, so some of its delays are at "
        "longer run lengths. See measured_arl in summary.csv."
        for data, method in dict.fromkeys((row["data"], row["method"]) for row in far)
    ]
