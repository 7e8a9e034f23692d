"""The tables and the plot of `experiment=plants`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.ticker import PercentFormatter

from scusum.evaluation.plants.comparison import FRAMES_PER_ALLOWED_ALARM, SPARE_ALARMS
from scusum.report.canvas import canvas, colour, text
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
    """A row for each method and a column for each source, then the mean F1, and S where a method has one."""
    ranked = any("batadal_s" in figures for figures in methods.values())
    rows = [
        [
            TITLES[method],
            *(
                f"{fixed(one['f1'])}, {percent(one['time_in_alarm'], 0)}"
                for one in figures["sources"].values()
            ),
            fixed(figures["mean_f1"]),
            *([fixed(figures["batadal_s"])] if ranked else []),
        ]
        for method, figures in methods.items()
    ]
    note = (
        "Each source has its F1, and the share of normal time in alarm." + " S is BATADAL's score." * ranked
    )
    return Table(["", *_sources(methods), "mean F1", *["S"] * ranked], rows, note)


def detail_table(figures: Mapping[str, Mapping[str, Any]], unit: str) -> Table:
    """One method's figures, with a row for each `unit`: a source or a site."""
    header = [unit, "F1", "events found", "time in alarm", "false alarms", "allowed", "median delay", "fit"]
    rows = [
        [
            name,
            fixed(one["f1"]),
            f"{one['found']} of {one['events']}",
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
    """Save bars of F1 and of the time in alarm, for each source and method."""
    sources, width = _sources(methods), 0.8 / len(methods)
    panels = {"f1": "Event F1: higher is better", "time_in_alarm": "Normal time in alarm: lower is better"}
    with canvas(path, 10, 3.4) as figure:
        for axes, (name, title) in zip(figure.subplots(1, 2), panels.items(), strict=True):
            for place, (method, figures) in enumerate(methods.items()):
                places = np.arange(len(sources)) + (place + 0.5) * width - 0.4
                heights = column(list(figures["sources"].values()), name)
                axes.bar(
                    places,
                    heights,
                    0.92 * width,
                    color=colour(list(TITLES).index(method)),
                    label=TITLES[method],
                )
            axes.set_xticks(range(len(sources)), [text(source, 14) for source in sources])
            axes.set(title=title, ylim=(0, 1))
            axes.grid(axis="x", visible=False)
        axes.yaxis.set_major_formatter(PercentFormatter(1))
        figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return path
