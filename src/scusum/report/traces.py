"""The plot of a stream: increments above the statistic, and the blamed channels around the change."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from scusum.data.trajectory import Array
from scusum.detection.alarm import Alarm
from scusum.detection.detector import Detector
from scusum.errors import InputError
from scusum.evaluation.events import runs
from scusum.evaluation.sketch import MAX_MARKED_ALARMS, Excerpt, Sketch
from scusum.report.canvas import canvas, channel_text, colour, shade, text

_CHANGE: dict[str, Any] = {"color": colour(2), "linestyle": "--", "linewidth": 1.2}
_ESTIMATE: dict[str, Any] = {"color": colour(3), "linestyle": ":", "linewidth": 1.4}
_ALARM: dict[str, Any] = {"color": colour(1), "linewidth": 1.2}
_ASIDE: dict[str, Any] = {"fontsize": 8, "color": "grey"}
_REGIME_COLOURS = [colour(number) for number in (4, 5, 3, 2, 6, 1)]
_MAX_NAMED_ALARMS = 12
_MAX_STACKED = 8  # recordings in one figure


def plot_trace(
    path: Path, title: str, sketch: Sketch, changes: Sequence[int] = (), vector: bool = False
) -> Path:
    """Save the plot of one stream. `changes` are the frames of the true ones, where they are known."""
    _figure(path, [(title, sketch, changes)], vector)
    return path


def stream_figure(detector: Detector, data: Any, after_alarm: str = "track") -> Figure:
    """The figure of `Detector.plot`, with each recording under the one before."""
    streams, sketched = detector.streams(data), []
    if len(streams) > _MAX_STACKED:
        raise InputError(
            f"The data holds {len(streams):,} recordings, and a plot takes {_MAX_STACKED}. Give fewer."
        )
    for stream in streams:
        alarms, trace = detector.monitor(after_alarm, stream.source).advance(stream)
        sketch = Sketch(stream.channels, tracking=after_alarm == "track")
        sketch.add(trace, alarms, stream.frames)
        sketched.append((stream.source or "", sketch, ()))
    return _figure(None, sketched)


def _figure(
    path: Path | None, streams: Sequence[tuple[str, Sketch, Sequence[int]]], vector: bool = False
) -> Figure:
    panels: list[tuple[float, Callable[[SubFigure], None]]] = []
    for title, sketch, changes in streams:
        panels.append((4.5, partial(_draw_trace, title, sketch, changes[:MAX_MARKED_ALARMS])))
        if sketch.excerpt and sketch.excerpt.places:
            panels.append((1.9, partial(_draw_blame, sketch.excerpt, changes)))
    heights = [height for height, _ in panels]
    with canvas(path, 10, sum(heights), vector) as figure:
        places = figure.subfigures(len(panels), 1, squeeze=False, height_ratios=heights)[:, 0]
        for place, (_, draw) in zip(places, panels, strict=True):
            draw(place)
    return figure


def _draw_trace(title: str, sketch: Sketch, changes: Sequence[int], panel: SubFigure) -> None:
    top, bottom = panel.subplots(2, 1, sharex=True)
    index, lowest, highest, share, regimes = sketch.envelope().T
    if sketch.width == 1:
        top.plot(index, lowest, color=colour(0), linewidth=0.8)
    else:
        top.fill_between(index, lowest, highest, color=colour(0), linewidth=0.4, step="post")
    top.axhline(0, color="black", linewidth=0.6)
    _fit_scale(top, np.concatenate([lowest, highest]))
    top.set(ylabel="increment", title=text(title, 60))
    if regimes.any():
        bottom.set_title("where shaded, the statistic tests for the next change", loc="right", **_ASIDE)
    # The tests of one detector can have thresholds that are orders of magnitude apart.
    b, name = (
        (max(sketch.thresholds), "statistic") if len(sketch.thresholds) == 1 else (1, "statistic / threshold")
    )
    bottom.plot(index, b * share, color=colour(0), linewidth=1, label="statistic")
    bottom.axhline(b, color="black", linewidth=0.9, linestyle="-.", label="threshold")
    binned = f" (extremes of each {sketch.width:,})" if sketch.width > 1 else ""
    ceiling = 1.3 * b * min(np.nanmax(share, initial=1), 3)
    bottom.set(ylabel=name, xlabel=f"frame{binned}", ylim=(0, ceiling))
    few = sketch.alarm_count <= _MAX_NAMED_ALARMS
    shown = "alarm" if sketch.alarm_count == len(sketch.alarms) else f"first {len(sketch.alarms)} alarms"
    for axes in (top, bottom):
        axes.margins(x=0.01)
        _shade_regimes(axes, sketch, index, regimes)
        _mark(axes, changes, "change", _CHANGE)
        _mark(axes, [alarm.index for alarm in sketch.alarms], shown, _ALARM, bottom=0 if few else 0.93)
    if few:
        _name_alarms(bottom, sketch.alarms)
    panel.legend(*bottom.get_legend_handles_labels(), loc="outside lower center", ncols=6)


def _shade_regimes(axes: Axes, sketch: Sketch, index: Array, regimes: Array) -> None:
    for name, number in sketch.regimes.items():
        if number and (inside := runs(regimes == number)):
            spans = [(index[start], index[stop - 1] + sketch.width - index[start]) for start, stop in inside]
            label = "in alarm" if name == "unknown" else f"regime {text(name, 16)}"
            shade(axes, spans, _REGIME_COLOURS[(number - 1) % len(_REGIME_COLOURS)], label=label)


def _name_alarms(axes: Axes, alarms: Sequence[Alarm]) -> None:
    changes = [alarm.change_index for alarm in alarms if alarm.kind != "settled"]
    _mark(axes, changes, "estimated change", _ESTIMATE)
    style: dict[str, Any] = {"va": "top", "color": colour(1), "fontsize": 8, "annotation_clip": False}
    for number, alarm in enumerate(alarms):
        name = alarm.kind if alarm.regime in ("pre", "unknown") else text(alarm.regime, 16)
        place = (alarm.index, 0.98 - 0.1 * (number % 2))
        axes.annotate(f" {name}", place, xycoords=("data", "axes fraction"), **style)


def _fit_scale(axes: Axes, values: Array) -> None:
    """A logarithmic scale beyond the usual size, where a few increments would flatten the rest."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    if len(sizes) and sizes.max() > 100 * (usual := np.quantile(sizes, 0.25)):
        linear = 10 ** np.ceil(np.log10(usual))
        axes.set_yscale("symlog", linthresh=linear, linscale=max(np.log10(sizes.max() / linear) / 4, 1))
        axes.yaxis.get_major_locator().set_params(numticks=7)  # type: ignore[call-arg]


def _mark(axes: Axes, frames: Sequence[int], label: str, style: dict[str, Any], bottom: float = 0) -> None:
    if len(frames):
        axes.vlines(frames, bottom, 1, transform=axes.get_xaxis_transform(), label=label, **style)


def _draw_blame(excerpt: Excerpt, changes: Sequence[int], panel: SubFigure) -> None:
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
        axes.set_title(channel_text(name) + moved, fontsize=9)
        axes.set_xticks([index[0], alarm.index] if alarm.index - index[0] > len(index) / 3 else [alarm.index])
        axes.ticklabel_format(axis="x", style="plain", useOffset=False)
        axes.tick_params(labelsize=8)
