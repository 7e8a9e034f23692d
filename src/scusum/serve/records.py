"""From the body of a request or a message to its records, one for each row."""

import csv
import io
from typing import Any

from pydantic_core import from_json

from scusum.io.tables.spellings import is_value
from scusum.serve.limits import MAX_BODY_BYTES, MAX_BODY_ROWS, Refused

JSON, JSON_LINES, CSV = "application/json", "application/x-ndjson", "text/csv"
MEDIA_TYPES = {JSON: JSON, JSON_LINES: JSON_LINES, "application/jsonl": JSON_LINES, CSV: CSV}
_BYTE_ORDER_MARK = b"\xef\xbb\xbf"


class BadRow(ValueError):
    """Why one row cannot be read. It stands in that row's place among the records."""


def decode(body: bytes, media_type: str | None) -> tuple[list[Any], bool]:
    """The records in a body, and whether its numbers may have a decimal comma.

    Args:
        body: in UTF-8.
        media_type: `JSON`, `JSON_LINES` or `CSV`; None tells them apart by the content.
    """
    if len(body) > MAX_BODY_BYTES:
        raise Refused(413, f"A body may have {MAX_BODY_BYTES:,} bytes at most.")
    body, decimal_comma = body.removeprefix(_BYTE_ORDER_MARK).strip(b" \r\n"), False
    if not body:
        raise Refused(400, "The body is empty. Send a JSON array of objects, or CSV with a header.")
    if media_type == CSV or (media_type is None and body[:1] not in b"[{" and b"\n" in body):
        records, decimal_comma = _table(body.decode(errors="replace"))
    elif media_type == JSON_LINES:
        records = _lines(body)
    else:
        records = _json(body)
    _check_count(len(records))
    return records, decimal_comma


def _check_count(rows: int) -> None:
    if rows > MAX_BODY_ROWS:
        raise Refused(413, f"A body may hold {MAX_BODY_ROWS:,} rows. Send these in several.")


def _json(body: bytes) -> list[Any]:
    try:
        content = from_json(body)
    except ValueError as error:
        if body.startswith(b"{") and not isinstance(_line(body.partition(b"\n")[0]), BadRow):
            return _lines(body)
        raise Refused(400, f"The body is no valid JSON ({error}). None of its rows was taken.") from error
    return content if isinstance(content, list) else [content]


def _lines(body: bytes) -> list[Any]:
    _check_count(body.count(b"\n"))
    return [_line(line) for line in body.splitlines() if line.strip()]


def _line(line: bytes) -> Any:
    try:
        return from_json(line)
    except ValueError as error:
        return BadRow(f"is no valid JSON ({error})")


def _table(text: str) -> tuple[list[Any], bool]:
    _check_count(text.count("\n") or text.count("\r"))
    header, *lines = io.StringIO(text, newline=None).read().split("\n")
    delimiter = max("\t;,", key=header.count) if any(sign in header for sign in "\t;,") else ","
    if isinstance(cells := _cells(header, delimiter), BadRow):
        raise Refused(400, f"The header of the CSV {cells}.")
    names = [name.strip() for name in cells]
    if all(map(is_value, names)) and not (lines and all(map(str.isdigit, names))):
        raise Refused(400, "The CSV has no header. Name the columns in the first line of every body.")
    if len(set(names)) < len(names):
        raise Refused(400, "The first line of the CSV must name each column once.")
    records: list[Any] = []
    # Line by line, so that a stray quotation mark cannot swallow the rows after it.
    for row in (_cells(line, delimiter) for line in lines if line.strip()):
        if not isinstance(row, BadRow) and len(row) != len(names):
            row = BadRow(f"has {len(row):,} cells, where the header has {len(names):,}")
        records.append(row if isinstance(row, BadRow) else dict(zip(names, row, strict=True)))
    return records, delimiter == ";"


def _cells(line: str, delimiter: str) -> list[str] | BadRow:
    if '"' not in line:
        return line.split(delimiter)
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True, strict=True))
    except csv.Error as error:
        return BadRow(f"cannot be split into cells ({error})")
