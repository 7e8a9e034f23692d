"""What all plots share. They are drawn without pyplot, so they need no screen and leave no global state."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from matplotlib import rc_context
from matplotlib.figure import Figure

from scusum.storage.atomic import replacing

COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555555"]  # colour-blind safe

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


@contextmanager
def canvas(path: Path, width: float, height: float) -> Iterator[Figure]:
    with rc_context(_STYLE), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure(figsize=(width, height), layout="constrained")
        yield figure
        with replacing(path) as file:
            figure.savefig(file, format="png", dpi=120)


def text(name: str, most: int = 90) -> str:
    """A name that matplotlib will not take for mathematics, cut short if it is long."""
    name = re.sub(r"[\x00-\x1f\ud800-\udfff]", " ", name)
    return (name if len(name) <= most else "…" + name[1 - most :]).replace("$", r"\$")


def colour(number: int) -> str:
    return COLOURS[number % len(COLOURS)]
