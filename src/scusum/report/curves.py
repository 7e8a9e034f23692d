"""The plot of training."""

import math
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from scusum.report.canvas import text
from scusum.report.figures import paper_figure, style
from scusum.report.tables import column
from scusum.scores.model import Model


def plot_training(path: Path, models: Mapping[str, Model]) -> Path:
    """A panel for each regime, and one for the error against the true score where that is known."""
    known = {name: model.history for name, model in models.items() if "rel_error" in model.history[0]}
    count = len(models) + bool(known)
    columns = 2 if count == 4 else min(count, 3)
    lines = math.ceil(count / columns)
    with paper_figure(path, 11 if count > 1 else 6, 2.7 * lines + 0.3) as figure:
        panels = [figure.add_subplot(lines, columns, place + 1) for place in range(count)]
        for axes, (name, model) in zip(panels, models.items(), strict=False):
            _draw_losses(axes, name, model)
        if known:
            inks = [style(place, len(known))["color"] for place in range(len(known))]
            curves = [
                panels[-1].plot(column(rows, "epoch"), column(rows, "rel_error"), color=ink)[0]
                for ink, rows in zip(inks, known.values(), strict=True)
            ]
            panels[-1].set(title="Error against the true score", ylabel="RelError", yscale="log")
            panels[-1].yaxis.set_major_formatter(lambda share, _: f"{100 * share:g}%")
            errors = np.concatenate([column(rows, "rel_error") for rows in known.values()])
            if errors.max() < 10 * errors.min():
                panels[-1].set_yscale("linear")
                panels[-1].yaxis.set_major_formatter(PercentFormatter(1))
            if len(known) > 1:
                panels[-1].legend(curves, [text(name, 30) for name in known], fontsize=8)
        for axes in panels:
            axes.set_xlabel("epoch")
            axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
        entries = {str(line.get_label()): line for axes in panels[: len(models)] for line in axes.get_lines()}
        figure.legend(
            entries.values(), entries, loc="outside lower center", ncols=3 if len(entries) < 4 else 2
        )
    return path


def _draw_losses(axes: Axes, name: str, model: Model) -> None:
    """The curves, with the epochs that the model's own figures name."""
    rows, metrics = model.history, model.metrics
    epochs, kept = column(rows, "epoch"), metrics["best_epoch"]
    axes.plot(epochs, column(rows, "train_loss"), color="#b0b0b0", label="training objective")
    axes.plot(epochs, column(rows, "val_loss"), color="#444444", label="validation Hyvärinen loss")
    axes.plot(kept, metrics.get("shared_val_loss", metrics["val_loss"]), "o", color="black", label="kept")
    title = (
        f"epoch {kept:.0f} is kept, with the lowest loss"
        if kept
        else "the start is kept, as no epoch beat it"
    )
    if "passed_over_epoch" in metrics:
        point = metrics["passed_over_epoch"], metrics["passed_over_loss"]
        axes.plot(*point, "o", color="black", markerfacecolor="white", label="lowest loss, but no likelier")
        title = f"the start is kept, as epoch {point[0]:.0f} is no likelier"
    axes.set_title("\n".join(filter(None, [text(name, 40), title])), fontsize=9.5)
    axes.set_ylabel("loss over all regimes" if "shared_val_loss" in metrics else "loss")
