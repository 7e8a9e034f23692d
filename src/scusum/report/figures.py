"""Figures for a paper: a PDF beside each PNG, tick labels that never overlap, and a style for each curve."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path
from typing import Any

from matplotlib import colormaps
from matplotlib.axis import Axis, XAxis
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, LogLocator, MaxNLocator, NullFormatter

from scusum.report.canvas import COLOURS, canvas

_MARKERS = "osDvPXph*"  # no triangle that points up or right, which marks a lower bound


@contextmanager
def paper_figure(path: Path, width: float, height: float) -> Iterator[Figure]:
    """A figure of this many inches, saved as a PNG and a PDF on leaving."""
    with canvas(path, width, height, vector=True) as figure:
        yield figure
        axes = [axis for panel in figure.axes for axis in (panel.xaxis, panel.yaxis)]
        for axis in (axis for axis in axes if axis.get_scale() == "log"):
            _label_log_axis(axis)
        figure.draw_without_rendering()
        for axis in (axis for axis in axes if overprints(axis)):
            _make_room(axis)
        figure.set_layout_engine("none")  # it is laid out, and each file would take that time again


def style(number: int, count: int) -> dict[str, Any]:
    """The colour and marker of one of `count` curves. No two have the same colour."""
    if count <= len(COLOURS):
        return {"color": COLOURS[number], "marker": _MARKERS[number]}
    ink = colormaps["turbo"].resampled(count + 2)(number + 1)
    return {"color": ink, "marker": _MARKERS[number % len(_MARKERS)]}


def overprints(axis: Axis) -> bool:
    """Whether any two neighbouring tick labels of a drawn axis touch."""
    low, high = sorted(axis.get_view_interval())
    ticks = [
        tick for tick in (*axis.get_major_ticks(), *axis.get_minor_ticks()) if low <= tick.get_loc() <= high
    ]
    labels = [tick.label1 for tick in sorted(ticks, key=lambda tick: tick.get_loc())]
    boxes = [one.get_window_extent() for one in labels if one.get_visible() and one.get_text()]
    return any(one.padded(1).overlaps(other) for one, other in pairwise(boxes))


def _label_log_axis(axis: Axis) -> None:
    """Over a short span, matplotlib labels the minor ticks too, as 2×10³ and 3×10³, and they collide."""
    low, high = sorted(axis.get_view_interval())
    decades = math.log10(high / low)
    axis.set_minor_formatter(NullFormatter())
    if not axis.isDefault_majloc:
        return
    if decades < 0.8:
        axis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
    elif decades < 2.2:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if decades < 1.5 else (1, 3)))
    if axis.isDefault_majfmt and (decades < 2.2 or 1e-3 < low < high < 1e6):
        axis.set_major_formatter(lambda value, _: f"{value:,.0f}" if 1e3 <= value < 1e7 else f"{value:.3g}")


def _make_room(axis: Axis) -> None:
    """Names are turned upright, and of numbers every other one is dropped."""
    figure: Any = axis.get_figure()
    if isinstance(axis, XAxis) and (axis.have_units() or isinstance(axis.get_major_locator(), FixedLocator)):
        axis.set_tick_params(labelrotation=90)
        figure.draw_without_rendering()
    for _ in range(4):
        if overprints(axis):
            labels = [label.get_text() for label in axis.get_majorticklabels()]
            low, high = axis.get_view_interval()
            axis.set_ticks(axis.get_majorticklocs()[::2], labels[::2])
            axis.set_view_interval(low, high, ignore=True)
            figure.draw_without_rendering()
