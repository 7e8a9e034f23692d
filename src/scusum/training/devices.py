"""The devices and precisions that training works with."""

from collections.abc import Mapping
from typing import Any

import torch
from lightning.pytorch import Trainer

from scusum.errors import InputError

_PRECISIONS = ("32-true", "64-true")


def check_hardware(trainer: Trainer) -> None:
    """Refuse, before any work is done, a Trainer that would fail or learn nothing."""
    if trainer.strategy.root_device.type == "mps":
        raise InputError(
            "Apple's MPS has no float64, which scusum sums its losses in. Train on the processor: "
            "accelerator='cpu', or trainer.accelerator=cpu on the command line."
        )
    if trainer.precision not in _PRECISIONS:
        raise InputError(
            f"precision={trainer.precision} is too coarse: the loss is a small difference of large terms, "
            f"which 16 bits round away. Use {' or '.join(_PRECISIONS)}."
        )


def first_device(settings: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments of a Trainer that uses only the first device of the one with these settings."""
    devices = settings.get("devices", 1)
    if isinstance(devices, str) and "," in devices:
        devices = [int(devices.split(",")[0])]
    listed = isinstance(devices, list | tuple)
    return {"accelerator": settings.get("accelerator", "cpu"), "devices": list(devices[:1]) if listed else 1}


def settings_of(device: torch.device) -> dict[str, Any]:
    """The arguments of a Trainer that uses this device."""
    return {"accelerator": device.type, "devices": 1 if device.index is None else [device.index]}
