"""`wandb://[ENTITY/]PROJECT/NAME[:ALIAS]`, which names a saved file by the W&B artifact that holds it."""

import os
import re
import tempfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, Self

from scusum.errors import InputError

SCHEME = "wandb://"
_SAVED_FILES = ("*.ckpt", "*.pt")


def replaced(value: Any, replace: Callable[[Any], Any]) -> Any:
    """A source, or a list or dict of sources, with `replace` applied to each."""
    if isinstance(value, Mapping):
        return {key: replaced(item, replace) for key, item in value.items()}
    if isinstance(value, list) and all(isinstance(item, str | list) for item in value[:1]):
        return [replaced(item, replace) for item in value]
    return replace(value)


class Downloads:
    """Fetches artifacts into temporary folders, which last until the end of the `with` block.

    Attributes:
        fetched: the address and the `wandb.Artifact` of each local file.
    """

    def __init__(self) -> None:
        self.fetched: dict[str, tuple[str, Any]] = {}
        self._folders: list[tempfile.TemporaryDirectory[str]] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for folder in self._folders:
            folder.cleanup()

    def local(self, value: Any, wanted: str = "best.ckpt") -> Any:
        """The sources in `value`, with a path in place of each address. `wanted` picks among an artifact's files."""
        return replaced(value, lambda one: self._fetch(one, wanted) if _is_address(one) else one)

    def addresses(self, value: Any) -> Any:
        """The reverse of `local`."""
        return replaced(
            value, lambda one: self.fetched[one][0] if isinstance(one, str) and one in self.fetched else one
        )

    def _fetch(self, address: str, wanted: str) -> str:
        found = re.fullmatch(r"((?:[^/:]+/){1,2}[^/:]+)(:[^/:]+)?", address.removeprefix(SCHEME))
        if not found:
            raise InputError(
                f"{address}: write {SCHEME}PROJECT/NAME:best, or {SCHEME}ENTITY/PROJECT/NAME:v3."
            )
        os.environ.setdefault("WANDB_ERROR_REPORTING", "false")
        import wandb

        self._folders.append(tempfile.TemporaryDirectory(prefix="scusum-artifact-"))
        try:
            artifact = wandb.Api().artifact(found[1] + (found[2] or ":best"))
            folder = Path(artifact.download(root=self._folders[-1].name))
        except (wandb.Error, OSError, ValueError) as error:
            raise InputError(
                f"{address}: cannot be downloaded ({error}). It needs wandb login, and a run that was synced."
            ) from error
        files = sorted(path for pattern in _SAVED_FILES for path in folder.rglob(pattern))
        files = [path for path in files if path.name == wanted] or files
        if len(files) != 1:
            names = ", ".join(path.relative_to(folder).as_posix() for path in files) or "no checkpoint"
            raise InputError(f"{address}: holds {names}, and one {wanted} is needed.")
        self.fetched[str(files[0])] = address, artifact
        return str(files[0])


def _is_address(value: Any) -> bool:
    return isinstance(value, str) and value.startswith(SCHEME)
