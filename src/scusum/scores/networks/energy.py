"""`model=energy`: an unnormalised product of experts, for noise whose coordinates depend on each other."""

import math
from typing import Self

import numpy as np
import torch
from torch import Tensor, nn

from scusum.data.trajectory import Array
from scusum.scores.networks import bridge, energy_compiled, expert_curves
from scusum.scores.networks.base import Program, Sample, Terms, along, as_matrix
from scusum.scores.networks.curved import CurvedNetwork

_DRAWS = 32_768  # for the normalising constant, which they give to about 0.02 nats at d = 10
_DRAWN_VALUES = 4_000_000  # draws × experts, which bounds the cost on wide data


def usual_experts(dim: int) -> int:
    """Six for each channel: a quartic in three coordinates takes up to fifteen. Saved shapes follow from it."""
    return min(max(6 * dim, 64), 256)


class EnergyScore(CurvedNetwork):
    """The exact score of a product of experts (Hinton, 2002) on the standardised noise u = s ⊙ (r − m):

        log p(r|x) = Σᵢ log fᵢ(uᵢ) + Σⱼ φⱼ(wⱼᵀu) + Σᵢ log sᵢ − log Z
        ψ = s ⊙ (g(u) + Σⱼ φⱼ′ wⱼ)
        vᵀ(∂ψ/∂r)v = Σᵢ vᵢ² sᵢ² gᵢ′ + Σⱼ φⱼ″ (wⱼᵀ(s ⊙ v))²

    m, s and g = (log f)′ are those of `CurvedNetwork`, so x shifts and scales every expert. Z has no closed
    form, so no likelihood can fit the experts. They start flat, on random filters wⱼ, and the objective alone
    learns the filters and the curves φⱼ. Z does not depend on x, and `finish` estimates it.

    Args:
        width: Of the context network.
        depth: Its number of hidden layers.
        knots: The most pieces that a curve of x has.
        experts: Their number, or None for `usual_experts`.
    """

    title = "energy"
    shares_trunk = True
    rate_share = 2.5  # the experts start from nothing
    basis: Tensor

    def __init__(
        self,
        dim: int,
        order: int,
        shape: tuple[int, ...] | None,
        width: int,
        depth: int,
        knots: int,
        experts: int | None,
    ) -> None:
        super().__init__(dim, order, shape, width, depth, knots, further=0)
        experts = experts or usual_experts(dim)
        self.filters = nn.Parameter(nn.functional.normalize(torch.randn(dim, experts), dim=0))
        self.expert_weights = nn.Parameter(torch.zeros(expert_curves.DEGREE + 1, experts))
        self.register_buffer("basis", expert_curves.basis() / experts**0.5)

    def share_trunk(self, first: Self) -> None:
        self.filters = first.filters
        for layer in range(len(self.context) - 1):
            self.context[layer] = first.context[layer]

    def _experts(self) -> tuple[Tensor, Tensor]:
        """The filters (d, J), which pass over constant channels, and the coefficients of the curves' slopes."""
        return self.filters * self.live[:, None], self.basis @ self.expert_weights

    def _pass(self, r: Tensor, x: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor, Tensor]:
        """ψ, s and g′, each (n, d), φ″ of shape (n, J), and the filters."""
        e, s, _ = self._conditions(r, x)
        u, (filters, coefficients) = s * e, self._experts()
        g, g_slope = self.noise_score(u)
        slope, bend = expert_curves.derivatives(u @ filters, coefficients)
        return s * torch.addmm(g, slope, filters.T), s, g_slope, bend, filters

    def field(self, r: Tensor, x: Tensor) -> Tensor:
        return self._pass(r, x)[0]

    def terms(self, r: Tensor, x: Tensor, directions: Tensor | None = None) -> Terms:
        psi, s, g_slope, bend, filters = self._pass(r, x)
        p, squares = s * s, None if directions is None else directions**2
        if directions is None or directions.ndim == 1:
            curvature = along(p * torch.addmm(g_slope, bend, filters.T**2), squares)
        else:
            bends = [(((s * v) @ filters) ** 2 * bend).sum(dim=1) for v in directions.T]
            curvature = along(p * g_slope, squares) + torch.stack(bends, dim=1)
        return Terms(0.5 * along(psi, directions) ** 2 + curvature, along(p * self.information, squares))

    def _shares(self) -> Tensor:
        """(J, d): how much of each expert's term counts to each channel."""
        squares = self._experts()[0].T ** 2
        return squares / squares.sum(dim=1, keepdim=True).clamp(min=1e-30)

    def _expert_terms(self, u: Tensor) -> Tensor:
        filters, coefficients = self._experts()
        return expert_curves.values(u @ filters, coefficients) @ self._shares()

    def log_density_terms(self, r: Tensor, x: Tensor) -> Tensor:
        e, s, _ = self._conditions(r, x)
        return self.noise_energy(s * e) + self._expert_terms(s * e) + s.log() + self.log_constants

    def finish(self, training: Sample) -> None:
        generator = torch.Generator().manual_seed(0)
        y, x = self.smooth(training, generator)
        parts = self.parts(self.whiten(y, x), x)
        self.information.copy_(torch.where(self.live > 0, parts.score.square().mean(dim=0), 1.0))
        # Each channel's term is centred on its own, and what the whole then lacks is shared evenly.
        constants = self.noise_constants() - self._expert_terms(parts.innovation).mean(dim=0)
        if self.expert_weights.any():
            excess = self._log_normaliser(parts.innovation, generator) + float(constants.sum())
            constants -= excess * self.live / self.live.sum()
        self.log_constants.copy_(constants + self.log_volumes())

    def _log_normaliser(self, u: Tensor, generator: torch.Generator) -> float:
        """log Z, from the data's u and from draws of the Gaussian that has their mean and their spreads."""
        count = min(_DRAWS, _DRAWN_VALUES // self.filters.shape[1])
        mean, spread = u.mean(dim=0), u.std(dim=0).clamp(min=1e-6)

        def log_ratios(at: Tensor) -> Tensor:
            gaussian = -0.5 * (((at - mean) / spread) ** 2 + math.log(2 * math.pi)) - spread.log()
            return (self.noise_energy(at) + self._expert_terms(at) - gaussian).sum(dim=1)

        draws = mean + spread * torch.randn((count, self.dim), generator=generator).to(u)
        at_data, at_draws = (
            torch.cat([log_ratios(part) for part in points.split(self.scoring_rows // 2)])
            for points in (u, draws)
        )
        return bridge.log_normaliser(at_data, at_draws)

    def program(self, centre: Array, scale: Array, directions: Tensor | None) -> Program:
        (filters, coefficients), (own, sizes) = self._experts(), self._condition_weights(0)
        own += [
            filters.T,
            filters,
            self._shares().T,
            expert_curves.integrated(coefficients).T,
            coefficients.T,
        ]
        if directions is not None:
            columns = as_matrix(directions, filters.T)
            own += [columns.T, columns.T**2]
        weights = self.packed(centre, scale, own)
        return Program(
            energy_compiled.forward, weights, np.array([self.dim, filters.shape[1], *sizes], np.int64)
        )
