"""How far each file of a state has been read. This needs no time stamps."""

import logging
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from scusum.data.trajectory import Trajectory
from scusum.io.chunks import rows_of

log = logging.getLogger("scusum")

_MAX_FILES = 1000


@dataclass
class Place:
    """The rows that were taken from the start of a file.

    Attributes:
        file: its path.
        rows: how many.
        checksum: of their values. It tells a file that has grown from one that was replaced.
        stamps: the checksum of their time stamps, if they have any.
        first: the checksum of the first row's values, by which the file is found under another name.
    """

    file: str
    rows: int = 0
    checksum: int = 0
    stamps: int | None = None
    first: int | None = None

    def advance(self, chunk: Trajectory) -> None:
        """Count the next rows."""
        if not len(chunk):
            return
        values = np.ascontiguousarray(chunk.frames, np.float64)
        if not self.rows:
            self.first = zlib.crc32(values[0].data)
        self.rows, self.checksum = self.rows + len(chunk), zlib.crc32(values.data, self.checksum)
        if chunk.time is not None:
            self.stamps = zlib.crc32(chunk.time.tobytes(), self.stamps or 0)


class Places:
    """The places in the files that were read last.

    Args:
        saved: an earlier `state`.

    Attributes:
        skipped: how many rows this run has passed over.
    """

    def __init__(self, saved: Iterable[Mapping[str, Any]] = ()) -> None:
        self._places = [Place(**place) for place in saved]
        self._of_source: dict[str | None, Place] = {}
        self.skipped = 0

    def state(self) -> list[dict[str, Any]]:
        """As plain values."""
        return [asdict(place) for place in self._places[-_MAX_FILES:] if place.rows]

    def unread(
        self,
        file: Path,
        chunks: Iterator[Trajectory],
        preview: Callable[[], Iterator[Trajectory]],
        rotated: bool,
    ) -> Iterator[Trajectory]:
        """A file's chunks after the rows that were taken before, if it still begins with those.

        Args:
            file: its path.
            chunks: all of them.
            preview: reads it from its start again, in the channels in which chunks are given to `advance`.
            rotated: whether it may have had another name before.
        """
        path = str(file.resolve())
        place = self._find(path, preview, rotated) if self._places else None
        if place:
            log.info(f"{file}: skipping the {place.rows:,} rows seen before.")
            self._places.remove(place)
            place.file, self.skipped = path, self.skipped + place.rows
        elif not rotated:
            for earlier in [one for one in self._places if one.file == path and one.rows][-1:]:
                rule = "all count as new" if earlier.stamps is None else "its rows are told by their time"
                log.warning(
                    f"{file}: no longer begins with the {earlier.rows:,} rows seen before, so {rule}."
                )
        self._places.append(place := place or Place(path))
        rows = place.rows
        for chunk in chunks:
            self._of_source[chunk.source] = place
            if rows < len(chunk) or not rows:
                yield rows_of(chunk, rows, len(chunk)) if rows else chunk
            rows = max(rows - len(chunk), 0)

    def _find(self, path: str, chunks: Callable[[], Iterator[Trajectory]], rotated: bool) -> Place | None:
        head = _first_rows(path, chunks(), 1)
        candidates = [
            place
            for place in self._places
            if place.rows
            and (place.file == path or rotated or place.stamps is not None)
            and place.first in (None, head.first)
        ]
        for place in sorted(candidates, key=lambda place: -place.rows):
            found = _first_rows(path, chunks(), place.rows)
            if (found.rows, found.checksum) == (place.rows, place.checksum) and (
                place.first is None or found.stamps == place.stamps  # earlier formats kept neither
            ):
                place.stamps, place.first = found.stamps, found.first
                return place
        return None

    def is_within_file(self, chunk: Trajectory) -> bool:
        """Whether the rows before this chunk in its file were taken."""
        return chunk.source in self._of_source and self._of_source[chunk.source].rows > 0

    def advance(self, chunk: Trajectory) -> bool:
        """Count a chunk as taken. False if it came from a pipe, and so cannot be read again."""
        if place := self._of_source.get(chunk.source):
            place.advance(chunk)
        return place is not None


def _first_rows(path: str, chunks: Iterator[Trajectory], rows: int) -> Place:
    place = Place(path)
    for chunk in chunks:
        place.advance(rows_of(chunk, 0, rows - place.rows))
        if place.rows == rows:
            break
    return place
