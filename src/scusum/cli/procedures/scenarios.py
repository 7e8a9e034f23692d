"""The usual experiment: a detector for each scenario and variant, tried on streams with known changes."""

import logging
from dataclasses import asdict
from typing import Any

import numpy as np
import yaml

from scusum.cli.context import Context
from scusum.cli.regime_training import draw_curves, train_regime, validation_loss
from scusum.detection.detector import Detector
from scusum.detection.fitting import fit_detector
from scusum.detection.options import AFTER_ALARM
from scusum.errors import InputError, require_choice, require_whole
from scusum.evaluation.experiments.outcomes import Outcome, score_error, summed, watch
from scusum.evaluation.experiments.plan import MAIN, Plan, Scenario, Variant, simulated_plan, variants
from scusum.evaluation.experiments.recorded import recorded_plan
from scusum.evaluation.scorecard import totals_text
from scusum.evaluation.sweeps.cells import Grid, measure
from scusum.evaluation.sweeps.increments import Scorer
from scusum.io.writing import write_trajectory
from scusum.report.curves import plot_sweep
from scusum.report.experiment_tables import alarms_table, results_table
from scusum.report.page import Section, write_report
from scusum.report.summaries import calibration_text
from scusum.report.tables import Table, number, sweep_table
from scusum.report.traces import plot_trace
from scusum.scores.model import Model
from scusum.storage.atomic import write_text
from scusum.storage.results import FileNames, json_line, write_csv, write_json

log = logging.getLogger("scusum")

UNUSED = ("options",)

_SHARES_OF_B = np.array([0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.8, 1.0, 1.25, 1.5])  # the default sweep
_TERMS = (
    "Frames count from 0. A delay is the number of post-change frames up to and including the alarm. "
    "A false alarm names a regime that the stream is not in. A return to the first regime has no delay (-) "
    "when the detector takes the stream to be in it already."
)


def run(context: Context) -> None:
    settings = context.settings
    require_choice("after_alarm", settings["after_alarm"], AFTER_ALARM)
    compared = variants(settings)
    _grid(settings, 1.0, None)
    for name in ("pre_frames", "post_frames"):
        require_whole(f"sweep.{name}", settings["sweep"][name], compared[0].recipe.order + 100)
    plan = recorded_plan(settings) if settings["kernel"] is None else simulated_plan(settings)
    if not all(scenario.post for scenario in plan.scenarios):
        for variant in compared:
            if variant.fitting.b is not None or variant.fitting.M != "auto":
                raise InputError("A scenario has no post, so its b and M come from arl. Set arl instead.")
    experiment = _Experiment(context, plan, compared)
    for scenario in plan.scenarios:
        experiment.play(scenario)
    experiment.finish()


def _grid(settings: dict[str, Any], b: float, M: float | None) -> Grid:
    """The sweep's own thresholds and levels, or else ones around the detector's."""
    sweep = settings["sweep"]
    thresholds = (b * _SHARES_OF_B).tolist() if sweep["b"] is None else sweep["b"]
    return Grid.of(thresholds, [M, None] if sweep["M"] == "auto" else sweep["M"], settings["mu"])


class _Experiment:
    def __init__(self, context: Context, plan: Plan, compared: list[Variant]) -> None:
        self.context, self.settings, self.plan, self.variants = context, context.settings, plan, compared
        self.names = FileNames()
        self.models: dict[str, Model] = {}
        self.regimes: dict[str, dict[str, Any]] = {}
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

    def _model(self, regime: str, variant: Variant) -> Model:
        """Trained once, whichever scenarios and variants use it."""
        owner = next(other for other in self.variants if other.recipe == variant.recipe)
        name = regime if owner.name == MAIN else f"{regime} ({owner.name})"
        if name not in self.models:
            kernel, folder = self.settings["kernel"], self.context.out / self.names.of(name)
            model = train_regime(
                self.context, name, self.plan.training[regime], variant.recipe, folder, (kernel, regime)
            )
            self.models[name], self.regimes[name] = (
                model,
                model.metrics | {"val_loss": validation_loss(model)},
            )
            if kernel is not None:
                self.regimes[name] |= score_error(model, kernel, regime, variant.recipe.seed)
        return self.models[name]

    def _detector(self, scenario: Scenario, variant: Variant) -> Detector:
        models = {"pre": self._model(scenario.pre, variant)} | {
            name: self._model(name, variant) for name in scenario.post
        }
        log.info(f"Calibrating {scenario.title}" + ("" if variant.name == MAIN else f" ({variant.name})"))
        pre = models.pop("pre")
        detector = fit_detector(pre, models, variant.fitting, variant.recipe.seed)
        detector.motion = self.settings["motion"]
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
        """On test data, so nothing is chosen by it. It needs one known regime after the change."""
        settings, scorer, regimes = self.settings, Scorer(detector), [scenario.pre, *scenario.post]
        if settings["kernel"] is not None:
            log.info("Sweeping b and M on fresh simulated data")
            lengths = [settings["sweep"][f"{name}_frames"] for name in regimes]
            streams = [
                scorer.simulated(settings["kernel"], name, n, settings["seed"])
                for name, n in zip(regimes, lengths, strict=True)
            ]
        elif len(regimes) == 2 and all(self.plan.tests[name] for name in regimes):
            streams = [scorer.recorded(self.plan.tests[name]) for name in regimes]
        else:
            return
        rows = measure(_grid(settings, detector.b, detector.M), *streams)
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
        metrics = self.first | {"regimes": self.regimes, "scenarios": self.scenarios}
        write_json(out / "metrics.json", metrics)
        training = Section(
            "Training", tables=[self._training_table()], plots=draw_curves(context, self.models)
        )
        about = Section("The experiment", [*filter(None, [self.settings["description"]]), _TERMS])
        config = yaml.safe_dump(self.settings, sort_keys=False, allow_unicode=True)
        write_report(
            out / "report.html", str(self.settings["title"]), [about, *self.sections, training], config
        )
        context.tracker.record(metrics, self.sweep)
        print(
            "\n".join(
                [training.tables[0].as_text(), *self.summary, "", f"Report: {context.home / 'report.html'}"]
            )
        )

    def _training_table(self) -> Table:
        known = self.settings["kernel"] is not None
        header = ["regime", "model", "training pairs", "best epoch", "validation loss"]
        rows = []
        for name, found in self.regimes.items():
            epoch = f"{found['best_epoch']:.0f} of {found['epochs']:.0f}" if "epochs" in found else "-"
            rows.append(
                [
                    name,
                    self.models[name].architecture["name"],
                    f"{found['training_pairs']:,}",
                    epoch,
                    number(found["val_loss"]),
                ]
            )
            if known:
                rows[-1] += [number(found["mse"]), number(found["var_scale"]), f"{found['rel_error']:.2%}"]
        if known:
            return Table(
                [*header, "MSE", "VarScale", "RelError"],
                rows,
                "Errors are against the true score, on fresh data.",
            )
        return Table(header, rows)
