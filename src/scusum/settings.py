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
    return kind(**{field.name: settings[field.name] for field in fields(kind) if field.name in settings})


def flag(settings: Mapping[str, Any], name: str) -> bool:
    if not isinstance(settings[name], bool):
        raise InputError(f"{name}={settings[name]!r} must be true or false.")
    return bool(settings[name])


def required(settings: Mapping[str, Any], name: str, remedy: str) -> Any:
    if settings[name] is None:
        raise InputError(f"{name} is missing. {remedy}")
    return settings[name]


def path_setting(settings: Mapping[str, Any], name: str) -> Path | None:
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
