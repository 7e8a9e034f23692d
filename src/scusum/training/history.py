"""The losses of a training run, a row for each validation."""

import math
from typing import Any

_RUNAWAY = 1e4  # times the size of the untrained network's loss, which no real gain comes near


class History:
    """Row 0 is the untrained network, which competes with the later ones.

    Args:
        rows: each has "epoch" and "val_loss", and after the first "train_loss".
        noise_size: the size of the loss of a network that knows only how large the noise is.
    """

    def __init__(self, rows: list[dict[str, float]], noise_size: float) -> None:
        self.rows, self.noise_size = rows, noise_size

    def _is_sound(self, row: dict[str, float]) -> bool:
        limit = _RUNAWAY * (abs(self.rows[0]["val_loss"]) + self.noise_size)
        return all(abs(row.get(name, 0.0)) < limit for name in ("train_loss", "val_loss"))

    @property
    def diverged(self) -> bool:
        """Whether the latest losses are undefined or have run away."""
        return bool(self.rows) and not self._is_sound(self.rows[-1])

    @property
    def best(self) -> dict[str, float]:
        """The first row with the lowest validation loss, of those that have not diverged."""
        return min(self.rows, key=lambda row: row["val_loss"] if self._is_sound(row) else math.inf)

    @property
    def since_best(self) -> int:
        """The number of validations after the best one."""
        return len(self.rows) - 1 - self.rows.index(self.best)

    def metrics(self, best: bool) -> dict[str, Any]:
        """The figures of the best weights, or of the latest."""
        if not self.rows:
            return {}
        losses = {
            name: value for name, value in (self.best if best else self.rows[-1]).items() if name != "epoch"
        }
        return {"best_epoch": self.best["epoch"], "epochs": self.rows[-1]["epoch"], **losses}
