"""Running a network's compiled pass: when that pays, and on how many threads."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from scusum.data.trajectory import Array
from scusum.scores.inputs import Gather
from scusum.scores.networks.base import Program, ScoreNetwork, as_matrix
from scusum.scores.networks.compiled_pass import HYVARINEN, INNOVATION, LOG_DENSITY, PARTS

LIVE_PAIRS = 32  # calls with no more pairs come from a live stream, and many more will follow
PAYING_VALUES = (
    40_000  # in one call; a job with only smaller ones is over sooner than the compiled code is loaded
)
_BLOCK_PAIRS = 64  # their arrays fit the cache, and BLAS takes their products on one thread
_WIDE, _WIDE_BLOCK_PAIRS = 128, 256  # with more channels, the weights have to stream through the cache
_TASK_VALUES = 32_768  # a few milliseconds of work, against the 50 µs that handing it to a thread costs


class FastScorer:
    """A network's compiled pass, on y of shape (n, d) and x of shape (n, k·d) in the data's units.

    Results have a column for each watched channel, in the network's order.

    Args:
        network: The network, which need not have a compiled pass.
        gather: Where its inputs stand in a pair.
        directions: Those of `terms`, as the network's own `terms` takes them.
    """

    def __init__(self, network: ScoreNetwork, gather: Gather, directions: Tensor | None = None) -> None:
        self._network, self._gather, self._directions = network, gather, directions
        self._block = _BLOCK_PAIRS if gather.dim <= _WIDE else _WIDE_BLOCK_PAIRS

    @cached_property
    def _program(self) -> Program | None:
        if self._network.step.device.type != "cpu":
            return None
        directions = None if self._directions is None else as_matrix(self._directions, self._network.step)
        return self._network.program(self._gather.centre, self._gather.scale, directions)

    def pays(self, pairs: int, live: bool = True) -> bool:
        """Whether there is a compiled pass, and this call is worth loading it.

        Earlier calls do not count: the two passes differ by rounding, and the same call must give the same bits.

        Args:
            pairs: How many are about to be scored.
            live: Whether a few pairs are the sign of a live stream, and not a single look at some.
        """
        worth_it = (live and pairs <= LIVE_PAIRS) or pairs * self._gather.dim >= PAYING_VALUES
        return worth_it and pairs > 0 and self._program is not None

    def innovations(self, y: Array, x: Array) -> Array:
        """The network's `innovation`."""
        return self._run(y, x, INNOVATION)[0]

    def log_density_terms(self, y: Array, x: Array) -> Array:
        """The network's `log_density_terms`, of a density in the data's units."""
        return self._run(y, x, LOG_DENSITY)[0]

    def parts(self, y: Array, x: Array) -> Array:
        """The network's `parts`, side by side: (n, 4·d). It needs `directions`, whichever they are."""
        return self._run(y, x, PARTS)[0]

    def terms(self, y: Array, x: Array) -> Array:
        """The network's `terms`, stacked: the Hyvärinen terms and then the precisions."""
        return self._run(y, x, HYVARINEN)

    def _run(self, y: Array, x: Array, wanted: int) -> Array:
        assert self._program is not None
        (function, weights, sizes), places = self._program, self._gather.places
        # Any other type or layout of array would be compiled for anew.
        y, x = np.ascontiguousarray(y, np.float64), np.ascontiguousarray(x, np.float64)
        out = np.empty(
            (2 if wanted == HYVARINEN else 1, len(y), self._gather.dim * (4 if wanted == PARTS else 1))
        )
        function.native(weights, sizes, places, y, x, wanted, self._block, out)
        return out


def in_parallel(function: Callable[[Array, Array], Array], y: Array, x: Array) -> Array:
    """`function(y, x)`, which treats each pair alone, in pieces on as many threads as torch may use."""
    if y.size <= _TASK_VALUES:
        return function(y, x)
    rows = max(_TASK_VALUES // y.shape[1] // _WIDE_BLOCK_PAIRS, 1) * _WIDE_BLOCK_PAIRS
    first = function(y[:rows], x[:rows])  # alone, since it may have to load the compiled code
    with ThreadPoolExecutor(torch.get_num_threads()) as pool:
        others = pool.map(
            lambda at: function(y[at : at + rows], x[at : at + rows]), range(rows, len(y), rows)
        )
        return np.concatenate([first, *others])
