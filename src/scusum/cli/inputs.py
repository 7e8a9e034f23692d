"""The checkpoints and detectors that a job is given: fetching them, and saying how they were trained."""

import hashlib
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from scusum.training.artifacts import Downloads

# The settings that may name a saved file, each with the file that it wants from an artifact.
_WANTED = dict.fromkeys(("checkpoint", "pre", "post", "init"), "best.ckpt")
_WANTED |= {"resume": "last.ckpt", "detector": "detector.pt"}
_SUFFIXES = (".ckpt", ".pt", ".pth")


@dataclass(frozen=True)
class SavedInput:
    """A saved file that a job reads."""

    role: str  # the setting that names it, or for one of several its regime
    path: Path
    source: str  # as the user gave it
    artifact: Any  # the W&B artifact that it came from, or None

    @cached_property
    def content(self) -> dict[str, Any]:
        """What the file holds."""
        from scusum.storage import archive

        return archive.read(self.path, archive.CHECKPOINT, archive.DETECTOR)

    @property
    def is_checkpoint(self) -> bool:
        """Whether it holds one model, and is not a detector."""
        return "architecture" in self.content

    @property
    def recipes(self) -> list[dict[str, Any]]:
        """The settings that each model in the file was trained with."""
        models = [self.content] if self.is_checkpoint else self.content.get("models", [])
        return [trained_with(model) for model in models]

    def description(self) -> dict[str, Any]:
        """Where it is from, and how it was trained."""
        with open(self.path, "rb") as file:
            about = {"source": self.source, "sha256": hashlib.file_digest(file, "sha256").hexdigest()}
        if self.is_checkpoint:
            return about | self.recipes[0] | {"metrics": self.content["metrics"]}
        return about | {"regimes": {str(number): recipe for number, recipe in enumerate(self.recipes)}}


def trained_with(model: Mapping[str, Any]) -> dict[str, Any]:
    """The recipe of a saved model."""
    return model["provenance"].get("recipe", {}) | {"model": model["architecture"], "order": model["order"]}


@contextmanager
def saved_inputs(settings: dict[str, Any]) -> Iterator[list[SavedInput]]:
    """Within the block, each `wandb://` among the settings is the path of a downloaded file."""
    names = [name for name in _WANTED if settings.get(name) is not None]
    with Downloads() as downloads:
        settings.update({name: downloads.local(settings[name], _WANTED[name]) for name in names})
        try:
            yield [
                SavedInput(
                    role, Path(path).expanduser().absolute(), *downloads.fetched.get(path, (path, None))
                )
                for name in names
                for role, path in _files(name, settings[name])
            ]
        finally:
            settings.update({name: downloads.addresses(settings[name]) for name in names})


def _files(role: str, value: Any) -> Iterator[tuple[str, str]]:
    if isinstance(value, Mapping):
        for name, item in value.items():
            yield from _files(f"{role}_{name}", item)
    elif isinstance(value, list):
        for item in value:  # a regime whose name Hydra cannot spell is a [name, source] pair
            yield from _files(f"{role}_{item[0]}" if isinstance(item, list) and item else role, item)
    elif isinstance(value, str) and os.path.isfile(os.path.expanduser(value)):
        if role.startswith(("pre", "post")) and not value.lower().endswith(_SUFFIXES):
            return  # recordings
        yield role, value
