"""Checks of a user's network, whose faults would otherwise give a wrong divergence without a word."""

import copy
import logging
import re
from typing import Any

import torch
from torch import Tensor

from scusum.errors import InputError
from scusum.scores.networks.base import Sample, ScoreNetwork

log = logging.getLogger("scusum")

# The steps of autograd whose derivative jumps. The last one is a ReLU inside an energy that was differentiated.
_KINKED = re.compile(
    r"(Relu|LeakyRelu|Prelu|Rrelu|Hardtanh|Hardswish|Hardsigmoid|Abs|Clamp|Maximum|Minimum|MaxPool|Threshold)"
)
_PAIRS = 64
_NUDGE = 0.01  # of the noise's size, which float32 resolves


def check_network(name: str, network: ScoreNetwork, sample: Sample) -> None:
    """Refuse a network whose divergence autograd cannot see, and warn of one for which it misleads.

    Args:
        name: For the messages.
        network: At its start.
        sample: Some of its training pairs.
    """
    network = copy.deepcopy(network).to("cpu", network.scoring_dtype).requires_grad_(False).eval()
    y, x = sample.thinned(_PAIRS).to(network.step)
    r = network.whiten(y, x).requires_grad_()
    with torch.enable_grad():
        psi = network.field(r, x)
    if kinks := _kinks(psi, r):
        log.warning(
            f"model={name} passes y through {' and '.join(kinks)}, whose slope jumps. Autograd misses the jumps, so "
            "the divergence that the loss and the detector rest on misleads. Use a smooth function in its place, such "
            "as SiLU, GELU, tanh or softplus. ReLU on x alone does no harm."
        )
    with torch.no_grad():
        alone = network.field(r[::2], x[::2])
    if not torch.allclose(alone, psi[::2], rtol=1e-2, atol=1e-3, equal_nan=True):
        log.warning(
            f"model={name} gives a pair a score that depends on chance or on the other pairs of its batch, so its "
            "divergence is wrong. Normalise with LayerNorm, or with BatchNorm that tracks running statistics."
        )
    elif not kinks and _is_hidden(network, psi, r, x):
        raise InputError(
            f"model={name}: its score changes with y in a way that autograd does not see, so its divergence would be "
            "wrong. Do not detach y, and give torch.autograd.grad create_graph=True, in evaluation mode too."
        )


def _kinks(psi: Tensor, r: Tensor) -> list[str]:
    """The kinds of step with a kink, on any path of the graph from r to ψ."""
    reaches: dict[Any, bool] = {None: False}
    waiting: list[Any] = [psi.grad_fn]
    while waiting:
        node = waiting.pop()
        if node in reaches:
            continue
        inputs = [one for one, _ in node.next_functions]
        if unknown := [one for one in inputs if one not in reaches]:
            waiting += [node, *unknown]
        else:
            reaches[node] = getattr(node, "variable", None) is r or any(reaches[one] for one in inputs)
    found = (_KINKED.match(node.name()) for node, on_path in reaches.items() if on_path)
    return sorted({one[1].replace("Threshold", "Relu").replace("Relu", "ReLU") for one in found if one})


def _is_hidden(network: ScoreNetwork, psi: Tensor, r: Tensor, x: Tensor) -> bool:
    """Whether vᵀ(∂ψ/∂r)v by autograd is far from a central difference, for most pairs."""
    v = torch.randn(r.shape, generator=torch.Generator().manual_seed(0)).to(r) * network.step
    with torch.no_grad():
        difference = ((network.field(r + _NUDGE * v, x) - network.field(r - _NUDGE * v, x)) * v).sum(dim=1)
    expected = difference / (2 * _NUDGE)
    found = torch.autograd.grad(psi, r, v, materialize_grads=True)[0] if psi.requires_grad else 0 * v
    return bool(((found * v).sum(dim=1) - expected).abs().median() > 0.05 * expected.abs().median() + 1e-4)
