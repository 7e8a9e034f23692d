"""The larger network of `model=default`: gated layers that place and scale the components of a mixture."""

import copy
from collections.abc import Callable, Sequence
from typing import Self

import numpy as np
import torch
from torch import Tensor, nn

from scusum.data.trajectory import Array
from scusum.scores.networks import gated_mixture_compiled
from scusum.scores.networks.base import Parts, Program, Sample, Terms, along
from scusum.scores.networks.gated_mixture_compiled import MAX_GATED_INPUT, MAX_LOG_SCALE
from scusum.scores.networks.gated_mixture_start import LikelihoodDescent
from scusum.scores.networks.pooling import pool_heads
from scusum.scores.networks.shaped import ShapedNetwork
from scusum.scores.networks.two_layer import zeroed
from scusum.scores.networks.whitened import FLOORS, tied_channels


class MixtureScore(ShapedNetwork):
    """The exact score of p(r|x) = Σₖ πₖ Πᵢ sₖᵢ fᵢ(sₖᵢ(rᵢ − mₖᵢ)), where fᵢ is the density of noise coordinate i.

    With γₖ the probability of component k given r, and ψₖ = sₖ ⊙ g(sₖ ⊙ (r − mₖ)) its score:

        ψ = Σₖ γₖψₖ
        vᵀ(∂ψ/∂r)v = Σₖ γₖ [Σᵢ vᵢ² sₖᵢ² g′ₖᵢ + (vᵀψₖ)²] − (vᵀψ)²

    m and log s are linear in x and in the last of `depth` gated layers a ⊙ SiLU(b). Each layer sees x too, so
    that products of channels come easily. log π is linear in x. A score is blind to the weights of modes that
    lie far apart, so π is fitted by likelihood alone, and stays fixed under the objectives.
    """

    title = "gated"
    has_density = shares_trunk = True
    descent = LikelihoodDescent
    start_steps = 10_000  # about half a minute; after 3,000 the error on our hardest kernels is still falling
    rate_share = 0.25  # its start is near the optimum, and at the full rate it overfits within an epoch
    spread: Tensor

    def __init__(
        self, dim: int, order: int, shape: tuple[int, ...] | None, width: int, depth: int, components: int
    ) -> None:
        super().__init__(dim, order, shape)
        inputs, self.components = order * dim, components
        self.trunk = nn.ModuleList(nn.Linear(inputs + width * (k > 0), 2 * width) for k in range(depth))
        self.head = zeroed(nn.Linear(inputs + width, 2 * components * dim))  # all means, then all log s
        self.chooser = zeroed(nn.Linear(inputs, components)).requires_grad_(False)
        self.register_buffer("spread", torch.ones(dim))  # the head's unit of y

    @classmethod
    def start_regimes(
        cls, build: Callable[[], Self], training: Sequence[Sample], validation: Sequence[Sample]
    ) -> list[Self]:
        """All start from one linear fit, so that their heads can be compared."""
        network = build()
        network.start(
            *(Sample(*map(torch.cat, zip(*samples, strict=True))) for samples in (training, validation))
        )
        return [network, *(copy.deepcopy(network) for _ in training[1:])]

    def share_trunk(self, first: Self) -> None:
        self.trunk = first.trunk

    @classmethod
    def pool(cls, members: Sequence[Self], training: Sequence[Sample], validation: Sequence[Sample]) -> None:
        if len(members) > 1:
            pool_heads(members, training, validation)

    def start(self, training: Sample, validation: Sample) -> None:
        super().start(training, validation)
        self.set_range(training)
        self.spread.copy_(torch.linalg.inv(self.whitener).square().sum(dim=0).sqrt() * self.live)
        # Noise that suits the linear fit would drown the finer structure that this network is there for.
        self.noise_x.zero_()
        smoothed = tied_channels(*training) | (self.live == 0)
        self.noise_y.copy_(torch.where(smoothed, self.noise_y, FLOORS[0] ** 0.5 * self.spread))
        with torch.no_grad():
            nn.init.normal_(self.head.weight[: self.components * self.dim], std=0.02 * (self.components > 1))

    def features(self, x: Tensor) -> Tensor:
        """What the head sees: x, and then the last gated layer."""
        x = x.clamp(self.lowest, self.highest)
        near, hidden = x.clamp(-MAX_GATED_INPUT, MAX_GATED_INPUT), x[:, :0]
        for layer in self.trunk:
            value, gate = layer(torch.cat([near, hidden], dim=1)).chunk(2, dim=1)
            hidden = value * nn.functional.silu(gate)
        return torch.cat([x, hidden], dim=1)

    def standardised(self, r: Tensor, outputs: Tensor) -> tuple[Tensor, Tensor]:
        """u = s ⊙ (r − m) and log s, each (n, K, d), from the head's outputs."""
        m, log_s = outputs.unflatten(1, (2, self.components, self.dim)).unbind(1)
        log_s = log_s.clamp(-MAX_LOG_SCALE, MAX_LOG_SCALE) * self.live
        return (r[:, None] - m @ (self.spread[:, None] * self.whitener)) * log_s.exp(), log_s

    def log_weights(self, x: Tensor) -> Tensor:
        """log π, (n, K)."""
        return self.chooser(x.clamp(self.lowest, self.highest)).log_softmax(dim=1)

    def component_terms(self, u: Tensor, log_s: Tensor) -> Tensor:
        """Each component's log-density of each coordinate, (n, K, d), up to a constant that all share."""
        return self.noise_energy(u.flatten(0, 1)).view_as(u) + log_s

    def unnormalised(self, r: Tensor, x: Tensor, outputs: Tensor) -> Tensor:
        """log p(r|x) without `noise_constants`, (n,), given the head's outputs."""
        terms = self.component_terms(*self.standardised(r, outputs))
        return (self.log_weights(x) + terms.sum(dim=2)).logsumexp(dim=1)

    def _pass(self, r: Tensor, x: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """u, log s, and γ of shape (n, K, 1)."""
        u, log_s = self.standardised(r, self.head(self.features(x)))
        if self.components == 1:
            return u, log_s, u.new_ones(len(u), 1, 1)
        joint = self.log_weights(x) + self.component_terms(u, log_s).sum(dim=2)
        return u, log_s, joint.softmax(dim=1)[:, :, None]

    def field(self, r: Tensor, x: Tensor) -> Tensor:
        u, log_s, gamma = self._pass(r, x)
        return (gamma * log_s.exp() * self.noise_score(u.flatten(0, 1))[0].view_as(u)).sum(dim=1)

    def terms(self, r: Tensor, x: Tensor, directions: Tensor | None = None) -> Terms:
        u, log_s, gamma = self._pass(r, x)
        s, squares = log_s.exp(), None if directions is None else directions**2
        g, g_slope = (part.view_as(u) for part in self.noise_score(u.flatten(0, 1)))
        each = along(s * g, directions)
        curvature = along((gamma * s * s * g_slope).sum(dim=1), squares)
        hyvarinen = curvature + (gamma * each * each).sum(dim=1) - 0.5 * (gamma * each).sum(dim=1) ** 2
        return Terms(hyvarinen, along(self._precision_at(x, s), squares))

    def _precision_at(self, x: Tensor, s: Tensor) -> Tensor:
        with torch.no_grad():
            return (self.log_weights(x).exp()[:, :, None] * s * s).sum(dim=1) * self.information

    def innovation(self, r: Tensor, x: Tensor) -> Tensor:
        u, _, gamma = self._pass(r, x)
        return (gamma * u).sum(dim=1)

    def parts(self, r: Tensor, x: Tensor) -> Parts:
        u, log_s, _ = self._pass(r, x)
        prior = self.log_weights(x).exp()[:, :, None]
        m = r[:, None] - u / log_s.exp()
        return Parts.of(self.field(r, x), r, (prior * m).sum(dim=1), (prior * log_s).sum(dim=1))

    def centre_scales(self, sample: Sample) -> None:
        """Move the mean of log s into the whitener, so that the objectives weigh all channels alike."""
        _, log_s, gamma = self._pass(self.whiten(*sample), sample.x)
        mean = (gamma * log_s).sum(dim=1).mean(dim=0)
        self.whitener = self.whitener * mean.exp()
        self.head.bias[self.components * self.dim :] -= mean.repeat(self.components)

    def finish(self, training: Sample) -> None:
        y, x = self.smooth(training, torch.Generator().manual_seed(0))
        u, _, gamma = self._pass(self.whiten(y, x), x)
        information = (gamma * self.noise_score(u.flatten(0, 1))[0].view_as(u) ** 2).sum(dim=1).mean(dim=0)
        self.information.copy_(torch.where(self.live > 0, information, 1.0))
        self.log_constants.copy_(self.noise_constants() + self.log_volumes())

    def log_density_terms(self, r: Tensor, x: Tensor) -> Tensor:
        terms = self.component_terms(*self.standardised(r, self.head(self.features(x))))
        joint = self.log_weights(x) + terms.sum(dim=2)
        own = (joint.softmax(dim=1)[:, :, None] * terms).sum(dim=1)
        # What the choice of component costs belongs to no one channel, and is shared evenly.
        return own + ((joint.logsumexp(dim=1) - own.sum(dim=1)) / self.dim)[:, None] + self.log_constants

    def program(self, centre: Array, scale: Array, directions: Tensor | None) -> Program:
        own: list[Tensor] = [layer.get_parameter(name) for layer in self.trunk for name in ("bias", "weight")]
        head, count = torch.cat([self.head.bias[:, None], self.head.weight], dim=1), self.components
        means, scales = head.unflatten(0, (2, count, self.dim))
        head = torch.cat(
            [(self.spread[:, None] * self.whitener).T @ means, scales * self.live[:, None]], dim=1
        )
        own += [head[:, :, 0], head[:, :, 1:], self.chooser.bias, self.chooser.weight]
        own += [] if directions is None else [directions.T, directions.T**2]
        sizes = np.array(
            [self.dim, count, len(self.trunk), self.head.in_features - len(self.lowest)], np.int64
        )
        return Program(gated_mixture_compiled.forward, self.packed(centre, scale, own), sizes)

    def precision(self, sample: Sample) -> Tensor:
        s = self._pass(self.whiten(*sample), sample.x)[1].exp()
        return (self.whitener * self._precision_at(sample.x, s).mean(dim=0)) @ self.whitener.T
