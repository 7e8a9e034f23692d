"""From trajectories to one regime's model."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import torch
from lightning.pytorch import Callback
from lightning.pytorch.loggers import Logger

from scusum.data.trajectory import Trajectory
from scusum.errors import InputError
from scusum.kernels.base import Kernel
from scusum.progress import activity
from scusum.scores.model import HeldOut, Model
from scusum.training.callbacks import GivingUp, standard_callbacks
from scusum.training.checkpoints import save_for_lightning
from scusum.training.datamodule import PairsDataModule
from scusum.training.gaps import with_enough_pairs
from scusum.training.models import kept_runs
from scusum.training.module import ScoreModule
from scusum.training.recipe import GROUPS, Recipe
from scusum.training.selection import LikelihoodGain, settle
from scusum.training.stages import Stages
from scusum.training.trainer import build_trainer, quiet_lightning, run_trainer

log = logging.getLogger("scusum")

_WORK = 60_000_000  # pairs × inputs over all epochs and folds: about half a minute on one core
_OVERHEAD = 4  # the cost of a pair beside that of its inputs, counted in inputs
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
    # For a detector without `post`, which reads the innovations and not the score. On skewed noise, gradient steps
    # sharpen the score at the cost of the innovations, and the likelihood shows it.
    keep_likelier: bool = False
    for_detector: bool = False  # to which even data that never moves is a normal to watch against
    validation: Sequence[Trajectory] = ()  # the user's own, in place of a fold

    def stages(self, datas: Sequence[PairsDataModule], recipe: Recipe) -> Stages:
        """What runs the trials and the start of this job's network."""
        file = self.out and self.out / "last.ckpt"
        return Stages(datas, recipe, self.callbacks, self.loggers, self.name, file, self.resume)


def learn(trajectories: Sequence[Trajectory], recipe: Recipe, job: Job | None = None) -> Model:
    """Train one regime's model.

    Short data is cross-fitted: a further network is trained for each other fold, so that every frame has a
    network that did not train on it, and can calibrate a detector.
    """
    job = job or Job()
    with activity(f"preparing to train {job.name}".strip(), job.progress):
        if job.init is not None:
            data = pairs_for(trajectories, replace(recipe, order="auto"), job)
            return learn_settled(data, replace(recipe, model=job.init.architecture), job)
        data = pairs_for(trajectories, recipe, job)
        stages = job.stages([data], recipe)
        return learn_settled(data, settle([data], recipe, stages), job, stages)


def pairs_for(trajectories: Sequence[Trajectory], recipe: Recipe, job: Job) -> PairsDataModule:
    """One regime's recordings as pairs, with whatever moves in them among those that train."""
    # Between two regimes, what stands in for missing values could pass for their difference.
    usable = with_enough_pairs(trajectories) if job.keep_likelier else trajectories
    data = PairsDataModule.of(list(usable), recipe, kernel=job.kernel, val=list(job.validation) or None)
    if job.init is not None:
        data.conform_to(job.init)
    data.train_on_what_moves()
    if data.is_still and not job.for_detector:
        _require_variation(data)
    return data


def _require_variation(data: PairsDataModule) -> None:
    """Refuse data in which no watched channel ever moves."""
    runs, watched = [run for fold in data.folds for run in fold], data.inputs.watched
    if all((run[:, watched] == runs[0][0, watched]).all() for run in runs):
        source, which = (
            data.trajectories[0].source or "The data",
            " but the context" * bool(data.inputs.context),
        )
        raise InputError(f"{source}: every channel{which} is constant, so there is nothing to learn.")


def learn_settled(data: PairsDataModule, recipe: Recipe, job: Job, stages: Stages | None = None) -> Model:
    """`learn`, once the lags and the network are chosen, by the trials of `stages` if there were any."""
    stages = stages or job.stages([data], recipe)
    folds = data.networks_needed
    recipe = with_automatic_epochs(recipe, data, folds)
    with quiet_lightning(), torch.random.fork_rng(devices=[]):
        model = _train_fold(data, recipe, job, stages)
        if model.history and model.network.has_fitted_start:
            # The other folds stand in for this network, so they go no further from their start than it did.
            recipe = _with_epochs(recipe, int(model.metrics["best_epoch"]))
        elif job.callbacks and model.history:  # which may have ended the run early
            recipe = _with_epochs(recipe, int(model.history[-1]["epoch"]))
        for fold in range(1, folds):
            side_job = Job(
                f"{job.name} fold {fold + 1}/{folds}".strip(), progress=job.progress, init=job.init
            )
            side = data.for_fold(fold)
            if side.is_still != data.is_still:
                # The few moves of the data fall unevenly, and this fold's network would be in units a million
                # times those of the one that it stands in for.
                model.held_out.append(HeldOut(kept_runs(side.validation.runs)))
                continue
            other = _train_fold(side, recipe, side_job, side_job.stages([side], recipe))
            model.held_out.append(HeldOut(other.held_out[0].runs, other.without_held_out()))
    if job.out is not None:
        save_for_lightning(model, job.out / "best.ckpt")
        if not (job.out / "last.ckpt").exists():
            save_for_lightning(model, job.out / "last.ckpt")
    return model


def with_automatic_epochs(recipe: Recipe, data: PairsDataModule, networks: int) -> Recipe:
    """The recipe with a number for `trainer.max_epochs=auto`, when so many networks are to be trained."""
    if recipe.trainer["max_epochs"] != "auto":
        return recipe
    visits = min(len(data.training) + len(data.validation), recipe.data["epoch_pairs"]) * networks
    epochs = _WORK // (visits * (data.inputs.rows * len(data.inputs.watched) + _OVERHEAD))
    return _with_epochs(recipe, int(np.clip(epochs, *_EPOCHS)))


def _with_epochs(recipe: Recipe, epochs: int) -> Recipe:
    return replace(recipe, trainer=recipe.trainer | {"max_epochs": epochs})


def _train_fold(data: PairsDataModule, recipe: Recipe, job: Job, stages: Stages) -> Model:
    patience, title = recipe.optimizer["patience"], f"training {job.name}".strip()
    callbacks = standard_callbacks(patience, job.out, job.name, job.progress, job.callbacks)
    # Wrong settings must show before the start is fitted. A further fold without epochs has none to check.
    needless = data.fold > 0 and recipe.trainer["max_epochs"] == 0
    trainer = None if needless else build_trainer(recipe.trainer, callbacks, job.loggers, job.out)
    module = ScoreModule.of(recipe, job.init)
    module.logs_steps = bool(job.callbacks)
    with activity(f"{title}: fitting the start"):
        module.prepare(data, stages)
    if trainer is None or data.is_still or not any(one.requires_grad for one in module.network.parameters()):
        return module.to_model()
    judged = job.keep_likelier and module.network.has_fitted_start and module.network.has_density_terms
    start = module.to_model() if judged else None
    gain = None if start is None else LikelihoodGain(start, data)
    if gain is not None and patience is not None:
        trainer.callbacks.insert(0, GivingUp(gain))  # type: ignore[attr-defined]
    with activity(title):
        run_trainer(trainer, module, data, job.resume if stages.later else None)
    review(module, data)
    trained = module.to_model(best=True)
    if start is None or gain is None or trained.metrics["best_epoch"] == 0 or gain(trained) > 0:
        return trained
    _say_start_is_kept(module, data, "the epoch with the lowest loss made the validation pairs no likelier")
    untrained = {name: value for name, value in trained.history[0].items() if name != "epoch"}
    metrics = start.metrics | untrained | {"best_epoch": 0, "epochs": trained.metrics["epochs"]}
    metrics |= {
        "passed_over_epoch": trained.metrics["best_epoch"],
        "passed_over_loss": trained.metrics["val_loss"],
    }
    return replace(start, metrics=metrics, history=trained.history)


def review(module: ScoreModule, data: PairsDataModule) -> None:
    """Say so if a chosen objective had no effect. Refuse a run that diverged with no fitted start to fall back on."""
    history, source = module.history, data.trajectories[0].source or "The data"
    fitted_start = module.network.has_fitted_start
    if history.diverged:
        last, rate = history.rows[-1], module.recipe.optimizer.get("lr")
        message = (
            f"{source}: the loss diverged in epoch {last['epoch']} (training "
            f"{last.get('train_loss', np.nan):.3g}, validation {last['val_loss']:.3g})"
        )
        remedy = f"Lower optimizer.lr{f', now {rate:g}' if rate else ''}"
        if not fitted_start:
            raise InputError(
                f"{message}. {remedy}; for channels that are constant or quantised, use model=default."
            )
        if data.fold == 0:
            log.warning(
                f"{message}, so the weights of epoch {history.best['epoch']} are kept. {remedy}, to train on."
            )
        return
    # The summary names the epoch that is kept. Whoever chose another objective is waiting to see its effect.
    chosen = module.recipe.objective["name"] != GROUPS["objective"]
    if chosen and fitted_start and data.fold == 0 and len(history.rows) > 1 and history.best["epoch"] == 0:
        _say_start_is_kept(module, data, "no epoch beat the network's start on the validation pairs")


def _say_start_is_kept(module: ScoreModule, data: PairsDataModule, reason: str) -> None:
    objective, source = module.recipe.objective["name"], data.trajectories[0].source or "The data"
    log.log(
        logging.INFO if objective == GROUPS["objective"] else logging.WARNING,
        f"{source}: {reason}, so the start is kept and objective={objective} had no effect.",
    )
