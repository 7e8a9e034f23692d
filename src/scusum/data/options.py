"""How files are read. Each field is a keyword of `scusum.read` and a setting of the commands."""

from dataclasses import dataclass
from typing import Any


@dataclass
class ReadOptions:
    columns: Any = None  # keep only these channels, in this order
    ignore: Any = None  # leave these columns out
    label: str | None = None  # the column that names each frame's regime
    group: str | None = None  # the column that names each frame's stream
    motion: str = "angles"  # or "positions"
    transpose: bool = False
