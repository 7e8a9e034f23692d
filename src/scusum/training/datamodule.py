"""Trajectories as batches of scaled pairs."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import torch
from lightning.pytorch import LightningDataModule
from torch import Tensor

from scusum.data.pairs import Pairs, complete, deal, unbroken
from scusum.data.trajectory import Array, Trajectory
from scusum.errors import InputError
from scusum.kernels.base import Kernel
from scusum.scores.model import Scaling
from scusum.scores.networks.base import Sample, ScoreNetwork
from scusum.scores.profile import Profile
from scusum.training.recipe import Recipe

MIN_PAIRS = 50
MIN_STEPS = 16
_MAX_VALUES = 16_000_000  # of any sample that is held in memory
_SLAB_VALUES = 4_000_000


class ValidationBatch(NamedTuple):
    smoothed: Sample
    clean: Sample
    truth: Tensor | None  # the true score of the clean pairs, in the data's units


def split(trajectories: Sequence[Trajectory], recipe: Recipe) -> list[list[Array]]:
    """The runs of complete frames in each fold."""
    recordings = [[run for part in unbroken(one) for run in complete(part)] for one in trajectories]
    recordings = [runs for runs in recordings if len(Pairs(runs, recipe.order))]
    total = sum(len(Pairs(runs, recipe.order)) for runs in recordings)
    folds = deal(recordings, recipe.data["folds"], recipe.seed) if recordings else []
    if total < MIN_PAIRS or min(len(Pairs(fold, recipe.order)) for fold in folds) < 4:
        raise InputError(_shortage(trajectories, total, recipe))
    return folds


def _shortage(trajectories: Sequence[Trajectory], pairs: int, recipe: Recipe) -> str:
    first = trajectories[0]
    source = (first.source or "The data") + (f" and {len(trajectories) - 1} more" if trajectories[1:] else "")
    frames = sum(map(len, trajectories))
    missing = sum((~np.isfinite(one.frames)).sum(axis=0) for one in trajectories) + np.zeros(
        len(first.channels)
    )
    message = (
        f"{source}: too few frames. {frames:,} frames give {pairs:,} complete pairs at order={recipe.order}, and "
        f"training needs at least {MIN_PAIRS}, with 4 in each of the {recipe.data['folds']} folds."
    )
    if missing.max() > frames / 10:
        name = first.channels[int(missing.argmax())]
        return f"{message} Channel {name!r} is missing in {int(missing.max()):,} frames; leave it out with ignore=[…]."
    return f"{message} Give a longer recording."


class PairsDataModule(LightningDataModule):
    """Validates on one fold and trains on the others. The profile and the scaling see training pairs alone."""

    network: ScoreNetwork

    def __init__(
        self,
        folds: Sequence[list[Array]],
        held: int,
        recipe: Recipe,
        shape: tuple[int, ...] | None = None,
        scaling: Scaling | None = None,
        kernel: Kernel | None = None,
    ) -> None:
        super().__init__()
        self.recipe, self.kernel = recipe, kernel
        self.training = Pairs(
            (run for k, fold in enumerate(folds) if k != held for run in fold), recipe.order
        )
        self.validation = Pairs(folds[held], recipe.order)
        self.width = (recipe.order + 1) * self.training.runs[0].shape[1]
        most = min(max(_MAX_VALUES // self.width, 2_000), recipe.data["epoch_pairs"])
        y, x = self.training.spread(most)
        self.profile = Profile.of(y, x)
        self.scaling = scaling or self._fitted_scaling(shape)
        self.training_sample = self._scaled(y, x, torch.float64)
        self.outlier_share = 1 - len(self.training_sample.y) / len(y)
        self.validation_sample = self._scaled(*self.validation.spread(most // 4), torch.float64)
        self.epoch_pairs = min(len(self.training), recipe.data["epoch_pairs"])
        self.batch_size = min(recipe.data["batch_size"], math.ceil(self.epoch_pairs / MIN_STEPS))

    def _fitted_scaling(self, shape: tuple[int, ...] | None) -> Scaling:
        mean, deviation = self.profile.mean, self.profile.deviation
        if self.recipe.data["scaling"] == "none" or self.recipe.model["name"] == "truth":
            return Scaling(np.zeros_like(mean), np.ones_like(mean))
        if shape is None or self.recipe.model["name"] != "unet":
            return Scaling(mean, deviation)
        # A convolution needs every pixel of a plane in the same units.
        means, deviations = mean.reshape(shape[0], -1), deviation.reshape(shape[0], -1)
        pooled = np.sqrt((deviations**2).mean(axis=1) + means.var(axis=1))
        return Scaling(means.mean(axis=1).repeat(means.shape[1]), pooled.repeat(means.shape[1]))

    def _scaled(self, y: Array, x: Array, dtype: torch.dtype, refill: bool = False) -> Sample:
        tame = self.profile.tame(y, x)
        if self.recipe.data["drop_wild"] and not tame.all() and tame.sum() >= min(4, len(y)):
            # Refilling keeps the number of batches the same in every epoch and every process.
            rows = np.resize(np.flatnonzero(tame), len(y) if refill else int(tame.sum()))
            y, x = y[rows], x[rows]
        return self.scaling.apply(y, x, dtype)

    def _share(self) -> tuple[int, int]:
        return (self.trainer.global_rank, self.trainer.world_size) if self.trainer else (0, 1)

    def steps(self) -> int:
        return math.ceil(self.epoch_pairs // self._share()[1] / self.batch_size)

    def epoch(self, number: int) -> Iterator[Sample]:
        """This process's batches. They depend on the seed and the epoch alone, so a resumed run repeats them."""
        rank, processes = self._share()
        rng = np.random.default_rng([self.recipe.seed, number])
        chosen = rng.choice(len(self.training), self.epoch_pairs, replace=False)
        chosen = chosen[rank::processes][: self.epoch_pairs // processes]
        generator = torch.Generator().manual_seed(int(rng.integers(2**62)) + rank)
        rows = max(_SLAB_VALUES // (self.width * self.batch_size), 1) * self.batch_size
        for start in range(0, len(chosen), rows):
            slab = self._scaled(*self.training.take(chosen[start : start + rows]), torch.float32, refill=True)
            y, x = self.network.smooth(slab, generator)
            yield from map(Sample, y.split(self.batch_size), x.split(self.batch_size))

    def train_dataloader(self) -> "_Epochs":
        return _Epochs(self)

    def val_dataloader(self) -> "_Batches":
        rank, processes = self._share()
        y, x = self.validation_sample
        smoothed = self.network.smooth(
            self.validation_sample, torch.Generator().manual_seed(self.recipe.seed)
        )
        truth = None
        if self.kernel is not None:
            frames = [
                part.numpy() * self.scaling.scale + self.scaling.centre for part in (y, x[:, -y.shape[1] :])
            ]
            truth = torch.from_numpy(self.kernel.score(*frames))
        batches = []
        for rows in torch.arange(len(y))[rank::processes].split(4 * self.network.scoring_rows):
            noisy, clean = (
                Sample(s.y[rows].float(), s.x[rows].float()) for s in (smoothed, self.validation_sample)
            )
            batches.append(ValidationBatch(noisy, clean, None if truth is None else truth[rows]))
        return _Batches(batches)


class _Epochs:
    """Whole batches, since a DataLoader that collates single rows costs more than these networks do."""

    def __init__(self, data: PairsDataModule) -> None:
        self.data = data

    def __len__(self) -> int:
        return self.data.steps()

    def __iter__(self) -> Iterator[Sample]:
        yield from self.data.epoch(self.data.trainer.current_epoch if self.data.trainer else 0)


class _Batches:
    """Lightning would take a bare list for a list of loaders."""

    def __init__(self, batches: list[ValidationBatch]) -> None:
        self.batches = batches

    def __len__(self) -> int:
        return len(self.batches)

    def __iter__(self) -> Iterator[ValidationBatch]:
        return iter(self.batches)
