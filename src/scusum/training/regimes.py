"""From the recordings of several regimes to a model of each."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np
import torch

from scusum.data.trajectory import Trajectory
from scusum.errors import InputError
from scusum.progress import activity
from scusum.scores.model import Model
from scusum.scores.networks import network_class, open_choices
from scusum.training.callbacks import Curves, standard_callbacks
from scusum.training.checkpoints import save_for_lightning
from scusum.training.learning import Job, learn, learn_settled, pairs_for, review, with_automatic_epochs
from scusum.training.recipe import Recipe
from scusum.training.selection import settle
from scusum.training.stages import Stages
from scusum.training.together import SharedModule
from scusum.training.trainer import build_trainer, quiet_lightning, run_trainer


def trained_together(recipe: Recipe) -> bool:
    """Whether a regime's model may depend on which other regimes are trained with it."""
    kind = network_class(recipe.model)
    searching = recipe.order == "auto" and kind.known_order(recipe.model) is None
    return searching or kind.shares_trunk or bool(open_choices(recipe.model))


def learn_regimes(
    data: Mapping[str, Sequence[Trajectory]], recipe: Recipe, jobs: Mapping[str, Job]
) -> dict[str, Model]:
    """A model for each regime. All have the same lags, and networks that can share a trunk do.

    Args:
        data: Each regime's recordings, with the same channels. The regime before the change comes first.
        recipe: How to train them.
        jobs: For each regime, where its outputs go.
    """
    models = _learn_all(data, recipe, {name: replace(job, for_detector=True) for name, job in jobs.items()})
    _require_a_difference(models)
    return models


def _require_a_difference(models: Mapping[str, Model]) -> None:
    """Refuse two regimes whose watched channels stand still at the same values."""
    still = {
        name: model.profile.median[model.inputs.watched]
        for name, model in models.items()
        if model.profile.constant[model.inputs.watched].all()
    }
    for one, other in combinations(still, 2):
        if np.array_equal(still[one], still[other]):
            raise InputError(
                f"In regimes {one!r} and {other!r} every channel is constant, at the same values, so they cannot "
                "be told apart. Leave post out, to watch for any change."
            )


def _learn_all(
    data: Mapping[str, Sequence[Trajectory]], recipe: Recipe, jobs: Mapping[str, Job]
) -> dict[str, Model]:
    if len(data) == 1 or not trained_together(recipe) or any(job.init for job in jobs.values()):
        return {name: learn(trajectories, recipe, jobs[name]) for name, trajectories in data.items()}
    with activity(f"training {' and '.join(data)}", any(job.progress for job in jobs.values())):
        datas = {name: pairs_for(data[name], recipe, jobs[name]) for name in data}
        first = next(iter(data))
        stages = jobs[first].stages(list(datas.values()), recipe)
        recipe = settle(stages.datas, recipe, stages)
        if not network_class(recipe.model).shares_trunk or any(one.is_still for one in datas.values()):
            return {
                name: learn_settled(datas[name], recipe, jobs[name], stages if name == first else None)
                for name in data
            }
        models = _learn_shared(stages, recipe, [jobs[name] for name in data])
    return dict(zip(data, models, strict=True))


def _learn_shared(stages: Stages, recipe: Recipe, jobs: Sequence[Job]) -> list[Model]:
    """There is no cross-fitting: another fold's trunk would not cancel against the other regimes' own."""
    datas = stages.datas
    recipe, first = with_automatic_epochs(recipe, datas[0], len(datas)), jobs[0]
    patience, title = recipe.optimizer["patience"], " and ".join(job.name for job in jobs)
    callbacks = standard_callbacks(patience, first.out, title, first.progress, first.callbacks)
    callbacks = [one for one in callbacks if not isinstance(one, Curves)] + [Curves(job.name) for job in jobs]
    with quiet_lightning(), torch.random.fork_rng(devices=[]):
        trainer = build_trainer(recipe.trainer, callbacks, first.loggers, first.out)
        module = SharedModule.of(recipe)
        module.logs_steps = bool(first.callbacks)
        with activity(f"training {title}: fitting the start"):
            module.share(stages)
        with activity(f"training {title}"):
            run_trainer(trainer, module, datas[0], first.resume if stages.later else None)
        review(module, datas[0])
        models = module.to_models()
    for model, job in zip(models, jobs, strict=True):
        for name in ("best.ckpt", "last.ckpt") if job.out else ():
            assert job.out is not None
            save_for_lightning(model, job.out / name)
    return models
