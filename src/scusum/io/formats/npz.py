"""NumPy's .npz archives: a stream for each array."""

import zipfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from scusum.data.trajectory import Array
from scusum.io.formats.bundles import bundle_streams
from scusum.io.formats.damage import blamed_on, check_archive
from scusum.io.request import Request, Stream


def streams(path: Path, request: Request) -> Iterator[Stream]:
    return bundle_streams(load_arrays(path), path, request)


def load_arrays(path: Path) -> dict[str, Array | None]:
    """The archive's arrays by name, with None for a pickled one."""
    arrays: dict[str, Array | None] = {}
    with blamed_on(path, "an .npz file"), zipfile.ZipFile(path) as archive:
        check_archive(archive, path)
        for name in archive.namelist():
            with archive.open(name) as member:
                try:
                    arrays[name.removesuffix(".npy")] = np.lib.format.read_array(member, allow_pickle=False)
                except ValueError as error:
                    if "allow_pickle" not in str(error):
                        raise
                    arrays[name.removesuffix(".npy")] = None
    return arrays
