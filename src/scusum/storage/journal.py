"""A file that only grows, of records that are each whole or ignored."""

import os
import struct
from pathlib import Path
from typing import Any

from scusum.errors import InputError
from scusum.storage.packing import pack, unpack

_LENGTH = struct.Struct("<Q")


def append_record(path: Path, record: Any) -> None:
    """Add a value that `pack` takes, and wait until it is on the disk."""
    packed = pack(record)
    try:
        with open(path, "ab") as file:
            file.write(_LENGTH.pack(len(packed)) + packed)
            file.flush()
            os.fsync(file.fileno())
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror}). Free some space.") from error


def read_records(path: Path) -> list[Any]:
    """The records up to the first that is not whole, as a kill may leave the last. Empty without a file."""
    try:
        content = path.read_bytes()
    except FileNotFoundError:
        return []
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}).") from error
    records, start = [], _LENGTH.size
    while start <= len(content):
        [length] = _LENGTH.unpack_from(content, start - _LENGTH.size)
        try:
            records.append(unpack(content[start : start + length]))
        except ValueError:
            break
        start += length + _LENGTH.size
    return records
