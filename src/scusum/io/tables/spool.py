"""A temporary file for the rows of a table that cannot be given out in the order in which they come."""

import pickle
import tempfile
import weakref
from typing import Generic, TypeVar

from scusum.io.limits import temporary_space

IN_MEMORY_BYTES = 32 * 2**20

Item = TypeVar("Item")


class Spool(Generic[Item]):
    """A list on disk. The file has no name, so nothing else can write to it, and a kill leaves nothing."""

    def __init__(self, source: str) -> None:
        self._source = source
        self._file = tempfile.SpooledTemporaryFile(IN_MEMORY_BYTES)  # noqa: SIM115
        self._offsets = [0]
        weakref.finalize(self, self._file.close)

    def __len__(self) -> int:
        return len(self._offsets) - 1

    def __getitem__(self, index: int) -> Item:
        self._file.seek(self._offsets[index])
        item: Item = pickle.load(self._file)
        return item

    def append(self, item: Item) -> None:
        """Add an item at the end."""
        with temporary_space(self._source):
            self._file.seek(self._offsets[-1])
            pickle.dump(item, self._file, pickle.HIGHEST_PROTOCOL)
            self._offsets.append(self._file.tell())
