"""From JSON lines, each an object or an array, to blocks of cells."""

import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain
from typing import Any

import numpy as np
import polars as pl

from scusum.data.notes import Notes, quoted
from scusum.data.trajectory import Array
from scusum.errors import InputError
from scusum.io.limits import check_width
from scusum.io.tables.cells import Faults, TextCells
from scusum.io.tables.column_names import distinct
from scusum.io.tables.spellings import Kind, kind_of
from scusum.io.tables.text.decoding import damage_in

QUICK_LINES = 50  # fewer are parsed sooner one by one
_MAX_DEPTH = 20
_MAX_BAD_START = 1000  # lines, after which a stream is taken not to be JSON lines at all
_QUICK_KEYS = 300
_SIMPLE_VALUE = r'(?:-?[0-9][-+.0-9eE]*|null|NaN|"[^",\\\x00]*")'
_MAX_CELLS = 50_000_000  # in one block
# Numbers stay as they were written, and go the same way as those of any other table.
DECODER = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)


def is_json(line: str) -> bool:
    """Whether a table's first line is JSON, or the end of such a line, and not a title such as "[run 4]"."""
    line = line.strip()
    if line in ("{", "[") or re.match(r'\{\s*"|\[\s*[\[{]', line) or ('":' in line and line.endswith("}")):
        return True
    try:
        return line.startswith(("{", "[")) and isinstance(DECODER.decode(line), dict | list)
    except (ValueError, RecursionError):
        return False


class BadRecordError(ValueError):
    """A line is JSON, but no row of this table."""


class RecordParser:
    """The columns are the keys of the first block. Nested keys are joined by dots.

    Args:
        notes: the table's notes.
        lenient: whether to wait for a good line where the first ones are bad.
        keys: columns that come first, whether or not that block has them.
    """

    def __init__(self, notes: Notes, lenient: bool, keys: list[str] | None = None) -> None:
        self._notes, self._lenient = notes, lenient
        self._keys = keys or []
        self._names: list[str] | None = None
        self._named = self._objects = False
        self._next_number = 1
        self._faults: Faults = {}

    def feed(self, lines: list[str], final: bool) -> Iterator[TextCells]:
        """The block of these lines' rows, if any. `final` says that no more will come."""
        first = self._next_number
        if self._names is not None and (flat := self._quick(lines, self._names)) is not None:
            self._next_number += len(lines)
            yield self._cells(flat, np.arange(first, self._next_number), self._names)
        elif cells := self.cells_of(self._decode(lines), final):
            yield cells

    def cells_of(self, records: dict[int, Any], final: bool) -> TextCells | None:
        """The rows of records that have been decoded, each by its number."""
        if self._names is None:
            self._begin(records)
        if self._names is None:
            if self._faults and (final or not self._lenient or len(self._faults) > _MAX_BAD_START):
                number = min(self._faults)
                raise InputError(f"{self._notes.source}, line {number}{self._faults[number]}")
            return None
        names, numbers = self._names, sorted({*records, *self._faults})
        if not numbers:
            return None
        if len(numbers) * len(names) > _MAX_CELLS:
            raise InputError(
                f"{self._notes.source}: is no table: its lines have {len(names):,} different keys"
            )
        flat = None if self._faults else self._regular(list(records.values()), names)
        if flat is None:
            cells: list[str | None] = []
            for number in numbers:
                row: list[str | None] = [None] * len(names)
                with self._blaming(number):
                    row = row if number in self._faults else self._row(records[number], number, names)
                cells += row
            flat = pl.Series(cells, dtype=pl.String)
        return self._cells(flat, np.array(numbers), names)

    def keys_in(self, lines: list[str]) -> Iterator[str]:
        """The keys of the objects among these lines, with repeats."""
        return self._keys_of(self._decode(lines))

    def _keys_of(self, records: dict[int, Any]) -> Iterator[str]:
        for number, record in records.items():
            with self._blaming(number):
                yield from dict(leaves(record)) if isinstance(record, dict) else ()

    @contextmanager
    def _blaming(self, number: int) -> Iterator[None]:
        try:
            yield
        except BadRecordError as error:
            self._faults[number] = f": {error}"

    def _cells(self, flat: pl.Series, numbers: Array, names: list[str]) -> TextCells:
        faults, self._faults, blank = self._faults, {}, np.zeros(len(numbers), bool)
        return TextCells(names, self._named, numbers, "line", blank, flat, None, faults=faults)

    def _quick(self, lines: list[str], names: list[str]) -> pl.Series | None:
        """The cells of many lines that all have the known keys and simple values, cut apart at the commas."""
        if len(lines) < QUICK_LINES or len(names) > _QUICK_KEYS:
            return None
        if not all(re.fullmatch(r"[\w ./%°()-]{1,100}", key) for key in self._keys):
            return None
        keys = [f'"{pl.escape_regex(key)}": ?' for key in self._keys] or [""] * len(names)
        fields = ", ?".join(key + _SIMPLE_VALUE for key in keys)
        texts = pl.Series(lines, dtype=pl.String)
        if not texts.str.contains(rf"^\{{{fields}\}}$" if self._objects else rf"^\[{fields}\]$").all():
            return None
        flat = texts.str.strip_chars("{}[]").str.split(",").explode()
        if self._objects:
            flat = flat.str.splitn(":", 2).struct.field("field_1")
        flat = flat.str.strip_chars_start(" ")
        return flat.set(flat == "null", None).str.strip_chars('"')

    def _decode(self, lines: list[str]) -> dict[int, Any]:
        records = {}
        for number, line in enumerate(lines, self._next_number):
            line = line.strip()
            if not line or line.startswith(("#", "//")):
                continue
            try:
                record, end = DECODER.raw_decode(line)
                if end < len(line):
                    raise ValueError("more follows the first value")
            except (ValueError, RecursionError) as error:
                reason = error.msg if isinstance(error, json.JSONDecodeError) else str(error)
                fault = f": is no whole JSON value ({reason}); write one frame on each line"
                self._faults[number] = damage_in(line) or fault
            else:
                records[number] = record if isinstance(record, dict | list) else [record]
        self._next_number += len(lines)
        return records

    def _begin(self, records: dict[int, Any]) -> None:
        """Take the columns from the first record that has any."""
        for number, first in list(records.items()):
            if isinstance(first, dict):
                self._keys = list(dict.fromkeys(chain(self._keys, self._keys_of(records))))
                names, self._named, self._objects = self._keys, True, True
            elif all(isinstance(cell, str) and kind_of(cell) is Kind.TEXT for cell in first):
                names, self._named, self._objects = list(map(_clean, records.pop(number))), True, False
            else:
                flat = not any(isinstance(cell, dict | list) for cell in first)
                names, self._named, self._objects = (
                    [str(place) for place in range(len(first) * flat)],
                    False,
                    False,
                )
            if names:
                self._names = distinct([name.strip() for name in names], self._notes)
                check_width(len(names), self._notes.source)
                return
            self._faults.setdefault(
                number, ": is not one frame; write one object, or one array of values, on each line"
            )

    def _regular(self, records: list[Any], names: list[str]) -> pl.Series | None:
        """The cells of flat records that are all laid out alike; None if they need a closer look."""
        if self._objects:
            if not all(type(record) is dict and list(record) == self._keys for record in records):
                return None
            cells = list(chain.from_iterable(map(dict.values, records)))
        else:
            if not all(type(record) is list and len(record) == len(names) for record in records):
                return None
            cells = list(chain.from_iterable(records))
        if not set(map(type, cells)) <= {str, type(None)}:
            return None
        try:
            return pl.Series(cells, dtype=pl.String)
        except (UnicodeError, TypeError, ValueError):  # half of a surrogate pair
            return None

    def _row(self, record: Any, number: int, names: list[str]) -> list[str | None]:
        if isinstance(record, dict) != self._objects:
            raise BadRecordError("objects and arrays are mixed; write every line alike")
        if not self._objects:
            if len(record) != len(names):
                raise BadRecordError(f"has {len(record)} values, where the table has {len(names)}")
            return [None if cell is None else _clean(cell) for cell in record]
        values = dict(leaves(record))
        row = [values.pop(key, None) for key in self._keys]
        late = [key for key, value in values.items() if value is not None]
        if late:
            self._notes.once(
                "late keys",
                f"left out {quoted(late)}, first seen at line {number}; in a file, columns= can ask for it",
            )
        return row


def leaves(value: Any, key: str = "", depth: int = 0) -> Iterator[tuple[str, str | None]]:
    """The numbers and texts in a value, each with its keys joined by dots."""
    if not isinstance(value, dict | list):
        yield key, None if value is None else _clean(value)
        return
    if depth == _MAX_DEPTH:
        raise BadRecordError(f"is nested more than {_MAX_DEPTH} deep")
    for name, inner in value.items() if isinstance(value, dict) else enumerate(value):
        yield from leaves(inner, f"{key}.{_clean(name)}" if depth else _clean(name), depth + 1)


def _clean(value: Any) -> str:
    """As text that can be encoded: JSON may spell half of a surrogate pair."""
    text = "[…]" if isinstance(value, dict | list) else str(value)
    return text if text.isascii() else text.encode(errors="replace").decode()
