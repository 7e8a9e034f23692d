"""The plot of a stream: increments above the statistic, and the blamed channels around the change."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure

from scusum.data.trajectory import Array
from scusum.evaluation.sketch import Excerpt, Sketch
from scusum.report.canvas import canvas, colour, text

_CHANGE: dict[str, Any] = {"color": colour(2), "linestyle": "--", "linewidth": 1.2}
_ESTIMATE: dict[str, Any] = {"color": colour(3), "linestyle": ":", "linewidth": 1.4}
_ALARM: dict[str, Any] = {"color": colour(1), "linewidth": 1.2}
_MAX_NAMED_ALARMS = 12


def plot_trace(path: Path, title: str, sketch: Sketch, changes: Sequence[int] = ()) -> Path:
    """`changes` are the true ones, where they are known."""
    excerpt = sketch.excerpt if sketch.excerpt and sketch.excerpt.places else None
    with canvas(path, 10, 6.4 if excerpt else 4.5) as figure:
        panels = figure.subfigures(
            2 if excerpt else 1, 1, squeeze=False, height_ratios=[4.5, 1.9] if excerpt else [1]
        )
        _draw_trace(panels[0, 0], title, sketch, changes[:200])
        if excerpt:
            _draw_blame(panels[1, 0], excerpt, changes)
    return path


def _draw_trace(panel: SubFigure, title: str, sketch: Sketch, changes: Sequence[int]) -> None:
    top, bottom = panel.subplots(2, 1, sharex=True)
    index, lowest, highest, share = sketch.envelope().T
    if sketch.width == 1:
        top.plot(index, lowest, color=colour(0), linewidth=0.8)
    else:
        top.fill_between(index, lowest, highest, color=colour(0), linewidth=0.4, step="post")
    top.axhline(0, color="black", linewidth=0.6)
    _tame(top, np.concatenate([lowest, highest]))
    top.set(ylabel="increment", title=text(title, 60))
    if sketch.tracking and sketch.alarms:
        top.set_title("after an alarm: the test for the next change", loc="right", fontsize=8, color="grey")
    # The tests of one detector can have thresholds that are orders of magnitude apart.
    b, name = (
        (max(sketch.thresholds), "statistic") if len(sketch.thresholds) == 1 else (1, "statistic / threshold")
    )
    bottom.plot(index, b * share, color=colour(0), label="statistic")
    bottom.axhline(b, color="black", linewidth=0.9, linestyle="-.", label="threshold")
    binned = f" (extremes of each {sketch.width:,})" if sketch.width > 1 else ""
    bottom.set(ylabel=name, xlabel=f"frame{binned}", ylim=(0, 1.3 * b * min(share.max(initial=1), 3)))
    few = sketch.alarm_count <= _MAX_NAMED_ALARMS
    shown = "alarm" if sketch.alarm_count == len(sketch.alarms) else f"first {len(sketch.alarms)} alarms"
    for axes in (top, bottom):
        _mark(axes, changes, "change", _CHANGE)
        _mark(axes, [alarm.index for alarm in sketch.alarms], shown, _ALARM, bottom=0 if few else 0.93)
    if few:
        _mark(bottom, [alarm.change_index for alarm in sketch.alarms], "estimated change", _ESTIMATE)
        for number, alarm in enumerate(sketch.alarms):
            place = (alarm.index, 0.98 - 0.1 * (number % 2))
            style: dict[str, Any] = {"va": "top", "color": colour(1), "fontsize": 8, "annotation_clip": False}
            bottom.annotate(f" {text(alarm.regime, 16)}", place, xycoords=("data", "axes fraction"), **style)
    panel.legend(*bottom.get_legend_handles_labels(), loc="outside lower center", ncols=5)


def _tame(axes: Axes, values: Array) -> None:
    """A logarithmic scale beyond the usual size, where a few increments would flatten the rest."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    if len(sizes) and sizes.max() > 100 * (usual := np.quantile(sizes, 0.25)):
        linear = 10 ** np.ceil(np.log10(usual))
        axes.set_yscale("symlog", linthresh=linear, linscale=max(np.log10(sizes.max() / linear) / 4, 1))
        axes.yaxis.get_major_locator().set_params(numticks=7)  # type: ignore[call-arg]


def _mark(axes: Axes, frames: Sequence[int], label: str, style: dict[str, Any], bottom: float = 0) -> None:
    if len(frames):
        axes.vlines(frames, bottom, 1, transform=axes.get_xaxis_transform(), label=label, **style)


def _draw_blame(panel: SubFigure, excerpt: Excerpt, changes: Sequence[int]) -> None:
    alarm, index = excerpt.alarm, excerpt.start + np.arange(len(excerpt.values))
    panel.suptitle(
        f"Channels behind the alarm at frame {alarm.index:,}, most responsible first", fontsize=10.5
    )
    row = panel.subplots(1, len(excerpt.places), squeeze=False)[0]
    for axes, name, values in zip(row, alarm.channels, excerpt.values.T, strict=False):
        axes.plot(index, np.where(np.isfinite(values), values, np.nan), color=colour(6), linewidth=0.9)
        for frames, style in ((changes, _CHANGE), ([alarm.change_index], _ESTIMATE), ([alarm.index], _ALARM)):
            _mark(axes, [frame for frame in frames if index[0] <= frame <= index[-1]], "", style)
        moved = f" ({alarm.levels[name]})" if name in alarm.levels else ""
        axes.set_title(text(f"channel {name}" if name.isdigit() else name, 22) + moved, fontsize=9)
        axes.set_xticks([index[0], alarm.index] if alarm.index - index[0] > len(index) / 3 else [alarm.index])
        axes.ticklabel_format(axis="x", style="plain", useOffset=False)
        axes.tick_params(labelsize=8)
