"""The increment s = S(first) − S(second) of two models."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import Tensor

from scusum.data.trajectory import Array
from scusum.scores.aligned import AlignedModel
from scusum.scores.networks import default_compiled
from scusum.scores.networks.whitened import inverse_root


def unit_free_directions(first: AlignedModel, second: AlignedModel) -> Array:
    """B with BBᵀ = (F₁ + F₂)⁻¹, whose column i stays close to channel i."""
    precisions = first.precision(), second.precision()
    if precisions[0].ndim == precisions[1].ndim == 1:
        return (precisions[0] + precisions[1]) ** -0.5
    total = sum(np.diag(precision) if precision.ndim == 1 else precision for precision in precisions)
    return inverse_root(torch.as_tensor(total)).numpy()


class ScoreDifference:
    """S is the Hyvärinen score ½ψᵀGψ + tr(G ∂ψ/∂y), or else the negative log-likelihood.

    The plain metric has G = I. The unit-free one has G(x) = Σₖ wₖ(x) bₖbₖᵀ, with bₖ the columns of
    `unit_free_directions`. The weight wₖ is 1, or if `weighted` 1/(bₖᵀ(F₁(x) + F₂(x))bₖ), which suits
    noise whose size depends on x. G does not depend on y, so both drifts keep their signs.
    """

    def __init__(
        self, first: AlignedModel, second: AlignedModel, statistic: str, directions: Array, weighted: bool
    ) -> None:
        self.sides, self.statistic, self.directions, self.weighted = (
            (first, second),
            statistic,
            directions,
            weighted,
        )
        self.carried = [side.directions(directions) for side in self.sides]
        self._rows = min(side.model.network.scoring_rows for side in self.sides)

    @classmethod
    def of(
        cls, first: AlignedModel, second: AlignedModel, statistic: str, metric: str, weighted: bool = False
    ) -> "ScoreDifference":
        directions = np.ones(len(first.columns)) if metric == "plain" else unit_free_directions(first, second)
        return cls(first, second, statistic, directions, weighted)

    def to_dict(self) -> dict[str, Any]:
        return {"statistic": self.statistic, "directions": self.directions, "weighted": self.weighted}

    @classmethod
    def from_dict(
        cls, content: Mapping[str, Any], first: AlignedModel, second: AlignedModel
    ) -> "ScoreDifference":
        return cls(first, second, content["statistic"], content["directions"].numpy(), content["weighted"])

    @cached_property
    def _singles(self) -> list[default_compiled.SinglePair]:
        found = [side.single_pair(carried) for side, carried in zip(self.sides, self.carried, strict=True)]
        return [one for one in found if one] if all(found) else []

    def _single_increment(self, y: Array, x: Array) -> float:
        first, second = self._singles[0](y, x), self._singles[1](y, x)
        if self.statistic == "likelihood":
            return (second[default_compiled.LOG_DENSITY] - first[default_compiled.LOG_DENSITY]).sum()
        terms = first[default_compiled.HYVARINEN] - second[default_compiled.HYVARINEN]
        if self.weighted:
            terms /= first[default_compiled.PRECISION] + second[default_compiled.PRECISION]
        return terms.sum()

    def increments(self, y: Array, x: Array) -> Array:
        """(n,), from pairs in the data's units."""
        if len(y) <= default_compiled.MAX_PAIRS and self._singles:
            return np.array([self._single_increment(y[n], x[n]) for n in range(len(y))])
        if self.statistic == "likelihood":
            return self.terms(y, x).sum(axis=1)
        if self.weighted:
            return self._weighted_terms(y, x, summed=True)
        return self._score(0, y, x) - self._score(1, y, x)

    def terms(self, y: Array, x: Array) -> Array:
        """(n, d): the increment's share for each direction, and so for each channel."""
        if self.statistic == "likelihood":
            return self.sides[1].log_density_terms(y, x) - self.sides[0].log_density_terms(y, x)
        return self._weighted_terms(y, x, summed=False).reshape(y.shape)

    def _score(self, which: int, y: Array, x: Array) -> Array:
        side = self.sides[which]
        return side.evaluate(lambda r, x: side.model.network.hyvarinen(r, x, self.carried[which]), y, x)

    @torch.no_grad()
    def _weighted_terms(self, y: Array, x: Array, summed: bool) -> Array:
        networks = [side.model.network for side in self.sides]
        parts: list[Tensor] = []
        for samples in zip(
            *(side.model.samples(*side.own(y, x), self._rows) for side in self.sides), strict=True
        ):
            first, second = (
                network.terms(network.whiten(*sample), sample.x, carried)
                for network, sample, carried in zip(networks, samples, self.carried, strict=True)
            )
            terms = first.hyvarinen - second.hyvarinen
            if self.weighted and first.precision is not None and second.precision is not None:
                terms /= first.precision + second.precision
            parts.append(terms.sum(dim=1) if summed else terms)
        return torch.cat(parts).cpu().double().numpy() if parts else np.zeros(0)
