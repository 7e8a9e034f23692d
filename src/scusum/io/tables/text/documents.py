"""JSON documents that hold a table somewhere, as web services and `DataFrame.to_json` write them."""

import json
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from scusum.data.notes import quoted
from scusum.io.request import Request
from scusum.io.tables.cells import Cells
from scusum.io.tables.column_names import Hint, suggests
from scusum.io.tables.spellings import Kind, is_value, kind_of
from scusum.io.tables.text.dialect import is_comment
from scusum.io.tables.text.records import DECODER, RecordParser, decoded, flattened, leaves
from scusum.io.timeline import epoch_scale

Rows = list[Any]  # objects, or arrays of values
_NAMES = ("columns", "fields", "header", "headers", "names")  # the keys that name the values of such arrays
_CONTENT = re.compile(r"\S")


def is_json_lines(lines: list[str], live: bool) -> bool:
    """Whether these first lines rule out a document. A `live` feed's one line does if it can be a frame."""
    first, *others = lines
    if (value := decoded(first)) is None:  # the start of a document, or a damaged line
        opens = first.endswith(("[", "{")) or (first.startswith("[") and first.endswith((",", "}")))
        return bool(others) and not opens and (decoded(others[0]) is not None or not first.endswith(","))
    try:
        rows = [] if others else _table(value)[1]
    except RecursionError:
        return False
    may_be_frame = live or (isinstance(value, dict) and _is_timed([value]))
    return len(rows) < 2 or (may_be_frame and not _is_timed(rows))


def document_cells(lines: list[str], request: Request) -> Iterator[Cells]:
    """The table in a whole document."""
    text = "\n".join("" if is_comment(line, None) else line for line in lines)
    notes, key = request.notes, request.options.key
    try:
        values, end = [], 0
        while start := _CONTENT.search(text, end):
            value, end = DECODER.raw_decode(text, start.start())
            values.append(value)
        root: Any = values[0] if len(values) == 1 else values
        for step in key.split(".") if key else []:
            if step not in (keys := list(root) if isinstance(root, dict) else []):
                raise notes.error(f"key={key} names {step!r}, but the keys are {quoted(keys, 20) or 'none'}")
            root = root[step]
        path, rows = _table(root)
        records = dict(enumerate(map(flattened, rows or [root]), 1))
    except RecursionError as error:
        raise notes.error("is nested too deep to be a table") from error
    except json.JSONDecodeError as error:
        raise notes.error(f"is not valid JSON ({error.msg})", f"line {error.lineno}") from error
    if path:
        notes.once(f"read the longest table in it, at {'.'.join(path)}; key= names another")
    where = ".".join(filter(None, [key, *path])) or "the top"
    request.decided("table", f"in the JSON at {where}", "it is the longest there", "key")
    return RecordParser(request, unit="record").cells_of(records, final=True)


def _table(value: Any) -> tuple[list[str], Rows]:
    """The longest table in a value, and the keys that lead to it. No rows if there is none."""
    if isinstance(value, list):
        return [], _listed(value)
    if not isinstance(value, dict):
        return [], []
    found = [([key, *path], rows) for key, inner in value.items() for path, rows in [_table(inner)] if rows]
    path, rows = max([([], _by_columns(value)), *found], key=lambda table: len(table[1]))
    names = next((value[key] for key in _NAMES if _is_values(value.get(key))), None)
    if len(path) == 1 and names and all(map(_is_values, rows)):
        rows = [dict(zip(map(str, names), row, strict=False)) for row in rows]
        if _is_values(index := value.get("index", [])) and len(index) == len(rows):
            rows = [{"index": label} | row for label, row in zip(index, rows, strict=True)]
    return path, rows


def _is_values(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and {dict, list}.isdisjoint(map(type, value))


def _by_columns(value: dict[str, Any]) -> Rows:
    """An array of values for each column, or objects keyed by column and by row, in either order."""
    columns = {key: inner for key, inner in value.items() if _is_values(inner) and key not in _NAMES}
    length = max(map(len, columns.values()), default=0)
    if len(columns := {key: inner for key, inner in columns.items() if len(inner) == length}) > 1:
        return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    if not value or not all(isinstance(inner, dict) and inner for inner in value.values()):
        return []
    labels = dict.fromkeys(label for inner in value.values() for label in inner)
    is_by_row = all(map(is_value, value))
    if all(map(is_value, labels)) and not (is_by_row and len(value) > len(labels)):
        return [{"index": row} | {key: inner.get(row) for key, inner in value.items()} for row in labels]
    return [{"index": label} | row for label, row in value.items()] if is_by_row else []


def _listed(items: list[Any]) -> Rows:
    """A list's items are rows, unless each holds a series of timed rows: then these are, with the series' name."""
    if not all(isinstance(item, dict | list) for item in items):
        return []
    first_table = next(filter(None, (_table(item)[1] for item in items[:20])), [])
    if _is_timed(items) or not _is_timed(first_table):
        return items
    series = [(item, *_table(item)) for item in items]
    labels = [_labels(item, path) for item, path, _ in series]
    keys = list(dict.fromkeys(key for own in labels for key in own))
    telling = [key for key in keys if len({own.get(key) for own in labels}) > 1]
    names = [key for key in telling or keys if suggests(key, Hint.TAG) or key == "target"]
    if not telling or len({tuple(map(own.get, names)) for own in labels}) == len(labels):
        telling = names[: None if telling else 1]
    rows = []
    for own, (_, _, table) in zip(labels, series, strict=True):
        name = " ".join(filter(None, map(own.get, telling))) or ("unnamed" if telling else "")
        for row in table:
            if isinstance(row, list) and len(row) == 2:
                time, value = row if _is_stamp(row[0]) else row[::-1]
                row = {"time": time, (name if len(items) == 1 else "") or "value": value}
            rows.append(row | {"series": name} if name and len(items) > 1 and isinstance(row, dict) else row)
    return rows


def _labels(series: Any, path: list[str]) -> dict[str, str | None]:
    """What an object says about the table that it holds at `path`."""
    items = series.items() if isinstance(series, dict) else ()
    return leaves({key: inner for key, inner in items if key not in path[:1] and not _is_values(inner)})


def _is_timed(rows: Rows) -> bool:
    """Whether the first row has a stamp of its own."""
    if rows and isinstance(rows[0], dict):
        own = {key: cell for key, cell in rows[0].items() if isinstance(cell, str)}
        return any(suggests(key, Hint.TIME, Hint.SHORT_TIME) or _is_stamp(cell) for key, cell in own.items())
    return bool(rows) and any(map(_is_stamp, rows[0]))


def _is_stamp(cell: Any) -> bool:
    if isinstance(cell, str) and re.fullmatch(r"[0-9]+(?:\.[0-9]+)?", cell):
        return epoch_scale(np.array([float(cell)])) is not None
    return isinstance(cell, str) and kind_of(cell) is Kind.DATE
