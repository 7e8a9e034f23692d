"""The increment s = S(first) − S(second) of two models: equation (3) of the paper."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import Tensor

from scusum.data.trajectory import Array
from scusum.scores.aligned import AlignedModel
from scusum.scores.fast import FastScorer, in_parallel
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

    Args:
        first: The model whose regime makes the increment negative on average.
        second: The model whose regime makes it positive.
        statistic: "hyvarinen" or "likelihood".
        directions: The bₖ as (d, d) columns or a (d,) diagonal, in the data's units.
        weighted: Whether wₖ follows the precisions at x.
    """

    def __init__(
        self, first: AlignedModel, second: AlignedModel, statistic: str, directions: Array, weighted: bool
    ) -> None:
        self.sides = first, second
        self.statistic, self.directions, self.weighted = statistic, directions, weighted
        self._ones = np.ones(first.gather.dim)
        self.carried = [side.directions(directions) for side in self.sides]

    @classmethod
    def of(
        cls, first: AlignedModel, second: AlignedModel, statistic: str, metric: str, weighted: bool = False
    ) -> "ScoreDifference":
        """The difference in the metric "plain" or "unit_free"."""
        directions = np.ones(len(first.columns)) if metric == "plain" else unit_free_directions(first, second)
        return cls(first, second, statistic, directions, weighted)

    def to_dict(self) -> dict[str, Any]:
        return {"statistic": self.statistic, "directions": self.directions, "weighted": self.weighted}

    @classmethod
    def from_dict(
        cls, content: Mapping[str, Any], first: AlignedModel, second: AlignedModel
    ) -> "ScoreDifference":
        return cls(first, second, content["statistic"], content["directions"].numpy(), content["weighted"])

    def increments(self, y: Array, x: Array) -> Array:
        """(n,), from y of shape (n, d) and x of shape (n, k·d) in the data's units."""
        if self._fast_pays(len(y), live=True):
            return in_parallel(self._fast_increments, y, x)
        if self.statistic == "hyvarinen" and not self.weighted:  # a network may know the sum more cheaply
            return self._score(0, y, x) - self._score(1, y, x)
        return self._torch_terms(y, x).sum(axis=1)

    def terms(self, y: Array, x: Array) -> Array:
        """(n, d): the increment's share for each direction, and so for each channel. Context has 0."""
        terms = np.zeros(y.shape)
        if self._fast_pays(len(y), live=False) and self.statistic == "hyvarinen":
            terms[:, ~self.sides[0].context] = in_parallel(self._fast_terms, y, x)
        elif len(y):
            terms[:, ~self.sides[0].context] = self._torch_terms(y, x)
        return terms

    @cached_property
    def _fast(self) -> list[FastScorer]:
        return [
            FastScorer(side.model.network, side.gather, carried if self.statistic == "hyvarinen" else None)
            for side, carried in zip(self.sides, self.carried, strict=True)
        ]

    def _fast_pays(self, pairs: int, live: bool) -> bool:
        return self._fast[0].pays(pairs, live) & self._fast[1].pays(pairs, live)

    def _fast_increments(self, y: Array, x: Array) -> Array:
        return self._fast_terms(y, x).dot(self._ones)  # several times as quick as a sum along short rows

    def _fast_terms(self, y: Array, x: Array) -> Array:
        """Log-density terms stand in each network's own order of channels, so only their sum means anything."""
        if self.statistic == "likelihood":
            return self._fast[1].log_density_terms(y, x) - self._fast[0].log_density_terms(y, x)
        first, second = self._fast[0].terms(y, x), self._fast[1].terms(y, x)
        terms = first[0] - second[0]
        if self.weighted:
            terms /= first[1] + second[1]
        return terms

    def _score(self, which: int, y: Array, x: Array) -> Array:
        side = self.sides[which]
        return side.evaluate(lambda r, x: side.model.network.hyvarinen(r, x, self.carried[which]), y, x)

    @torch.no_grad()
    def _torch_terms(self, y: Array, x: Array) -> Array:
        if self.statistic == "likelihood":
            before, after = (side.log_density_terms(y, x, live=False) for side in self.sides)
            return (after - before)[:, ~self.sides[0].context]
        networks = [side.model.network for side in self.sides]
        rows = min(network.scoring_rows for network in networks)
        parts: list[Tensor] = []
        for samples in zip(
            *(side.model.samples(y, x, side.gather, rows) for side in self.sides), strict=True
        ):
            first, second = (
                network.terms(network.whiten(*sample), sample.x, carried)
                for network, sample, carried in zip(networks, samples, self.carried, strict=True)
            )
            terms = first.hyvarinen - second.hyvarinen
            if self.weighted and first.precision is not None and second.precision is not None:
                terms /= first.precision + second.precision
            parts.append(terms)
        return torch.cat(parts).cpu().double().numpy() if parts else np.zeros((0, networks[0].dim))
