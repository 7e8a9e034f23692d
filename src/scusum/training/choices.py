"""From a user's choice for a config group (a name, a dict of changes, or a class) to all of its settings."""

import copy
import functools
import inspect
from collections.abc import Mapping, Sequence
from datetime import timedelta
from typing import Any

import numpy as np
import torch
import yaml

from scusum.errors import InputError
from scusum.extensions import REGISTERED, locate, unknown
from scusum.scores.registering import name_of_target, own_parameters
from scusum.settings import config_folder, group_options, is_plain

GROUPS = {  # each with its default option
    "model": "default",
    "objective": "surrogate",
    "data": "default",
    "optimizer": "default",
    "scheduler": "none",
    "trainer": "default",
}
OWN_OPTIMIZER_SETTINGS = ("average", "patience")  # scusum's, whichever class takes the steps
_TORCH_CLASSES = {"optimizer": torch.optim, "scheduler": torch.optim.lr_scheduler}


def chosen(group: str, choice: Any) -> dict[str, Any]:
    """All settings of a group.

    Args:
        group: a key of `GROUPS`.
        choice: None for the default; a name; a class or function of one's own; or a dict of changes, with an
            optional "name" or "_target_".

    Returns:
        Plain values, except that an optimiser or scheduler keeps its class in "_target_".
    """
    if choice is None or isinstance(choice, Mapping):
        changes = _unwrapped(choice or {})
    elif isinstance(choice, str):
        changes = {"name": choice}
    elif callable(choice) and group not in ("data", "trainer"):
        changes = {"_target_": choice}
    else:
        raise InputError(f"{group}={choice!r} must be a name or a dict of settings.")
    changes.pop("_partial_", None)  # Hydra's mark for a call whose other arguments come later, as they all do
    while isinstance(target := changes.get("_target_"), functools.partial) and not target.args:
        changes = _unwrapped(target.keywords) | changes | {"_target_": target.func}
    name = changes.pop("name", None)
    if group in REGISTERED and "_target_" in changes:
        return _registered_target(group, name, changes)
    if isinstance(name, str) and name in REGISTERED.get(group, ()):
        return _registered(group, name, changes)
    settings = _built_in(group, name, changes)
    if group in _TORCH_CLASSES and "_target_" in (merged := settings | changes):
        # null takes an inherited setting out, for a class that has none of that name.
        merged = {k: v for k, v in merged.items() if v is not None or k not in ("lr", "weight_decay")}
        return merged | {"_target_": locate(merged["_target_"], group)}
    if group != "trainer" and (extra := sorted(set(changes) - set(settings))):
        raise InputError(f"{group} has no setting {extra[0]!r}. It has {', '.join(settings) or 'none'}.")
    return settings | changes


def recorded(value: Any) -> Any:
    """Settings as a saved file holds them: plain values, with a name in place of each class or object."""
    if isinstance(value, Mapping):
        return {"name" if key == "_target_" else str(key): recorded(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [recorded(item) for item in value]
    if isinstance(value, timedelta):
        return {"seconds": value.total_seconds()}  # a form that the Trainer takes too
    if is_plain(value):
        return value
    return str(value) if hasattr(value, "__fspath__") else getattr(value, "__name__", type(value).__name__)


def option(group: str, name: Any) -> dict[str, Any]:
    """The settings in the YAML file of a built-in option."""
    if not isinstance(name, str) or name not in group_options(group):
        raise unknown(group, name, group_options(group))
    return copy.deepcopy(_read_option(group, name))


@functools.cache
def _read_option(group: str, name: str) -> dict[str, Any]:
    own = yaml.safe_load((config_folder() / group / f"{name}.yaml").read_text("utf-8")) or {}
    settings: dict[str, Any] = {}
    for parent in own.pop("defaults", []):
        settings |= option(group, parent)
    return settings | own


def _unwrapped(value: Any) -> Any:
    """Without the containers of OmegaConf and the scalars of numpy, which a saved file cannot hold."""
    if isinstance(value, Mapping):
        return {key: _unwrapped(item) for key, item in value.items()}
    if isinstance(value, Sequence) and not isinstance(value, str | bytes | tuple):
        return [_unwrapped(item) for item in value]
    return value.item() if isinstance(value, np.generic) else value


def _built_in(group: str, name: Any, changes: dict[str, Any]) -> dict[str, Any]:
    """The settings that `changes` apply to."""
    if group in _TORCH_CLASSES:
        # A checkpoint records a class by its bare name, which is looked up among torch's own only.
        found = getattr(_TORCH_CLASSES[group], name, None) if isinstance(name, str) else None
        if "_target_" not in changes and inspect.isclass(found) and name[0].isupper():
            changes["_target_"] = found
        if "_target_" in changes:
            defaults = option(group, GROUPS[group])
            return {key: value for key, value in defaults.items() if key in OWN_OPTIMIZER_SETTINGS}
    return option(group, GROUPS[group] if name is None else name)


def _registered_target(group: str, proposed: Any, changes: dict[str, Any]) -> dict[str, Any]:
    name = name_of_target(group, locate(changes.pop("_target_"), group), proposed)
    if proposed in group_options(group):
        # `_target_` was added to a built-in option, whose untouched settings are not meant for it.
        inherited = option(group, proposed)
        changes = {key: value for key, value in changes.items() if (key, value) not in inherited.items()}
    return _registered(group, name, changes)


def _registered(group: str, name: str, changes: dict[str, Any]) -> dict[str, Any]:
    parameters = own_parameters(group, name)
    named = {key: p for key, p in parameters.items() if p.kind is not p.VAR_KEYWORD}
    for key, value in changes.items():
        if key not in named and len(named) == len(parameters):
            raise InputError(f"{group}={name} has no setting {key!r}. It has {', '.join(named) or 'none'}.")
        if not is_plain(value):
            raise InputError(
                f"{group}.{key}={value!r} cannot be saved in a checkpoint. Use numbers, text, lists and dicts."
            )
    for key, parameter in named.items():
        if parameter.default is parameter.empty and key not in changes:
            raise InputError(f"{group}={name} needs the setting {group}.{key}.")
    # The defaults are saved too, so that changing one in the code does not change an earlier checkpoint.
    return {"name": name, **copy.deepcopy(REGISTERED[group][name].defaults), **changes}
