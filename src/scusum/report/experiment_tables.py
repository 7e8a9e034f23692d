"""An experiment's outcomes as tables."""

from collections.abc import Mapping, Sequence

from scusum.evaluation.experiments.outcomes import Outcome
from scusum.report.tables import Table

_MAX_LISTED = 20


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
    rows = [
        [
            outcome.case.title,
            str(alarm.index),
            str(alarm.change_index),
            alarm.regime,
            ", ".join(
                f"{name} ({alarm.levels[name]})" if name in alarm.levels else name
                for name in alarm.channels[:3]
            ),
        ]
        for outcome in outcomes
        for alarm in outcome.alarms[:_MAX_LISTED]
    ]
    cut = any(len(outcome.alarms) > _MAX_LISTED for outcome in outcomes)
    note = f"The first {_MAX_LISTED} of each stream; alarms.jsonl has them all." if cut else ""
    return Table(["stream", "frame", "estimated change", "regime", "channels most responsible"], rows, note)
