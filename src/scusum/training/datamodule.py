"""The LightningDataModule: recordings as batches of pairs."""

import inspect
import math
from collections.abc import Callable, Iterator
from dataclasses import fields
from functools import partial
from typing import Any, Self

import numpy as np
import torch
from lightning.pytorch import LightningDataModule

from scusum.data.groups import split_groups
from scusum.data.pairs import Pairs, complete_runs
from scusum.data.trajectory import Array, Trajectory
from scusum.errors import InputError
from scusum.io.options import ReadOptions
from scusum.io.reading import read_all
from scusum.kernels.base import Kernel
from scusum.scores.model import Model
from scusum.settings import options
from scusum.training.batches import Batch, Batches
from scusum.training.recipe import SCALARS, Recipe
from scusum.training.regime_pairs import RegimePairs
from scusum.training.seeding import default_seed

MIN_STEPS = 16  # in an epoch, however short the data
_SLAB_VALUES = 4_000_000  # gathered from the recordings in one go
_EVALUATION_ROWS = 4096  # in a batch that takes no gradient step


class PairsDataModule(RegimePairs, LightningDataModule):
    """Recordings as batches of pairs (y, x), for `ScoreModule`.

    One fold of the recordings validates, and the others train. No pair spans two recordings, a gap in time or
    a missing value. Batches are in the data's own units; the `ScoreModule` scales them.

    Args:
        recordings: an array, DataFrame, trajectory or path, or a list of them. None if there is only `test`.
        order: the number of earlier frames in x. The default is 1, or that of a trained module. With "auto",
            the module that first trains on the data chooses.
        batch_size: pairs in a training batch; fewer for short data, so that an epoch has 16 steps.
        test: further recordings, for `Trainer.test` and `Trainer.predict`. Without them, `predict` goes
            through `recordings`, and `test` is refused.
        val: recordings to validate on, in place of a fold. All of `recordings` then train.
        fold: the fold that validates.
        kernel: the source of the data, if it is simulated. The error against its true score is then logged.
        settings: `seed`, `context`, any keyword of `scusum.read`, and the settings of the config group `data`.

    Examples:
        >>> import numpy as np, scusum
        >>> data = scusum.PairsDataModule(np.random.default_rng(0).normal(size=(5000, 3)), order=2, batch_size=64)
        >>> y, x = next(iter(data.train_dataloader()))
        >>> tuple(y.shape), tuple(x.shape)
        ((64, 3), (64, 6))
    """

    def __init__(
        self,
        recordings: Any = None,
        order: int | str | None = None,
        batch_size: int | None = None,
        test: Any = None,
        *,
        val: Any = None,
        fold: int = 0,
        kernel: Kernel | None = None,
        **settings: Any,
    ) -> None:
        if recordings is None and test is None:
            raise InputError("PairsDataModule needs recordings, or at least test=.")
        reading = {part.name for part in fields(ReadOptions)}
        settings |= {"order": order, "batch_size": batch_size}
        given = {name: value for name, value in settings.items() if value is not None and name not in reading}
        scalars = {name: given.pop(name) for name in SCALARS if name in given}
        recipe = Recipe.of({"seed": default_seed(), **scalars, "data": given})
        found = [_read(data, options(ReadOptions, settings)) for data in (recordings, val, test)]
        super().__init__(found, recipe, fold, kernel, order not in (None, "auto"))
        self._save_settings()

    @classmethod
    def of(cls, recordings: Any, recipe: Recipe, **keywords: Any) -> "PairsDataModule":
        """With the settings of a recipe."""
        return cls(recordings, **recipe.data, **{name: getattr(recipe, name) for name in SCALARS}, **keywords)

    def _save_settings(self) -> None:
        plain = self.recipe.to_dict()
        # Lightning merges these with the module's, and refuses a name that has two values.
        scalars = {"data_seed" if name == "seed" else name: plain[name] for name in SCALARS}
        values = {**plain["data"], **scalars, "fold": self.fold}
        # It also compares them with each argument of __init__, which an array would not survive.
        arguments = {
            "recordings",
            "val",
            "test",
            *inspect.signature(type(self)).parameters,
            *vars(ReadOptions()),
        }
        self.save_hyperparameters(values, ignore=list(arguments - values.keys()))

    def conform_to(self, model: Model) -> None:
        super().conform_to(model)
        self._save_settings()

    def for_fold(self, fold: int) -> Self:
        other = super().for_fold(fold)
        other.trainer = None
        return other

    @property
    def epoch_pairs(self) -> int:
        """The pairs in an epoch, over all processes."""
        return min(len(self.training), self.recipe.data["epoch_pairs"])

    @property
    def batch_rows(self) -> int:
        """The pairs in a training batch."""
        return min(self.recipe.data["batch_size"], math.ceil(self.epoch_pairs / MIN_STEPS))

    @property
    def _share(self) -> tuple[int, int]:
        """This process's rank, and the number of processes."""
        return (self.trainer.global_rank, self.trainer.world_size) if self.trainer else (0, 1)

    def epoch(self, number: int | None = None) -> Iterator[Batch]:
        """This process's training batches. They depend on the seed and the epoch alone, so resuming is exact."""
        if number is None:
            # To overfit, every epoch must be the same.
            overfitting = getattr(self.trainer, "overfit_batches", 0)
            number = self.trainer.current_epoch if self.trainer and not overfitting else 0
        rank, processes = self._share
        rng = np.random.default_rng([self.recipe.seed, number])
        chosen = rng.choice(len(self.training), self.epoch_pairs, replace=False)
        chosen = chosen[rank::processes][: self.epoch_pairs // processes]
        rows = max(_SLAB_VALUES // (self._width * self.batch_rows), 1) * self.batch_rows
        for start in range(0, len(chosen), rows):
            # Refilling keeps the number of batches the same in every epoch and every process.
            slab = self.without_outliers(*self.training.take(chosen[start : start + rows]), refill=True)
            yield from map(Batch, *(torch.from_numpy(part).split(self.batch_rows) for part in slab))

    def transfer_batch_to_device(self, batch: Any, device: torch.device, dataloader_idx: int) -> Any:
        return batch  # scaling needs float64, and moves the pairs afterwards

    def train_dataloader(self) -> Batches:
        return Batches(self.epoch, math.ceil(self.epoch_pairs // self._share[1] / self.batch_rows))

    def val_dataloader(self) -> Batches:
        return self._in_order(len(self.validation_sample[0]), partial(_rows, *self.validation_sample))

    def test_dataloader(self) -> Batches:
        if not self.test_trajectories:
            raise InputError("There is no test data. Give PairsDataModule(…, test=RECORDINGS).")
        return self.predict_dataloader()

    def predict_dataloader(self) -> Batches:
        trajectories = self.test_trajectories or self.trajectories
        pairs = Pairs((run for one in trajectories for run in complete_runs(one)), self.order)
        if not len(pairs):
            source = trajectories[0].source or "The data"
            raise InputError(f"{source}: has no complete pair at order={self.order}.")
        return self._in_order(len(pairs), pairs.take)

    def _in_order(self, count: int, take: Callable[[Array], tuple[Array, Array]]) -> Batches:
        rank, processes = self._share
        own, rows = range(rank, count, processes), max(min(_EVALUATION_ROWS, _SLAB_VALUES // self._width), 1)
        return Batches(partial(_taken, take, own, rows), math.ceil(len(own) / rows))


def _rows(y: Array, x: Array, rows: Array) -> tuple[Array, Array]:
    return y[rows], x[rows]


def _taken(take: Callable[[Array], tuple[Array, Array]], numbers: range, rows: int) -> Iterator[Batch]:
    for start in range(0, len(numbers), rows):
        yield Batch(*map(torch.from_numpy, take(np.array(numbers[start : start + rows]))))


def _read(data: Any, reading: ReadOptions) -> list[Trajectory]:
    if data is None:
        return []
    if isinstance(data, Model):
        raise InputError(f"{data}: is a trained model, but recordings are needed here.")
    is_read = isinstance(data, list) and data and all(isinstance(one, Trajectory) for one in data)
    found = data if is_read and reading == ReadOptions() else read_all(data, reading)
    return [part for one in found for part in split_groups(one)]
