"""The usual experiment: a detector for each scenario and variant, tried on streams with known changes."""

import logging
from dataclasses import asdict
from functools import partial
from itertools import product
from typing import Any

from scusum.cli.context import Context
from scusum.cli.experiment_models import ExperimentModels
from scusum.cli.regime_training import draw_curves
from scusum.detection.detector import Detector
from scusum.detection.options import AFTER_ALARM
from scusum.detection.sources import fit_sources
from scusum.errors import require_choice
from scusum.evaluation.experiments.outcomes import Outcome, summed, watch
from scusum.evaluation.experiments.plan import MAIN, Plan, Scenario, Variant, simulated_plan, variants
from scusum.evaluation.experiments.recorded import recorded_plan
from scusum.evaluation.experiments.sweep import check_sweep, sweep_rows
from scusum.evaluation.scorecard import totals_text
from scusum.io.options import ReadOptions
from scusum.io.writing import write_trajectory
from scusum.report.experiment_tables import alarms_table, results_table, training_table
from scusum.report.page import Section, write_report
from scusum.report.summaries import calibration_text
from scusum.report.sweep_plot import plot_sweep
from scusum.report.tables import sweep_table
from scusum.report.traces import plot_trace
from scusum.storage.atomic import write_text
from scusum.storage.results import FileNames, json_line, write_csv, write_json, yaml_text

log = logging.getLogger("scusum")

UNUSED = ("options",)

_TERMS = (
    "Frames count from 0. A delay is the number of post-change frames up to and including the alarm. "
    "A false alarm names a regime that the stream is not in. A return to the first regime has no delay (-) "
    "when the detector takes the stream to be in it already."
)


def run(context: Context) -> None:
    """Check all settings and read all data, then train, test and report on each scenario."""
    settings = context.settings
    require_choice("after_alarm", settings["after_alarm"], AFTER_ALARM)
    compared = variants(settings)
    check_sweep(settings)
    plan = recorded_plan(settings) if settings["kernel"] is None else simulated_plan(settings)
    for scenario, variant in product(plan.scenarios, compared):
        variant.fitting.check_for(has_post=bool(scenario.post))
    experiment = _Experiment(context, plan, compared)
    for scenario in plan.scenarios:
        experiment.play(scenario)
    experiment.finish()


class _Experiment:
    def __init__(self, context: Context, plan: Plan, compared: list[Variant]) -> None:
        self.context, self.settings, self.plan, self.variants = context, context.settings, plan, compared
        self.names = FileNames()
        self.trained = ExperimentModels(context, self.names)
        self.scenarios: dict[str, dict[str, Any]] = {}
        self.alarms: list[dict[str, Any]] = []
        self.sweep: list[dict[str, Any]] = []
        self.sections: list[Section] = []
        self.summary: list[str] = []
        self.first: dict[str, Any] = {}  # the metrics of detector.pt

    def play(self, scenario: Scenario) -> None:
        section = Section(scenario.title)
        detectors, outcomes = {}, {}
        for variant in self.variants:
            detector = detectors[variant.name] = self._detector(scenario, variant)
            found = [watch(detector, scenario, case, self.settings["after_alarm"]) for case in scenario.cases]
            outcomes[variant.name] = found
            self._note(scenario, variant, detector, found, section)
        section.tables.append(results_table(outcomes))
        if tolerance := max(case.tolerance for case in scenario.cases):
            section.paragraphs.append(
                f"Where changes are only roughly marked, an alarm up to {tolerance} frames early counts."
            )
        self.summary += ["", scenario.title, *section.paragraphs, section.tables[0].as_text()]
        for outcome in (outcome for outcome in outcomes[MAIN] if outcome.case.plotted):
            path = self.context.out / f"{self.names.of(f'trace {scenario.name} {outcome.case.title}')}.png"
            changes = [frame for frame, _ in outcome.case.changes]
            section.plots.append(plot_trace(path, outcome.case.title, outcome.sketch, changes))
        self._sweep(scenario, detectors[MAIN], section)
        self.sections.append(section)

    def _detector(self, scenario: Scenario, variant: Variant) -> Detector:
        log.info(f"Fitting {scenario.title}" + ("" if variant.name == MAIN else f" ({variant.name})"))
        training = self.plan.training
        detector = fit_sources(
            {"pre": training[scenario.pre]} | {name: training[name] for name in scenario.post},
            partial(self.trained.learn, scenario, variant),
            variant.fitting,
            variant.recipe.seed,
            ReadOptions(motion=self.settings["motion"]),
            context=self.settings["context"],
        )
        if not self.first:
            self.first = detector.metrics
            detector.save(self.context.out / "detector.pt")
        if len(self.plan.scenarios) * len(self.variants) > 1:
            name = scenario.name if variant.name == MAIN else f"{scenario.name} {variant.name}"
            detector.save(self.context.out / "detectors" / f"{self.names.of(name)}.pt")
        return detector

    def _note(
        self, scenario: Scenario, variant: Variant, detector: Detector, found: list[Outcome], section: Section
    ) -> None:
        prefix = f"{variant.name}: " if len(self.variants) > 1 else ""
        figures = summed(found)
        section.paragraphs.append(prefix + calibration_text(detector.metrics).replace("\n", " "))
        section.paragraphs.append(f"{prefix}On the test streams, {totals_text(figures)}.")
        section.warnings += [prefix + warning for warning in detector.metrics["warnings"]]
        if figures["found"] or figures["false_alarms"]:
            section.details[f"{prefix}Alarms"] = alarms_table(found)
        streams = [outcome.figures for outcome in found]
        self.scenarios.setdefault(scenario.name, {})[variant.name] = figures | {
            "detector": detector.metrics,
            "streams": streams,
        }
        tags = {"scenario": scenario.name, "variant": variant.name}
        self.alarms += [asdict(alarm) | tags for outcome in found for alarm in outcome.alarms]

    def _sweep(self, scenario: Scenario, detector: Detector, section: Section) -> None:
        if not (rows := sweep_rows(self.settings, self.plan, scenario, detector)):
            return
        self.sweep += [row | {"scenario": scenario.name} for row in rows]
        name = "sweep" if len(self.plan.scenarios) == 1 else f"sweep {scenario.name}"
        section.plots.append(plot_sweep(self.context.out / f"{self.names.of(name)}.png", rows))
        section.details["Run length and delay for each b and M"] = sweep_table(rows)

    def finish(self) -> None:
        context, out = self.context, self.context.out
        if self.settings["kernel"] is not None:
            case = self.plan.scenarios[0].cases[0]
            write_trajectory(out, case.trajectory)
            first = next((alarm for alarm in self.alarms if alarm["variant"] == MAIN), None)
            told = (
                "no change was detected"
                if first is None
                else f"the first alarm came at frame {first['index']}"
            )
            self.summary.append(f"The change is at frame {case.changes[0][0]}, and {told}.")
        write_text(out / "alarms.jsonl", "".join(map(json_line, self.alarms)))
        if self.sweep:
            write_csv(out / "sweep.csv", self.sweep)
        metrics = self.first | {"regimes": self.trained.figures, "scenarios": self.scenarios}
        write_json(out / "metrics.json", metrics)
        table = training_table(self.trained.models, self.trained.figures)
        training = Section("Training", tables=[table], plots=draw_curves(context, self.trained.models))
        about = Section("The experiment", [*filter(None, [self.settings["description"]]), _TERMS])
        config = yaml_text(self.settings)
        write_report(
            out / "report.html", str(self.settings["title"]), [about, *self.sections, training], config
        )
        context.tracker.record(metrics, self.sweep)
        print("\n".join([table.as_text(), *self.summary, "", f"Report: {context.home / 'report.html'}"]))
