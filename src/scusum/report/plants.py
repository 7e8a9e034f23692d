"""The tables and the plot of `experiment=plants`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.ticker import PercentFormatter

from scusum.evaluation.plants.comparison import FRAMES_PER_ALLOWED_ALARM, SPARE_ALARMS
from scusum.report.canvas import text
from scusum.report.figures import paper_figure, style
from scusum.report.tables import Table, column, fixed, number, percent

Methods = Mapping[str, Mapping[str, Any]]  # as `compared` gives them

TITLES = {
    "scusum": "scusum",
    "t2": "Hotelling's T²",
    "var": "T² of VAR(2) residuals",
    "nearest": "distance to the nearest training frame",
}


def _sources(methods: Methods) -> list[str]:
    return list(next(iter(methods.values()))["sources"])


def comparison_table(methods: Methods) -> Table:
    """A column for each method, and a row for each source. The means follow, and S where a method has one."""
    columns = list(methods.values())
    rows = [[name, *(_cell(one["sources"][name]) for one in columns)] for name in _sources(methods)]
    rows += [
        ["mean F1", *(fixed(one["mean_f1"]) for one in columns)],
        ["mean time in alarm", *(percent(one["mean_time_in_alarm"]) for one in columns)],
        ["mean held", *(percent(one["mean_held"], 0) for one in columns)],
    ]
    note = "Each source has its F1, the share of normal time in alarm, and the share of a lasting event that is held."
    if held := columns[0]["held_sources"]:
        note += f" The mean held is over {', '.join(held)}."
    if "batadal_s" in columns[0]:
        rows.append(["S", *(fixed(one["batadal_s"]) for one in columns)])
        note += " S is BATADAL's score."
    return Table(["", *(TITLES.get(method, method) for method in methods)], rows, note)


def _cell(figures: Mapping[str, Any]) -> str:
    return f"{fixed(figures['f1'])}, {percent(figures['time_in_alarm'], 0)}, {percent(figures['held'], 0)}"


def detail_table(figures: Mapping[str, Mapping[str, Any]], unit: str) -> Table:
    """One method's figures, with a row for each `unit`: a source or a site."""
    header = [unit, "F1", "events found", "held", "time in alarm", "false alarms", "allowed"]
    header += ["median delay", "fit"]
    rows = [
        [
            name,
            fixed(one["f1"]),
            f"{one['found']} of {one['events']}",
            percent(one["held"]),
            percent(one["time_in_alarm"]),
            f"{one['false_alarms']:,}",
            f"{one['allowed_false_alarms']:,}",
            number(one["median_delay"]),
            f"{one['fit_seconds']:.1f} s" + (f", {one['refusals']} refused" if one["refusals"] else ""),
        ]
        for name, one in figures.items()
    ]
    note = f"Allowed: one false alarm in {FRAMES_PER_ALLOWED_ALARM:,} normal frames, plus {SPARE_ALARMS}."
    return Table(header, rows, note + " The fit is the slowest of the source's sites." * (unit == "source"))


def plot_comparison(path: Path, methods: Methods) -> Path:
    """Save bars of F1, of `held` and of the time in alarm, for each source and method."""
    sources, width = _sources(methods), 0.8 / len(methods)
    panels = {
        "f1": "Event F1: higher is better",
        "held": "Share of a lasting event in alarm: higher is better",
        "time_in_alarm": "Normal time in alarm: lower is better",
    }
    with paper_figure(path, 10, 7) as figure:
        for axes, (name, title) in zip(figure.subplots(len(panels)), panels.items(), strict=True):
            for place, (method, figures) in enumerate(methods.items()):
                places = np.arange(len(sources)) + (place + 0.5) * width - 0.4
                heights = column(list(figures["sources"].values()), name)
                axes.bar(
                    places,
                    heights,
                    0.92 * width,
                    color=style(place, len(methods))["color"],
                    label=text(TITLES.get(method, method)),
                )
            axes.set_xticks(range(len(sources)), [text(source, 14) for source in sources])
            axes.set(title=title, ylim=(0, 1))
            axes.grid(axis="x", visible=False)
            if name != "f1":
                axes.yaxis.set_major_formatter(PercentFormatter(1))
        figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return path
