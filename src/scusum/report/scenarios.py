"""The report of an experiment on scenarios: a section for each, and a table of its models."""

import logging
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from scusum.evaluation.experiments.plan import MAIN, Scenario
from scusum.evaluation.experiments.runner import Trial
from scusum.evaluation.experiments.watching import Outcome
from scusum.evaluation.scorecard import totals_text
from scusum.evaluation.watched import blamed_text
from scusum.report.page import Section
from scusum.report.summaries import calibration_text, frames_text
from scusum.report.sweep_plot import plot_sweep
from scusum.report.tables import Table, number, sweep_table
from scusum.report.traces import plot_trace
from scusum.scores.model import Model
from scusum.storage.results import FileNames

log = logging.getLogger("scusum")

TERMS = (
    "Frames count from 0. A delay is the number of post-change frames up to and including the alarm. "
    "A false alarm names a regime that the stream is not in. A return to the first regime has no delay (-) "
    "when the detector takes the stream to be in it already."
)
_MAX_LISTED = 20


def scenario_section(
    out: Path, names: FileNames, scenario: Scenario, trials: Sequence[Trial], among_several: bool
) -> Section:
    """The figures of each variant, with the plots, which are saved in `out`."""
    section = Section(scenario.title, tables=[results_table({t.method: t.details.outcomes for t in trials})])
    for trial in trials:
        _describe(section, trial, f"{trial.method}: " if len(trials) > 1 else "")
    if tolerance := max(case.tolerance for case in scenario.cases):
        section.paragraphs.append(
            f"Where changes are only roughly marked, an alarm up to {tolerance} frames early counts."
        )
    for outcome in (outcome for outcome in trials[0].details.outcomes if outcome.case.plotted):
        path = out / f"{names.of(f'trace {scenario.name} {outcome.case.title}')}.png"
        changes = [frame for frame, _ in outcome.case.changes]
        section.plots.append(plot_trace(path, outcome.case.title, outcome.sketch, changes, vector=True))
    for trial in (trial for trial in trials if trial.details.sweep):
        name = " ".join(["sweep", *[scenario.name] * among_several, *[trial.method] * (trial.method != MAIN)])
        title = trial.method if len(trials) > 1 else ""
        section.plots.append(
            plot_sweep(
                out / f"{names.of(name)}.png", trial.details.sweep, title=title * (trial.method != MAIN)
            )
        )
        heading = f"{title}: " * bool(title) + "Run length and delay for each b and M"
        section.details[heading] = sweep_table(trial.details.sweep)
    return section


def _describe(section: Section, trial: Trial, prefix: str) -> None:
    metrics, figures = trial.fitted.detector.metrics, trial.rows[0]
    section.paragraphs.append(prefix + calibration_text(metrics).replace("\n", " "))
    section.warnings += [prefix + warning for warning in metrics["warnings"]]
    if trial.details.own_cell:
        measured, contradiction = swept_run_length(trial.details.own_cell, metrics)
        section.paragraphs.append(prefix + measured)
        if contradiction:
            section.warnings.append(prefix + contradiction)
            log.warning(section.warnings[-1])
    section.paragraphs.append(f"{prefix}On the test streams, {totals_text(figures)}.")
    if figures["found"] or figures["false_alarms"]:
        section.details[f"{prefix}Alarms"] = alarms_table(trial.details.outcomes)


def swept_run_length(cell: Mapping[str, Any], metrics: Mapping[str, Any]) -> tuple[str, str | None]:
    """What the sweep measured at the detector's own b and M, and a warning if that contradicts its `metrics`.

    It does if their intervals are apart, or if it rules out a run length as long as was asked for.
    """
    low, high = cell["arl_low"], cell["arl_high"] or math.inf
    interval = (
        f"{frames_text(low)} to {frames_text(high)}" if high < math.inf else f"at least {frames_text(low)}"
    )
    found = f"{'one' if cell['false_alarms'] else 'none'} in {frames_text(cell['arl'])} frames"
    measured = f"False alarms in the sweep, at this b and M: {found} (95% interval: {interval})."
    estimate, (least, most) = metrics["arl_estimate"], metrics["arl_interval"]
    if high >= max(least, min(metrics["arl"] or 0, estimate)) and low <= (most or math.inf):
        return measured, None
    way = "more often" if high < estimate else "more rarely, so alarms are later than they need be"
    return measured, (
        f"The sweep contradicts the calibrated run length of {frames_text(estimate)} frames: it measured "
        f"{interval}. False alarms come {way}."
    )


def training_table(models: Mapping[str, Model], figures: Mapping[str, Mapping[str, Any]]) -> Table:
    """A row for each model, with its error against the true score where that is known."""
    header = ["regime", "model", "training pairs", "best epoch", "validation loss"]
    rows = [
        [
            name,
            models[name].architecture["name"],
            f"{found['training_pairs']:,}",
            f"{found['best_epoch']:.0f} of {found['epochs']:.0f}" if "epochs" in found else "-",
            number(found["val_loss"]),
        ]
        for name, found in figures.items()
    ]
    if not all("rel_error" in found for found in figures.values()):
        return Table(header, rows)
    for row, found in zip(rows, figures.values(), strict=True):
        row += [number(found["mse"]), number(found["var_scale"]), f"{found['rel_error']:.2%}"]
    note = "Errors are against the true score, on fresh data."
    if len({row[1] for row in rows}) > 1:
        note += " Losses are in each network's own coordinates, and do not compare."
    return Table([*header, "MSE", "VarScale", "RelError"], rows, note)


def results_table(outcomes: Mapping[str, Sequence[Outcome]]) -> Table:
    """A row for each stream, with the variants side by side."""
    header = ["stream", "frames", "change at"]
    for variant in outcomes:
        header += [f"{variant}: {name}" if len(outcomes) > 1 else name for name in ("delay", "false alarms")]
    rows = []
    for row in zip(*outcomes.values(), strict=True):
        case = row[0].case
        cells = [
            case.title,
            f"{len(case.trajectory):,}",
            ", ".join(str(frame) for frame, _ in case.changes) or "none",
        ]
        for outcome in row:
            delays = {
                c["index"]: "missed" if c["delay"] is None else str(c["delay"])
                for c in outcome.figures["changes"]
            }
            cells += [", ".join(delays.get(frame, "-") for frame, _ in case.changes) or "-"]
            cells += [str(outcome.figures["false_alarms"])]
        rows.append(cells)
    return Table(header, rows)


def alarms_table(outcomes: Sequence[Outcome]) -> Table:
    """A row for each of the first alarms of each stream."""
    rows = [
        [
            outcome.case.title,
            str(alarm.index),
            str(alarm.change_index),
            alarm.regime,
            blamed_text(alarm),
        ]
        for outcome in outcomes
        for alarm in outcome.alarms[:_MAX_LISTED]
    ]
    cut = any(len(outcome.alarms) > _MAX_LISTED for outcome in outcomes)
    note = f"The first {_MAX_LISTED} of each stream; alarms.jsonl has them all." if cut else ""
    return Table(["stream", "frame", "estimated change", "regime", "channels most responsible"], rows, note)
