"""The file that lets `detect` carry on: a monitor's state for each stream, and the rows taken."""

import logging
import math
import time
import zlib
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from scusum.data.trajectory import Array, Trajectory
from scusum.detection.monitor import Monitor
from scusum.errors import InputError
from scusum.io.chunks import rows_of
from scusum.storage import archive
from scusum.storage.atomic import drafts_of, remove_abandoned

log = logging.getLogger("scusum")

# A large state waits this many times as long as its last save took, so that saving never starves the watching.
_REST = 4


@dataclass
class Place:
    """How far an input has been read.

    Attributes:
        file: its path, or None for a pipe.
        rows: the frames taken from it.
        checksum: of those frames. It tells a file that has grown from one that was replaced.
    """

    file: str | None = None
    rows: int = 0
    checksum: int = 0

    def advance(self, chunk: Trajectory) -> None:
        """Count the next frames."""
        self.rows += len(chunk)
        if self.file is not None and len(chunk):
            self.checksum = zlib.crc32(np.ascontiguousarray(chunk.frames, np.float64).data, self.checksum)


class StateFile:
    """Reads the file if it exists, and writes it anew with each save.

    Args:
        path: of the file.
        group: the run's `group` setting.
        seconds: between saves.

    Attributes:
        is_new: whether there was no file.
        place: how far the input has been read.
        rows: the frames taken in all runs.
    """

    def __init__(self, path: Path, group: str | None, seconds: float) -> None:
        self.path, self._group, self._seconds = path, group, seconds
        self._streams: dict[str, Any] = {}
        self._attached: list[tuple[str, Monitor]] = []
        self._changed = np.zeros(0, bool)
        self._due = -math.inf
        self.place, self.rows, self.is_new = Place(), 0, not path.exists()
        remove_abandoned([*drafts_of(path), *drafts_of(self.detector_path)])
        if self.is_new:
            return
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

    @property
    def detector_path(self) -> Path:
        """Where the detector of a warm-up is kept: monitor.detector.pt beside monitor.pt."""
        return self.path.with_name(self.path.name.removesuffix(".pt") + ".detector.pt")

    def check(self, monitor: Monitor) -> None:
        """Refuse the state of another detector now, and not when one of its streams next shows up."""
        for name in list(self._streams)[:1]:
            self._restore(name, monitor)

    def attach(self, name: str, monitor: Monitor) -> None:
        """Bring a monitor to where its stream was left, and save it from now on. They are numbered from 0."""
        self._restore(name, monitor)
        self._attached.append((name, monitor))

    def _restore(self, name: str, monitor: Monitor) -> None:
        if name in self._streams:
            with archive.unpacking(str(self.path)):
                monitor.load_state_dict(self._streams[name])

    def rows_to_skip(self, file: Path | None, chunks: Iterable[Trajectory]) -> int:
        """The rows that were taken from this very file before, if its `chunks` still begin with them."""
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

    def took(self, chunk: Trajectory, owners: Array) -> None:
        """Count a chunk, whose rows went to the attached monitors that the (n,) `owners` name."""
        self.rows += len(chunk)
        self.place.advance(chunk)
        if len(self._changed) < len(self._attached):
            self._changed = np.append(self._changed, np.zeros(len(self._attached) - len(self._changed), bool))
        self._changed[owners] = True

    def is_due(self) -> bool:
        """Whether the time between saves has passed."""
        return time.monotonic() >= self._due

    def save(self) -> None:
        """Write the file, if any monitor has moved."""
        if not self._changed.any():
            return
        start = time.monotonic()
        try:
            for name, monitor in map(self._attached.__getitem__, np.flatnonzero(self._changed)):
                self._streams[name] = monitor.state_dict(arrays=True)
            content = {
                "streams": self._streams,
                "group": self._group,
                "rows": self.rows,
                "place": asdict(self.place),
            }
            archive.write(self.path, archive.stamped(archive.STATE, content))
            self._changed[:] = False
        finally:
            self._due = time.monotonic() + max(self._seconds, _REST * (time.monotonic() - start))
