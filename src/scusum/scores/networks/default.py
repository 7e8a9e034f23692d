"""The additive network of `model=default`: a linear start, a curve for each channel, and a learned correction."""

import numpy as np
import torch
from torch import Tensor, nn

from scusum.data.trajectory import Array
from scusum.scores.networks import additive, default_compiled, elliptical
from scusum.scores.networks.additive import bounded, sigmoid_and_slope
from scusum.scores.networks.base import Parts, Program, Sample, Terms, along
from scusum.scores.networks.shaped import ShapedNetwork
from scusum.scores.networks.two_layer import context_network, zeroed

# Wide data gets fewer knots, and very wide data none, as the curves cost as much as all the rest.
# The shapes in saved networks follow from these numbers.
_USUAL_RAMPS, _MAX_RAMPS, _MIN_KNOTS = 512, 1024, 3
_START_VALUES = 12_000_000  # ramps over all pairs of the closed-form start: 100 MB
_CLEARLY_LIKELIER = 0.02  # nats a pair, by which the Student law must beat the product of shapes


class AdditiveScore(ShapedNetwork):
    """With the mean m, the inverse scale s and the bias c functions of x, and e = r − m:

        ψ = s ⊙ g(s ⊙ e) + W₂ σ(W₁e + c)
        vᵀ(∂ψ/∂r)v = Σᵢ vᵢ² sᵢ² gᵢ′ + Σₕ σ′ₕ (W₁v)ₕ (W₂ᵀv)ₕ

    m and log s are sums of piecewise linear curves, one for each input, plus the output of a context
    network of any depth. gᵢ is the score of noise coordinate i. The curves and g are fitted in closed form;
    gradient steps refine g and learn the context network and the hidden layer, both from zero. The exact
    Hyvärinen term of every direction v costs two matrix products, whatever d is.

    Without its hidden layer ψ is the score of a product of one-dimensional densities, which can be normalised.
    That is the network's density, unless a multivariate Student law of s ⊙ e fits the data clearly better.

    `width` and `depth` are those of the context network, `units` is the size of the hidden layer, and `knots`
    is the most pieces that a curve has.
    """

    ramp_gain: Tensor
    ramp_shift: Tensor
    curves: Tensor
    curve_bias: Tensor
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
    ) -> None:
        super().__init__(dim, order, shape)
        inputs = order * dim
        knots = min(knots, max(_USUAL_RAMPS // inputs, _MIN_KNOTS))
        self.knots = knots if inputs * knots <= _MAX_RAMPS else 0
        self.sizes = [2 * dim, units]
        self.context = context_network(inputs, width, depth, sum(self.sizes))
        self.inward = nn.Linear(dim, units)
        self.outward = zeroed(nn.Linear(units, dim, bias=False))
        for name, value in {
            "ramp_gain": torch.zeros(inputs, self.knots),
            "ramp_shift": torch.zeros(inputs, self.knots),
            "curves": torch.zeros(inputs * self.knots, 2 * dim),
            "curve_bias": torch.zeros(2 * dim),
            "student": torch.zeros(2),  # its ν and spread; zeros for the product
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

    def _conditions(self, r: Tensor, x: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The centred residual e (n, d), the inverse scale s (n, d) and the hidden bias c (n, units)."""
        learned, c = self.context(x.clamp(self.lowest, self.highest)).split(self.sizes, dim=1)
        m, log_s = (torch.addmm(self.curve_bias, self._ramps(x), self.curves) + learned).chunk(2, dim=1)
        return torch.addcmul(r, m, self.live, value=-1), (bounded(log_s) * self.live).exp(), c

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
        # Parts that training left at zero are left out.
        layers: list[tuple[Tensor, Tensor]]
        layers = [(one.bias, one.weight) for one in self.context if isinstance(one, nn.Linear)]
        units = len(self.inward.bias) if directions is not None and self.outward.weight.any() else 0
        bias, weight = (part[: 2 * self.dim + units] for part in layers.pop())
        layers = [*layers, (bias, weight)] if units or bias.any() or weight.any() else []
        listed, curves = default_compiled.curve_parts(self.curves)
        own: list[Array | Tensor] = [self.ramp_gain, self.ramp_shift, curves, self.curve_bias]
        own += [*(part for layer in layers for part in layer), self.student]
        if directions is not None:
            own += [directions.T, directions.T**2, self.inward.bias, self.inward.weight * self.live]
            own += [self.outward.weight * self.live[:, None], self.bends(directions).T]
        sizes = [self.dim, self.knots, listed, units, *(len(bias) for bias, _ in layers)]
        return Program(default_compiled.forward, self.packed(centre, scale, own), np.array(sizes, np.int64))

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

    def innovation(self, r: Tensor, x: Tensor) -> Tensor:
        e, s, _ = self._conditions(r, x)
        return s * e

    def parts(self, r: Tensor, x: Tensor) -> Parts:
        e, s, _ = self._conditions(r, x)
        return Parts.of(self.field(r, x), r, r - e, s.log())

    def precision(self, sample: Sample) -> Tensor:
        s = self._conditions(self.whiten(*sample), sample.x)[1]
        return (self.whitener * (s * s).mean(dim=0) * self.information) @ self.whitener.T
