"""An experiment's outcomes as tables."""

from collections.abc import Mapping, Sequence
from typing import Any

from scusum.evaluation.experiments.outcomes import Outcome
from scusum.evaluation.watched import blamed_text
from scusum.report.tables import Table, number
from scusum.scores.model import Model

_MAX_LISTED = 20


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
