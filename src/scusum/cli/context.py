"""What a stage is given: its settings, the folder to write in, and a tracker."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from scusum.detection.options import FitOptions
from scusum.errors import InputError
from scusum.io.options import ReadOptions

if TYPE_CHECKING:
    from scusum.cli.tracking import Tracker

Options = TypeVar("Options", ReadOptions, FitOptions)


@dataclass
class Context:
    command: str
    settings: dict[str, Any]
    out: Path  # where to write
    home: Path  # where the files will be once the job has ended, for messages
    launch: str
    multirun: Path | None  # the folder of all jobs
    status: int = 0  # the exit status of a job that wrote its outputs but did not finish
    _tracker: "Tracker | None" = None

    @property
    def tracker(self) -> "Tracker":
        """Started on first use, so that a mistake in the inputs leaves no run behind."""
        if self._tracker is None:
            from scusum.cli.tracking import start_tracker

            self._tracker = start_tracker(self)
        return self._tracker

    def __enter__(self) -> "Context":
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if self._tracker is not None:
            self._tracker.finish(succeeded=kind is None)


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
