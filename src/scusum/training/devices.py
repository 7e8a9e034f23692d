"""The devices and precisions that training works with."""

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
