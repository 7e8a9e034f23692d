"""Tables for people to read, on a terminal or in the report."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from scusum.data.trajectory import Array

Rows = Sequence[Mapping[str, Any]]

_LATEX = {sign: f"\\{sign}" for sign in "&%$#_{}"} | {sign: f"${sign}$" for sign in "<>|"}
_LATEX |= {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
_LATEX |= {"±": r"$\pm$", "≥": r"$\geq$"}


@dataclass(frozen=True)
class Table:
    """Cells that are text already, and a note to go under them."""

    header: list[str]
    rows: list[list[str]]
    note: str = ""

    def as_text(self) -> str:
        """The table in columns that are padded with spaces."""
        lines = [self.header, *self.rows]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        text = ["  ".join(map(str.ljust, line, widths)).rstrip() for line in lines]
        return "\n".join([*text, self.note]).rstrip()

    def as_latex(self) -> str:
        """A tabular that needs no package, with the note as a comment. Columns of numbers are set right."""
        columns = [[row[place] for row in self.rows] for place in range(len(self.header))]
        sides = "".join("r" if all(re.match(r"[-\d≥]", cell) for cell in cells) else "l" for cells in columns)
        header, *rows = (" & ".join(map(_in_latex, line)) + r" \\" for line in (self.header, *self.rows))
        lines = [
            rf"\begin{{tabular}}{{{sides}}}",
            r"\hline",
            header,
            r"\hline",
            *rows,
            r"\hline",
            r"\end{tabular}",
        ]
        return "\n".join([*([f"% {_in_latex(self.note)}"] if self.note else []), *lines, ""])


def _in_latex(cell: str) -> str:
    escaped = "".join(_LATEX.get(sign, sign) for sign in " ".join(cell.split()))
    return (
        "{}" + escaped if escaped.startswith(("[", "*")) else escaped
    )  # which the line break before would take


def column(rows: Rows, name: str) -> Array:
    """(n,) the rows' values under this name, with NaN where there is none."""
    return np.array([np.nan if row.get(name) is None else row[name] for row in rows], np.float64)


def percent(share: float | None, decimals: int = 1) -> str:
    """A share as a percentage, or "-" for None."""
    return "-" if share is None else f"{share:.{decimals}%}"


def fixed(value: float | None) -> str:
    """A score between 0 and 1 with two decimals, or "-" for None."""
    return "-" if value is None else f"{value:.2f}"


def number(value: float | None) -> str:
    """Four significant digits, or "-" for None."""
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
    """The rows of sweep.csv, with each interval beside its estimate."""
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
