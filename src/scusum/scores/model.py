"""One regime's score model, in the data's own units, and its checkpoint."""

import os
from collections.abc import Callable, Iterator, Mapping
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from scusum.data.trajectory import Array
from scusum.errors import InputError
from scusum.scores.inputs import Gather, Inputs, Scaling
from scusum.scores.networks.base import Sample, ScoreNetwork
from scusum.scores.profile import Profile
from scusum.storage import archive


@dataclass(frozen=True)
class HeldOut:
    """Runs of frames, and the model that did not train on them: None for the checkpoint's own."""

    runs: list[Array]
    model: "Model | None" = None


@dataclass(eq=False, repr=False)
class Model:
    """One regime's conditional score ψ(y, x) ≈ ∇_y log p(y|x), as `scusum.train` and `scusum.load` give it.

    Its methods take n pairs in the data's units. y is (n, d). x is the frames before each y, oldest first:
    (n, order, d), or (n, d) at order 1. A model whose order was chosen for it also takes (n, d), and then
    answers with a closed-form fit that knows only that one frame.

    The methods `score`, `hyvarinen`, `log_likelihood` and `save` are public, and so are these:

    Attributes:
        channels: The names of the d channels, context included.
        context: The names of the channels that are conditioned on and not scored.
        order: The furthest frame back that the model uses.
        lags: Every frame back that it uses, in ascending order.
        automatic_order: Whether `order=auto` chose them.
        metrics: The figures of the best epoch.
        history: A row of figures for each epoch.

    Examples:
        >>> import scusum
        >>> frames = np.random.default_rng(0).normal(0, 2, (2_000, 3))
        >>> model = scusum.train(frames, model="linear", trainer={"max_epochs": 0})
        >>> model.score(y=[[4.0, -4.0, 8.0]], x=[[0.0, 0.0, 0.0]]).round()  # −y/2²
        array([[-1.,  1., -2.]])
    """

    network: ScoreNetwork
    architecture: dict[str, Any]
    channels: list[str]
    named: bool
    scaling: Scaling
    profile: Profile
    precision: Array  # the mean precision of the scaled watched channels
    landmarks: Array  # some training frames, which mark where the regime goes
    period: float | None = None
    held_out: list[HeldOut] = field(default_factory=list)
    provenance: dict[str, Any] = field(default_factory=dict)
    metrics: dict[str, Any] = field(default_factory=dict)
    history: list[dict[str, float]] = field(default_factory=list)
    selection: Inputs | None = None  # None for every channel of the network's own order
    automatic_order: bool = False
    first_order: "Model | None" = None  # answers for an x of one frame, if the chosen order is higher

    def __repr__(self) -> str:
        return f"Model({self.architecture['name']}, {len(self.channels)} channels, order={self.order})"

    @cached_property
    def inputs(self) -> Inputs:
        return self.selection or Inputs.consecutive(len(self.channels), self.network.order)

    @cached_property
    def gather(self) -> Gather:
        return self.inputs.gather(self.scaling)

    @property
    def order(self) -> int:
        return self.inputs.order

    @property
    def lags(self) -> list[int]:
        return list(self.inputs.lags)

    @property
    def context(self) -> list[str]:
        return [self.channels[place] for place in self.inputs.context]

    def score(self, y: ArrayLike, x: ArrayLike) -> Array:
        """The conditional score ψ(y, x).

        Args:
            y: (n, d) frames.
            x: The frames before each.

        Returns:
            An array in the shape of y, with 0 for context channels.
        """
        model, pairs = self._checked(y, x)
        scaled = model.evaluate(model.network, *pairs).reshape(-1, model.network.dim)
        return (self.all_channels(scaled) / model.scaling.scale).reshape(np.shape(y))

    def hyvarinen(self, y: ArrayLike, x: ArrayLike) -> Array:
        """The conditional Hyvärinen score S_H = ½‖ψ‖² + div_y ψ, equation (2) of the paper.

        Args:
            y: (n, d) frames.
            x: The frames before each.

        Returns:
            (n,) scores, which are lower for pairs that the model expects.
        """
        model, pairs = self._checked(y, x)
        network, plain = model.network, model.directions(np.ones(len(self.channels)))
        return model.evaluate(lambda y, x: network.hyvarinen(network.whiten(y, x), x, plain), *pairs)

    def log_likelihood(self, y: ArrayLike, x: ArrayLike) -> Array:
        """The log-density log p(y|x), for a model whose score is that of a density.

        Args:
            y: (n, d) frames.
            x: The frames before each.

        Returns:
            (n,) values.
        """
        if not self.network.has_density:
            raise InputError(
                f"model={self.architecture['name']} learns a score and has no likelihood. "
                "Use model=linear or model=truth, or statistic=hyvarinen."
            )
        model, pairs = self._checked(y, x)
        network = model.network
        terms = model.evaluate(lambda y, x: network.log_density_terms(network.whiten(y, x), x), *pairs)
        return (terms.reshape(-1, network.dim) - np.log(model.scaling.scale[self.inputs.watched])).sum(axis=1)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a checkpoint that `scusum.load` opens.

        Args:
            path: The file. An earlier one is replaced only once the new one is whole.
        """
        archive.write(path, self.to_dict())

    def directions(self, in_data_units: Array) -> Tensor:
        """Directions, (d, k) or a (d,) diagonal, as the network's `terms` takes them."""
        scaled = (in_data_units.T / self.scaling.scale).T[self.inputs.watched]
        return self.network.carry(torch.from_numpy(scaled).to(self.network.step))

    def all_channels(self, watched: Array) -> Array:
        """(n, d) from a column for each watched channel, with 0 for context."""
        if not self.inputs.context:
            return watched
        values = np.zeros((len(watched), len(self.channels)))
        values[:, self.inputs.watched] = watched
        return values

    def samples(self, y: Array, x: Array, gather: Gather | None = None, rows: int = 0) -> Iterator[Sample]:
        """The network's pairs, in batches small enough to stay in the processor's cache."""
        like, rows = self.network.step, rows or self.network.scoring_rows
        gather = gather or self.gather
        for start in range(0, len(y), rows):
            yield gather.sample(y[start : start + rows], x[start : start + rows], like.dtype, like.device)

    def evaluate(
        self, function: Callable[[Tensor, Tensor], Tensor], y: Array, x: Array, gather: Gather | None = None
    ) -> Array:
        """`function(y, x)` of the network's pairs, for pairs in the data's units."""
        with torch.no_grad():
            parts = [function(*sample) for sample in self.samples(y, x, gather)]
        return torch.cat(parts).detach().cpu().double().numpy() if parts else np.zeros(0)

    def _checked(self, y: ArrayLike, x: ArrayLike) -> tuple["Model", tuple[Array, Array]]:
        """The model that answers for these pairs, and the pairs as (n, d) and (n, order·d)."""
        d = len(self.channels)
        try:
            y, x = np.asarray(y, np.float64), np.asarray(x, np.float64)
        except (TypeError, ValueError) as error:
            raise InputError(f"y and x must be arrays of numbers: {error}") from error
        n = len(y) if y.ndim > 1 else -1
        model = self.first_order if self.first_order is not None and x.size == y.size else self
        if y.size != n * d or x.ndim < 2 or len(x) != n or x.size != n * d * model.order:
            wanted = f"(n, {d})" if self.order == 1 else f"(n, {self.order}, {d})"
            raise InputError(f"y must be (n, {d}) and x {wanted}, but they are {y.shape} and {x.shape}.")
        return model, (y.reshape(n, d), x.reshape(n, d * model.order))

    def without_held_out(self) -> "Model":
        return replace(self, held_out=[])

    def to_dict(self) -> dict[str, Any]:
        content = {
            "architecture": self.architecture,
            "order": self.order,
            "lags": self.lags,
            "context": list(self.inputs.context),
            "automatic_order": self.automatic_order,
            "first_order": self.first_order and self.first_order.to_dict(),
            "shape": self.network.shape,
            "weights": self.network.state_dict(),
            "channels": self.channels,
            "named": self.named,
            "scaling": asdict(self.scaling),
            "profile": asdict(self.profile),
            "precision": self.precision,
            "landmarks": self.landmarks,
            "period": self.period,
            "held_out": [
                {"runs": part.runs, "model": part.model and part.model.to_dict()} for part in self.held_out
            ],
            "provenance": self.provenance,
            "metrics": self.metrics,
            "history": self.history,
        }
        return archive.stamped(archive.CHECKPOINT, archive.plain(content))

    @classmethod
    def from_dict(cls, content: Mapping[str, Any]) -> "Model":
        def arrays(name: str) -> dict[str, Array]:
            return {key: value.numpy() for key, value in content[name].items()}

        shape = tuple(content["shape"]) if content["shape"] else None
        lags = content.get("lags", range(1, content["order"] + 1))
        inputs = Inputs(len(content["channels"]), tuple(lags), tuple(content.get("context", ())))
        with torch.random.fork_rng(devices=[]):  # loading must not move the caller's random numbers
            network = inputs.network(content["architecture"], shape)
        network.to(network.scoring_dtype).requires_grad_(False).eval().load_state_dict(content["weights"])
        return cls(
            network=network,
            architecture=dict(content["architecture"]),
            channels=list(content["channels"]),
            named=content["named"],
            scaling=Scaling(**arrays("scaling")),
            profile=Profile(**arrays("profile")),
            precision=content["precision"].numpy(),
            landmarks=content["landmarks"].numpy(),
            period=content["period"],
            held_out=[
                HeldOut([run.numpy() for run in part["runs"]], part["model"] and cls.from_dict(part["model"]))
                for part in content["held_out"]
            ],
            provenance=content["provenance"],
            metrics=content["metrics"],
            history=content["history"],
            selection=inputs,
            automatic_order=content.get("automatic_order", False),
            first_order=content.get("first_order") and cls.from_dict(content["first_order"]),
        )


def load_model(path: str | os.PathLike[str]) -> Model:
    """The model in a checkpoint file."""
    content = archive.read(path, archive.CHECKPOINT)
    with archive.unpacking(os.fspath(path)):
        return Model.from_dict(content)
