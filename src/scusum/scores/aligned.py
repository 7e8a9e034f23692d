"""A model as a detector sees it: in the detector's order of channels."""

from collections.abc import Callable, Sequence
from dataclasses import asdict
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from scusum.data.channels import channel_order
from scusum.data.notes import quoted
from scusum.data.trajectory import Array
from scusum.errors import InputError
from scusum.scores.fast import FastScorer, in_parallel
from scusum.scores.model import Model
from scusum.scores.profile import Profile


class AlignedModel:
    """Takes y of shape (n, d) and x of shape (n, k·d), for any k that is at least the model's order.

    Args:
        model: The regime's model.
        columns: Where each of the model's channels stands in a frame.

    Attributes:
        context: (d,), true in the columns of a frame that are not scored.
        profile: The model's, in the order of a frame.
    """

    def __init__(self, model: Model, columns: Sequence[int]) -> None:
        self.model = model
        self.columns = np.asarray(columns)
        self.places = np.argsort(self.columns)
        self.gather = model.inputs.gather(model.scaling, self.columns)
        self.context = ~np.isin(self.places, model.inputs.watched)
        self.profile = Profile(**{name: value[self.places] for name, value in asdict(model.profile).items()})
        self.lags = np.array(model.lags)
        self._same_order = bool((self.columns == np.arange(len(columns))).all())

    @classmethod
    def like(cls, model: Model, name: str, pre: Model) -> "AlignedModel":
        """A regime's model in the channel order of `pre`."""
        columns: Sequence[int] = range(len(pre.channels))
        if model.named and pre.named:
            # Both ways round, so that a channel that either one lacks is named.
            channel_order(model.channels, pre.channels, f"regime {name!r}", "regime 'pre'")
            columns = channel_order(pre.channels, model.channels, "regime 'pre'", f"regime {name!r}")
        elif len(model.channels) != len(pre.channels):
            raise InputError(
                f"Regime 'pre' has {len(pre.channels)} channels and regime {name!r} has {len(model.channels)}. "
                "Train both on the same channels; columns=[…] and ignore=[…] choose them."
            )
        if {columns[place] for place in model.inputs.context} != set(pre.inputs.context):
            raise InputError(
                f"Regime 'pre' has context=[{quoted(pre.context)}] and regime {name!r} has "
                f"context=[{quoted(model.context)}], so their scores cannot be compared. Give both the same context."
            )
        return cls(model, columns)

    @cached_property
    def _fast(self) -> FastScorer:
        return FastScorer(self.model.network, self.gather)

    def _in_frame_order(self, watched: Array) -> Array:
        values = self.model.all_channels(watched.reshape(-1, self.model.network.dim))
        return values if self._same_order else values[:, self.places]

    def evaluate(self, function: Callable[[Tensor, Tensor], Tensor], y: Array, x: Array) -> Array:
        """`function(r, x)` of the network, for pairs in the data's units."""
        network = self.model.network
        return self.model.evaluate(lambda y, x: function(network.whiten(y, x), x), y, x, self.gather)

    def innovations(self, y: Array, x: Array) -> Array:
        """(n, d): the standardised part of y that x does not explain, and 0 for context."""
        if self._fast.pays(len(y)):
            return self._in_frame_order(in_parallel(self._fast.innovations, y, x))
        return self._in_frame_order(self.evaluate(self.model.network.innovation, y, x))

    @cached_property
    def _fast_parts(self) -> FastScorer:
        return FastScorer(self.model.network, self.gather, torch.ones_like(self.model.network.step))

    def parts(self, y: Array, x: Array) -> Array:
        """(n, 4, d): the network's score, innovation, prediction and log-scale, and 0 for context."""
        if self._fast_parts.pays(len(y)):
            found = in_parallel(self._fast_parts.parts, y, x)
        else:
            found = self.evaluate(lambda r, x: torch.cat(self.model.network.parts(r, x), dim=1), y, x)
        return self._in_frame_order(found).reshape(len(y), 4, -1)

    def log_density_terms(self, y: Array, x: Array, live: bool = True) -> Array:
        """(n, d): each channel's share of log p(y|x), and 0 for context. For `live`, see `FastScorer.pays`."""
        if self._fast.pays(len(y), live):
            return self._in_frame_order(in_parallel(self._fast.log_density_terms, y, x))
        network = self.model.network
        terms = self.evaluate(network.log_density_terms, y, x).reshape(-1, network.dim)
        return self._in_frame_order(terms - np.log(self.gather.scale[-network.dim :]))

    def precision(self) -> Array:
        """The mean precision F in the data's units: (d, d), or (d,) for a diagonal. Context has 1, unmixed."""
        precision, scale = self.model.precision, self.gather.scale[-self.gather.dim :]
        watched = self.columns[self.model.inputs.watched]
        if precision.ndim == 1:
            whole: Array = np.ones(len(self.columns))
            whole[watched] = precision / scale**2
        else:
            whole = np.eye(len(self.columns))
            whole[np.ix_(watched, watched)] = precision / scale / scale[:, None]
        return whole

    def directions(self, directions: Array) -> Tensor:
        """A direction for each channel, (d, d) or a (d,) diagonal, as the network's `terms` takes the watched."""
        if directions.ndim == 1 and self._same_order:
            return self.model.directions(directions)
        matrix = np.diag(directions) if directions.ndim == 1 else directions
        return self.model.directions(matrix[np.ix_(self.columns, ~self.context)])
