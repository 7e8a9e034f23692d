"""trace.png of `detect`: a stream on its time axis, the band that was expected, and its incidents."""

import textwrap
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from scusum.data.trajectory import Array
from scusum.report.canvas import canvas, channel_text, colour, label_time_axis, shade, text
from scusum.report.chart import Bins, Chart, Incident
from scusum.report.fonts import can_draw
from scusum.report.wording import alarm_line

_CHANNELS, _MAX_CHANNELS = 4, 6  # that are shown in any case, and if alarms blame more
_WIDTH, _PANEL = 10, 0.95  # inches
_MAX_LINES = 8  # of messages
_MAX_NUMBERED = 40  # incidents
_CLOSE_UPS_FROM = 3000  # frames
_DATA, _BAND, _INCIDENT, _ALARM, _UNWATCHED = "#26323c", "#8cc6ec99", colour(4), colour(1), "#8a8a8a"


class _Axis:
    """Where frames lie: at their time if the stamps are in order, and else at their index, labelled by time."""

    def __init__(self, bins: Bins, dated: bool) -> None:
        self._frames = np.column_stack([bins.first, bins.last]).ravel()
        self._places, self._times, self._dated, self.unit = self._frames, None, dated, "frame"
        times = np.column_stack([bins.earliest, bins.latest]).ravel()
        if (known := np.isfinite(times)).any() and np.ptp(times[known]) > 0:
            times = np.interp(self._frames, self._frames[known], times[known])
            if dated:
                times += dates.date2num(np.datetime64(0, "s"))
            rising = np.maximum.accumulate(times)
            steps = np.diff(rising)
            # A long gap would squeeze the frames into a corner.
            if (rising - times).max() <= 0.01 * np.ptp(times) and (
                len(steps) < 20 or steps.max() < 0.9 * steps.sum()
            ):
                self._places, self.unit = rising, "date" if dated else "time"
            else:
                self._times = times

    def at(self, frames: Any) -> Any:
        return np.interp(frames, self._frames, self._places)

    def spans(self, stretches: Sequence[tuple[int, int | None]]) -> list[tuple[float, float]]:
        """The start and length of each stretch of frames that is in view. None is the end."""
        first, last = self._frames[[0, -1]]
        ends = [(start, last if stop is None else stop) for start, stop in stretches]
        return [(self.at(a), self.at(b) - self.at(a)) for a, b in ends if b >= first and a <= last]

    def label(self, axes: Axes, ticks: int) -> None:
        label_time_axis(axes, self.unit, self._places[0], self._places[-1], ticks)
        if (times := self._times) is not None:

            def spelled(frame: float, _: object) -> str:
                time = times[min(int(np.searchsorted(self._frames, frame)), len(times) - 1)]
                return dates.num2date(time).strftime("%Y-%m-%d\n%H:%M:%S") if self._dated else f"{time:.8g}"

            axes.xaxis.set_major_formatter(spelled)
        elif self.unit != "date":
            axes.set_xlabel(self.unit)


def plot_stream(
    path: Path, title: str, chart: Chart, unwatched: Sequence[Mapping[str, Any]], changes: Sequence[int] = ()
) -> dict[str, str]:
    """Save the plot of one stream.

    Args:
        path: of the PNG file.
        title: the stream's name.
        chart: its frames and incidents.
        unwatched: as in `Monitor.summary`.
        changes: the frames of the true ones, where they are known.

    Returns:
        What stands in the plot for each channel's name that no installed font can draw.
    """
    bins = chart.binned()
    axis, columns = _Axis(bins, chart.dated), _chosen_columns(chart, bins)
    places = [chart.places[column] for column in columns]
    others = {name: f"channel {place + 1}" for place, name in enumerate(chart.channels) if not can_draw(name)}
    lines = _messages(chart, bins, others)
    close_ups = sorted(chart.close_ups, key=lambda one: one.alarm.index)
    close_ups = close_ups if bins.last[-1] - bins.first[0] >= _CLOSE_UPS_FROM else []
    names = [chart.channels[place] for place in places]
    labels = [channel_text(others.get(name, name)) for name in names]
    # In inches from the top. A layout engine would take longer than the drawing.
    left = 0.85 + 0.075 * max(
        len(label) * (1 if label.isascii() else 1.7) for label in ("from normal", *labels)
    )
    legend_at = 0.5 + _PANEL * (1 + len(columns)) + 0.4
    messages_at = legend_at + 0.35 + 1.9 * bool(close_ups)
    height = messages_at + 0.19 * len(lines) + 0.05
    with canvas(path, _WIDTH, height) as figure:
        figure.set_layout_engine("none")

        def panel(x: float, y: float, across: float, down: float) -> Axes:
            return figure.add_axes((x / _WIDTH, 1 - (y + down) / height, across / _WIDTH, down / height))

        top, *rows = (
            panel(left, 0.5 + _PANEL * n, _WIDTH - left - 0.3, _PANEL - 0.12) for n in range(1 + len(columns))
        )
        figure.text(0.01, 1 - 0.08 / height, text(title, 70), va="top", fontsize=11, fontweight="bold")
        _draw_distance(top, axis, bins, chart)
        _draw_stretches(top, axis, chart, [one for one in unwatched if one["channels"] is None], changes)
        for axes, column, name in zip(rows, columns, names, strict=True):
            _draw_channel(axes, axis, bins, column)
            own = [one for one in unwatched if one["channels"] is None or name in one["channels"]]
            _draw_stretches(axes, axis, chart, own, changes)
        for axes, label in zip((top, *rows), ("distance\nfrom normal", *labels), strict=True):
            axes.set_ylabel(label, rotation=0, ha="right", va="center")
            axes.yaxis.set_label_coords(-0.7 / (_WIDTH - left - 0.3), 0.5)
            axis.label(axes, ticks=11)
            if axes is not figure.axes[-1]:
                axes.set(xticks=[], xlabel="")
                axes.xaxis.set_major_formatter("")
        legend = _legend(bool(chart.incidents), bool(unwatched), bool(changes))
        figure.legend(
            handles=legend,
            loc="upper center",
            bbox_to_anchor=(0.5, 1 - legend_at / height),
            ncols=7,
            fontsize=8.5,
        )
        for place, one in enumerate(close_ups):
            share = (_WIDTH - 0.2) / len(close_ups)
            axes = panel(share * place + 0.6, legend_at + 0.6, share - 0.65, 1.1)
            near, name = Bins.of(one.rows), chart.channels[one.place]
            _draw_channel(axes, near_axis := _Axis(near, chart.dated), near, 0)
            axes.axvline(near_axis.at(one.alarm.index), color=_ALARM, linewidth=1)
            axes.set_title(
                f"Incident {one.alarm.incident}: {channel_text(others.get(name, name))}", fontsize=9
            )
            near_axis.label(axes, ticks=6)
            axes.tick_params(labelsize=8)
            axes.xaxis.get_offset_text().set_fontsize(8)
        figure.text(
            0.01, 1 - messages_at / height, "\n".join(lines), va="top", fontsize=8.5, linespacing=1.45
        )
    return others


def _chosen_columns(chart: Chart, bins: Bins) -> list[int]:
    """The channels that lead the most alarms, then those that come next in them, then the first ones."""
    alarms = [alarm for incident in chart.incidents for alarm in incident.alarms if alarm.kind == "change"]
    blamed = Counter(name for alarm in alarms for name in alarm.channels[:1]).most_common()
    blamed += Counter(one["channel"] for alarm in alarms for one in alarm.evidence[1:3]).most_common()
    columns = {chart.channels[place]: column for column, place in enumerate(chart.places)}
    first = list(dict.fromkeys(columns[name] for name, _ in blamed if name in columns))[:_MAX_CHANNELS]
    rest = [
        column
        for column in np.flatnonzero(np.isfinite(bins.least).any(axis=0)).tolist()
        if column not in first
    ]
    return (
        first + rest[: max((_MAX_CHANNELS if len(columns) <= _MAX_CHANNELS else _CHANNELS) - len(first), 0)]
    )


def _messages(chart: Chart, bins: Bins, others: Mapping[str, str]) -> list[str]:
    alarms = [alarm for incident in chart.incidents for alarm in incident.alarms]
    if len(alarms) > _MAX_LINES:  # the start of each of the largest incidents

        def peak(incident: Incident) -> float:
            inside = (bins.last >= incident.start) & (bins.first <= (incident.stop or np.inf))
            return float(np.nanmax(bins.distance[inside], initial=0))

        largest = sorted((one for one in chart.incidents if one.alarms), key=peak)[1 - _MAX_LINES :]
        alarms = sorted((one.alarms[0] for one in largest), key=lambda alarm: alarm.index)
    lines = []
    for alarm in alarms:
        line = alarm_line(asdict(alarm) | {"source": None})
        for name in sorted(others, key=len, reverse=True):
            line = line.replace(name, others[name])
        lines += [
            text(part, 400) for part in textwrap.wrap(line, 155, subsequent_indent=" " * 8, max_lines=2)
        ]
    left_out = len(alarms) < sum(len(one.alarms) for one in chart.incidents)
    return lines + ["report.html has the other alarms."] * left_out


def _across_gaps(axis: _Axis, bins: Bins, *values: Array) -> list[Array]:
    """The bins' places and values, with NaN between two that a gap in time parts."""
    places = axis.at(bins.first)
    pauses = places[1:] - axis.at(bins.last[:-1])
    longest = max(5 * np.median(np.diff(places)), np.ptp(places) / 300) if len(pauses) else 0
    gaps = np.flatnonzero(pauses > longest) + 1
    return [np.insert(np.where(np.abs(one) < 1e300, one, np.nan), gaps, np.nan) for one in (places, *values)]


def _draw_channel(axes: Axes, axis: _Axis, bins: Bins, column: int) -> None:
    parts = (part[:, column] for part in (bins.least, bins.most, bins.low, bins.high))
    places, least, most, low, high = _across_gaps(axis, bins, *parts)
    axes.fill_between(places, low, high, color=_BAND, linewidth=0)
    axes.plot(places.repeat(2), np.column_stack([least, most]).ravel(), color=_DATA, linewidth=0.6)
    axes.yaxis.set_major_locator(MaxNLocator(3))
    axes.yaxis.set_major_formatter("{x:.7g}")
    axes.tick_params(axis="y", labelsize=8)
    axes.grid(False)


def _draw_distance(axes: Axes, axis: _Axis, bins: Bins, chart: Chart) -> None:
    places, distance = _across_gaps(axis, bins, bins.distance)
    axes.plot(places, distance, color=colour(0), linewidth=0.9)
    axes.axhline(1, color="black", linewidth=0.8, linestyle="-.")
    highest = max(np.nanmax(distance, initial=0), 1.5)
    axes.set_yscale("symlog", linthresh=1, linscale=0.5 * max(np.log10(highest), 0.8))
    axes.set_ylim(0, 1.2 * highest)
    ticks = [0, 1, *[float(f"{highest:.2g}")] * bool(highest > 2)]
    axes.set_yticks(ticks, [f"{tick:g}" for tick in ticks], fontsize=8)
    axes.minorticks_off()
    axes.grid(False)
    last, room = -np.inf, np.ptp(axis.at(bins.first)) / 40
    for incident in chart.incidents[-_MAX_NUMBERED:]:
        if (place := axis.at(incident.start)) - last > room:
            style: dict[str, Any] = {"ha": "center", "va": "bottom", "color": _ALARM, "fontweight": "bold"}
            axes.text(
                last := place, 1.02, str(incident.number), transform=axes.get_xaxis_transform(), **style
            )


def _draw_stretches(
    axes: Axes, axis: _Axis, chart: Chart, unwatched: Sequence[Mapping[str, Any]], changes: Sequence[int]
) -> None:
    shade(axes, axis.spans([(one.start, one.stop) for one in chart.incidents]), _INCIDENT, alpha=0.2)
    # A silent stream has no frames: its stretch is the gap between two.
    blind = [(one["from"] - 1, None if one["to"] is None else one["to"] + 1) for one in unwatched]
    shade(axes, axis.spans(blind), _UNWATCHED, alpha=0.25)
    alarms = [alarm.index for one in chart.incidents for alarm in one.alarms if alarm.kind == "change"]
    for frames, ink, style in ((alarms, _ALARM, "-"), (changes, colour(2), "--")):
        if len(frames):
            axes.vlines(axis.at(frames), 0, 1, ink, style, linewidth=1, transform=axes.get_xaxis_transform())  # type: ignore[arg-type]


def _legend(incidents: bool, unwatched: bool, changes: bool) -> list[Any]:
    entries = [
        (True, Line2D([], [], color=_DATA, linewidth=0.9, label="observed")),
        (True, Patch(color=_BAND, label="expected")),
        (True, Line2D([], [], color="black", linewidth=0.8, linestyle="-.", label="threshold")),
        (incidents, Line2D([], [], color=_ALARM, label="alarm")),
        (incidents, Patch(color=_INCIDENT, alpha=0.3, label="incident")),
        (unwatched, Patch(color=_UNWATCHED, alpha=0.35, label="not watched")),
        (changes, Line2D([], [], color=colour(2), linestyle="--", label="labelled change")),
    ]
    return [one for shown, one in entries if shown]
