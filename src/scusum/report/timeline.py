"""A labelled stream on a time axis: the whole of it, and close-ups of its events and false alarms."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from scusum.data.trajectory import Array, Trajectory
from scusum.detection.alarm import Alarm
from scusum.evaluation.events import runs
from scusum.evaluation.watched import LEADING_CHANNELS, Watched
from scusum.report.canvas import canvas, channel_text, colour, label_time_axis, shade

_BINS = 1000  # about one for each pixel
_MAX_CHANNELS = 6
_MAX_NUMBERED_EVENTS = 40
_MARGIN = 60  # frames on either side of a close-up, at least
_FOUND, _MISSED, _IN_ALARM, _DATA = colour(2), colour(3), colour(4), "#3b4a57"
_MARKS: dict[str, dict[str, Any]] = {
    "found": {"label": "alarm that found an event", "marker": "v", "color": "#00694d"},
    "near": {"label": "other alarm at an event", "marker": "v", "color": "#777777", "fillstyle": "none"},
    "false": {"label": "false alarm", "marker": "X", "color": colour(1)},
    "settled": {"label": "settled: the new normal", "marker": "s", "color": colour(0), "fillstyle": "none"},
}


@dataclass(frozen=True)
class _Clock:
    """Where each frame lies on the axis: at its time if the stamps are in order, and else at its index."""

    places: Array  # (n + 1,): the last is the end of the last frame
    unit: str  # "date", "time" or "frame"

    @classmethod
    def of(cls, stream: Trajectory) -> "_Clock":
        time, frames = stream.time, cls(np.arange(len(stream) + 1.0), "frame")
        if time is None or time.dtype.kind not in "Miuf" or len(stream) < 2:
            return frames
        dated = time.dtype.kind == "M"
        values = np.asarray(dates.date2num(time) if dated else time, np.float64)
        known = np.flatnonzero(np.isfinite(values))
        if len(known) < 2 or (np.diff(values[known]) < 0).any() or values[known[0]] == values[known[-1]]:
            return frames
        values = np.interp(np.arange(len(values)), known, values[known])
        return cls(np.append(values, values[-1] + np.median(np.diff(values))), "date" if dated else "time")

    def spans(self, stretches: Sequence[tuple[int, int]]) -> list[tuple[float, float]]:
        return [(self.places[start], self.places[stop] - self.places[start]) for start, stop in stretches]

    def label(self, axes: Axes, start: int, stop: int, ticks: int) -> None:
        label_time_axis(axes, self.unit, self.places[start], self.places[stop], ticks)


def plot_timeline(path: Path, watched: Watched) -> Path:
    """Save the whole stream: its events and alarms, the statistic, and the channels that alarms blame most."""
    clock, trace, n = _Clock.of(watched.stream), watched.trace, len(watched.stream)
    names = _most_blamed(watched)
    heights = [0.95, 0.9, *[0.72] * len(names)]
    with canvas(path, 10, sum(heights) + 1, vector=True) as figure:
        strip, statistic, *rows = figure.subplots(len(heights), 1, sharex=True, height_ratios=heights)
        legend = _draw_strip(strip, watched, clock)
        _draw_values(statistic, clock, np.minimum(trace.statistic / trace.threshold, 1.5), 0, n, colour(0))
        statistic.axhline(1, color="black", linewidth=0.8, linestyle="-.")
        statistic.set_ylim(0, 1.55)
        statistic.set_yticks([0, 1], ["0", "b"])
        for axes, name in zip(rows, names, strict=True):
            _draw_values(axes, clock, _channel(watched, name), 0, n, _DATA)
            led = [i for i, alarm in watched.onsets.items() if name in alarm.channels[:1]]
            top = np.ones(len(led))
            style: dict[str, Any] = {
                "markersize": 4,
                "color": colour(1),
                "clip_on": False,
                "in_layout": False,
            }
            axes.plot(clock.places[led], top, "o", transform=axes.get_xaxis_transform(), **style)
        if watched.onsets:
            legend.append(Line2D([], [], marker="o", markersize=4, color=colour(1), linestyle=""))
            legend[-1].set_label("the channel most behind an alarm")
        for axes, name in zip([statistic, *rows], ["statistic", *map(channel_text, names)], strict=True):
            _shade_events(axes, watched, clock)
            axes.set_ylabel(name, rotation=0, ha="right", va="center")
        figure.align_ylabels()
        clock.label(figure.axes[-1], 0, n, ticks=11)
        figure.axes[-1].set_xlabel("" if clock.unit == "date" else clock.unit)
        if legend:
            figure.legend(handles=legend, loc="outside lower center", ncols=4, fontsize=8.5)
    return path


def _most_blamed(watched: Watched) -> list[str]:
    """The channels that lead the most alarms, then those that come next in them, or else the first ones."""
    names: list[str] = []
    for rank in range(LEADING_CHANNELS):
        ranked = Counter(
            name for alarm in watched.onsets.values() for name in alarm.channels[rank : rank + 1]
        )
        names += [name for name, _ in ranked.most_common() if name not in names]
    return (names or watched.stream.channels[:LEADING_CHANNELS])[:_MAX_CHANNELS]


def _channel(watched: Watched, name: str) -> Array:
    return watched.stream.frames[:, watched.stream.channels.index(name)]


def _draw_values(axes: Axes, clock: _Clock, values: Array, start: int, stop: int, ink: str) -> None:
    """A line, or the extremes of each pixel's frames, so that no spike is lost."""
    shown = np.asarray(values[start:stop], np.float64)
    shown = np.where(np.abs(shown) < 1e300, shown, np.nan)
    if len(shown) <= 2 * _BINS:
        axes.plot(clock.places[start:stop], shown, color=ink, linewidth=0.8)
    else:
        edges = np.linspace(0, len(shown), _BINS, endpoint=False).astype(int)
        extremes = np.column_stack([np.fmin.reduceat(shown, edges), np.fmax.reduceat(shown, edges)])
        axes.plot(clock.places[start + edges].repeat(2), extremes.ravel(), color=ink, linewidth=0.7)
    axes.yaxis.set_major_locator(MaxNLocator(3))
    axes.yaxis.set_major_formatter("{x:.6g}")
    axes.tick_params(axis="y", labelsize=8)
    axes.grid(False)


def _shade_events(axes: Axes, watched: Watched, clock: _Clock) -> None:
    for found, fill in ((True, _FOUND), (False, _MISSED)):
        events = [(e.start, e.stop) for e in watched.score.events if (e.onset is not None) == found]
        shade(axes, clock.spans(events), fill, alpha=0.22)


def _draw_strip(axes: Axes, watched: Watched, clock: _Clock) -> list[Any]:
    """Events above the time in alarm, with a mark for each alarm. Gives the entries for the legend."""
    events = watched.score.events
    legend: list[Any] = []
    bars = (
        ("event, found", _FOUND, 2, [(e.start, e.stop) for e in events if e.onset is not None]),
        ("event, missed", _MISSED, 2, [(e.start, e.stop) for e in events if e.onset is None]),
        ("in alarm", _IN_ALARM, 0, runs(watched.card.in_alarm())),
    )
    for label, fill, row, stretches in (bar for bar in bars if bar[3]):
        axes.broken_barh(clock.spans(stretches), (row - 0.35, 0.7), color=fill, linewidth=1)
        legend.append(Patch(color=fill, label=label))
    verdicts = [
        verdict or alarm.kind for verdict, alarm in zip(watched.verdicts(), watched.alarms, strict=True)
    ]
    for name, style in _MARKS.items():
        frames = [
            alarm.index for alarm, verdict in zip(watched.alarms, verdicts, strict=True) if verdict == name
        ]
        if frames:
            ones = np.ones(len(frames))
            legend += axes.plot(
                clock.places[frames], ones, linestyle="", markersize=6, clip_on=False, **style
            )
    last, room = -np.inf, (clock.places[-1] - clock.places[0]) / 50
    for number, event in enumerate(events[:_MAX_NUMBERED_EVENTS], 1):
        if (middle := clock.places[[event.start, event.stop]].mean()) - last > room:
            axes.text(last := middle, 2.5, str(number), ha="center", va="bottom", fontsize=8, color="#555555")
    axes.set_yticks([0, 1, 2], ["in alarm", "alarms", "events"])
    axes.set_ylim(-0.6, 3.1)
    axes.tick_params(length=0, pad=7)
    axes.spines[["left", "bottom"]].set_visible(False)
    axes.grid(axis="x", visible=False)
    return legend


def plot_close_ups(path: Path, watched: Watched, alarms: Sequence[tuple[str, Alarm]]) -> Path:
    """Save a row for each (caption, alarm): its leading channels around it, the most responsible first."""
    clock, n = _Clock.of(watched.stream), len(watched.stream)
    with canvas(path, 10, 1.75 * len(alarms), vector=True) as figure:
        rows = figure.subfigures(len(alarms), 1, squeeze=False, hspace=0.12)[:, 0]
        for row, (caption, alarm) in zip(rows, alarms, strict=True):
            row.suptitle(caption, x=0.005, ha="left", fontsize=9.5, fontweight="bold")
            first = min(
                [alarm.change_index, *(e.start for e in watched.score.events if e.onset == alarm.index)]
            )
            margin = max(_MARGIN, (alarm.index - first) // 2)
            start, stop = max(first - margin, 0), min(alarm.index + margin, n)
            names = alarm.channels[:LEADING_CHANNELS]
            for axes, name in zip(row.subplots(1, max(len(names), 1), squeeze=False)[0], names, strict=False):
                _draw_values(axes, clock, _channel(watched, name), start, stop, _DATA)
                _shade_events(axes, watched, clock)
                axes.axvline(clock.places[alarm.index], color=colour(1), linewidth=1.2)
                moved = f" ({alarm.levels[name]})" if name in alarm.levels else ""
                axes.set_title(channel_text(name) + moved, fontsize=9, pad=2)
                clock.label(axes, start, stop, ticks=6)
                axes.tick_params(axis="x", labelsize=8)
                axes.xaxis.get_offset_text().set_visible(False)  # the caption has the date
    return path
