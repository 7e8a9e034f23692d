"""How files are read. Each field is a keyword of `scusum.read` and a setting of the commands."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any


@dataclass
class ReadOptions:
    columns: Any = None  # keep only these channels, in this order
    ignore: Any = None  # leave these columns out
    label: str | None = None  # the column that names each frame's regime
    group: str | None = None  # the column that names each frame's stream
    motion: str = "angles"  # or "positions"
    transpose: bool = False  # the file has a row for each channel
    time: Any = None  # the time column, [date, clock] for two, or false for none
    gap: float = 5.0  # a step in time this many times the usual one breaks the pair
    dayfirst: bool | None = None  # whether 01/02/2024 is the first of February
    header: Any = None  # true, false, or the header's line, counted from 1
    delimiter: str | None = None  # one character, or comma, semicolon, tab, pipe, space
    decimal: str | None = None  # point or comma
    encoding: str | None = None  # such as cp1252
    na_values: Any = None  # further spellings of "missing", such as -999
    empty_rows: str | None = None  # a row of only separators: "missing" (a frame) or "skip"
    sheet: str | None = None  # the sheet of a workbook
    key: str | None = None  # the array of an .npz or .mat file


def listed(setting: Any) -> list[str]:
    """A setting that takes nothing, one value or a list, as a list of strings."""
    if setting is None:
        return []
    if isinstance(setting, Iterable) and not isinstance(setting, str):
        return [str(item) for item in setting]
    return [str(setting)]
