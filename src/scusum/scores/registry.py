"""Finds the network or objective that a name stands for, among this package's own modules only."""

import inspect
import pkgutil
from collections.abc import Callable, Mapping
from functools import partial
from importlib import import_module
from types import ModuleType
from typing import Any

from scusum.errors import InputError


def configured(
    package: str, find: Callable[[ModuleType], Any], group: str, settings: Mapping[str, Any]
) -> Callable[..., Any]:
    """What `find` gives for the module `settings["name"]` in `package`, with the other settings as its keywords.

    A name from a file can therefore never import anything but a module of that one package.
    """
    options = dict(settings)
    name = options.pop("name", None)
    modules = [found.name for found in pkgutil.iter_modules(import_module(package).__path__)]
    found = find(import_module(f"{package}.{name}")) if name in modules else None
    if found is None:
        known = [module for module in modules if find(import_module(f"{package}.{module}"))]
        raise InputError(f"{group} {name!r} is unknown. Choose from {', '.join(known)}.")
    if unknown := sorted(set(options) - set(inspect.signature(found).parameters)):
        raise InputError(f"{group}={name} has no setting {unknown[0]!r}.")
    return partial(found, **options)
