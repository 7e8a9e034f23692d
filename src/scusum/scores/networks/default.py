"""The additive network of `model=default`: a linear start, a curve for each channel, and a learned correction."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from scusum.data.trajectory import Array
from scusum.errors import InputError, require_whole
from scusum.scores.networks import default_compiled, elliptical
from scusum.scores.networks.additive import sigmoid_and_slope
from scusum.scores.networks.base import Program, Sample, ScoreNetwork, Terms, along
from scusum.scores.networks.curved import CurvedNetwork
from scusum.scores.networks.energy import EnergyScore
from scusum.scores.networks.gated_mixture import MixtureScore
from scusum.scores.networks.two_layer import zeroed

_MOST = {"components": 32, "experts": 8192}
_CLEARLY_LIKELIER = 0.02  # nats a pair, by which the Student law must beat the product of shapes


class AdditiveScore(CurvedNetwork):
    """With the mean m, the inverse scale s and the bias c functions of x, and e = r − m:

        ψ = s ⊙ g(s ⊙ e) + W₂ σ(W₁e + c)
        vᵀ(∂ψ/∂r)v = Σᵢ vᵢ² sᵢ² gᵢ′ + Σₕ σ′ₕ (W₁v)ₕ (W₂ᵀv)ₕ

    m, s and the score gᵢ of noise coordinate i are those of `CurvedNetwork`. Gradient steps refine g and learn
    the context network and the hidden layer, both from zero. The exact Hyvärinen term of every direction v costs
    two matrix products, whatever d is.

    Without its hidden layer ψ is the score of a product of one-dimensional densities, which can be normalised.
    That is the network's density, unless a multivariate Student law of s ⊙ e fits the data clearly better.

    `width` and `depth` are those of the context network, `units` is the size of the hidden layer, and `knots`
    is the most pieces that a curve has. With a number of `components` or of `experts`, `variant` gives
    `MixtureScore` or `EnergyScore` in this network's place.
    """

    choices = tuple(_MOST)
    student: Tensor

    def __init__(
        self,
        dim: int,
        order: int,
        shape: tuple[int, ...] | None,
        width: int,
        depth: int,
        units: int,
        knots: int,
        components: int | str = 0,
        experts: int | str = 0,
    ) -> None:
        super().__init__(dim, order, shape, width, depth, knots, units)
        self.inward = nn.Linear(dim, units)
        self.outward = zeroed(nn.Linear(units, dim, bias=False))
        self.register_buffer("student", torch.zeros(2))  # its ν and spread; zeros for the product

    @classmethod
    def variant(cls, **settings: Any) -> Callable[..., ScoreNetwork]:
        components, experts = (_count(name, settings.get(name, 0)) for name in cls.choices)
        sizes = {name: settings[name] for name in ("width", "depth")}
        if components and experts:
            raise InputError("model.components and model.experts each choose another network. Give only one.")
        if components:
            return partial(MixtureScore, **sizes, components=components)
        if experts:
            return partial(EnergyScore, **sizes, knots=settings["knots"], experts=experts)
        return super().variant(**settings)

    @classmethod
    def open_choices(cls, settings: Mapping[str, Any]) -> tuple[str, ...]:
        # Any number of components names a network, 0 too. No experts only rules one out.
        if settings.get("components") != "auto" or settings.get("experts", 0) not in (0, "auto"):
            return ()
        return tuple(name for name in cls.choices if settings.get(name) == "auto")

    def _pass(self, r: Tensor, x: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """The score ψ, the precision s² and the slope g′, each (n, d), and the hidden slope σ′ (n, units)."""
        e, s, c = self._conditions(r, x)
        g, g_slope = self.noise_score(s * e)
        hidden, hidden_slope = sigmoid_and_slope(self.inward(e * self.live) + c)
        return torch.addcmul(s * g, self.outward(hidden), self.live), s * s, g_slope, hidden_slope

    def field(self, r: Tensor, x: Tensor) -> Tensor:
        return self._pass(r, x)[0]

    def bends(self, directions: Tensor | None) -> Tensor:
        """(W₁v)ₕ (W₂ᵀv)ₕ for each hidden unit and direction."""
        inward, outward = self.inward.weight * self.live, self.outward.weight.T * self.live
        return along(inward, directions) * along(outward, directions)

    def terms(self, r: Tensor, x: Tensor, directions: Tensor | None = None) -> Terms:
        psi, p, g_slope, hidden_slope = self._pass(r, x)
        squares = None if directions is None else directions**2
        curvature = torch.addmm(along(p * g_slope, squares), hidden_slope, self.bends(directions))
        projected = along(psi, directions)
        return Terms(
            torch.addcmul(curvature, projected, projected, value=0.5), along(p * self.information, squares)
        )

    def program(self, centre: Array, scale: Array, directions: Tensor | None) -> Program:
        units = len(self.inward.bias) if directions is not None and self.outward.weight.any() else 0
        own, sizes = self._condition_weights(units)
        own.append(self.student)
        if directions is not None:
            own += [directions.T, directions.T**2, self.inward.bias, self.inward.weight * self.live]
            own += [self.outward.weight * self.live[:, None], self.bends(directions).T]
        weights = self.packed(centre, scale, own)
        return Program(default_compiled.forward, weights, np.array([self.dim, units, *sizes], np.int64))

    def finish(self, training: Sample) -> None:
        constants = self.noise_constants()
        y, x = self.smooth(training, torch.Generator().manual_seed(0))
        u, live = self.innovation(self.whiten(y, x), x), self.live > 0
        likelihood, nu, spread = elliptical.fit(u[:, live])
        self.student.zero_()
        if (
            likelihood
            > float((self.noise_energy(u) + constants)[:, live].sum(dim=1).mean()) + _CLEARLY_LIKELIER
        ):
            self.student.copy_(torch.tensor([nu, spread]))
            constants[live] = elliptical.constant(nu, spread, int(live.sum())) / int(live.sum())
        self.log_constants.copy_(constants + self.log_volumes())

    def log_density_terms(self, r: Tensor, x: Tensor) -> Tensor:
        e, s, _ = self._conditions(r, x)
        u, (nu, spread) = s * e, self.student.tolist()
        if not nu:
            return self.noise_energy(u) + s.log() + self.log_constants
        energy = elliptical.energy(u * u * self.live, nu, spread, float(self.live.sum()))
        return energy - 0.5 * u * u * (1 - self.live) + s.log() + self.log_constants


def _count(name: str, value: Any) -> int:
    """Of components or experts. Until held-out data has settled "auto", there are none."""
    if isinstance(value, str) and value != "auto":
        raise InputError(f"model.{name}={value} must be auto, or a whole number from 0 to {_MOST[name]}.")
    return 0 if value == "auto" else require_whole(f"model.{name}", value, 0, _MOST[name])
