"""The usual experiment: a detector for each scenario and variant, tried on streams with known changes."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from functools import partial
from itertools import product
from typing import Any

from scusum.cli.context import Context
from scusum.cli.experiment import Experiment, Results
from scusum.cli.experiment_models import ExperimentModels
from scusum.cli.regime_training import draw_curves
from scusum.detection.detector import Detector
from scusum.detection.options import AFTER_ALARM
from scusum.errors import require_choice
from scusum.evaluation.experiments.plan import MAIN, Plan, Scenario, Variant, simulated_plan, variants
from scusum.evaluation.experiments.recorded import recorded_plan
from scusum.evaluation.experiments.runner import Trial
from scusum.evaluation.experiments.score_error import score_error
from scusum.evaluation.experiments.watching import ScenarioData, check_sweep, summed
from scusum.evaluation.methods import Scusum, Task
from scusum.evaluation.seeds import Row
from scusum.io.writing import write_trajectory
from scusum.report.page import Section
from scusum.report.scenarios import TERMS, scenario_section, training_table
from scusum.storage.atomic import write_text
from scusum.storage.results import FileNames, json_line, write_csv

log = logging.getLogger("scusum")

UNUSED = ("options",)


def experiment(context: Context) -> Experiment:
    """Each variant on each scenario. All settings are checked and all data is read here, before any training."""
    settings = context.settings
    require_choice("after_alarm", settings["after_alarm"], AFTER_ALARM)
    compared = variants(settings)
    for variant in compared:
        check_sweep(variant.sweep, settings["mu"])
    plan = recorded_plan(settings) if settings["kernel"] is None else simulated_plan(settings)
    for scenario, variant in product(plan.scenarios, compared):
        variant.fitting.check_for(has_post=bool(scenario.post))
    trained = ExperimentModels(context, context.out, "{regime} ({variant})")
    data = [partial(ScenarioData, settings, plan, compared, scenario) for scenario in plan.scenarios]
    methods = {one.name: partial(Scusum, partial(_detector, trained, one)) for one in compared}
    return Experiment(data, methods, [compared[0].recipe.seed], partial(_results, context, plan, trained))


def _results(context: Context, plan: Plan, trained: ExperimentModels, running: Iterator[Trial]) -> Results:
    out, trials = context.out, list(running)
    metrics, sweep = _write_results(context, trained, trials)
    by_scenario = [(one, [trial for trial in trials if trial.data == one.name]) for one in plan.scenarios]
    sections = [scenario_section(out, trained.names, *one, len(plan.scenarios) > 1) for one in by_scenario]
    table = training_table(trained.models, trained.figures)
    training = Section("Training", tables=[table], plots=draw_curves(context, trained.models))
    lines = [table.as_text()]
    for section in sections:
        lines += ["", section.title, *section.paragraphs, section.tables[0].as_text()]
    if context.settings["kernel"] is not None:
        write_trajectory(out, plan.scenarios[0].cases[0].trajectory)
        lines.append(_verdict(plan.scenarios[0], trials[0]))
    about = Section("The experiment", [TERMS])
    return Results(metrics, [about, *sections, training], "\n".join(lines), sweep=sweep)


def _detector(trained: ExperimentModels, variant: Variant, task: Task) -> Detector:
    pre, *post = task.training
    log.info(
        f"Fitting {pre} → {', '.join(post) or 'any change'}"
        + ("" if variant.name == MAIN else f" ({variant.name})")
    )
    known = set(trained.models)
    detector = trained.detector(variant, task)
    new = [title for title in trained.models if title not in known]
    for title, regime in zip(new, task.training, strict=False) if task.kernel else ():
        trained.figures[title] |= score_error(trained.models[title], str(task.kernel), regime, task.seed)
    return detector


def _write_results(
    context: Context, trained: ExperimentModels, trials: Sequence[Trial]
) -> tuple[dict[str, Any], list[Row]]:
    """Write the detectors, alarms.jsonl and the sweeps. Gives the metrics, and the rows of sweep.csv."""
    out, alarms = context.out, []
    sweeps: dict[str, list[Row]] = {}
    scenarios: dict[str, dict[str, Any]] = {}
    trials[0].fitted.detector.save(out / "detector.pt")
    for trial in trials:
        detector, tested = trial.fitted.detector, trial.details
        if len(trials) > 1:
            name = trial.data if trial.method == MAIN else f"{trial.data} {trial.method}"
            detector.save(out / "detectors" / f"{trained.names.of(name)}.pt")
        tags = {"scenario": trial.data, "variant": trial.method}
        alarms += [asdict(alarm) | tags for outcome in tested.outcomes for alarm in outcome.alarms]
        sweeps.setdefault(trial.method, []).extend(row | {"scenario": trial.data} for row in tested.sweep)
        figures = {"detector": detector.metrics, "streams": [outcome.figures for outcome in tested.outcomes]}
        figures |= {"swept": tested.own_cell} if tested.own_cell else {}
        scenarios.setdefault(trial.data, {})[trial.method] = summed(tested.outcomes) | figures
    write_text(out / "alarms.jsonl", "".join(map(json_line, alarms)))
    files = FileNames()
    for variant, rows in sweeps.items():
        if rows:
            write_csv(out / f"{files.of('sweep' if variant == MAIN else f'sweep {variant}')}.csv", rows)
    metrics = trials[0].fitted.detector.metrics | {"regimes": trained.figures, "scenarios": scenarios}
    return metrics, sweeps[MAIN]


def _verdict(scenario: Scenario, trial: Trial) -> str:
    alarms = trial.details.outcomes[0].alarms
    told = f"the first alarm came at frame {alarms[0].index}" if alarms else "no change was detected"
    return f"The change is at frame {scenario.cases[0].changes[0][0]}, and {told}."
