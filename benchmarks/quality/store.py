"""Finished cells, one JSON file each, so that a table can be filled in several goes."""

import json
from pathlib import Path

from .figures import Cell


class Store:
    def __init__(self, results: Path, arl: int, seed: int) -> None:
        self.folder = results / f"arl{arl}-seed{seed}"

    def load(self, row: str, column: str) -> Cell | None:
        file = self._file(row, column)
        return json.loads(file.read_text()) if file.exists() else None

    def save(self, row: str, column: str, cell: Cell) -> None:
        self.folder.mkdir(parents=True, exist_ok=True)
        unfinished = self._file(row, column).with_suffix(".part")
        unfinished.write_text(json.dumps(cell, indent=1))
        unfinished.replace(self._file(row, column))

    def _file(self, row: str, column: str) -> Path:
        return self.folder / f"{row}.{column}.json"
