"""From JSON lines, each an object or an array, to blocks of cells."""

import json
import re
from collections.abc import Iterator
from itertools import chain
from typing import Any

import numpy as np
import polars as pl

from scusum.data.notes import Notes, quoted
from scusum.data.trajectory import Array
from scusum.errors import InputError
from scusum.io.limits import check_width
from scusum.io.tables.cells import TextCells
from scusum.io.tables.column_names import distinct
from scusum.io.tables.spellings import Kind, kind_of

QUICK_LINES = 50  # fewer are parsed sooner one by one
_MAX_DEPTH = 20
_QUICK_KEYS = 300
_SIMPLE_VALUE = r'(?:-?[0-9][-+.0-9eE]*|null|NaN|"[^",\\]*")'
_MAX_CELLS = 50_000_000  # in one block
# Numbers stay as they were written, and go the same way as those of any other table.
_DECODER = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)


def is_json(line: str) -> bool:
    """Whether a table's first line is JSON, and not a title such as "[run 4]"."""
    line = line.strip()
    if line in ("{", "[") or line.startswith(('{"', "[{", "[[")):
        return True
    try:
        return line.startswith(("{", "[")) and isinstance(_DECODER.decode(line), dict | list)
    except (ValueError, RecursionError):
        return False


class RecordParser:
    """The columns are the keys of the first block, after any in `keys`. Nested keys are joined by dots."""

    def __init__(self, notes: Notes, keys: list[str] | None = None) -> None:
        self._notes = notes
        self._keys = keys or []
        self._names: list[str] | None = None
        self._named = self._objects = False
        self._next_number = 1

    def feed(self, lines: list[str], final: bool) -> TextCells | None:
        if self._names is not None and (flat := self._quick(lines, self._names)) is not None:
            self._next_number += len(lines)
            return self._cells(
                flat, np.arange(self._next_number - len(lines), self._next_number), self._names
            )
        numbers, records = self._decode(lines)
        if records and self._names is None:
            self._begin(records, numbers)
        if not records or self._names is None:
            return None
        if len(records) * len(self._names) > _MAX_CELLS:
            raise InputError(
                f"{self._notes.source}: is no table: its lines have {len(self._names):,} different keys"
            )
        flat = self._regular(records, self._names)
        if flat is None:
            rows = [
                self._row(record, number, self._names)
                for record, number in zip(records, numbers, strict=True)
            ]
            flat = pl.Series(list(chain.from_iterable(rows)), dtype=pl.String)
        return self._cells(flat, np.array(numbers), self._names)

    def keys_in(self, lines: list[str]) -> Iterator[str]:
        for number, record in zip(*self._decode(lines), strict=True):
            if isinstance(record, dict):
                yield from (key for key, _ in self._leaves(record, number))

    def _cells(self, flat: pl.Series, numbers: Array, names: list[str]) -> TextCells:
        return TextCells(names, self._named, numbers, "line", np.zeros(len(numbers), bool), flat, None)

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

    def _decode(self, lines: list[str]) -> tuple[list[int], list[Any]]:
        numbers, records = [], []
        for number, line in enumerate(lines, self._next_number):
            line = line.strip()
            if not line or line.startswith(("#", "//")):
                continue
            try:
                record, end = _DECODER.raw_decode(line)
                if end < len(line):
                    raise ValueError("more follows the first value")
            except (ValueError, RecursionError) as error:
                reason = error.msg if isinstance(error, json.JSONDecodeError) else str(error)
                raise self._error(
                    number, f"is no whole JSON value ({reason}); write one frame on each line"
                ) from error
            numbers.append(number)
            records.append(record if isinstance(record, dict | list) else [record])
        self._next_number += len(lines)
        return numbers, records

    def _begin(self, records: list[Any], numbers: list[int]) -> None:
        first = records[0]
        self._named = self._objects = isinstance(first, dict)
        if self._objects:
            pairs = (self._leaves(r, n) for r, n in zip(records, numbers, strict=True) if isinstance(r, dict))
            self._keys = list(
                dict.fromkeys(chain(self._keys, (key for key, _ in chain.from_iterable(pairs))))
            )
            if not self._keys:
                raise self._error(numbers[0], "has no values")
            self._names = distinct([key.strip() for key in self._keys], self._notes)
        elif first and all(isinstance(cell, str) and kind_of(cell) is Kind.TEXT for cell in first):
            self._names, self._named = distinct([_clean(name).strip() for name in first], self._notes), True
            del records[0], numbers[0]
        elif not first or any(isinstance(cell, dict | list) for cell in first):
            raise self._error(
                numbers[0], "is not one frame; write one object, or one array of values, on each line"
            )
        else:
            self._names = [str(place) for place in range(len(first))]
        check_width(len(self._names), self._notes.source)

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
            raise self._error(number, "objects and arrays are mixed; write every line alike")
        if not self._objects:
            if len(record) != len(names):
                raise self._error(number, f"has {len(record)} values, where the table has {len(names)}")
            return [None if cell is None else _clean(cell) for cell in record]
        values = dict(self._leaves(record, number))
        row = [values.pop(key, None) for key in self._keys]
        late = [key for key, value in values.items() if value is not None]
        if late:
            self._notes.once(
                "late keys",
                f"left out {quoted(late)}, first seen at line {number}; in a file, columns= can ask for it",
            )
        return row

    def _leaves(
        self, value: Any, number: int, key: str = "", depth: int = 0
    ) -> Iterator[tuple[str, str | None]]:
        if not isinstance(value, dict | list):
            yield key, None if value is None else _clean(value)
            return
        if depth == _MAX_DEPTH:
            raise self._error(number, f"is nested more than {_MAX_DEPTH} deep")
        for name, inner in value.items() if isinstance(value, dict) else enumerate(value):
            yield from self._leaves(
                inner, number, f"{key}.{_clean(name)}" if depth else _clean(name), depth + 1
            )

    def _error(self, number: int, problem: str) -> InputError:
        return InputError(f"{self._notes.source}, line {number}: {problem}")


def _clean(value: Any) -> str:
    """As text that can be encoded: JSON may spell half of a surrogate pair."""
    text = "[…]" if isinstance(value, dict | list) else str(value)
    return text if text.isascii() else text.encode(errors="replace").decode()
