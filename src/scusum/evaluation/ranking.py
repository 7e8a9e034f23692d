"""The jobs of a multirun: which of them can be ranked against each other."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from scusum.evaluation.seeds import Row, grouped, over_seeds

# The settings that a figure can compare. Any other changes what is measured, or on which data.
_HOW_IT_TRAINS = (
    r"(objective|optimizer|scheduler|trainer|callbacks|debug|logger|progress)\b.*|data\.batch_size"
)
_WHAT_IT_LEARNS = rf"{_HOW_IT_TRAINS}|(model|data)\b.*|order|init|frames"


@dataclass(frozen=True)
class Figure:
    """A column of results to rank jobs by."""

    column: str
    title: str
    compares: str  # a pattern of the settings whose values it can rank
    limit: str  # why it cannot rank others
    best: str = "Lowest"  # or "Highest"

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
F1 = Figure("f1", "event F1", "detector|b|M", "F1 compares only on the same labelled data", "Highest")
TEST_LOSS = Figure("test_loss", "loss", r"(?!)", "a loss is in each network's own coordinates")
BENCH_DELAY = Figure("delay", "delay (frames)", r"(?!kernel$).*", "a delay compares only on the same data")


def figure_for(rows: Sequence[Row], varied: Sequence[str]) -> Figure:
    """The figure that ranks the most of what was varied, among those that every job has."""
    if all(row.get("expected_delay") is not None for row in rows):
        return DELAY if all(row.get("arl") for row in rows) else DELAY_AT_GIVEN_B
    for figure in (F1, TEST_LOSS, BENCH_DELAY):
        if any(row.get(figure.column) is not None for row in rows):
            return figure
    if all(row.get("figure") is None for row in rows):  # an experiment with no post
        column = next((name for name in rows[0] if name.endswith(".mean_delay")), "figure")
        return Figure(column, "mean delay (frames)", r"(?!)", "a few test streams cannot rank settings")
    figures = [VALIDATION_LOSS, *([SCORE_ERROR] if all(row.get("rel_error") for row in rows) else [])]
    return max(figures, key=lambda figure: sum(map(figure.can_compare, varied)))


def winners(rows: Sequence[Row], settings: Sequence[str], figure: Figure) -> list[Row]:
    """The best mean among each set of jobs that differ only in what the figure can compare.

    Candidates are ranked on the seeds that all of them finished, since a seed also chooses the validation data.
    """
    found = []
    for group in grouped(rows, [name for name in settings if not figure.can_compare(name)]):
        candidates = grouped([row for row in group if row.get(figure.column) is not None], settings)
        if len(candidates) > 1 or (candidates and not settings):
            shared = set.intersection(*({row.get("seed") for row in one} for one in candidates))
            kept = [row for one in candidates for row in one if not shared or row.get("seed") in shared]
            best = max if figure.best == "Highest" else min
            found.append(best(over_seeds(kept, settings), key=lambda row: row[figure.column]))
    return found


def described(row: Mapping[str, Any], settings: Sequence[str], figure: Figure) -> str:
    """A winner, in words."""
    form = ".3%" if figure is SCORE_ERROR else ".5g"
    value, where = f"{row[figure.column]:{form}}", f"job {row['jobs']}"
    if row["seeds"] > 1:
        value += f" (mean of {row['seeds']} seeds, standard deviation {row[f'{figure.column}_sd']:{form}})"
        where = f"jobs {row['jobs'].replace(' ', ', ')}"
    chosen = " ".join(f"{name}={'null' if row[name] is None else row[name]}" for name in settings)
    return f"{figure.best} {figure.title}: {value}, in {where} {chosen}".strip()
