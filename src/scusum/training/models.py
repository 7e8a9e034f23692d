"""A network in training, as a model that stands alone."""

import copy
import hashlib
import logging
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime
from importlib.metadata import version
from typing import Any

import numpy as np
import torch

from scusum.data.trajectory import Array
from scusum.extensions import REGISTERED
from scusum.scores.checks import check_network
from scusum.scores.model import HeldOut, Model
from scusum.scores.networks.base import Sample, ScoreNetwork
from scusum.storage import archive
from scusum.training.datamodule import PairsDataModule
from scusum.training.recipe import Recipe
from scusum.training.starts import finishing_sample, first_order_model

log = logging.getLogger("scusum")

MAX_KEPT_VALUES = 4_000_000  # of validation frames in a checkpoint: 32 MB
LANDMARKS = 512  # training frames in a checkpoint; each costs a distance for every frame that is watched
_SLAB_VALUES = 500_000


def trainable_copy(model: Model) -> ScoreNetwork:
    """The model's network in float32, with gradients wherever a new one has them."""
    with torch.random.fork_rng(devices=[]):
        network = model.inputs.network(model.architecture, model.network.shape)
    network.load_state_dict(model.network.state_dict())
    return network.float()


class Export:
    """Turns a network that is being trained on `data` into a model that stands alone.

    Args:
        start: the model that training began with, which gives the channels and the scaling.
        data: the source of the profile, the landmarks and the held-out frames.
        recipe: for the record of how the model was trained.
        resumed: whether `start` is from this same run, and not a model that is being fine-tuned.
    """

    def __init__(self, start: Model, data: PairsDataModule, recipe: Recipe, resumed: bool = False) -> None:
        y = data.training_sample[0]
        if data.fold == 0 and not resumed:
            _review(data, start, 1 - len(y) / min(len(data.training), data.sample_size))
        self._sample = finishing_sample(start, data)
        if data.fold == 0 and (name := start.architecture["name"]) in REGISTERED["model"] and not resumed:
            check_network(name, start.network, self._sample)
        count = min(LANDMARKS, len(y), max(100_000 // y.shape[1], 32))
        kept, first = kept_runs(data.validation.runs), data.trajectories[0]
        self.template = replace(
            start,
            profile=data.profile,
            landmarks=y[np.linspace(0, len(y) - 1, count).astype(int)],
            period=first.period,
            held_out=[HeldOut(kept if data.holds_out else [])],
            first_order=start.first_order if resumed else first_order_model(start, data, recipe),
            provenance={
                "sources": [{"source": one.source, "frames": len(one)} for one in data.trajectories],
                "data_digest": archive.digest(kept),
                "training_digest": runs_digest(data.training.runs),
                "preparation": first.preparation,
                "recipe": recipe.to_dict(),
                "fine_tuned_from": start.provenance.get("fine_tuned_from")
                if resumed
                else start.provenance or None,
                "created": datetime.now(UTC).isoformat(timespec="seconds"),
                "scusum": version("scusum"),
            },
            metrics={"training_pairs": len(data.training), "validation_pairs": len(data.validation)},
        )

    def __call__(
        self,
        network: ScoreNetwork,
        metrics: dict[str, Any] | None = None,
        history: Sequence[dict[str, float]] = (),
    ) -> Model:
        """A model with a copy of `network`, whose figures are `metrics`."""
        network = copy.deepcopy(network).to("cpu", network.scoring_dtype).requires_grad_(False).eval()
        sample = Sample(*(part.to(network.scoring_dtype) for part in self._sample))
        with torch.no_grad():
            network.finish(sample)
            precision = network.precision(sample).double().numpy()
        return replace(
            self.template,
            network=network,
            precision=precision,
            held_out=list(self.template.held_out),
            metrics=self.template.metrics | (metrics or {}),
            history=list(history),
        )


def runs_digest(runs: list[Array]) -> str:
    """Of the values, a slab at a time, so that a mapped file is never loaded whole."""
    hashed = hashlib.sha256()
    for run in runs:
        rows = max(_SLAB_VALUES // run.shape[1], 1)
        hashed.update(b"%d," % len(run))
        for start in range(0, len(run), rows):
            hashed.update(np.ascontiguousarray(run[start : start + rows], np.float64).data)
    return hashed.hexdigest()


def _review(data: PairsDataModule, model: Model, outlier_share: float) -> None:
    inputs = model.network.dim * model.network.order
    if len(data.training) < inputs and model.network.dense:
        log.warning(
            f"{data.trajectories[0].source or 'The data'}: {len(data.training):,} training pairs are fewer than "
            f"the {inputs:,} inputs of the network, so only gross changes will show. Give more frames, or choose "
            "channels with columns=[…]."
        )
    if data.is_still:
        log.info(
            f"{data.trajectories[0].source or 'The data'}: no watched channel moves more than a few times, so each "
            "is taken for a constant, and there is no network to train."
        )
    if outlier_share > 0:
        count = round(outlier_share * len(data.training))
        log.info(f"Left {count:,} of {len(data.training):,} pairs out of training, as they hold wild frames.")
    if data.kernel is not None and data.kernel.order > model.order:
        log.warning(
            f"The kernel looks {data.kernel.order} frames back and the model {model.order}, so its error against "
            f"the true score is not reported. Set order={data.kernel.order}."
        )


def kept_runs(runs: list[Array]) -> list[Array]:
    """Copies of the validation runs, up to the limit on a checkpoint's size."""
    room = max(MAX_KEPT_VALUES // runs[0].shape[1], 1_000)
    share = min(room / sum(map(len, runs)), 1.0)
    kept = []
    for run in runs:
        if room > 0:
            kept.append(np.array(run[: max(int(share * len(run)), 200) if share < 1 else None], np.float64))
            room -= len(kept[-1])
    return kept
