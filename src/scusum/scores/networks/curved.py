"""Networks that place and scale their noise by a curve of each input, and a learned correction."""

import torch
from torch import Tensor, nn

from scusum.data.trajectory import Array
from scusum.scores.networks import additive, curved_compiled
from scusum.scores.networks.additive import bounded
from scusum.scores.networks.base import Parts, Sample
from scusum.scores.networks.shaped import ShapedNetwork
from scusum.scores.networks.two_layer import context_network

# Wide data gets fewer knots, and very wide data none, as the curves cost as much as all the rest.
# The shapes in saved networks follow from these numbers.
_USUAL_RAMPS, _MAX_RAMPS, _MIN_KNOTS = 512, 1024, 3
_START_VALUES = 12_000_000  # ramps over all pairs of the closed-form start: 100 MB


class CurvedNetwork(ShapedNetwork):
    """Standardises the residual: u = s ⊙ (r − m), with the mean m and the inverse scale s functions of x.

    m and log s are sums of piecewise linear curves, one for each input, plus the output of a context network.
    The curves, and the score g of each coordinate of u, are fitted in closed form. The context network starts
    at zero. A subclass says how the coordinates of u depend on each other.

    Args:
        width: Of the context network.
        depth: Its number of hidden layers.
        knots: The most pieces that a curve has.
        further: The number of outputs c(x) that the context network has beside m and log s.
    """

    ramp_gain: Tensor
    ramp_shift: Tensor
    curves: Tensor
    curve_bias: Tensor

    def __init__(
        self,
        dim: int,
        order: int,
        shape: tuple[int, ...] | None,
        width: int,
        depth: int,
        knots: int,
        further: int,
    ) -> None:
        super().__init__(dim, order, shape)
        inputs = order * dim
        knots = min(knots, max(_USUAL_RAMPS // inputs, _MIN_KNOTS))
        self.knots = knots if inputs * knots <= _MAX_RAMPS else 0
        self.sizes = [2 * dim, further]
        self.context = context_network(inputs, width, depth, sum(self.sizes))
        for name, value in {
            "ramp_gain": torch.zeros(inputs, self.knots),
            "ramp_shift": torch.zeros(inputs, self.knots),
            "curves": torch.zeros(inputs * self.knots, 2 * dim),
            "curve_bias": torch.zeros(2 * dim),
        }.items():
            self.register_buffer(name, value)

    def start(self, training: Sample, validation: Sample) -> None:
        super().start(training, validation)
        most = _START_VALUES // (self.dim * max(self.order * self.knots, 8))
        generator = torch.Generator().manual_seed(0)
        training, validation = (
            self.smooth(sample.thinned(most), generator) for sample in (training, validation)
        )
        self.set_range(training)
        residuals = [self.whiten(*sample) for sample in (training, validation)]
        if self.knots:
            self._start_curves(training.x, validation.x, *residuals)
        u, held = (self.innovation(r, s.x) for r, s in zip(residuals, (training, validation), strict=True))
        weights, extra_pull = additive.fit_shapes(u, held)
        self.shape_weights.copy_(weights)
        self.log_pull.copy_(extra_pull.log1p())
        self.information.copy_(torch.where(self.live > 0, self.noise_score(u)[0].square().mean(dim=0), 1.0))

    def _start_curves(self, x: Tensor, held_x: Tensor, r: Tensor, held_r: Tensor) -> None:
        # Knots that are even in Gaussian units reach into the tails, where equal shares would not.
        shares = torch.special.ndtr(torch.linspace(-2.8, 2.8, self.knots + 1, dtype=x.dtype))
        edges = x.sort(dim=0).values[(shares * (len(x) - 1)).long()].T
        widths = edges.diff(dim=1)
        self.ramp_gain.copy_(torch.where(widths > 1e-6, 1 / widths, 0.0))
        self.ramp_shift.copy_(-edges[:, :-1] * self.ramp_gain)
        ramps, held_ramps = self._ramps(x), self._ramps(held_x)
        regression = additive.RampRegression(ramps, self.knots)
        means, mean_bias = additive.fit_means(regression, r, held_ramps, held_r)
        r, held_r = r - ramps @ means - mean_bias, held_r - held_ramps @ means - mean_bias
        scales, scale_bias = additive.fit_scales(regression, r, held_ramps, held_r)
        self.curves.copy_(torch.cat([means, scales], dim=1))
        self.curve_bias.copy_(torch.cat([mean_bias, scale_bias]))

    def _ramps(self, x: Tensor) -> Tensor:
        return torch.addcmul(self.ramp_shift, x[:, :, None], self.ramp_gain).clamp_(0, 1).flatten(1)

    def _context_of(self, x: Tensor) -> Tensor:
        """The context network's output. Until it has been trained that is its bias, and no layer need run."""
        *_, weight, bias = self.context.parameters()
        if (torch.is_grad_enabled() and weight.requires_grad) or weight.any():
            return self.context(x.clamp(self.lowest, self.highest))
        return bias.expand(len(x), -1)

    def _conditions(self, r: Tensor, x: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The centred residual e (n, d), the inverse scale s (n, d) and c (n, further)."""
        learned, c = self._context_of(x).split(self.sizes, dim=1)
        m, log_s = (torch.addmm(self.curve_bias, self._ramps(x), self.curves) + learned).chunk(2, dim=1)
        return torch.addcmul(r, m, self.live, value=-1), (bounded(log_s) * self.live).exp(), c

    def innovation(self, r: Tensor, x: Tensor) -> Tensor:
        e, s, _ = self._conditions(r, x)
        return s * e

    def parts(self, r: Tensor, x: Tensor) -> Parts:
        e, s, _ = self._conditions(r, x)
        return Parts.of(self.field(r, x), r, r - e, s.log())

    def precision(self, sample: Sample) -> Tensor:
        s = self._conditions(self.whiten(*sample), sample.x)[1]
        return (self.whitener * (s * s).mean(dim=0) * self.information) @ self.whitener.T

    def _condition_weights(self, further: int) -> tuple[list[Array | Tensor], list[int]]:
        """What `curved_compiled.conditions` takes, for so many outputs c: weights, and the last of the sizes."""
        layers: list[tuple[Tensor, Tensor]]
        layers = [(one.bias, one.weight) for one in self.context if isinstance(one, nn.Linear)]
        bias, weight = (part[: 2 * self.dim + further] for part in layers.pop())
        # A context network that training left at zero is left out.
        layers = [*layers, (bias, weight)] if further or bias.any() or weight.any() else []
        listed, curves = curved_compiled.curve_parts(self.curves)
        weights: list[Array | Tensor] = [self.ramp_gain, self.ramp_shift, curves, self.curve_bias]
        weights += [part for layer in layers for part in layer]
        return weights, [self.knots, listed, *(len(bias) for bias, _ in layers)]
