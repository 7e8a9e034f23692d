"""Closed-form fits of one-channel curves: they start the default network close to its answer."""

from collections.abc import Callable

import torch
from torch import Tensor

# Slopes and centres of the sigmoids that shape the score of one noise coordinate. The odd ones, from sharp
# to broad, give two modes or heavy tails; the shifted ones give skew.
SLOPES = (2.5, 1.2, 0.55, 0.2, 1.5, 1.5)
CENTRES = (0.0, 0.0, 0.0, 0.0, -1.0, 1.0)
PENALTIES = (1e-4, 1e-3, 1e-2, 0.1, 1.0, 10.0)  # of the ridge, for validation data to choose from
MAX_LOG_SCALE = 2.0  # the noise at any x stays within 7 times the usual, either way
MIN_PULL = 0.02  # the score must point inwards however far out the residual is
_BLOCKS = 20  # of consecutive pairs, whose means are nearly independent
_SIGNIFICANT = 2.0  # standard errors by which a fit must beat having none
_CHANCE_MARGIN = 1.5  # a curve that explains less than so many times what noise would is dropped
_RESIDUAL_DEGREES = 10  # of the Student loss that judges the means, so that a few far-off pairs do not
_MAX_SIZE_RATIO = 6  # of a residual to its expected size, in a step of Fisher scoring

Fit = tuple[Tensor, Tensor]


def sigmoid_and_slope(z: Tensor) -> tuple[Tensor, Tensor]:
    """The sigmoid z/√(1 + z²) and its derivative. It is bounded, smooth, and cheaper than tanh."""
    root = (z * z).add_(1).rsqrt_()
    return z * root, root**3


def clear_gain(gains: Tensor) -> bool:
    """Whether the gains of held-out pairs, (n,) in time order, lie above zero by more than chance."""
    blocks = torch.stack([block.mean() for block in gains.chunk(_BLOCKS)])
    return bool(blocks.mean() > _SIGNIFICANT * blocks.std() / len(blocks) ** 0.5)


class RampRegression:
    """Ridge regression on ramps, in which an input that does not move an output is dropped for it.

    Features are (n, inputs·knots). Each output depends on few inputs as a rule, and fitting the others
    only adds noise.
    """

    def __init__(self, features: Tensor, knots: int) -> None:
        self.knots = knots
        self.mean = features.mean(dim=0)
        self.centred = features - self.mean
        self.gram = self.centred.T @ self.centred / len(features)
        self.values, self.vectors = torch.linalg.eigh(self.gram)

    def solver(self, targets: Tensor) -> Callable[[float], Fit]:
        """Weights and intercept, as a function of the penalty."""
        rotated = self.vectors.T @ (self.centred.T @ targets) / len(targets)
        moments = targets.mean(dim=0), targets.var(dim=0)
        return lambda penalty: self._shrunk(
            self.vectors @ (rotated / (self.values + penalty)[:, None]), *moments
        )

    def _shrunk(self, weights: Tensor, mean: Tensor, variance: Tensor) -> Fit:
        n, size = self.centred.shape
        inputs = size // self.knots
        # James–Stein shrinkage of each input's curve, by how far its variance exceeds that of pure noise.
        blocks = self.gram.reshape(inputs, self.knots, inputs, self.knots).diagonal(dim1=0, dim2=2)
        curves = weights.reshape(inputs, self.knots, -1)
        explained = torch.einsum("iko,kli,ilo->io", curves, blocks, curves)
        chance = self.knots * variance / n
        keep = (1 - (_CHANCE_MARGIN * chance / explained.clamp(min=1e-300)) ** 2).clamp(min=0)
        weights = (curves * keep[:, None]).reshape(size, -1)
        return weights, mean - self.mean @ weights


def best_fit(fit: Callable[[float], Fit], losses: Callable[[Tensor, Tensor], Tensor]) -> Fit:
    """The fit whose penalty is best on validation data, or zeros when none clearly helps."""
    best = min((fit(penalty) for penalty in PENALTIES), key=lambda found: float(losses(*found).mean()))
    zeros = torch.zeros_like(best[0]), torch.zeros_like(best[1])
    return best if clear_gain(losses(*zeros) - losses(*best)) else zeros


def fit_means(regression: RampRegression, r: Tensor, ramps: Tensor, held: Tensor) -> Fit:
    """Curves for the mean of r. `ramps` and `held` are the validation features and residuals."""

    def losses(weights: Tensor, intercept: Tensor) -> Tensor:
        return torch.log1p((held - ramps @ weights - intercept).square() / _RESIDUAL_DEGREES).sum(dim=1)

    return best_fit(regression.solver(r), losses)


def fit_scales(regression: RampRegression, r: Tensor, ramps: Tensor, held: Tensor) -> Fit:
    """Curves for log(1/scale), by Fisher scoring on |r|, which heavy tails upset less than r²."""
    typical = r.abs().mean(dim=0).clamp(min=1e-9)

    def step(log_s: Tensor) -> Callable[[float], Fit]:
        return regression.solver(log_s + 1 - (r.abs() / typical * log_s.exp()).clamp(max=_MAX_SIZE_RATIO))

    def losses(weights: Tensor, intercept: Tensor) -> Tensor:
        log_s = bounded(ramps @ weights + intercept)
        return (held.abs() / typical * log_s.exp() - log_s).sum(dim=1)

    fit = step(torch.zeros_like(r))
    for steps in range(2):
        weights, intercept = best_fit(fit, losses)
        if not (steps or weights.any() or intercept.any()):  # every further step would be this one again
            return weights, intercept
        fit = step(bounded(regression.centred @ weights + regression.mean @ weights + intercept))
    return best_fit(fit, losses)


def bounded(log_scale: Tensor) -> Tensor:
    """The logarithm of a scale, squeezed smoothly to within ±`MAX_LOG_SCALE`."""
    return log_scale * torch.rsqrt(1 + (log_scale / MAX_LOG_SCALE) ** 2)


def fit_shapes(u: Tensor, held: Tensor) -> tuple[Tensor, Tensor]:
    """g(u) = −pull·u + Σₖ weightₖ·sigmoidₖ(u) for each coordinate: weights (K, d) and pull − 1 (d,).

    The Hyvärinen loss is quadratic in these, so its minimum is one small linear solve for each coordinate.
    """

    def basis(at: Tensor) -> tuple[Tensor, Tensor]:
        """Values and slopes, of shape (d, K + 1, n)."""
        slopes, line = at.new_tensor(SLOPES)[:, None], at.T.contiguous()[:, None]
        value, slope = sigmoid_and_slope((line - at.new_tensor(CENTRES)[:, None]) * slopes)
        return torch.cat([value, -line], dim=1), torch.cat([slope * slopes, -torch.ones_like(line)], dim=1)

    u, held = u.float(), held.float()
    value, slope = basis(u)
    gram = (value @ value.mT).double() / len(u)
    gradient = slope.mean(dim=2) + gram[:, :, -1]
    held_value, held_slope = basis(held)
    identity = torch.eye(gram.shape[-1], dtype=gram.dtype)

    def fit(penalty: float) -> tuple[Tensor, Tensor]:
        regular = gram + 0.1 * penalty * identity
        extra = torch.linalg.solve(regular, -gradient)[:, -1].clamp(min=MIN_PULL - 1)
        rest = gradient[:, :-1] + regular[:, :-1, -1] * extra[:, None]
        return torch.linalg.solve(regular[:, :-1, :-1], -rest).T, extra

    def losses(weights: Tensor, extra: Tensor) -> Tensor:
        both = torch.cat([weights, extra[None]]).T[:, None].float()
        return (0.5 * (both @ held_value - held.T[:, None]) ** 2 + both @ held_slope).sum(dim=(0, 1))

    return best_fit(fit, losses)
