"""Tables for people to read, on a terminal or in the report."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

Rows = Sequence[Mapping[str, Any]]


@dataclass(frozen=True)
class Table:
    header: list[str]
    rows: list[list[str]]
    note: str = ""

    def as_text(self) -> str:
        lines = [self.header, *self.rows]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        text = ["  ".join(map(str.ljust, line, widths)).rstrip() for line in lines]
        return "\n".join([*text, self.note]).rstrip()


def number(value: float | None) -> str:
    if value is None:
        return "-"
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e9 else f"{value:.4g}"


def _estimate(row: Mapping[str, Any], name: str) -> str:
    if row[f"{name}_is_lower_bound"]:
        return f">= {number(row[name])}"
    interval = (
        f" ({number(row[f'{name}_low'])} to {number(row[f'{name}_high'])})" if row[f"{name}_high"] else ""
    )
    return number(row[name]) + interval


def sweep_table(rows: Rows) -> Table:
    header = [
        "b",
        "M",
        "run length",
        "false alarms",
        "delay",
        "delta",
        "I",
        "run length bound",
        "delay bound",
    ]
    cells = [
        [
            number(row["b"]),
            "none" if row["M"] is None else number(row["M"]),
            _estimate(row, "arl"),
            f"{row['false_alarms']:,}",
            _estimate(row, "delay"),
            *(number(row[name]) for name in ("delta", "I", "arl_bound", "delay_bound")),
        ]
        for row in rows
    ]
    note = "Brackets hold 95% intervals, and >= marks a lower bound where no alarm came."
    if basis := next((row["mu_basis"] for row in rows if row["mu_basis"]), None):
        note += f" The theorems' bounds take {basis}; the delay bound is asymptotic."
    return Table(header, cells, note)
