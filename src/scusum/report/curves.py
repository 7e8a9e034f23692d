"""The plot of training."""

import math
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib.ticker import MaxNLocator, PercentFormatter

from scusum.report.canvas import canvas, colour, text
from scusum.report.tables import Rows, column


def plot_training(path: Path, histories: Mapping[str, Rows]) -> Path:
    """A panel for each regime, and one for the error against the true score where that is known."""
    known = {name: rows for name, rows in histories.items() if "rel_error" in rows[0]}
    count = len(histories) + bool(known)
    columns = 2 if count == 4 else min(count, 3)
    lines = math.ceil(count / columns)
    with canvas(path, 10 if count > 1 else 6, 2.7 * lines + 0.3) as figure:
        panels = [figure.add_subplot(lines, columns, place + 1) for place in range(count)]
        for axes, (name, rows) in zip(panels, histories.items(), strict=False):
            epochs, losses = column(rows, "epoch"), column(rows, "val_loss")
            best = int(np.nanargmin(losses))
            axes.plot(epochs, column(rows, "train_loss"), color=colour(5), label="training objective")
            axes.plot(epochs, losses, color=colour(0), label="validation Hyvärinen loss")
            axes.plot(epochs[best], losses[best], "o", color=colour(1), label="best checkpoint")
            axes.set(title=text(name, 40), ylabel="loss")
        if known:
            curves = [
                panels[-1].plot(column(rows, "epoch"), column(rows, "rel_error"), color=colour(place + 2))[0]
                for place, rows in enumerate(known.values())
            ]
            panels[-1].set(title="Error against the true score", ylabel="RelError", yscale="log")
            panels[-1].yaxis.set_major_formatter(lambda share, _: f"{100 * share:g}%")
            errors = np.concatenate([column(rows, "rel_error") for rows in known.values()])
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
