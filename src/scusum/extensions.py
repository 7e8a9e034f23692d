"""The table of what users have registered, such as networks and kernels, and the import of their code.

A name in a saved file is only ever looked up in this table. Modules are imported only for the `imports` and
`_target_` of settings that the user gave.
"""

import os
import sys
from collections.abc import Iterable
from importlib import import_module, invalidate_caches
from types import ModuleType
from typing import Any, NamedTuple

from scusum.errors import InputError


class Extension(NamedTuple):
    """A registered object, and its form for scusum's own use."""

    source: Any  # what the user registered
    adapted: Any  # a network's factory, an objective's factory, a kernel's (pre, post), or a class
    defaults: dict[str, Any]  # the default settings that a saved file can hold


REGISTERED: dict[str, dict[str, Extension]] = {
    group: {} for group in ("model", "objective", "kernel", "test", "method")
}


def unknown(group: str, name: Any, built_in: Iterable[str]) -> InputError:
    """The error for a name that is neither built in nor registered."""
    message = f"{group}={name} is unknown. Choose from {', '.join([*built_in, *REGISTERED.get(group, ())])}."
    if group in REGISTERED:
        message += (
            f" If it is your own, first import the module that has @scusum.register({name!r}); "
            "on the command line, add imports=[MODULE]."
        )
    return InputError(message)


def import_own(name: Any, setting: str = "imports") -> ModuleType:
    """Import a module that is installed, or in the working folder."""
    if not isinstance(name, str) or not all(part.isidentifier() for part in name.split(".")):
        raise InputError(f"{setting}: {name!r} is not the name of a module. For mine.py, write mine.")
    if name.endswith(".py") and os.path.isfile(name):
        raise InputError(f"{setting}: {name!r} is a file. Write {name.removesuffix('.py')}.")
    # It stays on the path, since processes that are spawned for training must find the module too.
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())
    invalidate_caches()
    try:
        return import_module(name)
    except ModuleNotFoundError as error:
        raise InputError(
            f"{setting}: {name} cannot be imported ({error}). It is looked for among the installed "
            f"packages and in {os.getcwd()}."
        ) from error


def locate(target: Any, setting: str) -> Any:
    """The object that a `_target_` such as "mine.Gated" names. An object stands for itself."""
    if not isinstance(target, str):
        return target
    module, _, name = target.rpartition(".")
    if not module:
        raise InputError(f"{setting}._target_={target} must name a module too, as in mine.{target}.")
    try:
        owner = import_own(module, f"{setting}._target_")
    except InputError:
        if not hasattr(sys.modules.get(module.rpartition(".")[0]), module.rpartition(".")[2]):
            raise
        owner = locate(module, setting)  # a class inside a module
    if not callable(found := getattr(owner, name, None)):
        raise InputError(f"{setting}._target_={target}: {module} has no class or function {name!r}.")
    return found
