"""The contract of a score network."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple, Self

import torch
from torch import Tensor, nn

from scusum.compiled import compiled
from scusum.data.trajectory import Array

_BATCH_NORMS = (nn.BatchNorm1d, nn.BatchNorm2d, nn.BatchNorm3d, nn.SyncBatchNorm)


class Sample(NamedTuple):
    """Scaled pairs: y is (n, d) and x is (n, order·d)."""

    y: Tensor
    x: Tensor

    def thinned(self, most: int) -> "Sample":
        """At most this many of the pairs, evenly spaced."""
        every = max(-(-len(self.y) // most), 1)
        return Sample(self.y[::every], self.x[::every])

    def to(self, like: Tensor) -> "Sample":
        """With the type and the device of `like`."""
        return Sample(self.y.to(like), self.x.to(like))


class Terms(NamedTuple):
    """For each pair and each direction c, of shape (n, k)."""

    hyvarinen: Tensor  # ½(cᵀψ)² + cᵀ(∂ψ/∂y)c
    precision: Tensor | None = None  # cᵀF(x)c, if the network knows its precision at x


class Parts(NamedTuple):
    """What a network makes of n pairs. Each is (n, d), in units of the noise that it expects given x."""

    score: Tensor  # ψ = ∇ᵤ log p
    innovation: Tensor  # u, the part of y that x does not explain
    prediction: Tensor  # the part that it does, beyond any linear start; a function of x
    log_scale: Tensor  # the logarithm of the inverse size of that noise; a function of x

    @classmethod
    def of(cls, psi: Tensor, r: Tensor, m: Tensor, log_s: Tensor) -> "Parts":
        """From the score in r, and the mean m and inverse scale s of r given x."""
        s = log_s.exp()
        return cls(psi / s, (r - m) * s, m * s, log_s)


class Program(NamedTuple):
    """A compiled pass with its weights, as `scusum.scores.fast.FastScorer` runs it.

    `function(weights, sizes, places, y, x, wanted, block, out)` takes n pairs in the data's units, `block` at a
    time. Into out[0], of shape (n, d), it writes the innovations, the log-density terms or the Hyvärinen terms,
    as `wanted` says. With the last, out[1] gets the precisions. For the `Parts`, out[0] is (n, 4·d).
    """

    function: compiled
    weights: Array
    sizes: Array


def along(vectors: Tensor, directions: Tensor | None) -> Tensor:
    """Components along (d, k) directions. A (d,) tensor stands for a diagonal, and None for the identity."""
    if directions is None:
        return vectors
    return vectors * directions if directions.ndim == 1 else vectors @ directions


def as_matrix(directions: Tensor | None, like: Tensor) -> Tensor:
    """Directions as (d, k) columns, with the type and the device of `like`, whose last axis has size d."""
    return along(torch.eye(like.shape[-1], dtype=like.dtype, device=like.device), directions)


class ScoreNetwork(nn.Module, ABC):
    """ψ(y, x) ≈ ∇_y log p(y|x), the conditional score of equation (1) of the paper, on scaled frames.

    A network works on a residual r = `whiten(y, x)`, a fixed affine map of y, and `field(r, x)` is the
    score in r. Only `field` has to be written: the rest has defaults, which a network overrides where it
    knows a closed form. With G = CCᵀ, the Hyvärinen score ½ψᵀGψ + tr(G ∂ψ/∂r) is the sum of `terms`.
    Throughout, y and r are (n, d), and x is (n, order·d) with the latest frame last.

    The class attributes say what a network can do. Training and detection read them, and never its name or class.

    Args:
        dim: The number of channels d.
        order: The number of rows of size d in x.
        shape: That of a frame which is an image, or None.
    """

    title = ""  # what a summary calls it, if `model=default` may stand for it
    has_density = False  # whether the score is exactly that of `log_density_terms`
    has_density_terms = False  # whether there are any; they may leave out a part of the network
    knows_precision = False  # whether `terms` gives the precision at x
    has_fitted_start = False  # whether `start` gives a usable model, to keep if gradient steps gain nothing
    start_steps = 0  # the most steps of its own `descent` that its start needs
    descent: Any = None  # the subclass of `Descent` that says what they minimise; None for the surrogate loss
    shares_trunk = False  # whether the regimes of a detector are trained in one run; see `share_trunk`
    stand_in = "default"  # the network whose closed form chooses the lags for this one
    choices: tuple[str, ...] = ()  # the settings that pick a `variant`: 0 for none, or "auto" to ask the data
    dense = True  # whether it has a weight for each input; if not, it shares weights among the pixels
    scaling = "channels"  # what is standardised: "channels", the "planes" of an image, or "nothing"
    context_rows = 0  # how many leading rows of x, of size d each, hold context and not an earlier frame
    rate_share = 1.0  # of optimizer.lr
    scoring_dtype = torch.float64
    scoring_rows = 1024
    step: Tensor

    def __init__(self, dim: int, order: int, shape: tuple[int, ...] | None) -> None:
        super().__init__()
        self.dim, self.order, self.shape = dim, order, shape
        self.register_buffer("step", torch.ones(dim))  # the size of r's noise, for denoising

    @classmethod
    def known_order(cls, settings: Mapping[str, Any]) -> int | None:
        """What `order=auto` means for a network with these settings, or None to search the data."""
        return None if cls.dense else 1

    @classmethod
    def variant(cls, **settings: Any) -> Callable[..., "ScoreNetwork"]:
        """A `partial` of the class that these settings stand for, which takes (dim, order, shape)."""
        return partial(cls, **settings)

    @classmethod
    def open_choices(cls, settings: Mapping[str, Any]) -> tuple[str, ...]:
        """Those of `choices` that are left to held-out data."""
        return ()

    @classmethod
    def for_source(cls, settings: Mapping[str, Any], kernel: str | None, regime: str) -> dict[str, Any]:
        """The settings, given the simulated kernel and the regime that the data is known to come from."""
        return dict(settings)

    @classmethod
    def start_regimes(
        cls, build: Callable[[], Self], training: Sequence[Sample], validation: Sequence[Sample]
    ) -> list[Self]:
        """A started network for each regime's pairs. `build` makes a new one."""
        networks = [build() for _ in training]
        for network, *samples in zip(networks, training, validation, strict=True):
            network.start(*samples)
        return networks

    @abstractmethod
    def field(self, r: Tensor, x: Tensor) -> Tensor:
        """∇_r log p(r|x), of shape (n, d)."""

    def start(self, training: Sample, validation: Sample) -> None:
        """Set whatever comes from the data in closed form, before the first gradient step."""
        step = (training.y - training.x[:, -self.dim :]).std(dim=0)
        self.step.copy_(step.clamp(min=max(0.1 * float(step.mean()), 1e-12)))

    def share_trunk(self, first: Self) -> None:
        """Take the very parameters of `first`, wherever the regimes of one detector have the same."""

    @classmethod
    def pool(cls, members: Sequence[Self], training: Sequence[Sample], validation: Sequence[Sample]) -> None:
        """Draw regimes that were trained together closer, as far as their validation pairs bear out."""

    def batch_norms(self) -> list[Any]:
        """The layers that normalise by running statistics."""
        return [layer for layer in self.modules() if isinstance(layer, _BATCH_NORMS)]

    def train(self, mode: bool = True) -> Self:
        super().train(mode)
        # Statistics of the batch would make one pair's score depend on the others, and the divergence wrong.
        for layer in self.batch_norms():
            layer.eval()
        return self

    @torch.no_grad()
    def track_statistics(self, r: Tensor, x: Tensor, afresh: bool = False) -> None:
        """Move the running statistics of `batch_norms` towards those of a batch, or `afresh` all the way."""
        layers = self.batch_norms()
        if not layers or len(r) < 2:
            return
        momenta = [layer.momentum for layer in layers]
        for layer in layers:
            layer.train().momentum = 1.0 if afresh else layer.momentum
        self.field(r, x)
        for layer, momentum in zip(layers, momenta, strict=True):
            layer.eval().momentum = momentum

    def finish(self, training: Sample) -> None:
        """Set whatever comes from the trained network in closed form."""

    def smooth(self, sample: Sample, generator: torch.Generator) -> Sample:
        """The sample with whatever noise it needs to have a density."""
        return sample

    def whiten(self, y: Tensor, x: Tensor) -> Tensor:
        """The residual r that the network works on."""
        return y

    def carry(self, directions: Tensor) -> Tensor:
        """Directions in y, as directions in r."""
        return directions

    def forward(self, y: Tensor, x: Tensor) -> Tensor:
        """The score in y, of shape (n, d)."""
        return self.field(self.whiten(y, x), x)

    def terms(self, r: Tensor, x: Tensor, directions: Tensor | None = None) -> Terms:
        """The Hyvärinen score's share for each of the `directions`, which are given as `along` takes them."""
        columns = as_matrix(directions, r)
        psi, pull_back = torch.func.vjp(lambda at: self.field(at, x), r)[:2]
        curvature = [pull_back(c.expand_as(r))[0] @ c for c in columns.T]
        return Terms(0.5 * (psi @ columns) ** 2 + torch.stack(curvature, dim=1))

    def hyvarinen(self, r: Tensor, x: Tensor, directions: Tensor | None = None) -> Tensor:
        """S_H = ½‖ψ‖² + div ψ, equation (2) of the paper, in the metric of the `directions`: (n,)."""
        return self.terms(r, x, directions).hyvarinen.sum(dim=1)

    def surrogate(self, r: Tensor, x: Tensor) -> Tensor:
        """The mean Hyvärinen score, for a gradient step: the surrogate loss, equation (15) of the paper."""
        return self.hyvarinen(r, x).mean()

    def innovation(self, r: Tensor, x: Tensor) -> Tensor:
        """The part of y that x does not explain: zero mean under the model, one value for each channel."""
        return -self.field(r, x) * self.step

    def parts(self, r: Tensor, x: Tensor) -> Parts:
        """What the tests of a detector without `post` are built from."""
        prediction = -self.innovation(torch.zeros_like(r), x)
        return Parts(self.field(r, x) * self.step, self.innovation(r, x), prediction, torch.zeros_like(r))

    def precision(self, sample: Sample) -> Tensor:
        """The mean precision F = E[ψψᵀ] in y: (d, d), or (d,) for a diagonal."""
        psi = self(*sample)
        second = psi.T @ psi / len(psi)
        return second + torch.diag(1e-6 * second.diag() + 1e-30)

    def program(self, centre: Array, scale: Array, directions: Tensor | None) -> Program | None:
        """The network's compiled pass, if it has one.

        Args:
            centre: What to subtract from each value of x and then of y.
            scale: What to divide each by.
            directions: (d, d), those of the Hyvärinen terms; None if these will not be asked for.
        """
        return None

    def log_density_terms(self, r: Tensor, x: Tensor) -> Tensor:
        """(n, d), whose sum over the channels is the logarithm of a normalised density of y given x."""
        raise NotImplementedError
