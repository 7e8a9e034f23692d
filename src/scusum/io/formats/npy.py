"""NumPy's .npy files, mapped into memory rather than loaded."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from scusum.data.trajectory import Array
from scusum.errors import InputError
from scusum.io.arrays import array_stream
from scusum.io.formats.damage import blamed_on
from scusum.io.request import Request, Stream


def streams(path: Path, request: Request) -> Iterator[Stream]:
    """The one recording of a .npy file."""

    def mapped() -> Array:
        with blamed_on(path, "a .npy file"):
            try:
                return np.lib.format.open_memmap(path, mode="r")
            except ValueError as error:
                if "Python objects" not in str(error):
                    raise
                raise InputError(
                    f"{path}: holds pickled Python objects, which are never loaded; save an array of numbers"
                ) from error

    yield array_stream(mapped, str(path), request)
