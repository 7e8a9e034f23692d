"""How files are read. Each field is a keyword of `scusum.read` and a setting of the commands."""

import difflib
from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import Any

from scusum.errors import InputError


@dataclass
class ReadOptions:
    """None leaves a choice to be recognised from the file."""

    columns: Any = None  # keep only these channels, in this order
    ignore: Any = None  # leave these columns out
    label: str | None = None  # the column that names each frame's regime
    group: str | None = None  # the column that names each frame's stream
    motion: str = "angles"  # or "positions"
    transpose: bool = False  # the file has a row for each channel
    time: Any = None  # the time column, [date, clock], [year, month, day, …], or false for none
    gap: float = 5.0  # a step in time this many times the usual one breaks the pair
    dayfirst: bool | None = None  # whether 01/02/2024 is the first of February
    header: Any = None  # true, false, the header's line counted from 1, or a list of its lines
    delimiter: str | None = None  # one character, or comma, semicolon, tab, pipe, space
    decimal: str | None = None  # point or comma
    encoding: str | None = None  # such as cp1252
    na_values: Any = None  # further spellings of "missing", such as -999
    empty_rows: str | None = None  # a row of only separators: "missing" (a frame) or "skip"
    sheet: str | None = None  # the sheet of a workbook
    key: str | None = None  # the array of an .npz or .mat file, or the member of a .zip file
    pivot: Any = None  # in a long table, the column that names each row's channel; false if it is not long
    bad_rows: str | None = None  # a row that cannot be read: "missing" (on a pipe) or "error" (in a file)
    arrays: str | None = None  # what the arrays of an .npz or .mat file are: "channels" or "recordings"
    time_format: str | None = None  # a strptime pattern, for stamps that are not recognised


def checked_options(call: str, **settings: Any) -> ReadOptions:
    """From the keywords of a call. One that is unknown raises `InputError`."""
    known = [field.name for field in fields(ReadOptions)]
    for name in settings.keys() - known:
        close = difflib.get_close_matches(name, known, n=1)
        remedy = f"did you mean {close[0]!r}?" if close else f"the settings are {', '.join(known)}"
        raise InputError(f"{call}() has no setting {name!r}; {remedy}")
    return ReadOptions(**settings)


def listed(setting: Any) -> list[str]:
    """A setting that takes nothing, one value or a list, as a list of strings."""
    if setting is None:
        return []
    if isinstance(setting, Iterable) and not isinstance(setting, str):
        return [str(item) for item in setting]
    return [str(setting)]
