"""Settles `order=auto` and the choice of network, by the likelihood of the validation pairs."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch

from scusum.cusum.robust import winsorised
from scusum.data.pairs import Pairs
from scusum.data.trajectory import Array
from scusum.progress import activity
from scusum.scores.aligned import AlignedModel
from scusum.scores.model import Model
from scusum.scores.networks import network_class, open_choices, settled
from scusum.scores.networks.additive import clear_gain
from scusum.scores.networks.energy import usual_experts
from scusum.scores.networks.whitened import tied_channels
from scusum.training.datamodule import PairsDataModule
from scusum.training.dependence import promise as dependence
from scusum.training.lags import clues
from scusum.training.recipe import Recipe
from scusum.training.stages import Stages
from scusum.training.starts import closed_form, finished, started

log = logging.getLogger("scusum")

TRIAL_STEPS = 1_000  # show whether a network gains, in the time of ten epochs of the additive one
REACH = 40  # frames back that are searched
MAX_LAGS = 6
MAX_INPUTS = 256  # values in x; with more, a further lag or the larger network costs more data than it repays
_KEPT_SHARE = 0.85  # of each fold's pairs, which the furthest lag must leave
_MAX_REFUSALS = 2  # proposals of a lag that fail, before the search ends
# A gain must reach the first, plus the second for each channel, in nats a pair. A change that is found within
# 50 frames has about 0.1, so a smaller gain could not shorten a delay by much.
_MIN_GAIN = 0.01, 0.001
_OUTLYING_SHARE = 0.01  # of the pairs' gains, which are clipped at each end
_MAX_CONFUSED = 0.05  # of single pairs; below it the delay is that of the guard against outliers already
_MIN_MIXTURE_PAIRS = 5_000, 1_000  # in the first regime and in each other one, for the mixture to be tried
_MIN_MIXTURE_EPOCHS = 10  # a trial takes as long as so many, so a lower trainer.max_epochs rules it out
_MAX_TIED_SHARE = 0.25  # of the channels; beyond it the data has too little of a density for a mixture
_COMPONENTS = 1, 2, 4
_COMPONENT_MARGIN = 3.0  # times the least gain, since two trials of one network differ by about twice that
# Score matching learns a mean with interactions more slowly than the mixture's likelihood does. So where those
# gain and the promise is this large, the energy's trial is so many times as long.
_STRONG_DEPENDENCE, _LONG_TRIAL = 0.2, 4


class _Candidate(NamedTuple):
    models: list[Model]
    terms: list[Array]  # of each regime's log-likelihood on its validation pairs, (n, d)

    @property
    def lags(self) -> tuple[int, ...]:
        return self.models[0].inputs.lags

    @property
    def components(self) -> int:
        return self.models[0].architecture.get("components", 0)


def settle(datas: Sequence[PairsDataModule], recipe: Recipe, stages: Stages | None = None) -> Recipe:
    """Give every regime's data the same lags, and return the recipe with its network chosen.

    Args:
        datas: One for each regime, with the same channels.
        recipe: Its `model` and `seed` count. The order is that of the data.
        stages: Runs the trials. A training that resumes after them keeps what it chose.
    """
    stages = stages or Stages(datas, recipe)
    known = network_class(recipe.model).known_order(recipe.model)
    if known is not None and datas[0].lags_are_open:
        for data in datas:
            data.use_lags(tuple(range(1, known + 1)))
    lags, found = datas[0].inputs.lags, {}
    reach = _reach(datas) if datas[0].lags_are_open else 0
    rivals = open_choices(recipe.model) if _suits_a_larger_network(datas, recipe) else ()
    if stages.later is not None:
        lags, found = stages.later.inputs.lags if datas[0].lags_are_open else lags, stages.later.architecture
    elif reach > 1 or rivals:
        search = _Search([data.reaching(reach) if reach else data for data in datas], recipe, rivals, stages)
        best = search.run(lags, reach)
        lags, found = best.lags, best.models[0].architecture
    for data in datas:
        data.use_lags(lags)
    return replace(recipe, model=settled(recipe.model, found))


def _reach(datas: Sequence[PairsDataModule]) -> int:
    """The furthest lag that the recordings are long enough for."""
    if 2 * datas[0].inputs.channels > MAX_INPUTS:
        return 1
    folds = [(fold, _KEPT_SHARE * len(Pairs(fold, 1))) for data in datas for fold in data.folds]
    return next(k for k in range(REACH, 0, -1) if all(len(Pairs(fold, k)) >= least for fold, least in folds))


def _suits_a_larger_network(datas: Sequence[PairsDataModule], recipe: Recipe) -> bool:
    first, *others = (len(data.training) + len(data.validation) for data in datas)
    epochs, inputs = recipe.trainer["max_epochs"], datas[0].inputs
    return (
        (epochs == "auto" or epochs >= _MIN_MIXTURE_EPOCHS)
        and first >= _MIN_MIXTURE_PAIRS[0]
        and all(pairs >= _MIN_MIXTURE_PAIRS[1] for pairs in others)
        and inputs.rows * len(inputs.watched) <= MAX_INPUTS
    )


class _Search:
    """Starts from the closed form, and takes a lag, the mixture or the energy only on a clear gain."""

    def __init__(
        self, datas: Sequence[PairsDataModule], recipe: Recipe, rivals: Sequence[str], stages: Stages
    ) -> None:
        self.datas, self.recipe, self.inputs, self.stages = datas, recipe, datas[0].inputs, stages
        watched = self.inputs.watched
        self.moving = ~np.any([data.profile.constant for data in datas], axis=0)
        self.moving[list(self.inputs.context)] = False
        pairs = [[torch.from_numpy(part) for part in data.validation_sample] for data in datas]
        self.untied = self.moving & ~np.any([tied_channels(y, x).numpy() for y, x in pairs], axis=0)
        self.rivals = rivals if self.untied.sum() >= (1 - _MAX_TIED_SHARE) * max(self.moving.sum(), 1) else ()
        self.min_gain = _MIN_GAIN[0] + _MIN_GAIN[1] * len(watched)

    def run(self, lags: tuple[int, ...], reach: int) -> _Candidate:
        best = self._fitted(lags)
        if not self.moving.any() or (len(self.datas) > 1 and self._told_apart(best)):
            return best
        best = self._with_mixture(best)
        if reach > 1:
            best = self._with_lags(best)
        return self._with_energy(self._with_best_count(best) if best.components else best)

    def _with_best_count(self, mixture: _Candidate) -> _Candidate:
        fewer, _, more = _COMPONENTS
        least = _COMPONENT_MARGIN * self.min_gain
        simpler = self._fitted(mixture.lags, components=fewer)
        if not self._gains(mixture, simpler, self.untied, least):
            return simpler
        richer = self._fitted(mixture.lags, components=more)
        return richer if self._gains(richer, mixture, self.untied, least) else mixture

    def _with_energy(self, best: _Candidate) -> _Candidate:
        """Tried only where the best model so far leaves noise whose coordinates depend on each other."""
        if "experts" not in self.rivals:
            return best
        pairs = zip(best.models, self.datas, strict=True)
        promise = max(dependence(model, *data.training_sample, self.untied) for model, data in pairs)
        log.debug(f"dependent noise promises {promise:.3f} nats a pair")
        if promise < self.min_gain:
            return best
        lengths = (1, _LONG_TRIAL) if best.components and promise >= _STRONG_DEPENDENCE else (1,)
        for length in lengths:
            rival = self._fitted(best.lags, length, experts=usual_experts(len(self.inputs.watched)))
            if self._gains(rival, best, self.untied, _COMPONENT_MARGIN * self.min_gain):
                return rival
        return best

    def _with_mixture(self, additive: _Candidate) -> _Candidate:
        if "components" not in self.rivals:
            return additive
        # Two components show a gain from interactions and from several modes alike.
        rival = self._fitted(additive.lags, components=_COMPONENTS[1])
        return rival if self._gains(rival, additive, self.untied) else additive

    def _with_lags(self, best: _Candidate) -> _Candidate:
        """Add lags one at a time, or two if only their product tells."""
        refused: list[tuple[int, ...]] = []
        found, untried = None, False
        while len(refused) < _MAX_REFUSALS:
            found = found or [
                clues(model, *data.training_sample)
                for model, data in zip(best.models, self.datas, strict=True)
            ]
            promise, new = max(one.strongest(best.lags, sum(refused, ())) for one in found)
            lags = tuple(sorted(best.lags + new))
            inputs = replace(self.inputs, lags=lags)
            log.debug(f"lags {new} promise {promise:.3f} nats a pair")
            too_many = len(lags) > MAX_LAGS or inputs.rows * len(inputs.watched) > MAX_INPUTS
            if too_many or promise < self.min_gain / 2:
                break
            rival = self._fitted(lags)
            # Curves that deliver most of the promise need no trial of the mixture before the next lag.
            enough = not best.components and self._gains(
                rival, best, self.moving, max(promise / 2, self.min_gain)
            )
            rival = rival if enough else self._with_mixture(rival)
            if self._gains(rival, best, self.moving):
                best, found, untried = rival, None, enough
            else:
                refused.append(new)
        return self._with_mixture(best) if untried else best

    def _fitted(self, lags: tuple[int, ...], length: int = 1, **choice: int) -> _Candidate:
        """The closed form, or with a `choice` that network after `length` times the steps of a trial."""
        network = " ".join(f"{count} {name}" for name, count in choice.items()) or "the closed form"
        with activity(f"choosing the network: trying {network} with lags {', '.join(map(str, lags))}"):
            architecture = closed_form(self.recipe.model) | choice
            models = started(self.datas, replace(self.inputs, lags=lags), architecture, self.recipe.seed)
            if choice:
                words = ["trial", *network.split(), "lags", *map(str, lags), *["long"] * (length > 1)]
                models = self.stages.take("_".join(words), models, self.datas, length * TRIAL_STEPS)
            models = finished(models, self.datas)
        found = _Candidate(models, [_log_terms(*both) for both in zip(models, self.datas, strict=True)])
        means = [round(float(terms[:, self.moving].sum(axis=1).mean()), 3) for terms in found.terms]
        log.debug(f"lags {lags} with {network}: log-likelihood {means}")
        return found

    def _gains(self, rival: _Candidate, best: _Candidate, channels: Array, least: float = 0.0) -> bool:
        """Whether the rival is clearly likelier in some regime, and on the whole, by `least` nats a pair."""
        gains = [
            winsorised((new - old)[:, channels].sum(axis=1), _OUTLYING_SHARE)
            for new, old in zip(rival.terms, best.terms, strict=True)
        ]
        least = least or self.min_gain
        return sum(gain.mean() for gain in gains) > least and any(
            gain.mean() > least and clear_gain(torch.from_numpy(gain)) for gain in gains
        )

    def _told_apart(self, candidate: _Candidate) -> bool:
        """Whether nearly every single pair is likelier under its own regime than under any other."""
        for own, (data, terms) in enumerate(zip(self.datas, candidate.terms, strict=True)):
            rivals = [_log_terms(model, data) for k, model in enumerate(candidate.models) if k != own]
            confused = (np.max([one.sum(axis=1) for one in rivals], axis=0) >= terms.sum(axis=1)).mean()
            log.debug(f"regime {own}: {confused:.1%} of single pairs are confused")
            if confused > _MAX_CONFUSED:
                return False
        return True


class LikelihoodGain:
    """How much likelier the validation pairs of `data` are under a rival than under `start`, in nats a pair."""

    def __init__(self, start: Model, data: PairsDataModule) -> None:
        self._data, self._terms = data, _log_terms(start, data)

    def __call__(self, rival: Model) -> float:
        gains = (_log_terms(rival, self._data) - self._terms).sum(axis=1)
        return float(winsorised(gains, _OUTLYING_SHARE).mean())


def _log_terms(model: Model, data: PairsDataModule) -> Array:
    return AlignedModel(model, range(len(model.channels))).log_density_terms(
        *data.validation_sample, live=False
    )
