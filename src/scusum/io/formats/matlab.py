"""MATLAB's .mat files, up to version 7.

One damaged byte can make SciPy's reader crash the interpreter. So it runs in a process of its own, this
module as a script, which hands the matrices back as an .npz file.
"""

import struct
import subprocess
import sys
import tempfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from scusum.data.trajectory import Array
from scusum.errors import InputError
from scusum.io.formats.bundles import bundle_streams
from scusum.io.formats.damage import blamed_on
from scusum.io.formats.npz import load_arrays
from scusum.io.limits import check_unpacked
from scusum.io.request import Request, Stream

_COMPRESSED = 15  # the type of a data element that zlib has packed


def streams(path: Path, request: Request) -> Iterator[Stream]:
    """The recordings among a file's matrices."""
    with tempfile.TemporaryDirectory() as folder, blamed_on(path, "a .mat file"):
        check_unpacked(_unpacked_size(path), str(path))
        converted = Path(folder, "converted.npz")
        command = [sys.executable, "-P", "-W", "ignore", "-m", __name__, str(path), str(converted)]
        child = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, check=False)
        if child.returncode:
            raise ValueError(
                child.stderr.decode(errors="replace").strip().rpartition("\n")[2] or "it is damaged"
            )
        arrays = load_arrays(converted, path)
    return bundle_streams({name[1:]: array for name, array in arrays.items()}, path, request)


def _convert(path: str, target: str) -> None:
    import scipy.io

    variables = scipy.io.loadmat(path, appendmat=False, simplify_cells=True)
    arrays = _arrays({name: value for name, value in variables.items() if not name.startswith("__")})
    # With a prefix, no variable can be mistaken for one of savez's own arguments.
    entries: dict[str, Any] = {f"_{name}": array for name, array in arrays}
    np.savez(target, **entries)


def _arrays(variables: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Array]]:
    """The matrices among the variables, and those in structs as "struct.field". All else is left empty."""
    for name, value in variables.items():
        if isinstance(value, dict):
            yield from _arrays(value, f"{prefix}{name}.")
        else:
            is_matrix = isinstance(value, np.ndarray) and value.dtype.kind in "biuf"
            yield prefix + name, value if is_matrix else np.zeros(0)


def _unpacked_size(path: Path) -> int:
    """The sum of the sizes that the variables declare, read without unpacking them."""
    total = 0
    with path.open("rb") as file:
        header = file.read(128)
        if header.startswith(b"MATLAB 7.3"):
            raise InputError(f"{path}: is a version 7.3 file, which is not read; in MATLAB, save it with -v7")
        if not header.endswith((b"IM", b"MI")):  # version 4, which is never packed
            return 0
        order = "<" if header.endswith(b"IM") else ">"
        while len(tag := file.read(8)) == 8:
            kind, size = struct.unpack(order + "II", tag)
            end = file.tell() + size
            if kind == _COMPRESSED:
                inner = zlib.decompressobj().decompress(file.read(min(size, 4096)), 8)
                size = struct.unpack(order + "II", inner)[1]
            total += size
            file.seek(end)
    return total


if __name__ == "__main__":
    _convert(*sys.argv[1:])
