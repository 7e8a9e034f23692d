"""The paper's surrogate loss."""

from torch import Tensor

from scusum.scores.networks.base import ScoreNetwork


def loss(network: ScoreNetwork, r: Tensor, x: Tensor) -> Tensor:
    """E[½‖ψ‖² + div ψ], with the network's exact divergence."""
    return network.surrogate(r, x)
