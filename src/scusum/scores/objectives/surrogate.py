"""The paper's surrogate loss, its equation (15)."""

from torch import Tensor

from scusum.scores.networks.base import ScoreNetwork


def loss(network: ScoreNetwork, r: Tensor, x: Tensor) -> Tensor:
    """E[½‖ψ‖² + div ψ], with the network's exact divergence, on residuals r (n, d) and x (n, order·d)."""
    return network.surrogate(r, x)
