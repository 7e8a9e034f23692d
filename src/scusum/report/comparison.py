"""Methods side by side: delay against run length, as a table, in LaTeX and as a figure."""

import math
from pathlib import Path

import numpy as np
from matplotlib.lines import Line2D

from scusum.evaluation.seeds import grouped
from scusum.report.canvas import text
from scusum.report.figures import paper_figure, style
from scusum.report.tables import Rows, Table, column, number


def delays_table(summary: Rows) -> Table:
    """A row for each data set and method, and a column for each run length, from the rows of summary.csv."""
    lengths = sorted({row["arl"] for row in summary})
    several = len({row["data"] for row in summary}) > 1
    rows = []
    for own in grouped(summary, ["data", "method"]):
        cells = {row["arl"]: _cell(row) for row in own}
        names = [own[0]["data"]] * several + [own[0]["method"]]
        rows.append([*names, *(cells.get(arl, "-") for arl in lengths)])
    seeds = max(row["seeds"] for row in summary)
    note = "Mean delay in frames at each mean time between false alarms (ARL)"
    note += f", ± the standard error over {seeds} seeds." if seeds > 1 else ", from one seed."
    if any(row["delay_is_lower_bound"] for row in summary):
        note += " ≥ marks a lower bound: some runs ended with no alarm."
    return Table(["data"] * several + ["method", *(f"ARL {number(arl)}" for arl in lengths)], rows, note)


def _cell(row: dict) -> str:
    error = row["delay_se"]
    decimals = 2 if row["delay"] < 10 or 0 < (error or 1) < 0.05 else 1
    cell = f"{'≥ ' * row['delay_is_lower_bound']}{row['delay']:.{decimals}f}"
    return cell if error is None else f"{cell} ± {error:.{decimals}f}"


def plot_delays(path: Path, summary: Rows) -> Path:
    """A panel for each data set, with a curve for each method. Bars are standard errors over seeds."""
    panels, methods = grouped(summary, ["data"]), list(dict.fromkeys(row["method"] for row in summary))
    styles = {method: style(place, len(methods)) for place, method in enumerate(methods)}
    legend = {text(method, 60): Line2D([], [], markersize=4, **styles[method]) for method in methods}
    if any(row["delay_is_lower_bound"] for row in summary):
        legend["at least this"] = Line2D(
            [], [], color="grey", marker="o", markerfacecolor="white", linestyle=""
        )
    columns = min(len(panels), 3)
    lines, width = math.ceil(len(panels) / columns), max(3.4 * columns, 5.0)
    abreast = max(int(width / (0.7 + 0.08 * max(map(len, legend)))), 1)
    with paper_figure(path, width, 3.1 * lines + 0.22 * math.ceil(len(legend) / abreast) + 0.1) as figure:
        for place, rows in enumerate(panels):
            axes = figure.add_subplot(lines, columns, place + 1)
            for own in grouped(rows, ["method"]):
                arl, delay, look = column(own, "arl"), column(own, "delay"), styles[own[0]["method"]]
                axes.errorbar(
                    arl, delay, np.nan_to_num(column(own, "delay_se")), markersize=4, capsize=2, **look
                )
                cut = column(own, "delay_is_lower_bound") > 0
                axes.plot(arl[cut], delay[cut], linestyle="", markerfacecolor="white", zorder=3, **look)
            axes.set(xlabel="mean frames between false alarms", ylabel="mean delay, in frames", xscale="log")
            axes.set_title(text(str(rows[0]["data"]), 40))
            if column(rows, "delay").max() > 10 * column(rows, "delay").min():
                axes.set_yscale("log")
            else:
                axes.set_ylim(bottom=0)
        figure.legend(legend.values(), legend, loc="outside lower center", ncols=abreast)
    return path
