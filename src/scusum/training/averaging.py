"""A copy of a network that follows its weights, also while a callback prunes them."""

from typing import Any

import torch
from lightning.pytorch import Trainer
from lightning.pytorch.callbacks import StochasticWeightAveraging, WeightAveraging
from torch import Tensor, nn
from torch.nn.utils.prune import BasePruningMethod


def averages_weights(trainer: Trainer) -> bool:
    """Whether a callback does, which then takes the place of the module's own running average."""
    callbacks: Any = getattr(trainer, "callbacks", ())
    return any(isinstance(one, WeightAveraging | StochasticWeightAveraging) for one in callbacks)


def paired(copy: nn.Module, network: nn.Module) -> tuple[list[Tensor], list[Tensor]]:
    """The parameters of an unpruned copy, and those of the network in the same order."""
    own = {name.removesuffix("_orig"): value for name, value in network.named_parameters()}
    pairs = [(kept, own[name.removesuffix("_orig")]) for name, kept in copy.named_parameters()]
    return [kept for kept, _ in pairs], [value for _, value in pairs]


@torch.no_grad()
def follow_buffers(copy: nn.Module, network: nn.Module) -> None:
    """Give the copy the network's buffers, and zeros wherever the network is pruned."""
    buffers = dict(network.named_buffers())
    for name, kept in copy.named_buffers():
        kept.copy_(buffers[name])
    for name, kept in copy.named_parameters():
        if f"{name}_mask" in buffers:
            kept.mul_(buffers[f"{name}_mask"])


def apply_masks(layers: list[nn.Module]) -> None:
    """Pruning masks a layer's weights when the layer is called, and a closed form reads them without a call."""
    for layer in layers:
        for hook in layer._forward_pre_hooks.values():
            if isinstance(hook, BasePruningMethod):
                hook(layer, None)
