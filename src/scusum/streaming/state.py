"""The file that lets `detect` carry on: each stream's state, and a journal of what came since it was written.

The whole file is rewritten as often as `_BYTES_A_SECOND` allows. In between, a pipe's rows are appended to the
journal, and the run after a kill takes them again.
"""

import math
import secrets
import time
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import torch

from scusum.errors import InputError
from scusum.storage import archive
from scusum.storage.atomic import drafts_of, remove_abandoned
from scusum.storage.journal import append_record, read_records
from scusum.storage.packing import pack, unpack
from scusum.streaming.places import Places

# A large state waits this many times as long as its last save took, so that saving never starves the watching.
_REST = 4
_SLOW_SECONDS = 0.5  # a save that takes longer is not hurried by alarms
_BYTES_A_SECOND = 10_000
_BURST_SECONDS = 100  # of that allowance may be used at once
_EVENT_BYTES = 200  # about what an event takes beside its frames

Event = dict[str, Any]


class StateFile:
    """Reads the file and its journal, if they exist. The caller holds the lock.

    Args:
        path: of the file.
        seconds: between saves.

    Attributes:
        is_new: whether there was no file.
        run: the settings of the run that saves it: `group`, `detector`, `channels` and those of the monitors.
        streams: the saved ones by name, until they are taken.
        events: those of the journal, in order.
        places: how far its files have been read.
        rows: the frames taken in all runs.
        arrived: when the last of them came, in seconds since 1970.
    """

    def __init__(self, path: Path, seconds: float = 1.0) -> None:
        self.path, self._seconds, self.is_new = (
            path.resolve() if path.is_symlink() else path,
            seconds,
            not path.exists(),
        )
        self.run: dict[str, Any] = {}
        self.streams: dict[str, Any] = {}
        self.events: list[Event] = []
        self.places, self.rows, self.arrived = Places(), 0, time.time()
        self._journal = self.path.with_name(self.path.name + ".journal")
        self._serial: str | None = None  # ties the journal to the file; None while the file must be rewritten
        self._pending: list[Event] = []
        self._changed = self._behind = False  # since the last save, and since the file was written
        self._room = 0  # bytes left until the journal is larger than the file
        self._due = self._rested = self._rewrite_due = -math.inf
        remove_abandoned([*drafts_of(self.path), *drafts_of(self.detector_path)])
        if not self.is_new:
            self._read(archive.read(self.path, archive.STATE))

    def _read(self, content: Mapping[str, Any]) -> None:
        with archive.unpacking(str(self.path)):
            self.streams, self.rows = dict(content["streams"]), content["rows"]
            self.run = dict(content.get("run", {}), group=content["group"])
            self.arrived = content.get("arrived", self.arrived)
            places = content["places"] if "places" in content else [content["place"]]  # up to version 2
            self.places = Places(place for place in places if place["file"])
            for record in read_records(self._journal):
                if record["serial"] == content.get("serial"):
                    self.events += record["events"]
                    self.rows, self.arrived = record["rows"], record["arrived"]
        self._behind = bool(self.events)

    @property
    def detector_path(self) -> Path:
        """Where the detector of a warm-up is kept: monitor.detector.pt beside monitor.pt."""
        return self.path.with_name(self.path.name.removesuffix(".pt") + ".detector.pt")

    @property
    def after_alarm(self) -> str:
        """The setting that the monitors were saved with."""
        with archive.unpacking(str(self.path)):
            return str(self.run.get("after_alarm") or next(iter(self.streams.values()))["after_alarm"])

    def take_stream(self, name: str) -> dict[str, Any]:
        """Hand over what was saved of a stream: `monitor`, and `seen` if the format has it."""
        saved = self.streams.pop(name)
        return (
            dict(unpack(saved.numpy().tobytes())) if isinstance(saved, torch.Tensor) else {"monitor": saved}
        )

    def record(self, event: Event | None, size: int = 0) -> None:
        """Note a change, by an event whose arrays have `size` bytes. With None, the next save rewrites the file."""
        self._changed = self._behind = True
        self._room -= size + _EVENT_BYTES
        if event is None or self._room < 0:
            self._serial, self._pending = None, []
        elif self._serial:
            self._pending.append(event)

    def hurry(self) -> None:
        """Make the next save due at once, as after an alarm. A rewrite that is slow still keeps its distance."""
        self._due = min(self._due, -math.inf if self._serial else self._rested)

    def is_due(self) -> bool:
        """Whether it is time to save."""
        return time.monotonic() >= self._due

    def save(self, streams: Callable[[], Iterable[tuple[str, Any]]], whole: bool = False) -> None:
        """Put what has changed on the disk.

        Args:
            streams: gives each stream's name and state.
            whole: leave no journal.
        """
        if not (self._changed or (whole and self._behind)):
            return
        start, serial, events = time.monotonic(), self._serial, self._pending
        self._serial, self._pending = None, []  # a write that fails may leave half a record
        try:
            progress = {"rows": self.rows, "arrived": self.arrived}
            if whole or serial is None or start >= self._rewrite_due:
                serial = secrets.token_hex(8)
                self._rewrite(streams(), progress | {"serial": serial})
            else:
                append_record(self._journal, progress | {"serial": serial, "events": events})
            self._serial, self._changed = serial, False
        finally:
            now = time.monotonic()
            self._due = now + max(self._seconds, _REST * (now - start))
            if now - start > _SLOW_SECONDS:
                self._rested = now + _REST * (now - start)

    def _rewrite(self, streams: Iterable[tuple[str, Any]], content: dict[str, Any]) -> None:
        content |= {"group": self.run["group"], "run": self.run, "places": self.places.state()}
        content["streams"] = {
            name: torch.frombuffer(bytearray(pack(state)), dtype=torch.uint8) for name, state in streams
        }
        archive.write(self.path, archive.stamped(archive.STATE, content))
        try:
            self._journal.unlink(missing_ok=True)
        except OSError as error:
            raise InputError(f"{self._journal}: cannot be removed ({error.strerror}).") from error
        self._room, self._behind = self.path.stat().st_size, False
        earliest = time.monotonic() - _BURST_SECONDS
        self._rewrite_due = (
            min(max(self._rewrite_due, earliest), time.monotonic()) + self._room / _BYTES_A_SECOND
        )
