"""Sizes beyond which an input is refused, all well above real use."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from scusum.errors import InputError

MAX_CHANNELS = 1_000_000
MAX_LINE_LENGTH = 32 * 2**20  # characters
MAX_LINES_BEFORE_DATA = 1_000_000
MAX_UNPACKED_BYTES = 4 * 2**30  # of a packed file that is read whole, with its numbers as float64


def check_width(width: int, source: str) -> None:
    """Raise `InputError` for more columns than `MAX_CHANNELS`."""
    if width > MAX_CHANNELS:
        raise InputError(
            f"{source}: {width:,} columns is more than the limit of {MAX_CHANNELS:,}; "
            "if each row is a channel, set transpose=true"
        )


def float64_bytes(count: int, dtype: Any) -> int:
    """The memory that `count` items of a NumPy type take once they have been read as frames."""
    return int(count * max(dtype.itemsize, 8 * len(dtype.names or "1")))


def check_unpacked(size: int, source: str) -> None:
    """Raise `InputError` for more bytes than `MAX_UNPACKED_BYTES`."""
    if size > MAX_UNPACKED_BYTES:
        raise InputError(
            f"{source}: unpacks to {size / 2**30:,.1f} GiB or over, more than the limit of "
            f"{MAX_UNPACKED_BYTES / 2**30:g} GiB; use a part of it, or save it as float32 .npy, "
            "which stays on disk"
        )


@contextmanager
def temporary_space(source: str) -> Iterator[None]:
    """Report a full temporary folder as such, and not as a fault of the input."""
    try:
        yield
    except OSError as error:
        raise InputError(
            f"{source}: needs room in {tempfile.gettempdir()} ({error.strerror}); free some, or set TMPDIR"
        ) from error
