"""A model as a detector sees it: in the detector's order of channels."""

from collections.abc import Callable, Sequence
from dataclasses import asdict

import numpy as np
from torch import Tensor

from scusum.data.channels import channel_order
from scusum.data.trajectory import Array
from scusum.errors import InputError
from scusum.scores.model import Model
from scusum.scores.networks.default_compiled import SinglePair, supports
from scusum.scores.profile import Profile


class AlignedModel:
    """Takes pairs of any order that is at least the model's own."""

    def __init__(self, model: Model, columns: Sequence[int]) -> None:
        self.model = model
        self.columns = np.asarray(columns)  # where each of the model's channels stands in a frame
        self.places = np.argsort(self.columns)
        self._same_order = bool((self.columns == np.arange(len(columns))).all())
        self.profile = Profile(**{name: value[self.places] for name, value in asdict(model.profile).items()})

    @classmethod
    def like(cls, model: Model, name: str, pre: Model) -> "AlignedModel":
        """A regime's model in the channel order of `pre`."""
        if model.named and pre.named:
            # Both ways round, so that a channel that either one lacks is named.
            channel_order(model.channels, pre.channels, f"regime {name!r}", "regime 'pre'")
            return cls(model, channel_order(pre.channels, model.channels, "regime 'pre'", f"regime {name!r}"))
        if len(model.channels) != len(pre.channels):
            raise InputError(
                f"Regime 'pre' has {len(pre.channels)} channels and regime {name!r} has {len(model.channels)}. "
                "Train both on the same channels; columns=[…] and ignore=[…] choose them."
            )
        return cls(model, range(len(pre.channels)))

    def own(self, y: Array, x: Array) -> tuple[Array, Array]:
        d = len(self.columns)
        x = x[:, -self.model.order * d :]
        if self._same_order:
            return y, x
        return y[:, self.columns], x.reshape(len(x), -1, d)[:, :, self.columns].reshape(x.shape)

    def evaluate(self, function: Callable[[Tensor, Tensor], Tensor], y: Array, x: Array) -> Array:
        """`function(r, x)` of the network, for pairs in the data's units."""
        network = self.model.network
        return self.model.evaluate(lambda y, x: function(network.whiten(y, x), x), *self.own(y, x))

    def innovations(self, y: Array, x: Array) -> Array:
        if not len(y):
            return np.zeros_like(y)
        return self.evaluate(self.model.network.innovation, y, x)[:, self.places]

    def log_density_terms(self, y: Array, x: Array) -> Array:
        terms = self.evaluate(self.model.network.log_density_terms, y, x).reshape(y.shape)
        return (terms - np.log(self.model.scaling.scale))[:, self.places]

    def single_pair(self, carried: Tensor | None = None) -> SinglePair | None:
        """The network's compiled pass for one pair at a time, if it has one."""
        network, scaling = self.model.network, self.model.scaling
        if not supports(network):
            return None
        return SinglePair(network, scaling.centre, scaling.scale, self.columns, carried)

    def precision(self) -> Array:
        """The mean precision F in the data's units: (d, d), or (d,) for a diagonal."""
        precision, scale = self.model.precision, self.model.scaling.scale
        if precision.ndim == 1:
            return (precision / scale**2)[self.places]
        return (precision / scale / scale[:, None])[np.ix_(self.places, self.places)]

    def directions(self, directions: Array) -> Tensor:
        if directions.ndim == 1 and not self._same_order:
            directions = np.diag(directions)
        return self.model.directions(directions[self.columns])
