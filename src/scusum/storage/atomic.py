"""Writes that leave either the earlier file or the whole new one."""

import os
import secrets
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from scusum.errors import InputError

DRAFTS = ".*.????????.part"  # the glob that matches a file while it is being written
_NAME_LENGTH = (
    100  # of the target's name that goes into its draft's, which must stay within a file system's limit
)


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Yield a file beside `path` that takes its place once the block has ended well."""
    target = Path(path).expanduser()
    draft = target.with_name(f".{target.name[:_NAME_LENGTH]}.{secrets.token_hex(4)}.part")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with open(draft, "wb") as file:
            if sys.platform != "win32":  # where an open file cannot be removed anyway
                lock(file)
            yield file
            file.flush()
            os.fsync(file.fileno())
            if sys.platform != "win32":  # while the lock holds
                os.replace(draft, target)
        if sys.platform == "win32":
            os.replace(draft, target)
    except OSError as error:
        raise InputError(
            f"{target}: cannot be written ({error.strerror or error}); any earlier file is as it was. "
            "Free some space or choose another folder."
        ) from error
    finally:
        with suppress(OSError):
            draft.unlink()


def drafts_of(path: Path) -> list[Path]:
    """The unfinished files of `path`."""
    return [
        draft
        for draft in path.parent.glob(DRAFTS)
        if draft.name.rsplit(".", 2)[0] == f".{path.name[:_NAME_LENGTH]}"
    ]


def remove_abandoned(drafts: Iterable[Path]) -> None:
    """Remove the drafts that a killed process left. One that is still being written is locked, and stays."""
    for draft in drafts:
        with suppress(OSError):
            with open(draft, "r+b") as file:
                abandoned = lock(file, without_locks=False)
            if abandoned:
                draft.unlink()


def lock(file: BinaryIO, without_locks: bool = True) -> bool:
    """Lock a file until it is closed. False if another has it, and `without_locks` on a file system that has none."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return False
    except OSError:
        return without_locks
    return True


def write_bytes(path: str | os.PathLike[str], content: bytes) -> None:
    """Replace the file at `path`, all at once."""
    with replacing(path) as file:
        file.write(content)


def write_text(path: str | os.PathLike[str], text: str) -> None:
    """Replace the file at `path` with text in UTF-8, all at once."""
    write_bytes(path, text.encode("utf-8", "backslashreplace"))
