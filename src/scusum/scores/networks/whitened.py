"""Networks that start from a ridge regression and learn only what it leaves."""

from functools import cache
from typing import Any

import torch
from torch import Tensor

from scusum.scores.networks.base import Sample, ScoreNetwork, as_matrix
from scusum.scores.profile import MAX_GLITCHES

# What validation data chooses from: ridges on scaled x, and floors as shares of a residual's variance.
RIDGES = (1e-7, 1e-5, 1e-4, 1e-3, 3e-3, 1e-2, 3e-2, 0.1, 0.3, 1.0, 10.0)
FLOORS = (1e-4, 1e-3, 3e-3, 1e-2, 3e-2, 0.1, 0.3, 1.0)
TIED_FLOOR = 0.1  # for channels that repeat their values, and so have no density
_RESOLUTION = 3e-6  # of a value: 25 times the rounding of float32, in which the gradient steps are taken
_JUDGING_DEGREES = 30.0  # Gaussian within 5 deviations, and lenient beyond
_MAX_JUDGING_WORK = 2_000_000_000  # multiplications for each ridge and floor that is tried
_MAX_TIES = 0.02  # of the pairs; rounding a continuous channel gives fewer


class WhitenedNetwork(ScoreNetwork):
    """r = (y − x₋₁ − xA − a)W has zero mean and unit covariance on the training data.

    W is the symmetric root of the inverse correlation, so rᵢ stays close to channel i. The ridge on A and a
    floor under the covariance are chosen on validation data. They are what noise on x and on y would do to
    the regression, and `smooth` adds that noise for the gradient steps.
    """

    has_fitted_start = True
    slope: Tensor
    intercept: Tensor
    whitener: Tensor
    live: Tensor
    live_inputs: Tensor
    noise_x: Tensor
    noise_y: Tensor

    def __init__(self, dim: int, order: int, shape: tuple[int, ...] | None) -> None:
        super().__init__(dim, order, shape)
        self.register_buffer("slope", torch.zeros(order * dim, dim))
        self.register_buffer("intercept", torch.zeros(dim))
        self.register_buffer("whitener", torch.eye(dim))
        self.register_buffer("live", torch.ones(dim))  # 0 for a constant channel, which nothing learns from
        self.register_buffer("live_inputs", torch.ones(order * dim))
        self.register_buffer("noise_x", torch.zeros(()))
        self.register_buffer("noise_y", torch.zeros(dim))

    def _load_from_state_dict(self, state_dict: dict[str, Tensor], prefix: str, *others: Any) -> None:
        if prefix + "live" in state_dict:  # format 1 has no context, and so no mask of its own for x
            state_dict.setdefault(prefix + "live_inputs", state_dict[prefix + "live"].repeat(self.order))
        super()._load_from_state_dict(state_dict, prefix, *others)

    def start(self, training: Sample, validation: Sample) -> None:
        steps = training.y - training.x[:, -self.dim :]
        live = training.y.std(dim=0) > 1e-6
        self.live.copy_(live)
        known = training.x[:, : self.context_rows * self.dim]
        context = (known != known.median(dim=0).values).sum(dim=0) > MAX_GLITCHES
        self.live_inputs.copy_(torch.cat([context, live.repeat(self.order - self.context_rows)]))
        x = training.x * self.live_inputs
        centred, moved = x - x.mean(dim=0), (steps - steps.mean(dim=0)) * live
        values, vectors = torch.linalg.eigh(centred.T @ centred / len(x))
        cross = vectors.T @ (centred.T @ moved) / len(x)
        spread = moved.T @ moved / len(x)
        # A ramp or a counter takes the same step every time, and still needs a scale.
        unit = torch.maximum(spread.diag(), 1e-4 * steps.square().mean(dim=0)).clamp(min=1e-14)
        resolution = _RESOLUTION**2 * training.y.square().mean(dim=0)
        tied = tied_channels(*training) & live

        def fit(ridge: float, floor: float) -> float:
            shrunk = cross / (values.clamp(min=0) + ridge)[:, None]
            self.slope.copy_(vectors @ shrunk * self.live_inputs[:, None])
            self.intercept.copy_((steps.mean(dim=0) - x.mean(dim=0) @ self.slope) * live)
            covariance = spread - cross.T @ shrunk
            residual = torch.maximum(covariance.diag(), 1e-6 * unit)
            floors = residual * torch.where(tied, max(floor, TIED_FLOOR), floor)
            floors = torch.where(live, torch.maximum(floors, resolution), 1.0)
            self.whitener.copy_(inverse_root(covariance + torch.diag(floors)))
            self.noise_x.fill_(ridge**0.5)
            self.noise_y.copy_(floors.sqrt())
            return self._held_out_loss(validation)

        floor, loss = FLOORS[3], cache(fit)  # the second round mostly repeats the first
        for _ in range(2):
            ridge = min(RIDGES, key=lambda value: loss(value, floor))
            floor = min(FLOORS, key=lambda value: loss(ridge, value))
        fit(ridge, floor)

    def _held_out_loss(self, sample: Sample) -> float:
        """A Student-t negative log-likelihood, so that a few far-off pairs do not choose the smoothing."""
        nu = _JUDGING_DEGREES
        rows = slice(None, None, max(len(sample.y) * self.dim**2 // _MAX_JUDGING_WORK, 1))
        r = self.whiten(sample.y[rows], sample.x[rows]) * self.live
        misfit = (nu + 1) / 2 * torch.log1p(r.square() / nu).sum(dim=1).mean()
        return float(misfit - torch.linalg.slogdet(self.whitener)[1])

    def smooth(self, sample: Sample, generator: torch.Generator) -> Sample:
        def noise(like: Tensor) -> Tensor:
            return torch.randn(like.shape, generator=generator).to(like)

        # The same shift of x and y blurs where the pair is, and leaves its step alone.
        shift = float(self.noise_x) * noise(sample.y) * self.live.to(sample.y)
        # A constant channel's glitch is a million deviations, and would drown every other term of a loss.
        y = torch.where(self.live.to(sample.y) > 0, sample.y, sample.x[:, -self.dim :])
        y = y + shift + self.noise_y.to(y) * noise(y)
        shifts = shift.repeat(1, self.order)
        shifts[:, : self.context_rows * self.dim] = 0
        return Sample(y, sample.x + shifts)

    def whiten(self, y: Tensor, x: Tensor) -> Tensor:
        return (y - x[:, -self.dim :] - torch.addmm(self.intercept, x, self.slope)) @ self.whitener

    def carry(self, directions: Tensor) -> Tensor:
        return self.whitener.T @ as_matrix(directions, self.whitener)

    def forward(self, y: Tensor, x: Tensor) -> Tensor:
        return self.field(self.whiten(y, x), x) @ self.whitener.T

    def innovation(self, r: Tensor, x: Tensor) -> Tensor:
        return r

    def log_volumes(self) -> Tensor:
        """log det W, shared out among the channels in a way that follows a change of units."""
        own = self.whitener.diag().log()
        return own + (torch.linalg.slogdet(self.whitener)[1] - own.sum()) / self.dim


def tied_channels(y: Tensor, x: Tensor) -> Tensor:
    """Which channels repeat their last value too often to have a density, (d,)."""
    return (y == x[:, -y.shape[1] :]).double().mean(dim=0) > _MAX_TIES


def inverse_root(matrix: Tensor) -> Tensor:
    """W with WᵀSW = I that follows a change of units, and whose column i stays close to axis i."""
    scale = matrix.diag().rsqrt()
    values, vectors = torch.linalg.eigh(matrix * scale * scale[:, None])
    return scale[:, None] * (vectors * values.clamp(min=1e-12).rsqrt()) @ vectors.T
