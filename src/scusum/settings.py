"""Checked values from a mapping of settings."""

import os
from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from scusum.errors import InputError

if TYPE_CHECKING:
    from _typeshed import DataclassInstance

Options = TypeVar("Options", bound="DataclassInstance")


def options(kind: type[Options], settings: Mapping[str, Any]) -> Options:
    """An instance of a dataclass, from those of the settings that are its fields."""
    return kind(**{field.name: settings[field.name] for field in fields(kind) if field.name in settings})


def flag(settings: Mapping[str, Any], name: str) -> bool:
    """A setting that must be true or false."""
    if not isinstance(settings[name], bool):
        raise InputError(f"{name}={settings[name]!r} must be true or false.")
    return bool(settings[name])


def required(settings: Mapping[str, Any], name: str, remedy: str) -> Any:
    """A setting that must not be null. `remedy` ends the error's message."""
    if settings[name] is None:
        raise InputError(f"{name} is missing. {remedy}")
    return settings[name]


def path_setting(settings: Mapping[str, Any], name: str) -> Path | None:
    """A setting that is one path, with `~` expanded, or null."""
    value = settings[name]
    if value is None:
        return None
    if not isinstance(value, str):
        raise InputError(f"{name}={value!r} must be one path. In a YAML file, put it in quotes.")
    path = os.path.expanduser(value)
    return Path(os.path.abspath(path) if path.startswith("~") else path)


def config_folder() -> Path:
    """`conf` inside an installed package, or beside `src` in a checkout."""
    package = Path(__file__).resolve().parent
    return package / "conf" if (package / "conf").is_dir() else package.parents[1] / "conf"


def group_options(group: str) -> list[str]:
    """The names of a config group's built-in options."""
    return sorted(file.stem for file in (config_folder() / group).glob("*.yaml"))


def is_plain(value: Any) -> bool:
    """Whether a value is made of numbers, text, truth values and None alone, and so can be saved."""
    if isinstance(value, dict):
        return all(is_plain(key) and is_plain(item) for key, item in value.items())
    if isinstance(value, list | tuple):
        return all(map(is_plain, value))
    return value is None or type(value) in (bool, int, float, str)
