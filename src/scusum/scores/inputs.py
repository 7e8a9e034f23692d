"""Which values of a window of frames a network is given, and in what units."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import torch

from scusum.data.trajectory import Array
from scusum.scores.networks import build_network
from scusum.scores.networks.base import Sample, ScoreNetwork


@dataclass(frozen=True)
class Scaling:
    """The network sees (frame − centre) / scale.

    Attributes:
        centre: (d,), in the data's units.
        scale: (d,), likewise.
    """

    centre: Array
    scale: Array


@dataclass(frozen=True)
class Inputs:
    """The lags and the context of a model, laid out so that any network can take them.

    A network's y is the watched channels of the present frame, and its x is a whole number of rows of that
    size. The last rows are the watched channels at each lag, oldest first. Before them stand the context
    channels, at each lag and at the present frame, and before those as many zeros as fill a row.

    Attributes:
        channels: The number d of channels in a frame, context included.
        lags: How many frames back each frame in use lies, ascending from 1.
        context: The places in a frame of the channels that are conditioned on and not scored.

    Examples:
        >>> inputs = Inputs(channels=3, lags=(1, 7), context=(0,))
        >>> inputs.order, inputs.watched.tolist(), inputs.rows
        (7, [1, 2], 4)
    """

    channels: int
    lags: tuple[int, ...] = (1,)
    context: tuple[int, ...] = ()

    @classmethod
    def consecutive(cls, channels: int, order: int, context: tuple[int, ...] = ()) -> "Inputs":
        """Every frame up to `order` back."""
        return cls(channels, tuple(range(1, order + 1)), context)

    @property
    def order(self) -> int:
        """The furthest lag."""
        return self.lags[-1]

    @cached_property
    def watched(self) -> Array:
        """The places in a frame of the channels that are scored."""
        return np.setdiff1d(np.arange(self.channels), self.context)

    @property
    def context_rows(self) -> int:
        """How many of the leading rows of the network's x hold context."""
        return -(-len(self.context) * (len(self.lags) + 1) // len(self.watched))

    @property
    def rows(self) -> int:
        """The order that the network is built with."""
        return self.context_rows + len(self.lags)

    def network(self, architecture: Mapping[str, Any], shape: tuple[int, ...] | None = None) -> ScoreNetwork:
        """An untrained network that takes these inputs. `shape` is that of a frame which is an image."""
        network = build_network(architecture, len(self.watched), self.rows, None if self.context else shape)
        network.context_rows = self.context_rows
        return network

    def gather(self, scaling: Scaling, columns: Array | None = None) -> "Gather":
        """Where the network's values stand in a pair.

        Args:
            scaling: Of all d channels.
            columns: (d,), where each channel stands in the frames to come, if their order is another.
        """
        known = [(lag, channel) for lag in (*self.lags[::-1], 0) for channel in self.context]
        padding = self.context_rows * len(self.watched) - len(known)
        frames = [(lag, channel) for lag in (*self.lags[::-1], 0) for channel in self.watched]
        lag, channel = np.array([frames[0]] * padding + known + frames).T
        scale = scaling.scale[channel]
        scale[:padding] = np.inf
        column = channel if columns is None else columns[channel]
        return Gather(column - lag * self.channels, scaling.centre[channel], scale, len(self.watched))


class Gather(NamedTuple):
    """Builds a network's x and then its y, value by value, from pairs in the data's units."""

    places: Array  # from the start of the pair's y; a negative one counts back from the end of its x
    centre: Array
    scale: Array
    dim: int  # how many of the last values are the network's y

    def sample(self, y: Array, x: Array, dtype: torch.dtype, device: torch.device | str = "cpu") -> Sample:
        """The network's pairs, from y of shape (n, d) and x of shape (n, k·d) with k at least the order."""
        present = self.places >= 0
        values = np.empty((len(y), len(self.places)))  # in float64, so that a large offset costs no precision
        values[:, present], values[:, ~present] = y[:, self.places[present]], x[:, self.places[~present]]
        values -= self.centre
        values /= self.scale
        both = torch.from_numpy(values).to(device, dtype)
        return Sample(both[:, -self.dim :].contiguous(), both[:, : -self.dim].contiguous())
