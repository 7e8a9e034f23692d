"""What all plots share. They are drawn without pyplot, so they need no screen and leave no global state."""

import io
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from matplotlib import dates, rc_context
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import MaxNLocator

from scusum.report.fonts import font_for
from scusum.storage.atomic import replacing

COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555555"]  # colour-blind safe

_DPI = 120
_STYLE = {
    "text.usetex": False,
    "text.parse_math": True,
    "font.size": 9.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlesize": 10.5,
    "axes.titlelocation": "left",
    "grid.color": "#ebebeb",
    "legend.frameon": False,
    "lines.linewidth": 1.3,
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
}


class Picture(Figure):
    """A figure that a notebook shows without pyplot."""

    def _repr_png_(self) -> bytes:
        png = io.BytesIO()
        self.savefig(png, format="png", dpi=_DPI)
        return png.getvalue()


@contextmanager
def canvas(path: Path | None, width: float, height: float, vector: bool = False) -> Iterator[Figure]:
    """A figure of this many inches in the package's style, saved as a PNG on leaving if there is a path.

    With `vector`, a PDF of the same name is saved beside it.
    """
    with rc_context(_STYLE):  # type: ignore[arg-type]
        figure = Picture(figsize=(width, height), layout="constrained")
        yield figure
        _add_fonts(figure)
        if path is None:
            figure.draw_without_rendering()  # ticks are made late, and take the style of that moment
            return
        with replacing(path) as file:
            figure.savefig(file, format="png", dpi=_DPI)
        if vector:
            figure.set_layout_engine("none")  # it is laid out, which takes most of the time
            with replacing(path.with_suffix(".pdf")) as file:
                figure.savefig(file, format="pdf", metadata={"CreationDate": None})


def _add_fonts(figure: Figure) -> None:
    for label in figure.findobj(Text):
        if families := sorted(filter(None, set(map(font_for, label.get_text())))):
            label.set_fontfamily([*label.get_fontfamily(), *families])


def text(name: str, most: int = 90) -> str:
    """A name that matplotlib will not take for mathematics, cut short if it is long.

    A letter that no installed font has is given by its code, in place of an empty box.
    """
    name = re.sub(r"[\x00-\x1f\ud800-\udfff]", " ", name)
    name = "".join(f"\\u{ord(letter):04x}" if font_for(letter) is None else letter for letter in name)
    return (name if len(name) <= most else "…" + name[1 - most :]).replace("$", r"\$")


def colour(number: int) -> str:
    """One of `COLOURS`, taken in turn."""
    return COLOURS[number % len(COLOURS)]


def channel_text(name: str) -> str:
    """A channel's name as a title. A bare number would not read as one."""
    return text(f"channel {name}" if name.isdigit() else name, 22)


def label_time_axis(axes: Axes, unit: str, start: float, stop: float, ticks: int) -> None:
    """Set the range of the x axis, and up to so many ticks. `unit` is "date", "time" or "frame"."""
    axes.set_xlim(start, stop if stop > start else start + 1)
    if unit == "date":
        locator = dates.AutoDateLocator(minticks=max(ticks // 3, 2), maxticks=ticks)
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
    else:
        axes.xaxis.set_major_locator(MaxNLocator(ticks - 2, integer=unit == "frame"))
        axes.ticklabel_format(axis="x", style="plain", useOffset=False)


def shade(axes: Axes, spans: Sequence[tuple[float, float]], fill: str, **style: Any) -> None:
    """A band of the full height for each (start, length). Its edge keeps a short one visible."""
    boxes = [[(x, 0), (x, 1), (x + length, 1), (x + length, 0)] for x, length in spans]
    style = {"alpha": 0.17, "linewidth": 0.8, "zorder": 0.6} | style
    bands = PolyCollection(boxes, color=fill, transform=axes.get_xaxis_transform(), **style)
    axes.add_collection(bands, autolim=False)
