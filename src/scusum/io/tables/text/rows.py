"""Rows of cells of any length, as a block of one width."""

import numpy as np
import polars as pl

from scusum.data.trajectory import Array
from scusum.io.request import WHITESPACE, Request
from scusum.io.tables.cells import Faults
from scusum.io.tables.header.heading import Heading
from scusum.io.tables.spellings import is_value

_MAX_PADDING = 20_000_000  # cells added to the short rows of one block


class Squarer:
    """Gives the rows below a `heading` its width: short rows are padded, and extra cells dropped."""

    def __init__(self, heading: Heading, delimiter: str, request: Request, unit: str) -> None:
        self.heading, self._delimiter, self._request, self._unit = heading, delimiter, request, unit
        self._last_length = len(heading.names)

    def squared(self, flat: pl.Series, lengths: Array, numbers: Array, faults: Faults) -> pl.Series:
        """The n·width cells of n rows with these lengths and numbers. Those that do not fit join `faults`."""
        width, before = len(self.heading.names), np.append(self._last_length, lengths[:-1])
        self._last_length, notes = int(lengths[-1]), self._request.notes
        if (lengths == width).all():
            return flat

        def refuse(rows: Array, remedy: str) -> None:
            for number, length in zip(numbers[rows].tolist(), lengths[rows], strict=True):
                faults.setdefault(number, f": has {length} fields, where the table has {width}; {remedy}")

        if len(lengths) * width - len(flat) > _MAX_PADDING:
            text = f"most rows are far shorter than the table's {width} fields; set delimiter= or header="
            raise notes.error(text, f"{self._unit} {numbers[lengths.argmin()]}")
        starts = np.cumsum(lengths) - lengths
        filled = np.flatnonzero((flat.str.strip_chars() != "").to_numpy())
        owners = np.searchsorted(starts, filled, side="right") - 1
        long = np.unique(owners[filled - starts[owners] >= width])
        refuse(long, "quote cells that contain the delimiter, or set delimiter=, header= or bad_rows=missing")
        short = np.intersect1d(np.flatnonzero(lengths < self.heading.used_width), owners)
        if self._delimiter == WHITESPACE:
            refuse(short, "between spaces there is no telling which is absent, so write NaN for it")
        elif self._request.lenient:  # on a live feed, a lone short row is most likely a line that was cut
            refuse(short[lengths[short] != before[short]], "it may have been cut")
        # Words below the last whole row are rather a legend, which has a note of its own.
        last = np.flatnonzero((lengths >= self.heading.used_width) & (lengths <= width)).max(initial=0)
        for row in (row for row in short if numbers[row] not in faults):
            if row <= last or any(map(is_value, flat.slice(starts[row], lengths[row]))):
                place = f"first at {self._unit} {numbers[row]}"
                notes.once(f"rows with too few fields, {place}, have their last values missing", "short rows")
                break
        places, padded = np.arange(width), pl.concat([flat, pl.Series([""])])
        return padded.gather(np.where(places < lengths[:, None], starts[:, None] + places, len(flat)).ravel())
