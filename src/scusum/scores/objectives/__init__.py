"""Training losses. Each module here that defines `loss(network, r, x, …)` is one, under the module's name.

All estimate the mean Hyvärinen score of the whitened residual r, so their values can be compared.
"""

from collections.abc import Callable, Mapping
from typing import Any

from torch import Tensor

from scusum.scores.networks.base import ScoreNetwork
from scusum.scores.registry import configured

Objective = Callable[[ScoreNetwork, Tensor, Tensor], Tensor]


def build_objective(settings: Mapping[str, Any]) -> Objective:
    """The loss that the config group `objective` describes, as a function of (network, r, x)."""
    return configured(__name__, lambda module: getattr(module, "loss", None), "objective", settings)
