"""NumPy's .npz archives."""

import math
import zipfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from scusum.data.trajectory import Array
from scusum.io.formats.bundles import bundle_streams
from scusum.io.formats.damage import blamed_on
from scusum.io.limits import check_unpacked, float64_bytes
from scusum.io.request import Request, Stream


def streams(path: Path, request: Request) -> Iterator[Stream]:
    """The recordings among an archive's arrays."""
    return bundle_streams(load_arrays(path, path), path, request)


def load_arrays(path: Path, source: Path) -> dict[str, Array | None]:
    """The arrays of the archive at `path` by name, with None for a pickled one. Errors name `source`."""
    arrays: dict[str, Array | None] = {}
    with blamed_on(source, "an .npz file"), zipfile.ZipFile(path) as archive:
        check_unpacked(sum(_size_when_read(archive, entry) for entry in archive.infolist()), str(source))
        for name in archive.namelist():
            with archive.open(name) as member:
                try:
                    arrays[name.removesuffix(".npy")] = np.lib.format.read_array(member, allow_pickle=False)
                except ValueError as error:
                    if "allow_pickle" not in str(error):
                        raise
                    arrays[name.removesuffix(".npy")] = None
    return arrays


def _size_when_read(archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> int:
    with archive.open(entry) as member:
        old = np.lib.format.read_magic(member) == (1, 0)
        shape, _, dtype = (
            np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
        )(member)
    return max(entry.file_size, float64_bytes(math.prod(shape), dtype))
