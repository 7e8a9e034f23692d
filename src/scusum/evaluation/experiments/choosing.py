"""The methods and the seeds that an experiment's `options` name."""

import inspect
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from scusum.errors import InputError, require_whole
from scusum.evaluation.methods import Method
from scusum.extensions import REGISTERED, locate, unknown

BuiltIn = Callable[..., Callable[[], Method]]  # from an entry's label and settings to a maker of the method


def chosen_methods(entries: Any, built_in: Mapping[str, BuiltIn]) -> dict[str, Callable[[], Method]]:
    """By label, a function that gives a new method.

    Args:
        entries: `options.methods`. Each is a name, a class as MODULE.CLASS, or a mapping with one of those as
            `name` or `_target_`, an optional `label`, and the method's settings.
        built_in: the experiment's own methods.
    """
    methods: dict[str, Callable[[], Method]] = {}
    for entry in entries if isinstance(entries, list) else [entries]:
        settings = dict(entry) if isinstance(entry, Mapping) else {"name": entry}
        name = settings.pop("_target_", None) or settings.pop("name", None)
        if not isinstance(name, str):
            raise InputError(f"options.methods: {entry!r} names no method. Write NAME or {{name:NAME,…}}.")
        label = settings.pop("label", None)
        label = " ".join([name, *(f"{k}={v}" for k, v in settings.items())]) if label is None else str(label)
        if label in methods and isinstance(entry, Mapping):
            raise InputError(f"options.methods has {label!r} twice. Give each its own label.")
        is_own = name in REGISTERED["method"] or name not in built_in
        methods[label] = _own(name, settings, list(built_in)) if is_own else built_in[name](label, settings)
    if not methods:
        raise InputError("options.methods needs at least one method.")
    return methods


def without_settings(new: Callable[[], Method]) -> BuiltIn:
    """A built-in method that has no settings."""

    def checked(label: str, settings: Mapping[str, Any]) -> Callable[[], Method]:
        if settings:
            raise InputError(f"options.methods: {label} takes no setting {next(iter(settings))!r}.")
        return new

    return checked


def _own(name: str, settings: Mapping[str, Any], built_in: list[str]) -> Callable[[], Method]:
    if name not in REGISTERED["method"] and "." not in name:
        raise InputError(f"options.methods: {unknown('method', name, built_in)}")
    kind = REGISTERED["method"][name].source if "." not in name else locate(name, "options.methods")
    if not (inspect.isclass(kind) and issubclass(kind, Method)) or inspect.isabstract(kind):
        raise InputError(f"options.methods: {name} is no subclass of scusum.Method that defines increments.")
    try:
        inspect.signature(kind).bind(**settings)
    except TypeError as error:
        raise InputError(f"options.methods: {name} cannot be made: {error}.") from error
    return partial(kind, **settings)


def chosen_seeds(seeds: Any, first: Any) -> list[int]:
    """`options.seeds` is a list, or how many to count from the setting `seed`."""
    first = require_whole("seed", first, 0)
    if not isinstance(seeds, list):
        return list(range(first, first + require_whole("options.seeds", seeds, 1)))
    if first:
        raise InputError(f"seed={first} has no effect when options.seeds is a list. Leave one of them out.")
    if not seeds or len(set(map(repr, seeds))) < len(seeds):
        raise InputError(f"options.seeds={seeds} must list at least one seed, and none twice.")
    return [require_whole("options.seeds", seed, 0, 2**32 - 1) for seed in seeds]
