"""The optimiser and the scheduler of a recipe."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

import torch
from lightning.pytorch import Trainer
from torch import nn

from scusum.errors import InputError, require_choice
from scusum.scores.networks.base import ScoreNetwork
from scusum.training.choices import OWN_OPTIMIZER_SETTINGS

_RUN_LENGTHS = ("T_max", "total_steps", "total_iters")  # what torch's schedulers call the length of the run


def build_optimizer(
    module: nn.Module, network: ScoreNetwork, settings: Mapping[str, Any]
) -> torch.optim.Optimizer:
    """AdamW, or the class in `settings["_target_"]`, on all trainable parameters of a module that holds a network."""
    keywords = {key: value for key, value in settings.items() if key not in OWN_OPTIMIZER_SETTINGS}
    if "_target_" not in keywords:
        keywords |= {"_target_": torch.optim.AdamW, "fused": True}
    inner = {id(parameter) for parameter in network.parameters()}
    # Decay would undo the closed-form start of the parameters that a network holds itself.
    holders = (
        [one for one in network.modules() if isinstance(one, ScoreNetwork)]
        if "weight_decay" in keywords
        else []
    )
    spared = {id(parameter) for one in holders for parameter in one.parameters(recurse=False)}
    trainable = [parameter for parameter in module.parameters() if parameter.requires_grad]
    groups: list[dict[str, Any]] = [
        {"params": [p for p in trainable if id(p) in inner and id(p) not in spared]},
        {"params": [p for p in trainable if id(p) in spared], "weight_decay": 0.0},
        {"params": [p for p in trainable if id(p) not in inner]},  # those of a subclass, or of the objective
    ]
    groups = [group for group in groups if group["params"]]
    parameters = groups if spared or len(groups) > 1 else groups[0]["params"]
    optimizer = _built("optimizer", keywords.pop("_target_"), parameters, keywords)
    if not isinstance(optimizer, torch.optim.Optimizer):
        raise InputError(f"optimizer gave a {type(optimizer).__name__}, and not a torch.optim.Optimizer.")
    for group in optimizer.param_groups:
        if id(group["params"][0]) in inner:
            group["lr"] *= network.rate_share
    return optimizer


def build_scheduler(optimizer: torch.optim.Optimizer, settings: Mapping[str, Any], trainer: Trainer) -> Any:
    """A scheduler with Lightning's settings for it. A length that is null or missing is that of the run."""
    keywords = dict(settings)
    kind = keywords.pop("_target_")
    interval = require_choice("scheduler.interval", keywords.pop("interval", "epoch"), ("epoch", "step"))
    monitor = keywords.pop("monitor", "val_loss")
    for name, parameter in inspect.signature(kind).parameters.items():
        wanted = name in keywords or parameter.default is parameter.empty
        if name in _RUN_LENGTHS and wanted and keywords.get(name) is None:
            length = trainer.max_epochs if interval == "epoch" else trainer.estimated_stepping_batches
            if length is None or not 0 <= length < float("inf"):
                raise InputError(f"scheduler.{name} is needed, as the run has no fixed length.")
            keywords[name] = max(length, 1)
    config = {"scheduler": _built("scheduler", kind, optimizer, keywords), "interval": interval}
    if isinstance(config["scheduler"], torch.optim.lr_scheduler.ReduceLROnPlateau):
        config |= {"monitor": monitor, "strict": False}  # an epoch may end without validation
    return config


def _built(group: str, kind: Callable[..., Any], first: Any, keywords: Mapping[str, Any]) -> Any:
    try:
        return kind(first, **keywords)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{group}: {getattr(kind, '__name__', kind)} refuses its settings: {error}"
        ) from error
