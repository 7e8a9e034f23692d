"""The comparison of objectives, as a table and a plot."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from scusum.evaluation.seeds import grouped
from scusum.report.canvas import text
from scusum.report.figures import paper_figure, style
from scusum.report.tables import Rows, Table

KEYS = ("kernel", "network", "objective")
LIMIT = "true likelihood"  # in the place of a network's name
LONGEST_DELAY = 100  # runs are cut here, at several times the best delay on any built-in kernel

# Each figure's heading, and the factor and format that it is shown with.
_FIGURES = {
    "rel_error": ("RelError, %", 100, ".2f"),
    "delay": ("delay, frames", 1, ".1f"),
    "seconds": ("training, CPU s", 1, ".0f"),
}
_GROUP_WIDTH = 0.6  # of one network's marks, in units of the distance between networks


def objectives_table(rows: Rows) -> Table:
    """A row for each kernel, network and objective, with the mean and the range over the seeds."""
    cells = [
        [
            *(seeds[0][key] or "-" for key in KEYS),
            *(_spread(seeds, name) for name in _FIGURES),
            _best_epoch(seeds),
        ]
        for seeds in grouped(rows, KEYS)
    ]
    header = [
        "kernel",
        "network",
        "objective",
        *(heading for heading, _, _ in _FIGURES.values()),
        "best epoch",
    ]
    note = (
        f"Means over the seeds, with their range. Runs are cut at {LONGEST_DELAY} frames. "
        "Where the best epoch is 0, the start was kept and the objective had no effect."
    )
    return Table(header, cells, note)


def _spread(seeds: Rows, name: str) -> str:
    if seeds[0][name] is None:
        return "-"
    _, factor, form = _FIGURES[name]
    values = factor * np.array([row[name] for row in seeds])
    mean, low, high = (format(value, form) for value in (values.mean(), values.min(), values.max()))
    return mean if low == high else f"{mean} ({low} to {high})"


def _best_epoch(seeds: Rows) -> str:
    return "-" if seeds[0]["best_epoch"] is None else f"{np.mean([row['best_epoch'] for row in seeds]):.1f}"


def plot_objectives(path: Path, rows: Rows) -> Path:
    """Draw a panel for each kernel and figure, with a mark for each seed, and give `path` back."""
    kernels = list(dict.fromkeys(row["kernel"] for row in rows))
    with paper_figure(path, 9.5, 0.5 + 2.5 * len(kernels)) as figure:
        grid = figure.subplots(len(kernels), len(_FIGURES), squeeze=False)
        for kernel, panels in zip(kernels, grid, strict=True):
            for name, axes in zip(_FIGURES, panels, strict=True):
                axes.set_title(f"{text(kernel)}: {_FIGURES[name][0]}")
                _draw(axes, [row for row in rows if row["kernel"] == kernel], name)
        figure.legend(*grid[0, 1].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return path


def _draw(axes: Axes, rows: Rows, name: str) -> None:
    learned = [row for row in rows if row["network"] != LIMIT]
    networks, objectives = (
        list(dict.fromkeys(row[key] for row in learned)) for key in ("network", "objective")
    )
    for number, objective in enumerate(objectives):
        own = [row for row in learned if row["objective"] == objective]
        shift = _GROUP_WIDTH * ((number + 0.5) / len(objectives) - 0.5)
        places = [networks.index(row["network"]) + shift for row in own]
        values = [_FIGURES[name][1] * row[name] for row in own]
        look = style(number, len(objectives))
        axes.plot(places, values, linestyle="", alpha=0.7, label=text(objective), clip_on=False, **look)
    if limits := [row[name] for row in rows if row["network"] == LIMIT and row[name] is not None]:
        axes.axhline(float(np.mean(limits)), color="#555555", linestyle="--", label=LIMIT)
    axes.set_xticks(range(len(networks)), list(map(text, networks)))
    axes.set_xlim(-0.5, len(networks) - 0.5)
    axes.set_ylim(0, 1.08 * axes.get_ylim()[1])
    axes.grid(axis="x", visible=False)
