"""The settings of one training run. Their defaults are the YAML files of the config groups."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from scusum.errors import InputError, require_choice, require_positive, require_whole
from scusum.settings import config_folder

GROUPS = {
    "model": "default",
    "objective": "surrogate",
    "data": "default",
    "optimizer": "default",
    "trainer": "default",
}
MAX_ORDER = 256


@dataclass(frozen=True)
class Recipe:
    model: dict[str, Any]
    objective: dict[str, Any]
    data: dict[str, Any]
    optimizer: dict[str, Any]
    trainer: dict[str, Any]
    order: int = 1
    seed: int = 0

    def __post_init__(self) -> None:
        object.__setattr__(self, "order", require_whole("order", self.order, 1, MAX_ORDER))
        object.__setattr__(self, "seed", require_whole("seed", self.seed, 0, 2**32 - 1))
        for name, least in {"batch_size": 1, "epoch_pairs": 16, "folds": 2, "cross_fit_below": 0}.items():
            self.data[name] = require_whole(f"data.{name}", self.data[name], least)
        require_choice("data.scaling", self.data["scaling"], ("standard", "none"))
        require_positive("optimizer.lr", self.optimizer["lr"])
        if self.optimizer["weight_decay"] != 0:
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
        """From Python keywords. A group is an option's name, or a dict of changes with an optional "name"."""
        groups: dict[str, Any] = {group: _chosen(group, settings.get(group)) for group in GROUPS}
        return cls(**groups, **{name: settings[name] for name in ("order", "seed") if name in settings})


def _chosen(group: str, choice: str | Mapping[str, Any] | None) -> dict[str, Any]:
    if choice is not None and not isinstance(choice, str | Mapping):
        raise InputError(f"{group}={choice!r} must be a name or a dict of settings.")
    changes = {"name": choice} if isinstance(choice, str) else dict(choice or {})
    settings = _option(group, changes.pop("name", GROUPS[group]))
    if group != "trainer" and (unknown := sorted(set(changes) - set(settings))):
        raise InputError(f"{group} has no setting {unknown[0]!r}. It has {', '.join(settings)}.")
    return settings | changes


def _option(group: str, name: str) -> dict[str, Any]:
    from omegaconf import OmegaConf

    folder = config_folder() / group
    require_choice(group, name, sorted(file.stem for file in folder.glob("*.yaml")))
    own: Any = OmegaConf.to_container(OmegaConf.load(folder / f"{name}.yaml"))
    settings: dict[str, Any] = {}
    for parent in own.pop("defaults", []):
        settings |= _option(group, parent)
    return settings | own
