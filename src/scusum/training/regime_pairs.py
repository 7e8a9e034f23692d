"""One regime's recordings as pairs: their lags, their folds, and the samples that are held in memory."""

import copy
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np

from scusum.data.channels import align, check_period, unify
from scusum.data.names import Names
from scusum.data.notes import quoted
from scusum.data.pairs import Pairs
from scusum.data.preparation import Preparation
from scusum.data.trajectory import Array, Trajectory
from scusum.errors import InputError, require_whole
from scusum.kernels.base import Kernel
from scusum.scores.inputs import Inputs
from scusum.scores.model import Model
from scusum.scores.profile import Profile
from scusum.training.folds import MIN_FOLD_PAIRS, given_folds, split
from scusum.training.recipe import Recipe

_MAX_VALUES = 16_000_000  # of any sample that is held in memory


class RegimePairs:
    """The half of `PairsDataModule` that needs no Trainer.

    Args:
        recordings: Those to train on, to validate on and to test on. Any of the three may be empty.
        recipe: Its `data`, `order`, `context` and `seed` count.
        fold: The fold that validates.
        kernel: The source of the data, if it is simulated.
        order_is_given: Whether a trained model of another order is to be refused.

    Attributes:
        holds_out: Whether training keeps clear of the validation pairs, so that they can calibrate a detector.
    """

    def __init__(
        self,
        recordings: list[list[Trajectory]],
        recipe: Recipe,
        fold: int,
        kernel: Kernel | None,
        order_is_given: bool,
    ) -> None:
        super().__init__()
        self.recipe, self.kernel, self.holds_out = recipe, kernel, True
        self.fold = require_whole("fold", fold, 0, 0 if recordings[1] else recipe.data["folds"] - 1)
        self._order_is_given = order_is_given
        self._lags = None if recipe.order == "auto" else tuple(range(1, int(recipe.order) + 1))
        self._as_read = recordings
        together = iter(unify([one for ones in recordings for one in ones]))
        self._use([[next(together) for _ in ones] for ones in recordings])

    def _use(self, recordings: list[list[Trajectory]]) -> None:
        self.trajectories, self.val_trajectories, self.test_trajectories = self._in_use = recordings
        self._forget()

    @property
    def _first(self) -> Trajectory:
        return next(one for ones in self._in_use for one in ones)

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
        first = self._first
        return Inputs(len(first.channels), self._lags or (1,), _context_places(first, self.recipe.context))

    def use_lags(self, lags: tuple[int, ...]) -> None:
        """Give pairs that reach as far back as these lags."""
        order, self._lags = self.order, lags
        vars(self).pop("inputs", None)
        if self.order != order:
            self._forget(but="folds")

    def reaching(self, order: int) -> Self:
        """A copy whose x has `order` frames."""
        other = copy.copy(self)
        other.use_lags(tuple(range(1, order + 1)))
        return other

    def for_fold(self, fold: int) -> Self:
        """A copy in which another fold validates."""
        other = copy.copy(self)
        other.fold, other.kernel = fold, None
        other._forget(but="folds")
        return other

    def _forget(self, but: str = "") -> None:
        for name, member in vars(RegimePairs).items():
            if isinstance(member, cached_property) and name != but:
                vars(self).pop(name, None)

    def conform_to(self, model: Model) -> None:
        """Give pairs as a trained model takes them: with its channels in its order, its lags and its context."""
        if self._order_is_given and self.order != model.order:
            raise InputError(f"order={self.order}, but the checkpoint has order={model.order}.")
        first = self._first
        check_period(first.period, model.period, first.source)
        if first.channels != model.channels:
            self._use(
                [
                    [align(one, model.channels, model.named, "the checkpoint") for one in ones]
                    for ones in self._as_read
                ]
            )
        preparation = Preparation.from_dict(model.provenance.get("preparation"), len(model.channels))
        if not preparation.does_nothing and first.preparation is None:
            self._use([list(map(preparation.of_recording, ones)) for ones in self._in_use])
        if self.recipe.context and self.inputs.context != model.inputs.context:
            asked, had = quoted(self.recipe.context), quoted(model.context)
            raise InputError(f"context=[{asked}], but the checkpoint has context=[{had}].")
        order = "auto" if model.automatic_order else model.order
        if order != self.recipe.order:
            self._forget()
        self.recipe = replace(self.recipe, order=order, context=tuple(model.context))
        self.use_lags(model.inputs.lags)

    @cached_property
    def folds(self) -> list[list[Array]]:
        """The runs of frames in each fold."""
        if not self.trajectories:
            raise InputError(
                "This PairsDataModule has only test data. Give it recordings to fit or validate."
            )
        order = 1 if self.recipe.order == "auto" else self.order
        if self.val_trajectories:
            return given_folds(self.trajectories, self.val_trajectories, order)
        return split(self.trajectories, self.recipe, order)

    @property
    def networks_needed(self) -> int:
        """One for each fold of short data, so that all of it can calibrate, and else one."""
        short = len(self.training) + len(self.validation) < self.recipe.data["cross_fit_below"]
        return len(self.folds) if short and not self.val_trajectories else 1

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
        if self.val_trajectories or not self.is_still:
            return
        if not self.for_fold(other := (self.fold + 1) % len(self.folds)).is_still:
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
    def _width(self) -> int:
        return (self.order + 1) * len(self._first.channels)

    def without_outliers(self, y: Array, x: Array, refill: bool = False) -> tuple[Array, Array]:
        """The pairs that hold no outlying frame. `refill` repeats some, to keep their number."""
        usual = self.profile.is_usual(y, x)
        if not self.recipe.data["drop_wild"] or usual.all() or usual.sum() < min(MIN_FOLD_PAIRS, len(y)):
            return y, x
        rows = np.resize(np.flatnonzero(usual), len(y) if refill else int(usual.sum()))
        return y[rows], x[rows]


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
