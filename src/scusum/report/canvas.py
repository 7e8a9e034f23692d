"""What all plots share. They are drawn without pyplot, so they need no screen and leave no global state."""

import io
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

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
}


class Picture(Figure):
    """A figure that a notebook shows without pyplot."""

    def _repr_png_(self) -> bytes:
        png = io.BytesIO()
        self.savefig(png, format="png", dpi=_DPI)
        return png.getvalue()


@contextmanager
def canvas(path: Path | None, width: float, height: float) -> Iterator[Figure]:
    """A figure of this many inches in the package's style, saved as a PNG on leaving if there is a path."""
    with rc_context(_STYLE), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Picture(figsize=(width, height), layout="constrained")
        yield figure
        if path is None:
            figure.draw_without_rendering()  # ticks are made late, and take the style of that moment
            return
        with replacing(path) as file:
            figure.savefig(file, format="png", dpi=_DPI)


def text(name: str, most: int = 90) -> str:
    """A name that matplotlib will not take for mathematics, cut short if it is long."""
    name = re.sub(r"[\x00-\x1f\ud800-\udfff]", " ", name)
    return (name if len(name) <= most else "…" + name[1 - most :]).replace("$", r"\$")


def colour(number: int) -> str:
    """One of `COLOURS`, taken in turn."""
    return COLOURS[number % len(COLOURS)]


def channel_text(name: str) -> str:
    """A channel's name as a title. A bare number would not read as one."""
    return text(f"channel {name}" if name.isdigit() else name, 22)


def shade(axes: Axes, spans: Sequence[tuple[float, float]], fill: str, **style: Any) -> None:
    """A band of the full height for each (start, length). Its edge keeps a short one visible."""
    boxes = [[(x, 0), (x, 1), (x + length, 1), (x + length, 0)] for x, length in spans]
    style = {"alpha": 0.17, "linewidth": 0.8, "zorder": 0.6} | style
    bands = PolyCollection(boxes, color=fill, transform=axes.get_xaxis_transform(), **style)
    axes.add_collection(bands, autolim=False)
