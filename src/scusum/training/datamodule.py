"""The LightningDataModule: recordings as batches of pairs."""

import copy
import inspect
import math
from collections.abc import Callable, Iterator
from dataclasses import fields, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import torch
from lightning.pytorch import LightningDataModule
from torch import Tensor

from scusum.data.channels import align, check_period, unify
from scusum.data.names import Names
from scusum.data.notes import quoted
from scusum.data.pairs import Pairs, complete_runs
from scusum.data.preparation import Preparation
from scusum.data.trajectory import Array, Trajectory
from scusum.errors import InputError, require_whole
from scusum.io.options import ReadOptions
from scusum.io.reading import read_all, split_groups
from scusum.kernels.base import Kernel
from scusum.scores.inputs import Inputs
from scusum.scores.model import Model
from scusum.scores.profile import Profile
from scusum.settings import options
from scusum.training.folds import MIN_FOLD_PAIRS, split
from scusum.training.recipe import SCALARS, Recipe
from scusum.training.seeding import default_seed

MIN_STEPS = 16  # in an epoch, however short the data
_MAX_VALUES = 16_000_000  # of any sample that is held in memory
_SLAB_VALUES = 4_000_000  # gathered from the recordings in one go
_EVALUATION_ROWS = 4096  # in a batch that takes no gradient step


class Batch(NamedTuple):
    """Pairs in the data's own units, as float64: y is (n, d), and x is (n, order·d), oldest frame first."""

    y: Tensor
    x: Tensor


class PairsDataModule(LightningDataModule):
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
        fold: int = 0,
        kernel: Kernel | None = None,
        **settings: Any,
    ) -> None:
        super().__init__()
        if recordings is None and test is None:
            raise InputError("PairsDataModule needs recordings, or at least test=.")
        reading = {part.name for part in fields(ReadOptions)}
        settings |= {"order": order, "batch_size": batch_size}
        given = {name: value for name, value in settings.items() if value is not None and name not in reading}
        scalars = {name: given.pop(name) for name in SCALARS if name in given}
        self.recipe = Recipe.of({"seed": default_seed(), **scalars, "data": given})
        self.fold, self.kernel = require_whole("fold", fold, 0, self.recipe.data["folds"] - 1), kernel
        self._order_is_given = order not in (None, "auto")
        self._lags = None if self.recipe.order == "auto" else tuple(range(1, int(self.recipe.order) + 1))
        self._recordings = _read(recordings, options(ReadOptions, settings))
        self._test = _read(test, options(ReadOptions, settings))
        both = unify([*self._recordings, *self._test]) if self._recordings else unify(self._test)
        self.trajectories, self.test_trajectories = (
            both[: len(self._recordings)],
            both[len(self._recordings) :],
        )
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
        arguments = {"recordings", "test", *inspect.signature(type(self)).parameters, *vars(ReadOptions())}
        self.save_hyperparameters(values, ignore=list(arguments - values.keys()))

    @property
    def lags_are_open(self) -> bool:
        """Whether `order=auto` has yet to be settled. Until then the order is 1."""
        return self._lags is None

    @property
    def order(self) -> int:
        """The number of frames in x."""
        return self._lags[-1] if self._lags else 1

    @cached_property
    def inputs(self) -> Inputs:
        """The lags and the context channels that a network is to take from the pairs."""
        first = (self.trajectories or self.test_trajectories)[0]
        return Inputs(len(first.channels), self._lags or (1,), _context_places(first, self.recipe.context))

    def use_lags(self, lags: tuple[int, ...]) -> None:
        """Give pairs that reach as far back as these lags."""
        order, self._lags = self.order, lags
        vars(self).pop("inputs", None)
        if self.order != order:
            self._forget(but="folds")

    def reaching(self, order: int) -> "PairsDataModule":
        """A copy whose x has `order` frames."""
        other = copy.copy(self)
        other.use_lags(tuple(range(1, order + 1)))
        return other

    def for_fold(self, fold: int) -> "PairsDataModule":
        """A copy in which another fold validates."""
        other = copy.copy(self)
        other.fold, other.kernel, other.trainer = fold, None, None
        other._forget(but="folds")
        return other

    def _forget(self, but: str = "") -> None:
        for name, member in vars(PairsDataModule).items():
            if isinstance(member, cached_property) and name != but:
                vars(self).pop(name, None)

    def conform_to(self, model: Model) -> None:
        """Give pairs as a trained model takes them: with its channels in its order, its lags and its context."""
        if self._order_is_given and self.order != model.order:
            raise InputError(f"order={self.order}, but the checkpoint has order={model.order}.")
        first = (self.trajectories or self.test_trajectories)[0]
        check_period(first.period, model.period, first.source)
        if first.channels != model.channels:
            self.trajectories, self.test_trajectories = (
                [align(one, model.channels, model.named, "the checkpoint") for one in ones]
                for ones in (self._recordings, self._test)
            )
            self._forget()
        preparation = Preparation.from_dict(model.provenance.get("preparation"), len(model.channels))
        if not preparation.does_nothing and first.preparation is None:
            self.trajectories, self.test_trajectories = (
                list(map(preparation.of_recording, ones))
                for ones in (self.trajectories, self.test_trajectories)
            )
            self._forget()
        if self.recipe.context and self.inputs.context != model.inputs.context:
            asked, had = quoted(self.recipe.context), quoted(model.context)
            raise InputError(f"context=[{asked}], but the checkpoint has context=[{had}].")
        order = "auto" if model.automatic_order else model.order
        if order != self.recipe.order:
            self._forget()
        self.recipe = replace(self.recipe, order=order, context=tuple(model.context))
        self.use_lags(model.inputs.lags)
        self._save_settings()

    @cached_property
    def folds(self) -> list[list[Array]]:
        """The runs of frames in each fold."""
        if not self.trajectories:
            raise InputError(
                "This PairsDataModule has only test data. Give it recordings to fit or validate."
            )
        return split(self.trajectories, self.recipe, 1 if self.recipe.order == "auto" else self.order)

    @cached_property
    def training(self) -> Pairs:
        """The pairs of every fold but the one that validates."""
        runs = (run for number, fold in enumerate(self.folds) if number != self.fold for run in fold)
        return Pairs(runs, self.order)

    @cached_property
    def validation(self) -> Pairs:
        """The pairs of the fold that validates."""
        return Pairs(self.folds[self.fold], self.order)

    @cached_property
    def profile(self) -> Profile:
        """What is usual for each channel, from training pairs alone."""
        return Profile.of(*self.training.spread(self.sample_size))

    @property
    def is_still(self) -> bool:
        """Whether every watched channel is constant in the training pairs, but for a few glitches."""
        return bool(self.profile.constant[self.inputs.watched].all())

    def train_on_what_moves(self) -> None:
        """If all that moves is in the fold that validates, such as one burst, let the next fold take its place."""
        if self.is_still and not self.for_fold(other := (self.fold + 1) % len(self.folds)).is_still:
            folds = list(self.folds)
            folds[self.fold], folds[other] = folds[other], folds[self.fold]
            self._forget()
            self.folds = folds

    @cached_property
    def training_sample(self) -> tuple[Array, Array]:
        """The pairs that a network's start is fitted to."""
        return self.without_outliers(*self.training.spread(self.sample_size))

    @cached_property
    def validation_sample(self) -> tuple[Array, Array]:
        """The pairs that the validation loss is taken on."""
        return self.without_outliers(*self.validation.spread(self.sample_size // 4))

    @property
    def sample_size(self) -> int:
        """The most training pairs that are held in memory at once."""
        return min(max(_MAX_VALUES // self._width, 2_000), self.recipe.data["epoch_pairs"])

    @property
    def epoch_pairs(self) -> int:
        """The pairs in an epoch, over all processes."""
        return min(len(self.training), self.recipe.data["epoch_pairs"])

    @property
    def batch_rows(self) -> int:
        """The pairs in a training batch."""
        return min(self.recipe.data["batch_size"], math.ceil(self.epoch_pairs / MIN_STEPS))

    @property
    def _width(self) -> int:
        return (self.order + 1) * len((self.trajectories or self.test_trajectories)[0].channels)

    @property
    def _share(self) -> tuple[int, int]:
        """This process's rank, and the number of processes."""
        return (self.trainer.global_rank, self.trainer.world_size) if self.trainer else (0, 1)

    def without_outliers(self, y: Array, x: Array, refill: bool = False) -> tuple[Array, Array]:
        """The pairs that hold no outlying frame. `refill` repeats some, to keep their number."""
        usual = self.profile.is_usual(y, x)
        if not self.recipe.data["drop_wild"] or usual.all() or usual.sum() < min(MIN_FOLD_PAIRS, len(y)):
            return y, x
        rows = np.resize(np.flatnonzero(usual), len(y) if refill else int(usual.sum()))
        return y[rows], x[rows]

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

    def train_dataloader(self) -> "Batches":
        return Batches(self.epoch, math.ceil(self.epoch_pairs // self._share[1] / self.batch_rows))

    def val_dataloader(self) -> "Batches":
        return self._in_order(len(self.validation_sample[0]), partial(_rows, *self.validation_sample))

    def test_dataloader(self) -> "Batches":
        if not self.test_trajectories:
            raise InputError("There is no test data. Give PairsDataModule(…, test=RECORDINGS).")
        return self.predict_dataloader()

    def predict_dataloader(self) -> "Batches":
        trajectories = self.test_trajectories or self.trajectories
        pairs = Pairs((run for one in trajectories for run in complete_runs(one)), self.order)
        if not len(pairs):
            source = trajectories[0].source or "The data"
            raise InputError(f"{source}: has no complete pair at order={self.order}.")
        return self._in_order(len(pairs), pairs.take)

    def _in_order(self, count: int, take: Callable[[Array], tuple[Array, Array]]) -> "Batches":
        rank, processes = self._share
        own, rows = range(rank, count, processes), max(min(_EVALUATION_ROWS, _SLAB_VALUES // self._width), 1)
        return Batches(partial(_taken, take, own, rows), math.ceil(len(own) / rows))


class Batches:
    """A loader of whole batches, since a DataLoader that collates single rows costs more than these networks do."""

    def __init__(self, batches: Callable[[], Iterator[Batch]], count: int) -> None:
        self._batches, self._count = batches, count

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Iterator[Batch]:
        return self._batches()


def _context_places(trajectory: Trajectory, context: tuple[str, ...]) -> tuple[int, ...]:
    source, channels = trajectory.source or "The data", trajectory.channels
    places = {name: Names(channels, source).find(name) for name in context}
    if missing := [name for name, place in places.items() if place is None]:
        raise InputError(
            f"{source}: has no channel {quoted(missing)} for context; it has {quoted(channels, 20)}."
        )
    found = tuple(sorted({place for place in places.values() if place is not None}))
    if len(found) == len(channels):
        raise InputError(f"{source}: context names every channel, which leaves none to watch.")
    return found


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
