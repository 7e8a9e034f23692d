"""The plot of a multirun whose jobs each give one figure."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from matplotlib.ticker import PercentFormatter

from scusum.evaluation.ranking import SCORE_ERROR, Figure
from scusum.evaluation.seeds import Row, over_seeds
from scusum.report.canvas import colour, text
from scusum.report.figures import paper_figure

_MAX_PANELS = 6


def plot_gathered(
    path: Path, rows: Sequence[Row], settings: Sequence[str], shown: Figure, best: Sequence[Row]
) -> Path:
    """Each job's figure and the means over seeds, in a panel for each setting that was varied."""
    rows = [row for row in rows if row.get(shown.column) is not None]
    names = list(settings[:_MAX_PANELS]) or ["job"]
    means = over_seeds(rows, settings or names)
    layers: list[tuple[Sequence[Row], str, dict[str, Any]]] = [(means, "a job", {"color": colour(0)})]
    if len(means) < len(rows):
        layers = [
            (rows, "a seed", {"color": "#aaaaaa", "markersize": 3}),
            (means, "mean", {"color": colour(0)}),
        ]
    if settings and best:
        layers.append((best, "best of those that compare", {"color": colour(1)}))
    columns = min(len(names), 3)
    with paper_figure(path, max(3.4 * columns, 6), 3.6 * math.ceil(len(names) / columns)) as figure:
        for place, name in enumerate(names):
            axes = figure.add_subplot(math.ceil(len(names) / columns), columns, place + 1)
            values: list[Any] = [row.get(name) for row in rows]
            numeric = bool(values) and all(type(value) in (int, float) for value in values)
            if numeric:
                axes.set_xscale("log" if max(values) > 20 * min(values) > 0 else "linear")
            for members, label, style in layers:
                places = [row[name] if numeric else _label(row.get(name)) for row in members]
                axes.plot(places, [row[shown.column] for row in members], "o", label=label, **style)
            if numeric and len(set(values)) <= 5:
                axes.set_xticks(sorted(set(values)), [f"{value:.3g}" for value in sorted(set(values))])
                axes.minorticks_off()
            if shown is SCORE_ERROR:
                axes.yaxis.set_major_formatter(PercentFormatter(1))
            note = "" if name == "job" or shown.can_compare(name) else " (not comparable)"
            axes.set(xlabel=text(name) + note, ylabel=shown.title)
            axes.margins(x=0.2)
        figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=len(layers))
    return path


def _label(value: Any) -> str:
    return text("null" if value is None else str(value), 18)
