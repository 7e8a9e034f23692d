"""From trajectories to one regime's model."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import torch
from lightning.pytorch import Callback
from lightning.pytorch.loggers import Logger

from scusum.data.pairs import Pairs
from scusum.data.trajectory import Trajectory
from scusum.errors import InputError
from scusum.kernels.base import Kernel
from scusum.scores.model import HeldOut, Model
from scusum.training.callbacks import standard_callbacks
from scusum.training.checkpoints import check_resumable, save_for_lightning
from scusum.training.datamodule import PairsDataModule
from scusum.training.module import ScoreModule
from scusum.training.recipe import Recipe
from scusum.training.trainer import build_trainer, quiet_lightning, run_trainer

_WORK = 60_000_000  # pairs × inputs over all epochs and folds: about half a minute on one core
_EPOCHS = 10, 60  # the range of max_epochs=auto


@dataclass(frozen=True)
class Job:
    """Everything about a training run that is not its data or its recipe."""

    name: str = ""  # of the regime; it prefixes the logged metrics
    out: Path | None = None  # the folder for best.ckpt and last.ckpt
    loggers: Sequence[Logger] = ()
    progress: bool = False
    kernel: Kernel | None = None  # the source of the data, when its true score is known
    resume: Path | None = None  # a last.ckpt to carry on from
    init: Model | None = None  # a model to fine-tune
    callbacks: Sequence[Callback] = ()  # the user's; they see the network that is kept, and no other fold's


def learn(trajectories: Sequence[Trajectory], recipe: Recipe, job: Job | None = None) -> Model:
    """Train one regime's model.

    Short data is cross-fitted: a further network is trained for each other fold, so that every frame has a
    network that did not train on it, and can calibrate a detector.
    """
    job = job or Job()
    if job.init is not None:
        recipe = replace(recipe, model=job.init.architecture, order=job.init.order)
    data = PairsDataModule.of(list(trajectories), recipe, kernel=job.kernel)
    if job.init is not None:
        data.conform_to(job.init)
    pairs = sum(len(Pairs(fold, recipe.order)) for fold in data.folds)
    folds = len(data.folds) if pairs < recipe.data["cross_fit_below"] else 1
    if recipe.trainer["max_epochs"] == "auto":
        visits = min(pairs, recipe.data["epoch_pairs"]) * folds
        epochs = _WORK // (visits * (len(data.trajectories[0].channels) * recipe.order + 4))
        recipe = _with_epochs(recipe, int(np.clip(epochs, *_EPOCHS)))
    with quiet_lightning(), torch.random.fork_rng(devices=[]):
        model = _train_fold(data, recipe, job)
        if job.callbacks and model.history:  # which may have ended the run early
            recipe = _with_epochs(recipe, int(model.history[-1]["epoch"]))
        for fold in range(1, folds):
            side_job = Job(
                f"{job.name} fold {fold + 1}/{folds}".strip(), progress=job.progress, init=job.init
            )
            other = _train_fold(PairsDataModule.of(data.trajectories, recipe, fold=fold), recipe, side_job)
            model.held_out.append(HeldOut(other.held_out[0].runs, other.without_held_out()))
    if job.out is not None:
        save_for_lightning(model, job.out / "best.ckpt")
        if not (job.out / "last.ckpt").exists():
            save_for_lightning(model, job.out / "last.ckpt")
    return model


def _with_epochs(recipe: Recipe, epochs: int) -> Recipe:
    return replace(recipe, trainer=recipe.trainer | {"max_epochs": epochs})


def _train_fold(data: PairsDataModule, recipe: Recipe, job: Job) -> Model:
    callbacks = standard_callbacks(
        recipe.optimizer["patience"], job.out, job.name, job.progress, job.callbacks
    )
    trainer = build_trainer(recipe.trainer, callbacks, job.loggers, job.out)
    module = ScoreModule.of(recipe, job.init)
    module.prepare(data)
    if not any(parameter.requires_grad for parameter in module.network.parameters()):
        return module.to_model()
    if job.resume is not None:
        check_resumable(job.resume, module.to_model().provenance)
    run_trainer(trainer, module, data, job.resume)
    if module.history.diverged:
        last, rate = module.history.rows[-1], recipe.optimizer.get("lr")
        raise InputError(
            f"{data.trajectories[0].source or 'The data'}: the loss diverged in epoch {last['epoch']} (training "
            f"{last.get('train_loss', np.nan):.3g}, validation {last['val_loss']:.3g}). Lower optimizer.lr"
            f"{f', now {rate:g}' if rate else ''}; for channels that are constant or quantised, use model=default."
        )
    return module.to_model(best=True)
