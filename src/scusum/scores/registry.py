"""Finds the network or objective that a name stands for: a module of this package, or a registered one."""

import inspect
import pkgutil
from collections.abc import Callable, Mapping
from functools import partial
from importlib import import_module
from types import ModuleType
from typing import Any

from scusum.errors import InputError
from scusum.extensions import REGISTERED, unknown


def configured(
    package: str, find: Callable[[ModuleType], Any], group: str, settings: Mapping[str, Any]
) -> Callable[..., Any]:
    """The callable that `settings["name"]` stands for, with the other settings as its keywords.

    A name from a file can never import anything but a module of `package`.

    Args:
        package: holds a module for each built-in name.
        find: gives the callable in such a module, or None if it has none.
        group: "model" or "objective".
        settings: the name and the keywords.
    """
    options = dict(settings)
    name = options.pop("name", None)
    if name in REGISTERED[group]:
        return REGISTERED[group][name].adapted(options)
    modules = [found.name for found in pkgutil.iter_modules(import_module(package).__path__)]
    found = find(import_module(f"{package}.{name}")) if name in modules else None
    if found is None:
        raise unknown(
            group, name, [module for module in modules if find(import_module(f"{package}.{module}"))]
        )
    if extra := sorted(set(options) - set(inspect.signature(found).parameters)):
        raise InputError(f"{group}={name} has no setting {extra[0]!r}.")
    return partial(found, **options)
