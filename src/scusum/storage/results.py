"""Results as strict JSON, and as CSV that is safe to open in a spreadsheet."""

import csv
import io
import json
import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import yaml

from scusum.storage.atomic import write_text


def strict(value: Any) -> Any:
    """In JSON's own types. It has no infinity or NaN, so those become null."""
    if isinstance(value, Mapping):
        return {str(key): strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [strict(item) for item in value]
    if hasattr(value, "tolist"):
        return strict(value.tolist())
    return None if isinstance(value, float) and not math.isfinite(value) else value


def json_line(value: Any) -> str:
    """A value as one line of strict JSON."""
    return json.dumps(strict(value), allow_nan=False) + "\n"


def yaml_text(settings: Mapping[str, Any]) -> str:
    """A job's settings as config.yaml and the reports show them."""
    return yaml.safe_dump(settings, sort_keys=False, allow_unicode=True)


def write_json(path: Path, value: Any) -> None:
    """Write a value as indented strict JSON."""
    write_text(path, json.dumps(strict(value), allow_nan=False, indent=2) + "\n")


def scalars(metrics: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Nested metrics under dotted names, without their lists."""
    flat: dict[str, Any] = {}
    for name, value in strict(metrics).items():
        if isinstance(value, dict):
            flat |= scalars(value, f"{prefix}{name}.")
        elif not isinstance(value, list):
            flat[prefix + name] = value
    return flat


def as_cell(value: Any) -> str:
    """Text that a spreadsheet would run as a formula gets an apostrophe in front."""
    if isinstance(value, str):
        return f"'{value}" if re.match(r"\s*[=+@-]|[\t\r]", value) else value
    return "" if (value := strict(value)) is None else json.dumps(value)


def write_csv(path: Path, rows: Sequence[Mapping[str, Any]]) -> None:
    """Write rows of values, under all the names that any of them has."""
    write_cells(path, [{as_cell(name): as_cell(value) for name, value in row.items()} for row in rows])


def write_cells(path: Path, rows: Sequence[Mapping[str, str]]) -> None:
    """Write rows whose cells are text already."""
    text = io.StringIO()
    writer = csv.DictWriter(text, list(dict.fromkeys(name for row in rows for name in row)))
    writer.writeheader()
    writer.writerows(rows)
    write_text(path, text.getvalue())


class FileNames:
    """Harmless file names for names that a user chose, distinct even where letter case is ignored."""

    def __init__(self) -> None:
        self._taken: set[str] = set()

    def of(self, name: str) -> str:
        """A file name for `name` that no earlier call has given."""
        chosen = stem = re.sub(r"[^\w-]+", "_", name).strip("_-")[:60] or "unnamed"
        number = 1
        while chosen.casefold() in self._taken:
            number += 1
            chosen = f"{stem}_{number}"
        self._taken.add(chosen.casefold())
        return chosen
