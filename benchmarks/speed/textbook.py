"""The baselines: the paper's method, written the obvious way."""

from itertools import pairwise

import torch
from torch import Tensor, nn


def network(d: int) -> nn.Sequential:
    sizes = [2 * d, *([128] * 3 if d <= 10 else [512] * 4)]
    hidden = [layer for pair in pairwise(sizes) for layer in (nn.Linear(*pair), nn.SiLU())]
    return nn.Sequential(*hidden, nn.Linear(sizes[-1], d))


def hyvarinen(net: nn.Module, y: Tensor, x: Tensor, training: bool = False) -> Tensor:
    """With one backward pass for each coordinate."""
    y = y.detach().requires_grad_(True)
    psi = net(torch.cat([y, x], dim=1))
    total = 0.5 * psi.square().sum(dim=1)
    for i in range(y.shape[1]):
        (gradient,) = torch.autograd.grad(psi[:, i].sum(), y, retain_graph=True, create_graph=training)
        total = total + gradient[:, i]
    return total


class Scorer:
    def __init__(self, d: int) -> None:
        self.pre, self.post = network(d).requires_grad_(False), network(d).requires_grad_(False)

    def increments(self, frames: Tensor, batch: int) -> Tensor:
        pairs = zip(frames[1:].split(batch), frames[:-1].split(batch), strict=True)
        return torch.cat(
            [(hyvarinen(self.pre, *pair) - hyvarinen(self.post, *pair)).detach() for pair in pairs]
        )


def alarms(increments: list[float], b: float, M: float) -> int:
    W, count = 0.0, 0
    for s in increments:
        W = max(W, 0.0) + min(max(s, -M), M)
        if b <= W:
            W, count = 0.0, count + 1
    return count
