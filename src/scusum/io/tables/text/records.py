"""From JSON lines, each an object or an array, to blocks of cells."""

import json
import re
from collections.abc import Iterator
from itertools import chain
from typing import Any

import numpy as np
import polars as pl

from scusum.data.notes import quoted
from scusum.io.limits import check_width
from scusum.io.request import Request
from scusum.io.tables.cells import Cells, Faults
from scusum.io.tables.column_names import distinct
from scusum.io.tables.spellings import Kind, kind_of
from scusum.io.tables.text.decoding import damage_in
from scusum.io.tables.text.dialect import has_content

QUICK_LINES = 50  # fewer are parsed sooner one by one
_MAX_DEPTH = 20
_MAX_BAD_START = 1000  # lines, after which a stream is taken not to be JSON lines at all
_QUICK_KEYS = 300
_SIMPLE_VALUE = r'(?:-?[0-9][-+.0-9eE]*|null|NaN|"[^",\\\x00]*")'
_MAX_CELLS = 50_000_000  # in one block
_NESTED = "[…]"  # the cell for an array or an object inside an array
# Numbers stay as they were written, and go the same way as those of any other table.
DECODER = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)

Record = dict[str, str | None] | list[str | None]


def decoded(line: str) -> Any:
    """The value on a line, or None if it has no whole one."""
    try:
        return DECODER.decode(line)
    except (ValueError, RecursionError):
        return None


def is_json(line: str) -> bool:
    """Whether a table's first line is JSON, or the end of such a line, and not a title such as "[run 4]"."""
    if line in ("{", "[") or re.match(r'\{\s*"|\[\s*[\[{]', line) or ('":' in line and line.endswith("}")):
        return True
    return line.startswith(("{", "[")) and decoded(line) is not None


def flattened(value: Any) -> Record:
    """A value as one row. Raises `RecursionError` if it is nested too deep."""
    if isinstance(value, dict):
        return leaves(value)
    cells = value if isinstance(value, list) else [value]
    return [_NESTED if isinstance(cell, dict | list) else _text(cell) for cell in cells]


def leaves(value: dict[str, Any] | list[Any], prefix: str = "", depth: int = 0) -> dict[str, str | None]:
    """The numbers and texts in a value, each by its keys joined by dots."""
    if depth == _MAX_DEPTH:
        raise RecursionError(f"it is nested more than {_MAX_DEPTH} deep")
    cells = {}
    for key, inner in value.items() if isinstance(value, dict) else enumerate(value):
        if type(inner) in (dict, list):
            cells.update(leaves(inner, f"{prefix}{key}.", depth + 1))
        else:
            cells[f"{prefix}{key}"] = _text(inner)
    return cells


def _text(value: Any) -> str | None:
    """As text that can be encoded: JSON may spell half of a surrogate pair."""
    return None if value is None else str(value).encode(errors="replace").decode()


class RecordParser:
    """The columns are these `keys`, and then those of the first block. Nested keys are joined by dots."""

    def __init__(self, request: Request, keys: list[str] | None = None, unit: str = "line") -> None:
        self._request, self._keys, self._unit = request, keys or [], unit
        self._names, self._named, self._next_number, self._faults = list[str](), False, 1, Faults()

    def feed(self, lines: list[str], final: bool) -> Iterator[Cells]:
        """The block of these lines' rows, if any. `final` says that no more will come."""
        if (flat := self._quick(lines)) is None:
            yield from self.cells_of(self.decode(lines), final)
        else:
            self._next_number += len(lines)
            yield self._cells(flat, range(self._next_number - len(lines), self._next_number))

    def decode(self, lines: list[str]) -> dict[int, Record]:
        """The records of the next lines, by their numbers."""
        records = {}
        for number, line in enumerate(lines, self._next_number):
            try:
                if has_content(line):
                    records[number] = flattened(DECODER.decode(line))
            except (ValueError, RecursionError) as error:
                fault = f": is no whole JSON value ({getattr(error, 'msg', error)})"
                self._faults[number] = damage_in(line) or f"{fault}; write one frame on each line"
        self._next_number += len(lines)
        return records

    def cells_of(self, records: dict[int, Record], final: bool) -> Iterator[Cells]:
        """The block of these records' rows, if any."""
        notes, names, faults = self._request.notes, self._names or self._begin(records), self._faults
        if not names and faults and (final or not self._request.lenient or len(faults) > _MAX_BAD_START):
            raise notes.error(faults[min(faults)].removeprefix(": "), f"{self._unit} {min(faults)}")
        if len(numbers := sorted({*records, *faults})) * len(names) > _MAX_CELLS:
            raise notes.error(f"is no table: its lines have {len(names):,} different keys")
        if names and numbers:
            rows = (self._row(records.get(number), number) or [None] * len(names) for number in numbers)
            yield self._cells(pl.Series(list(chain.from_iterable(rows)), dtype=pl.String), numbers)

    def _cells(self, flat: pl.Series, numbers: range | list[int]) -> Cells:
        faults, self._faults, blank = self._faults, {}, np.zeros(len(numbers), bool)
        return Cells(self._names, self._named, np.array(numbers), self._unit, blank, [flat], faults=faults)

    def _quick(self, lines: list[str]) -> pl.Series | None:
        """The cells of many lines that all have the known keys and simple values, cut apart at the commas."""
        is_plain = all(re.fullmatch(r"[\w ./%°()-]{1,100}", key) for key in self._keys[:_QUICK_KEYS])
        if len(lines) < QUICK_LINES or not 0 < len(self._names) <= _QUICK_KEYS or not is_plain:
            return None
        keys = [f'"{pl.escape_regex(key)}": ?' for key in self._keys] or [""] * len(self._names)
        fields, texts = ", ?".join(key + _SIMPLE_VALUE for key in keys), pl.Series(lines, dtype=pl.String)
        if not texts.str.contains(rf"^\{{{fields}\}}$" if self._keys else rf"^\[{fields}\]$").all():
            return None
        flat = texts.str.strip_chars("{}[]").str.split(",").explode()
        flat = flat.str.splitn(":", 2).struct.field("field_1") if self._keys else flat
        flat = flat.str.strip_chars_start(" ")
        return flat.set(flat == "null", None).str.strip_chars('"')

    def _begin(self, records: dict[int, Record]) -> list[str]:
        """Take the columns from the first record that has any."""
        for number, first in list(records.items()):
            if isinstance(first, dict):
                objects = (record for record in records.values() if isinstance(record, dict))
                self._keys = list(dict.fromkeys(chain(self._keys, *objects)))
                names, self._named = self._keys, True
            elif _NESTED in first:
                names = []
            else:
                self._keys, self._named = [], all(cell and kind_of(cell) is Kind.TEXT for cell in first)
                names = list(map(str, records.pop(number) if self._named else range(len(first))))
            if names:
                check_width(len(names), self._request.notes.source)
                self._names = distinct([str(_text(name)).strip() for name in names], self._request.notes)
                break
            self._faults[number] = ": is not one frame; write one object or array of values on each line"
        return self._names

    def _row(self, record: Record | None, number: int) -> list[str | None] | None:
        if record is None or number in self._faults:
            return None
        if isinstance(record, dict) and self._keys:
            row = [record.pop(key, None) for key in self._keys]
            if late := [key for key, value in record.items() if value is not None]:
                text = f"left out {quoted(late)}, first seen at {self._unit} {number}"
                self._request.notes.once(f"{text}; in a file, columns= can ask for it", "late keys")
            return row
        if isinstance(record, dict) or self._keys:
            self._faults[number] = ": objects and arrays are mixed; write every line alike"
        elif len(record) != len(self._names):
            self._faults[number] = f": has {len(record)} values, where the table has {len(self._names)}"
        return None if number in self._faults else list(record)
