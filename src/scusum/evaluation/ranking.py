"""The jobs of a multirun: their means over seeds, and which of them can be ranked against each other."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

Row = dict[str, Any]

# The settings that a figure can compare. Any other changes what is measured, or on which data.
_HOW_IT_TRAINS = (
    r"(objective|optimizer|scheduler|trainer|callbacks|debug|logger|progress)\b.*|data\.batch_size"
)
_WHAT_IT_LEARNS = rf"{_HOW_IT_TRAINS}|(model|data)\b.*|order|init|frames"


@dataclass(frozen=True)
class Figure:
    """A column of results where lower is better."""

    column: str
    title: str
    compares: str  # a pattern of the settings whose values it can rank
    limit: str  # why it cannot rank others

    def can_compare(self, setting: str) -> bool:
        """Whether the figure means the same for each value of a setting."""
        return re.fullmatch(self.compares, setting) is not None


VALIDATION_LOSS = Figure(
    "figure",
    "validation loss",
    rf"{_HOW_IT_TRAINS}|model\.(?!name$|_target_$).*",
    "the validation loss depends on the data, the order and each network's own coordinates; "
    "compare those by the delay of scusum fit with post=, or on a kernel",
)
SCORE_ERROR = Figure(
    "rel_error", "RelError", _WHAT_IT_LEARNS, "RelError is measured on each kernel's own data"
)
DELAY = Figure(
    "expected_delay",
    "expected delay (frames)",
    rf"{_WHAT_IT_LEARNS}|statistic|metric|level|skip_jumps|M",
    "a delay compares only on the same data and at the same arl",
)
DELAY_AT_GIVEN_B = Figure(
    DELAY.column, DELAY.title, r"(?!)", "with b= the false-alarm rates differ; give arl= to compare delays"
)


def figure_for(rows: Sequence[Row], varied: Sequence[str]) -> Figure:
    """The figure that ranks the most of what was varied, among those that every job has."""
    if all(row.get("expected_delay") is not None for row in rows):
        return DELAY if all(row.get("arl") for row in rows) else DELAY_AT_GIVEN_B
    figures = [VALIDATION_LOSS, *([SCORE_ERROR] if all(row.get("rel_error") for row in rows) else [])]
    return max(figures, key=lambda figure: sum(map(figure.can_compare, varied)))


def grouped(rows: Sequence[Row], by: Sequence[str]) -> list[list[Row]]:
    """The rows that agree in some columns, in the order in which they first come."""
    groups: dict[str, list[Row]] = {}
    for row in rows:
        groups.setdefault(repr([row.get(name) for name in by]), []).append(row)
    return list(groups.values())


def over_seeds(rows: Sequence[Row], settings: Sequence[str]) -> list[Row]:
    """A row for each combination of `settings`, with the mean of each number and its standard deviation (`_sd`).

    A truth value is true if it is for any seed. A figure that some seed lacks is left empty.
    """
    summary = []
    for group in grouped(rows, settings):
        row = {name: group[0].get(name) for name in settings}
        row |= {"seeds": len(group), "jobs": " ".join(str(one["job"]) for one in group)}
        for name in [name for name in group[0] if name not in (*settings, "job", "seed")]:
            values: list[Any] = [one.get(name) for one in group]
            if all(type(value) in (int, float) for value in values):
                row[name] = float(np.mean(values))
                row[f"{name}_sd"] = float(np.std(values, ddof=1)) if len(group) > 1 else None
            elif all(isinstance(value, bool) for value in values):
                row[name] = any(values)
            else:
                row[name] = values[0] if values.count(values[0]) == len(values) else None
        summary.append(row)
    return summary


def sweep_over_seeds(rows: Sequence[Row], settings: Sequence[str]) -> list[Row]:
    """The same for the cells of sweeps. Over several seeds, an interval is Student's 95% one of their mean."""
    from scipy.special import stdtrit

    summary = over_seeds(rows, list(dict.fromkeys([*settings, "b", "M"])))
    for row in (row for row in summary if row["seeds"] > 1):
        for name in ("arl", "delay"):
            margin = stdtrit(row["seeds"] - 1, 0.975) * row[f"{name}_sd"] / math.sqrt(row["seeds"])
            # Seeds that agree by chance, or that share their data, must not narrow it to nothing.
            own = (row[name] - (row.get(f"{name}_low") or row[name])) / math.sqrt(row["seeds"])
            margin = float(max(margin, own))
            row[f"{name}_low"] = max(row[name] - margin, 1.0)
            row[f"{name}_high"] = None if row[f"{name}_is_lower_bound"] else row[name] + margin
            for end in ("low", "high"):
                row.pop(f"{name}_{end}_sd", None)
    return summary


def winners(rows: Sequence[Row], settings: Sequence[str], figure: Figure) -> list[Row]:
    """The lowest mean among each set of jobs that differ only in what the figure can compare.

    Candidates are ranked on the seeds that all of them finished, since a seed also chooses the validation data.
    """
    found = []
    for group in grouped(rows, [name for name in settings if not figure.can_compare(name)]):
        candidates = grouped([row for row in group if row.get(figure.column) is not None], settings)
        if len(candidates) > 1 or (candidates and not settings):
            shared = set.intersection(*({row.get("seed") for row in one} for one in candidates))
            kept = [row for one in candidates for row in one if not shared or row.get("seed") in shared]
            found.append(min(over_seeds(kept, settings), key=lambda row: row[figure.column]))
    return found


def described(row: Mapping[str, Any], settings: Sequence[str], figure: Figure) -> str:
    """A winner, in words."""
    form = ".3%" if figure is SCORE_ERROR else ".5g"
    value, where = f"{row[figure.column]:{form}}", f"job {row['jobs']}"
    if row["seeds"] > 1:
        value += f" (mean of {row['seeds']} seeds, standard deviation {row[f'{figure.column}_sd']:{form}})"
        where = f"jobs {row['jobs'].replace(' ', ', ')}"
    chosen = " ".join(f"{name}={'null' if row[name] is None else row[name]}" for name in settings)
    return f"Lowest {figure.title}: {value}, in {where} {chosen}".strip()
