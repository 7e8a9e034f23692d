"""One process at a time on a file that is replaced as it is saved, and so cannot hold a lock itself."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from scusum.errors import InputError
from scusum.storage.atomic import lock


class InUse(InputError):
    """Another process has the file."""


@contextmanager
def exclusively(path: Path) -> Iterator[None]:
    """Keep other processes from `path`, by a hidden file beside it. The lock ends with the process, however it ends.

    Raises:
        InUse: if another process has it.
    """
    target = path.resolve()
    marker = target.with_name(f".{target.name}.lock")
    try:
        marker.parent.mkdir(parents=True, exist_ok=True)
        file = _claimed(marker)
    except OSError as error:
        raise InputError(f"{path}: its folder cannot be written in ({error.strerror}).") from error
    if file is None:
        raise InUse(
            f"{path}: is in use by another process. Stop that one, or give this one a file of its own."
        )
    try:
        yield
    finally:
        if sys.platform == "win32":  # where an open file cannot be removed
            file.close()
        with suppress(OSError):
            marker.unlink()
        file.close()


def _claimed(marker: Path) -> BinaryIO | None:
    while True:
        file = open(marker, "ab")  # noqa: SIM115
        if not lock(file):
            file.close()
            return None
        with suppress(FileNotFoundError):  # its last holder may have removed it just now
            if os.path.samestat(os.fstat(file.fileno()), marker.stat()):
                return file
        file.close()
