"""The file format that checkpoints, detectors and monitor states share.

A file is a `torch.save` of plain values and tensors, with its kind in "format" and a "version". It is
always opened with `weights_only=True`, so that opening it runs no code.
"""

import hashlib
import io
import os
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import torch

from scusum.errors import InputError
from scusum.storage.atomic import write_bytes

CHECKPOINT, DETECTOR, STATE = "scusum checkpoint", "scusum detector", "scusum monitor state"
VERSIONS = {CHECKPOINT: 2, DETECTOR: 3, STATE: 3}
MAX_UNPACKED_BYTES = 8 << 30


def stamped(kind: str, content: Mapping[str, Any]) -> dict[str, Any]:
    return {"format": kind, "version": VERSIONS[kind], **content}


def plain(value: Any) -> Any:
    """The value in the types that `weights_only=True` accepts: arrays become tensors."""
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, np.ndarray):
        return torch.from_numpy(np.array(value, order="C"))
    if isinstance(value, torch.Tensor):
        return value.detach().cpu().clone()
    if isinstance(value, np.generic):
        return value.item()
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def write(path: str | os.PathLike[str], content: Mapping[str, Any]) -> None:
    # Through memory, because torch reports a full disk as a puzzling RuntimeError.
    buffer = io.BytesIO()
    torch.save(content, buffer)
    write_bytes(path, buffer.getvalue())


def read(path: str | os.PathLike[str], *kinds: str) -> dict[str, Any]:
    file = Path(path).expanduser()
    if not file.is_file():
        raise InputError(f"{file}: no such file. Give the path of a {' or '.join(kinds)}.")
    try:
        with zipfile.ZipFile(file) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > MAX_UNPACKED_BYTES:
                raise InputError(f"{file}: unpacks to more than {MAX_UNPACKED_BYTES >> 30} GiB, the limit.")
            # torch.load skips the checksums, and would take a changed byte for a weight.
            if archive.testzip() is not None:
                raise zipfile.BadZipFile
        content = torch.load(file, map_location="cpu", weights_only=True)
    except InputError:
        raise
    except PermissionError as error:
        raise InputError(f"{file}: cannot be read ({error.strerror}).") from error
    except Exception as error:
        raise InputError(
            f"{file}: is cut short, damaged, or not a {' or '.join(kinds)}. Copy it again, or make it anew."
        ) from error
    check(content, str(file), *kinds)
    return content


def check(content: Any, source: str, *kinds: str) -> None:
    kind = content.get("format") if isinstance(content, Mapping) else None
    if not isinstance(kind, str) or kind not in kinds:
        found = f"a {kind}" if isinstance(kind, str) and kind in VERSIONS else "not from scusum"
        raise InputError(f"{source}: is {found}, but a {' or '.join(kinds)} is needed here.")
    version = content.get("version")
    if not isinstance(version, int) or not 1 <= version <= VERSIONS[kind]:
        raise InputError(
            f"{source}: has format version {version}, and this scusum reads up to {VERSIONS[kind]}. Upgrade scusum."
        )


@contextmanager
def unpacking(source: str) -> Iterator[None]:
    """Report content that has the right stamp but the wrong parts."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{source}: {error}") from error
    except (AttributeError, IndexError, KeyError, RuntimeError, TypeError, ValueError) as error:
        raise InputError(f"{source}: is damaged ({type(error).__name__}: {error}). Make it anew.") from error


def digest(value: Any) -> str:
    """A hash of the content of nested plain values, arrays and tensors."""
    hashed = hashlib.sha256()

    def add(item: Any) -> None:
        if isinstance(item, Mapping):
            add(sorted(item.items()))
        elif isinstance(item, list | tuple):
            hashed.update(b"[%d" % len(item))
            for part in item:
                add(part)
        elif isinstance(item, torch.Tensor | np.ndarray):
            array = np.ascontiguousarray(item.cpu().numpy() if isinstance(item, torch.Tensor) else item)
            hashed.update(f"{array.dtype}{array.shape}".encode())
            hashed.update(array.reshape(-1).view(np.uint8).data)
        else:
            hashed.update(f"{item!r},".encode())

    add(value)
    return hashed.hexdigest()
