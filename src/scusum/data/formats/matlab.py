"""MATLAB's .mat files, up to version 7: a stream for each matrix."""

import struct
import warnings
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

from scusum.data.formats.bundles import bundle_streams
from scusum.data.formats.damage import blamed_on
from scusum.data.limits import check_unpacked
from scusum.data.request import Request, Stream
from scusum.data.trajectory import Array
from scusum.errors import InputError

_COMPRESSED = 15  # the type of a data element that zlib has packed


def streams(path: Path, request: Request) -> Iterator[Stream]:
    with blamed_on(path, "a .mat file"), warnings.catch_warnings(action="ignore"):
        version = scipy.io.matlab.matfile_version(path)[0]
        if version == 2:
            raise InputError(f"{path}: is a version 7.3 file, which is not read; in MATLAB, save it with -v7")
        if version == 1:
            check_unpacked(_unpacked_size(path), str(path))
        variables = scipy.io.loadmat(path, appendmat=False, simplify_cells=True)
    arrays = dict(_arrays({name: value for name, value in variables.items() if not name.startswith("__")}))
    return bundle_streams(arrays, path, request)


def _arrays(variables: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Array | None]]:
    """The matrices among the variables, and those in structs as "struct.field"."""
    for name, value in variables.items():
        if isinstance(value, dict):
            yield from _arrays(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value if type(value) is np.ndarray and not value.dtype.names else None


def _unpacked_size(path: Path) -> int:
    """The sum of the sizes that the variables declare, read without unpacking them."""
    total = 0
    with path.open("rb") as file:
        order = "<" if file.read(128).endswith(b"IM") else ">"
        while len(tag := file.read(8)) == 8:
            kind, size = struct.unpack(order + "II", tag)
            end = file.tell() + size
            if kind == _COMPRESSED:
                inner = zlib.decompressobj().decompress(file.read(min(size, 4096)), 8)
                size = struct.unpack(order + "II", inner)[1]
            total += size
            file.seek(end)
    return total
