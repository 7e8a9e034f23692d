"""A table's first rows, and how their columns move from row to row."""

from contextlib import suppress
from functools import cache

import numpy as np
import polars as pl

from scusum.data.times import epoch_seconds
from scusum.data.trajectory import Array
from scusum.errors import InputError
from scusum.io.request import Request
from scusum.io.tables.cells import Cells, as_text
from scusum.io.tables.columns.numbers import NumberReader
from scusum.io.tables.columns.times import TimeColumns, TimeReader

MOSTLY = 0.75  # real logs have a few rows out of order
NEARLY_ALL = 0.9  # a sequence number skips where a packet was lost, and wraps
FEW_ROWS = 3  # fewer show no pattern
PATTERN_STEPS = 10  # needed to judge a column by its values alone


class Sample:
    """Looks at the first rows, and gives no notes. Steps are taken within the groups of the column `group`."""

    def __init__(self, cells: Cells, request: Request, group: int | None = None) -> None:
        self.cells = cells
        self.request = Request(request.options, request.wanted, notes=request.notes.muted())
        self.missing = NumberReader(self.request).missing
        groups = np.zeros(len(cells)) if group is None else as_text(cells.column(group)).hash().to_numpy()
        self._order = np.argsort(groups, kind="stable")
        self._within = np.diff(groups[self._order]) == 0
        self._times: dict[str, Array] = {}
        self.values = cache(self._values)

    def steps(self, values: Array) -> Array:
        """The finite steps between the consecutive rows of each group, of (n,) values."""
        with np.errstate(invalid="ignore", over="ignore"):
            found = np.diff(values[self._order])[self._within]
        return found[np.isfinite(found)]

    def seconds(self, columns: TimeColumns) -> Array:
        """The (n,) time that these columns spell, in seconds for dates. NaN where there is none."""
        if (key := repr(columns)) not in self._times:
            time = None
            with suppress(InputError):  # the decimal mark is in doubt
                time = TimeReader(columns, self.request).read(self.cells) if columns else None
            dated = epoch_seconds(time := np.full(len(self.cells), np.nan) if time is None else time)
            self._times[key] = time if dated is None else dated
        return self._times[key]

    def is_whole(self, place: int) -> bool:
        """Whether all of a column's values are integers."""
        return not (self.values(place) % 1 > 0).any()

    def is_integers(self, place: int) -> bool:
        """Whether a column is written in digits alone."""
        return bool(as_text(self.cells.column(place)).str.contains(r"^\s*[0-9]+\s*$").all())

    def _values(self, place: int) -> Array:
        # One column must not settle the decimal mark, so both are simply read as one.
        column = self.cells.column(place)
        if column.dtype == pl.String:
            column = column.str.strip_chars().str.replace(",", ".", literal=True)
        values = column.cast(pl.Float64, strict=False).to_numpy()
        if np.isnan(values).mean() > 0.5:  # thousands separators or units
            with suppress(InputError):
                values = NumberReader(self.request).read(self.cells, [place])[0][:, 0]
        return np.where(np.abs(values) < 1e300, values, np.nan)


def share(flags: Array) -> float:
    """The share of flags that are true; 1 where there are none."""
    return float(flags.mean()) if len(flags) else 1.0


def evenness(steps: Array, tolerance: float = 0.2) -> float:
    """The share of steps that are forward and within `tolerance` of the usual one. Software clocks jitter."""
    if len(steps) < FEW_ROWS - 1 or not (usual := np.median(steps)) > 0:
        return 0.0
    return share(np.abs(steps - usual) <= tolerance * usual)
