"""The plot of a sweep."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from scusum.report.canvas import text
from scusum.report.figures import paper_figure, style
from scusum.report.tables import Rows, column, number

_MAX_IN_LEGEND = 30
_MAX_MARKERS = 64


def plot_sweep(path: Path, rows: Rows, settings: Sequence[str] = (), title: str = "") -> Path:
    """Save the delay against the run length, and each against b.

    There is a curve for each M, and for each value of the other `settings` among the rows of sweep.csv.
    """
    has_delays = any(row["delay"] is not None for row in rows)
    layout = [["trade-off", "arl"], ["trade-off", "delay"]] if has_delays else [["arl"]]
    series = _series(rows, [*settings, "M"])
    legend_height = 0.1 * min(len(series), _MAX_IN_LEGEND)
    with paper_figure(path, 10 if has_delays else 7, (5.4 if has_delays else 4.2) + legend_height) as figure:
        panels = figure.subplot_mosaic(layout)  # type: ignore[arg-type]
        legend: dict[str, Line2D] = {}
        for place, (label, members) in enumerate(series.items()):
            look = style(place, len(series))
            members.sort(key=lambda row: row["b"])
            _draw_against_b(panels["arl"], members, "arl", look)
            if has_delays:
                _draw_against_b(panels["delay"], members, "delay", look)
                _draw_trade_off(panels["trade-off"], members, look)
            if place < _MAX_IN_LEGEND:
                legend[label + _drifts_text(members)] = Line2D([], [], markersize=4, **look)
        if any(row["arl_is_lower_bound"] or row["delay_is_lower_bound"] for row in rows):
            legend["no alarm: at least this"] = Line2D(
                [], [], color="grey", marker="^", fillstyle="none", linestyle=""
            )
        if basis := next(
            (row["mu_basis"] for row in rows if row.get("arl_bound") or row.get("delay_bound")), None
        ):
            legend[f"theorems' bounds ({basis})"] = Line2D([], [], color="grey", linestyle="--")
        _label(panels, rows, bool(basis))
        if title:
            figure.suptitle(text(title))
        figure.legend(legend.values(), legend.keys(), loc="outside lower center", ncols=2)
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


def _drifts_text(rows: Rows) -> str:
    """Nothing where they differ from one b to the next, as they do when a monitor adapts."""
    drifts = {(number(row["delta"]), row["I"] and number(row["I"])) for row in rows}
    delta, drift = next(iter(drifts))
    return "" if len(drifts) > 1 or drift is None else f" (δ = {delta}, I = {drift})"


def _curve(axes: Axes, x: Any, y: Any, look: Mapping[str, Any]) -> None:
    axes.plot(
        x, y, color=look["color"], marker=look["marker"] if len(x) <= _MAX_MARKERS else "", markersize=4
    )


def _draw_against_b(axes: Axes, rows: Rows, name: str, look: Mapping[str, Any]) -> None:
    ink = look["color"]
    b, values, open_ended = column(rows, "b"), column(rows, name), column(rows, f"{name}_is_lower_bound") > 0
    _curve(axes, b, np.where(open_ended, np.nan, values), look)
    axes.vlines(b, column(rows, f"{name}_low"), column(rows, f"{name}_high"), color=ink, alpha=0.5)
    axes.plot(b[open_ended], values[open_ended], "^", color=ink, fillstyle="none")
    bound = np.minimum(column(rows, f"{name}_bound"), 1e30)
    axes.plot(b, bound, "--", color=ink, linewidth=1, marker="_" if np.isfinite(bound).sum() == 1 else "")


def _draw_trade_off(axes: Axes, rows: Rows, look: Mapping[str, Any]) -> None:
    ink = look["color"]
    arl, delay = column(rows, "arl"), column(rows, "delay")
    quiet, missed = (column(rows, f"{name}_is_lower_bound") > 0 for name in ("arl", "delay"))
    _curve(axes, np.where(quiet | missed, np.nan, arl), delay, look)
    # Of the thresholds with no false alarm, only the lowest says anything about the trade-off.
    lowest_quiet = np.flatnonzero(quiet & ~missed)[:1]
    axes.plot(arl[lowest_quiet], delay[lowest_quiet], ">", color=ink, fillstyle="none")
    axes.plot(arl[missed], delay[missed], "^", color=ink, fillstyle="none")


def _label(panels: Mapping[Any, Axes], rows: Rows, bounded: bool) -> None:
    arl, thresholds = panels["arl"], column(rows, "b")
    arl.set(title="Mean time to false alarm" + ", and its lower bound" * bounded, yscale="log")
    # A bound far above what the data can show would flatten the measurements.
    arl.set_ylim(top=min(arl.get_ylim()[1], 1000 * column(rows, "arl").max()))
    for axes in (panels[name] for name in ("arl", "delay") if name in panels):
        scale = "log" if thresholds.max() > 30 * thresholds.min() else "linear"
        axes.set(xlabel="threshold b", ylabel="frames", xscale=scale)
    if "delay" not in panels:
        return
    panels["delay"].set_title("Mean delay" + ", and its asymptotic upper bound" * bounded)
    panels["trade-off"].set(
        title="Delay against run length: lower is better",
        xlabel="mean frames between false alarms",
        ylabel="mean delay, in frames",
        xscale="log",
    )
    for axes in (panels["delay"], panels["trade-off"]):
        axes.set_ylim(bottom=0)
        if axes.get_ylim()[1] > 20 * np.nanmedian(column(rows, "delay")):
            axes.set(ylim=(0.8, 1.5 * axes.get_ylim()[1]), yscale="log")
