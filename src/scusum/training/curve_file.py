"""A Lightning logger that keeps metrics.csv whole at every moment, and carries on in it after a resume."""

import csv
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from lightning.pytorch.loggers import Logger
from lightning.pytorch.utilities import rank_zero_only

from scusum.storage.results import as_cell, write_cells


class CurveFile(Logger):
    """A row for each regime and epoch. The file is the only state, so a spawned process can write it too."""

    def __init__(self, path: Path) -> None:
        super().__init__()
        self.path = path

    @property
    def name(self) -> str:
        return "csv"

    @property
    def version(self) -> int:
        return 0

    def log_hyperparams(self, params: Any, *args: Any, **kwargs: Any) -> None:
        """They are in config.yaml."""

    @rank_zero_only
    def log_metrics(self, metrics: Mapping[str, float], step: int | None = None) -> None:
        if not any(name.endswith("val_loss") for name in metrics):  # from a callback, and no epoch's row
            return
        row = {"regime": as_cell(next(iter(metrics)).rpartition("/")[0])}
        row |= {name.rpartition("/")[2]: as_cell(value) for name, value in metrics.items()}
        rows = []
        if self.path.exists():
            with open(self.path, encoding="utf-8", newline="") as file:
                rows = [
                    old
                    for old in csv.DictReader(file)
                    if any(old.get(k) != row.get(k) for k in ("regime", "epoch"))
                ]
        write_cells(self.path, [*rows, row])
