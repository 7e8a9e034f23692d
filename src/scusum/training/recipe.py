"""The settings of one training run. Their defaults are the YAML files of the config groups."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields
from numbers import Integral
from typing import Any

from scusum.errors import InputError, require_choice, require_positive, require_whole
from scusum.scores.networks import network_class
from scusum.training.choices import GROUPS, chosen, recorded

__all__ = ["GROUPS", "SCALARS", "Recipe"]

MAX_ORDER = 256


@dataclass(frozen=True)
class Recipe:
    """Each config group's settings, and the settings that belong to no group."""

    model: dict[str, Any]
    objective: dict[str, Any]
    data: dict[str, Any]
    optimizer: dict[str, Any]
    trainer: dict[str, Any]
    scheduler: dict[str, Any] = field(default_factory=dict)
    order: int | str = 1  # or "auto"
    context: tuple[str, ...] = ()
    seed: int = 0

    def __post_init__(self) -> None:
        if self.order != "auto":
            object.__setattr__(self, "order", _whole_or_auto("order", self.order, 1, MAX_ORDER))
        object.__setattr__(self, "context", _names(self.context))
        network_class(self.model)  # which refuses choices that stand for no network
        object.__setattr__(self, "seed", require_whole("seed", self.seed, 0, 2**32 - 1))
        for name, least in {"batch_size": 1, "epoch_pairs": 16, "folds": 2, "cross_fit_below": 0}.items():
            self.data[name] = require_whole(f"data.{name}", self.data[name], least)
        require_choice("data.scaling", self.data["scaling"], ("standard", "none"))
        if "lr" in self.optimizer:
            require_positive("optimizer.lr", self.optimizer["lr"])
        if self.optimizer.get("weight_decay", 0) != 0:
            require_positive("optimizer.weight_decay", self.optimizer["weight_decay"])
        average = self.optimizer["average"]
        if average != 0 and require_positive("optimizer.average", average) >= 1:
            raise InputError(f"optimizer.average={average} must be below 1.")
        if self.optimizer["patience"] is not None:
            require_whole("optimizer.patience", self.optimizer["patience"], 1)
        if self.trainer["max_epochs"] != "auto":
            require_whole("trainer.max_epochs", self.trainer["max_epochs"], 0)

    @classmethod
    def of(cls, settings: Mapping[str, Any]) -> "Recipe":
        """From keywords or a composed config. Settings that are no part of a recipe are passed over.

        A group is an option's name, a class of one's own, or a dict of changes with an optional "name".
        """
        groups: dict[str, Any] = {group: chosen(group, settings.get(group)) for group in GROUPS}
        return cls(**groups, **{name: settings[name] for name in SCALARS if name in settings})

    def to_dict(self) -> dict[str, Any]:
        """The recipe in plain values, with no import path."""
        return {part.name: recorded(getattr(self, part.name)) for part in fields(self)}


def _whole_or_auto(name: str, value: Any, least: int, most: int) -> int:
    if isinstance(value, str):
        raise InputError(f"{name}={value} must be auto, or a whole number from {least} to {most}.")
    return require_whole(name, value, least, most)


def _names(context: Any) -> tuple[str, ...]:
    """From one name or column number, or any number of them."""
    if context is None or isinstance(context, str | Integral):
        context = [] if context is None else [context]
    names = list(context) if isinstance(context, Iterable) else [context]
    if isinstance(context, Mapping) or any(
        isinstance(one, bool) or not isinstance(one, str | Integral) for one in names
    ):
        raise InputError(f"context={context} must be a list of column names.")
    return tuple(dict.fromkeys(map(str, names)))


SCALARS = tuple(part.name for part in fields(Recipe) if part.name not in GROUPS)
