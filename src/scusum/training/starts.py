"""Untrained models: networks at their start, before any step of an objective."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import torch

from scusum.scores.inputs import Gather, Inputs, Scaling
from scusum.scores.model import Model
from scusum.scores.networks import declared_class, network_class
from scusum.scores.networks.base import Sample
from scusum.training.choices import chosen
from scusum.training.datamodule import PairsDataModule
from scusum.training.recipe import Recipe

_FINISHING_PAIRS = 4096  # enough for a mean precision to about 2%


def untrained_models(datas: Sequence[PairsDataModule], recipe: Recipe) -> list[Model]:
    """A model for each regime's data, with its lags, and as much of its start as has a closed form."""
    models = started(datas, datas[0].inputs, recipe.model, recipe.seed)
    for model, data in zip(models, datas, strict=True):
        model.automatic_order = data.recipe.order == "auto"
    return models


def first_order_model(model: Model, data: PairsDataModule, recipe: Recipe) -> Model | None:
    """What answers for an x of one frame, if the model's order was chosen for it and is higher."""
    if not model.automatic_order or model.order == 1 or data.fold != 0:
        return None
    models = started([data], replace(model.inputs, lags=(1,)), closed_form(model.architecture), recipe.seed)
    return finished(models, [data])[0]


def closed_form(architecture: Mapping[str, Any]) -> dict[str, Any]:
    """An architecture whose start is a fitted density already, as near to the given one as there is."""
    stand_in = chosen("model", declared_class(architecture).stand_in)
    near = architecture if declared_class(architecture) is declared_class(stand_in) else stand_in
    return {**near, **dict.fromkeys(declared_class(near).choices, 0)}


def started(
    datas: Sequence[PairsDataModule], inputs: Inputs, architecture: Mapping[str, Any], seed: int
) -> list[Model]:
    """New networks, with the channels and the scaling of the training pairs, and their closed-form start.

    Data in which nothing moves gets the linear model, whatever the architecture.

    Args:
        datas: One for each regime. Their pairs may reach further back than the inputs.
        inputs: What the networks take.
        architecture: Their name and settings.
        seed: Of their first weights.
    """
    kind = network_class(architecture)
    if len(datas) > 1 and not kind.shares_trunk:
        return [model for data in datas for model in started([data], inputs, architecture, seed)]
    if len(datas) == 1 and datas[0].is_still:  # there is no noise whose shape a larger network could fit
        architecture = chosen("model", "linear")
        kind = network_class(architecture)
    first, scaling = datas[0].trajectories[0], _scaling(datas, kind.scaling)
    training, validation = samples(datas, inputs.gather(scaling), torch.float64)
    with torch.random.fork_rng(devices=[]), torch.no_grad():
        torch.manual_seed(seed)
        networks = kind.start_regimes(
            lambda: inputs.network(architecture, first.shape).double(), training, validation
        )
        for network, sample in zip(networks, training, strict=True):
            if network.batch_norms():
                y, x = sample.thinned(_FINISHING_PAIRS).to(network.to(network.scoring_dtype).step)
                network.eval().track_statistics(network.whiten(y, x), x, afresh=True)
    return [
        Model(
            network=network,
            architecture=dict(architecture),
            channels=first.channels,
            named=first.named,
            scaling=scaling,
            profile=data.profile,
            precision=np.ones(network.dim),
            landmarks=np.zeros((0, inputs.channels)),
            period=first.period,
            selection=inputs,
        )
        for network, data in zip(networks, datas, strict=True)
    ]


def finished(models: list[Model], datas: Sequence[PairsDataModule]) -> list[Model]:
    """The same models, ready to score as they are."""
    for model, data in zip(models, datas, strict=True):
        model.network.requires_grad_(False).eval().finish(finishing_sample(model, data))
    return models


def samples(
    datas: Sequence[PairsDataModule], gather: Gather, dtype: torch.dtype
) -> tuple[list[Sample], list[Sample]]:
    """Each regime's training pairs, and each one's validation pairs, as a network takes them."""
    return (
        [gather.sample(*data.training_sample, dtype) for data in datas],
        [gather.sample(*data.validation_sample, dtype) for data in datas],
    )


def finishing_sample(model: Model, data: PairsDataModule) -> Sample:
    """A few thousand training pairs, for what a network sets in closed form after training."""
    y, x = data.training_sample
    every = -(-len(y) // _FINISHING_PAIRS)
    return model.gather.sample(y[::every], x[::every], torch.float64)


def _scaling(datas: Sequence[PairsDataModule], wanted: str) -> Scaling:
    means, deviations = (
        np.array([getattr(one.profile, part) for one in datas]) for part in ("mean", "deviation")
    )
    if datas[0].recipe.data["scaling"] == "none" or wanted == "nothing":
        return Scaling(np.zeros_like(means[0]), np.ones_like(means[0]))
    shape, repeats = datas[0].trajectories[0].shape, 1
    if wanted == "planes" and shape is not None:
        means, deviations = means.reshape(shape[0], -1).T, deviations.reshape(shape[0], -1).T
        repeats = len(means)
    pooled = deviations[0] if len(means) == 1 else np.sqrt((deviations**2).mean(axis=0) + means.var(axis=0))
    return Scaling(means.mean(axis=0).repeat(repeats), pooled.repeat(repeats))
