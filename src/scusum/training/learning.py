"""From trajectories to one regime's model."""

import copy
import logging
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import torch
from lightning.pytorch import Callback
from lightning.pytorch.loggers import Logger

from scusum.data.channels import align, unify
from scusum.data.pairs import Pairs
from scusum.data.trajectory import Array, Trajectory
from scusum.errors import InputError
from scusum.kernels.base import Kernel
from scusum.scores.model import HeldOut, Model
from scusum.scores.networks import build_network
from scusum.scores.networks.base import Sample, ScoreNetwork
from scusum.storage import archive
from scusum.training.callbacks import Checkpoints, EpochProgress
from scusum.training.datamodule import PairsDataModule, split
from scusum.training.module import ScoreModule
from scusum.training.recipe import Recipe
from scusum.training.trainer import build_trainer, quiet_lightning

log = logging.getLogger("scusum")

MAX_KEPT_VALUES = 4_000_000  # of validation frames in a checkpoint
LANDMARKS = 512
_PRECISION_PAIRS = 4096
_WORK = 60_000_000  # pairs × inputs over all epochs and folds: about half a minute on one core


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


def learn(trajectories: Sequence[Trajectory], recipe: Recipe, job: Job | None = None) -> Model:
    job = job or Job()
    trajectories = unify(trajectories)
    if job.init is not None:
        trajectories = [
            align(one, job.init.channels, job.init.named, "the checkpoint") for one in trajectories
        ]
        recipe = replace(recipe, model=job.init.architecture, order=job.init.order)
    folds = split(trajectories, recipe)
    pairs = sum(len(Pairs(fold, recipe.order)) for fold in folds)
    cross_fitted = pairs < recipe.data["cross_fit_below"]
    if recipe.trainer["max_epochs"] == "auto":
        visits = min(pairs, recipe.data["epoch_pairs"]) * (len(folds) if cross_fitted else 1)
        epochs = _WORK // (visits * (len(trajectories[0].channels) * recipe.order + 4))
        recipe = replace(recipe, trainer=recipe.trainer | {"max_epochs": min(max(epochs, 10), 60)})
    with quiet_lightning(), torch.random.fork_rng(devices=[]):
        model = _train_fold(trajectories, folds, 0, recipe, job)
        if cross_fitted:
            for held in range(1, len(folds)):
                side_job = Job(
                    f"{job.name} fold {held + 1}/{len(folds)}".strip(), progress=job.progress, init=job.init
                )
                other = _train_fold(trajectories, folds, held, recipe, side_job)
                model.held_out.append(HeldOut(other.held_out[0].runs, other.without_held_out()))
    if job.out is not None:
        model.save(job.out / "best.ckpt")
        if not (job.out / "last.ckpt").exists():
            model.save(job.out / "last.ckpt")
    return model


def _train_fold(
    trajectories: Sequence[Trajectory], folds: list[list[Array]], held: int, recipe: Recipe, job: Job
) -> Model:
    first = trajectories[0]
    data = PairsDataModule(
        folds, held, recipe, first.shape, job.init.scaling if job.init else None, job.kernel
    )
    if held == 0:
        _review(data, first)
    torch.manual_seed(recipe.seed)
    if job.init is None:
        network = build_network(recipe.model, len(first.channels), recipe.order, first.shape)
        with torch.no_grad():
            network.double().start(data.training_sample, data.validation_sample)
    else:
        network = build_network(recipe.model, len(first.channels), recipe.order, job.init.network.shape)
        network.load_state_dict(job.init.network.state_dict())
    data.network = network.float().requires_grad_(True)
    export = _Export(trajectories, data, recipe, job.init)
    if not any(True for _ in network.parameters()):
        return export(network, [])
    if job.resume is not None:
        _check_resumable(job.resume, export.provenance)

    module = ScoreModule(
        network, recipe, torch.from_numpy(data.scaling.scale), f"{job.name}/" if job.name else ""
    )
    callbacks: list[Callback] = [Checkpoints(job.out, export)] if job.out else []
    if job.progress:
        callbacks.append(EpochProgress(f"training {job.name}".strip()))
    trainer = build_trainer(recipe.trainer, callbacks, job.loggers)
    trainer.fit(module, datamodule=data, ckpt_path=job.resume, weights_only=True)
    if module.history and module.diverged:
        last = module.history[-1]
        raise InputError(
            f"{first.source or 'The data'}: the loss diverged in epoch {last['epoch']} (training "
            f"{last.get('train_loss', np.nan):.3g}, validation {last['val_loss']:.3g}). Lower optimizer.lr, now "
            f"{recipe.optimizer['lr']:g}; for channels that are constant or quantised, use model=default."
        )
    return export(module.best, module.history)


def _review(data: PairsDataModule, first: Trajectory) -> None:
    source = first.source or "The data"
    if data.profile.constant.all():
        raise InputError(f"{source}: every channel is constant, so there is nothing to learn.")
    inputs = len(first.channels) * data.recipe.order
    if len(data.training) < inputs and data.recipe.model["name"] != "unet":
        log.warning(
            f"{source}: {len(data.training):,} training pairs are fewer than the {inputs:,} inputs of the network, "
            "so only gross changes will show. Give more frames, or choose channels with columns=[…]."
        )
    if data.outlier_share > 0:
        count = round(data.outlier_share * len(data.training))
        log.info(f"Left {count:,} of {len(data.training):,} pairs out of training, as they hold wild frames.")


def _check_resumable(path: Path, provenance: dict[str, Any]) -> None:
    content = archive.read(path, archive.CHECKPOINT)
    if "optimizer_states" not in content:
        raise InputError(
            f"{path}: holds no training state. Resume from last.ckpt, or fine-tune with init={path}."
        )
    earlier = content["provenance"]
    if earlier["data_digest"] != provenance["data_digest"]:
        raise InputError(
            f"{path}: was trained on other data, or with another seed or order. To fine-tune, use init=."
        )
    for group in ("model", "objective", "data", "optimizer"):
        for name, value in earlier["recipe"][group].items():
            if name != "patience" and provenance["recipe"][group].get(name) != value:
                raise InputError(
                    f"{path}: was trained with {group}.{name}={value}. Resume with the same setting."
                )


class _Export:
    """Turns a network in training into a model that stands alone."""

    def __init__(
        self, trajectories: Sequence[Trajectory], data: PairsDataModule, recipe: Recipe, init: Model | None
    ) -> None:
        first = trajectories[0]
        self.channels, self.named, self.period = first.channels, first.named, first.period
        self.architecture, self.scaling, self.profile = recipe.model, data.scaling, data.profile
        every = -(-len(data.training_sample.y) // _PRECISION_PAIRS)
        self.sample = Sample(*(part[::every].clone() for part in data.training_sample))
        y = data.training_sample.y.numpy()
        count = min(LANDMARKS, len(y), max(100_000 // y.shape[1], 32))
        self.landmarks = (
            y[np.linspace(0, len(y) - 1, count).astype(int)] * data.scaling.scale + data.scaling.centre
        )
        self.kept = _kept(data.validation.runs)
        self.sizes = {"training_pairs": len(data.training), "validation_pairs": len(data.validation)}
        self.provenance = {
            "sources": [{"source": one.source, "frames": len(one)} for one in trajectories],
            "data_digest": archive.digest(self.kept),
            "recipe": asdict(recipe),
            "fine_tuned_from": init.provenance if init else None,
            "created": datetime.now(UTC).isoformat(timespec="seconds"),
            "scusum": version("scusum"),
        }

    def __call__(self, network: ScoreNetwork, history: list[dict[str, float]]) -> Model:
        network = copy.deepcopy(network).to("cpu", network.scoring_dtype).requires_grad_(False).eval()
        sample = Sample(*(part.to(network.scoring_dtype) for part in self.sample))
        network.finish(sample)
        precision = network.precision(sample)
        metrics: dict[str, Any] = dict(self.sizes)
        if history:
            best = dict(min(history, key=lambda row: row["val_loss"]))
            metrics |= {"best_epoch": best.pop("epoch"), "epochs": history[-1]["epoch"], **best}
        return Model(
            network=network,
            architecture=self.architecture,
            channels=self.channels,
            named=self.named,
            scaling=self.scaling,
            profile=self.profile,
            precision=precision.double().numpy(),
            landmarks=self.landmarks,
            period=self.period,
            held_out=[HeldOut(self.kept)],
            provenance=self.provenance,
            metrics=metrics,
            history=list(history),
        )


def _kept(runs: list[Array]) -> list[Array]:
    """Copies of the validation runs, up to the limit on a checkpoint's size."""
    room = max(MAX_KEPT_VALUES // runs[0].shape[1], 1_000)
    share = min(room / sum(map(len, runs)), 1.0)
    kept = []
    for run in runs:
        if room > 0:
            kept.append(np.array(run[: max(int(share * len(run)), 200) if share < 1 else None], np.float64))
            room -= len(kept[-1])
    return kept
