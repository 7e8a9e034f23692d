"""Plots of training, of a sweep, and of a multirun's figures."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, PercentFormatter

from scusum.data.trajectory import Array
from scusum.report.canvas import canvas, colour, text
from scusum.report.tables import Rows, number

_MAX_IN_LEGEND = 14


def _column(rows: Rows, name: str) -> Array:
    return np.array([np.nan if row.get(name) is None else row[name] for row in rows], np.float64)


def plot_training(path: Path, histories: Mapping[str, Rows]) -> Path:
    """A panel for each regime, and one for the error against the true score where that is known."""
    known = {name: rows for name, rows in histories.items() if "rel_error" in rows[0]}
    count = len(histories) + bool(known)
    columns = 2 if count == 4 else min(count, 3)
    lines = math.ceil(count / columns)
    with canvas(path, 10 if count > 1 else 6, 2.7 * lines + 0.3) as figure:
        panels = [figure.add_subplot(lines, columns, place + 1) for place in range(count)]
        for axes, (name, rows) in zip(panels, histories.items(), strict=False):
            epochs, losses = _column(rows, "epoch"), _column(rows, "val_loss")
            best = int(np.nanargmin(losses))
            axes.plot(epochs, _column(rows, "train_loss"), color=colour(5), label="training objective")
            axes.plot(epochs, losses, color=colour(0), label="validation Hyvärinen loss")
            axes.plot(epochs[best], losses[best], "o", color=colour(1), label="best checkpoint")
            axes.set(title=text(name, 40), ylabel="loss")
        if known:
            curves = [
                panels[-1].plot(_column(rows, "epoch"), _column(rows, "rel_error"), color=colour(place + 2))[
                    0
                ]
                for place, rows in enumerate(known.values())
            ]
            panels[-1].set(title="Error against the true score", ylabel="RelError", yscale="log")
            panels[-1].yaxis.set_major_formatter(lambda share, _: f"{100 * share:g}%")
            errors = np.concatenate([_column(rows, "rel_error") for rows in known.values()])
            if errors.max() < 10 * errors.min():
                panels[-1].set_yscale("linear")
                panels[-1].yaxis.set_major_formatter(PercentFormatter(1))
            if len(known) > 1:
                panels[-1].legend(curves, [text(name, 30) for name in known])
        for axes in panels:
            axes.set_xlabel("epoch")
            axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
        figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return path


def _series(rows: Rows, names: Sequence[str]) -> dict[str, list[Mapping[str, Any]]]:
    """The rows that share their values of these settings, by a label for them."""
    series: dict[tuple[Any, ...], list[Mapping[str, Any]]] = {}
    for row in rows:
        series.setdefault(tuple(row[name] for name in names), []).append(row)
    labelled: dict[str, list[Mapping[str, Any]]] = {}
    for values, members in series.items():
        label = ", ".join(map(_setting, names, values))
        labelled[f"{label} ({len(labelled) + 1})" if label in labelled else label] = members
    return labelled


def _setting(name: str, value: Any) -> str:
    if name == "M" and value is None:
        return "untruncated"
    return f"{name} = {number(value) if isinstance(value, float) else text(str(value), 30)}"


def plot_sweep(path: Path, rows: Rows, settings: Sequence[str] = (), title: str = "") -> Path:
    """Run length and delay against b, with a curve for each M and each value of the other `settings`."""
    with canvas(path, 10, 4.6) as figure:
        left, right = figure.subplots(1, 2, sharex=True)
        legend: dict[str, Line2D] = {}
        for place, (label, members) in enumerate(_series(rows, [*settings, "M"]).items()):
            members.sort(key=lambda row: row["b"])
            for axes, name in ((left, "arl"), (right, "delay")):
                _draw_estimates(axes, members, name, colour(place))
            if place < _MAX_IN_LEGEND:
                drifts = f" (δ = {number(members[0]['delta'])}, I = {number(members[0]['I'])})"
                legend[label + drifts] = Line2D([], [], color=colour(place), marker="o", markersize=4)
        if any(row["arl_is_lower_bound"] or row["delay_is_lower_bound"] for row in rows):
            legend["no alarm: at least this"] = Line2D(
                [], [], color="grey", marker="^", fillstyle="none", linestyle=""
            )
        if basis := next((row["mu_basis"] for row in rows if row["arl_bound"] or row["delay_bound"]), None):
            legend[f"theorems' bounds ({basis})"] = Line2D([], [], color="grey", linestyle="--")
        left.set(
            title="Mean time to false alarm, and its lower bound" if basis else "Mean time to false alarm"
        )
        right.set(title="Mean delay, and its asymptotic upper bound" if basis else "Mean delay")
        # A bound far above what the data can show would flatten the measurements.
        left.set_yscale("log")
        left.set_ylim(top=min(left.get_ylim()[1], 1000 * _column(rows, "arl").max()))
        right.set_ylim(bottom=0)
        if right.get_ylim()[1] > 20 * np.median(_column(rows, "delay")):
            right.set_ylim(0.8, 1.5 * right.get_ylim()[1])
            right.set_yscale("log")
        thresholds = _column(rows, "b")
        for axes in (left, right):
            axes.set(xlabel="threshold b", ylabel="frames")
            axes.set_xscale("log" if thresholds.max() > 100 * thresholds.min() else "linear")
        if title:
            figure.suptitle(text(title))
        figure.legend(legend.values(), legend.keys(), loc="outside lower center", ncols=2)
    return path


def _draw_estimates(axes: Axes, rows: Rows, name: str, shade: str) -> None:
    b, values, open_ended = (
        _column(rows, "b"),
        _column(rows, name),
        _column(rows, f"{name}_is_lower_bound") > 0,
    )
    measured = np.where(open_ended, np.nan, values)
    axes.plot(b, measured, color=shade, marker="o" if len(b) <= 64 else "", markersize=4)
    axes.vlines(b, _column(rows, f"{name}_low"), _column(rows, f"{name}_high"), color=shade, alpha=0.5)
    axes.plot(b[open_ended], values[open_ended], "^", color=shade, fillstyle="none")
    bound = np.minimum(_column(rows, f"{name}_bound"), 1e30)
    axes.plot(b, bound, "--", color=shade, linewidth=1, marker="_" if np.isfinite(bound).sum() == 1 else "")


def plot_figures(path: Path, rows: Rows, varied: Sequence[str], title: str) -> Path:
    """Each job's figure, in a panel for each setting that the multirun varied."""
    names = list(varied[:6]) or ["job"]
    columns = min(len(names), 3)
    figures = _column(rows, "figure")
    best = int(np.argmin(np.nan_to_num(figures, nan=np.inf)))
    with canvas(path, max(3.4 * columns, 6), 3.6 * math.ceil(len(names) / columns)) as figure:
        for place, name in enumerate(names):
            axes = figure.add_subplot(math.ceil(len(names) / columns), columns, place + 1)
            values = [row[name] for row in rows]
            if all(type(value) in (int, float) for value in values):
                axes.set_xscale("log" if max(values) > 20 * min(values) > 0 else "linear")
            else:
                values = [text("null" if value is None else str(value), 18) for value in values]
                axes.margins(x=0.2)
            axes.plot(values, figures, "o", color=colour(0))
            axes.plot([values[best]], [figures[best]], "o", color=colour(1), label="lowest")
            axes.set(xlabel=text(name), ylabel=title)
        figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center")
    return path
