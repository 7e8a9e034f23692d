"""One regime's score model, in the data's own units, and its checkpoint."""

import os
from collections.abc import Callable, Iterator, Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from scusum.data.trajectory import Array
from scusum.errors import InputError
from scusum.scores.networks import build_network
from scusum.scores.networks.base import Sample, ScoreNetwork
from scusum.scores.profile import Profile
from scusum.storage import archive


@dataclass(frozen=True)
class Scaling:
    """The network sees (frame − centre) / scale."""

    centre: Array
    scale: Array

    def apply(self, y: Array, x: Array, dtype: torch.dtype, device: torch.device | str = "cpu") -> Sample:
        order = x.shape[1] // y.shape[1]
        # In float64, so that a large offset costs no precision.
        y, x = (y - self.centre) / self.scale, (x - np.tile(self.centre, order)) / np.tile(self.scale, order)
        return Sample(torch.from_numpy(y).to(device, dtype), torch.from_numpy(x).to(device, dtype))


@dataclass(frozen=True)
class HeldOut:
    """Runs of frames, and the model that did not train on them: None for the checkpoint's own."""

    runs: list[Array]
    model: "Model | None" = None


@dataclass(eq=False, repr=False)
class Model:
    """A conditional score ∇_y log p(y|x).

    `score`, `hyvarinen`, `log_likelihood`, `save`, `channels`, `order`, `metrics` and `history` are public.
    """

    network: ScoreNetwork
    architecture: dict[str, Any]
    channels: list[str]
    named: bool
    scaling: Scaling
    profile: Profile
    precision: Array  # the mean precision of scaled frames
    landmarks: Array  # some training frames, which mark where the regime goes
    period: float | None = None
    held_out: list[HeldOut] = field(default_factory=list)
    provenance: dict[str, Any] = field(default_factory=dict)
    metrics: dict[str, Any] = field(default_factory=dict)
    history: list[dict[str, float]] = field(default_factory=list)

    def __repr__(self) -> str:
        return f"Model({self.architecture['name']}, {len(self.channels)} channels, order={self.order})"

    @property
    def order(self) -> int:
        return self.network.order

    def score(self, y: ArrayLike, x: ArrayLike) -> Array:
        """∇_y log p(y|x), in the shape of y. With `order=k`, x is (n, k, d), oldest frame first."""
        return (self.evaluate(self.network, *self._checked(y, x)) / self.scaling.scale).reshape(np.shape(y))

    def hyvarinen(self, y: ArrayLike, x: ArrayLike) -> Array:
        """The paper's S_H = ½‖ψ‖² + div_y ψ, of shape (n,)."""
        network, plain = self.network, self.directions(np.ones(len(self.channels)))
        return self.evaluate(
            lambda y, x: network.hyvarinen(network.whiten(y, x), x, plain), *self._checked(y, x)
        )

    def log_likelihood(self, y: ArrayLike, x: ArrayLike) -> Array:
        """log p(y|x), of shape (n,), for a model that has a density."""
        if not self.network.has_density:
            raise InputError(
                f"model={self.architecture['name']} learns a score and has no likelihood. "
                "Use model=linear or model=truth, or statistic=hyvarinen."
            )
        network = self.network
        terms = self.evaluate(
            lambda y, x: network.log_density_terms(network.whiten(y, x), x), *self._checked(y, x)
        )
        return (terms.reshape(-1, network.dim) - np.log(self.scaling.scale)).sum(axis=1)

    def save(self, path: str | os.PathLike[str]) -> None:
        archive.write(path, self.to_dict())

    def directions(self, in_data_units: Array) -> Tensor:
        """Directions, (d, k) or a (d,) diagonal, as the network's `terms` takes them."""
        scaled = (in_data_units.T / self.scaling.scale).T
        return self.network.carry(torch.from_numpy(scaled).to(self.network.step))

    def samples(self, y: Array, x: Array, rows: int | None = None) -> Iterator[Sample]:
        """Scaled pairs, in batches small enough to stay in the processor's cache."""
        like, rows = self.network.step, rows or self.network.scoring_rows
        for start in range(0, len(y), rows):
            yield self.scaling.apply(
                y[start : start + rows], x[start : start + rows], like.dtype, like.device
            )

    def evaluate(self, function: Callable[[Tensor, Tensor], Tensor], y: Array, x: Array) -> Array:
        with torch.no_grad():
            parts = [function(*sample) for sample in self.samples(y, x)]
        return torch.cat(parts).cpu().double().numpy() if parts else np.zeros(0)

    def _checked(self, y: ArrayLike, x: ArrayLike) -> tuple[Array, Array]:
        d = len(self.channels)
        try:
            y, x = np.asarray(y, np.float64), np.asarray(x, np.float64)
        except (TypeError, ValueError) as error:
            raise InputError(f"y and x must be arrays of numbers: {error}") from error
        n = len(y) if y.ndim > 1 else -1
        if y.size != n * d or x.ndim < 2 or len(x) != n or x.size != n * d * self.order:
            wanted = f"(n, {d})" if self.order == 1 else f"(n, {self.order}, {d})"
            raise InputError(f"y must be (n, {d}) and x {wanted}, but they are {y.shape} and {x.shape}.")
        return y.reshape(n, d), x.reshape(n, d * self.order)

    def without_held_out(self) -> "Model":
        return replace(self, held_out=[])

    def to_dict(self) -> dict[str, Any]:
        content = {
            "architecture": self.architecture,
            "order": self.order,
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
        with torch.random.fork_rng(devices=[]):  # loading must not move the caller's random numbers
            network = build_network(
                content["architecture"], len(content["channels"]), content["order"], shape
            )
        network.to(network.scoring_dtype).requires_grad_(False).load_state_dict(content["weights"])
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
        )


def load_model(path: str | os.PathLike[str]) -> Model:
    content = archive.read(path, archive.CHECKPOINT)
    with archive.unpacking(os.fspath(path)):
        return Model.from_dict(content)
