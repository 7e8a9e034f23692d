"""The file that lets `detect` carry on: a monitor's state for each stream, and the rows taken."""

import logging
import math
import time
import zlib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from scusum.data.trajectory import Trajectory
from scusum.detection.monitor import Monitor
from scusum.errors import InputError
from scusum.storage import archive

log = logging.getLogger("scusum")


@dataclass
class Place:
    """How far an input has been read. The checksum tells a file that has grown from one that was replaced."""

    file: str | None = None
    rows: int = 0
    checksum: int = 0

    def advance(self, chunk: Trajectory) -> None:
        self.rows += len(chunk)
        if self.file is not None and len(chunk):
            self.checksum = zlib.crc32(np.ascontiguousarray(chunk.frames, np.float64).data, self.checksum)


def rows_of(chunk: Trajectory, start: int, stop: int) -> Trajectory:
    columns: dict[str, Any] = {name: getattr(chunk, name) for name in ("frames", "time", "labels", "groups")}
    breaks = chunk.breaks[(start <= chunk.breaks) & (chunk.breaks < stop)] - start
    return replace(
        chunk, breaks=breaks, **{name: rows[start:stop] for name, rows in columns.items() if rows is not None}
    )


def after(chunks: Iterable[Trajectory], rows: int) -> Iterator[Trajectory]:
    for chunk in chunks:
        if rows < len(chunk):
            yield rows_of(chunk, rows, len(chunk)) if rows else chunk
        rows = max(rows - len(chunk), 0)


class StateFile:
    def __init__(self, path: Path, group: str | None, seconds: float) -> None:
        self.path, self._group, self._seconds = path, group, seconds
        self._streams: dict[str, Any] = {}
        self._changed: dict[str, Monitor] = {}
        self._saved_at = -math.inf
        self.place, self.rows = Place(), 0
        if path.exists():
            content = archive.read(path, archive.STATE)
            with archive.unpacking(str(path)):
                self._streams, self.place, self.rows = (
                    dict(content["streams"]),
                    Place(**content["place"]),
                    content["rows"],
                )
                if (content["group"] is None) != (group is None):
                    raise InputError(
                        f"was saved with group={content['group'] or 'null'}. Carry on with the same."
                    )
            log.info(f"{path}: carrying on after {self.rows:,} rows.")

    def check(self, monitor: Monitor) -> None:
        """Refuse the state of another detector now, and not when one of its streams next shows up."""
        for name in list(self._streams)[:1]:
            self.restore(name, monitor)

    def restore(self, name: str, monitor: Monitor) -> None:
        if name in self._streams:
            with archive.unpacking(str(self.path)):
                monitor.load_state_dict(self._streams[name])

    def rows_to_skip(self, file: Path | None, chunks: Iterable[Trajectory]) -> int:
        """The rows that were taken from this very file before, if it still begins with them."""
        earlier, self.place = self.place, Place(str(file.resolve()) if file else None)
        if file is None or earlier.file != self.place.file or not earlier.rows:
            return 0
        seen = Place(earlier.file)
        for chunk in chunks:
            seen.advance(rows_of(chunk, 0, earlier.rows - seen.rows))
            if seen.rows == earlier.rows:
                break
        if seen != earlier:
            log.warning(
                f"{file}: no longer begins with the {earlier.rows:,} rows seen before, so all count as new."
            )
            return 0
        log.info(f"{file}: skipping the {earlier.rows:,} rows seen before.")
        self.place = earlier
        return earlier.rows

    def took(self, chunk: Trajectory, monitors: Mapping[str, Monitor]) -> None:
        self.rows += len(chunk)
        self.place.advance(chunk)
        self._changed.update(monitors)

    def save_if_due(self) -> None:
        if time.monotonic() - self._saved_at >= self._seconds:
            self.save()

    def save(self) -> None:
        if not self._changed:
            return
        self._streams |= {name: monitor.state_dict() for name, monitor in self._changed.items()}
        content = {
            "streams": self._streams,
            "group": self._group,
            "rows": self.rows,
            "place": asdict(self.place),
        }
        archive.write(self.path, archive.stamped(archive.STATE, content))
        self._changed, self._saved_at = {}, time.monotonic()
