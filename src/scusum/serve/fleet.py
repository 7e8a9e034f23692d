"""All the streams of the service, kept in step with the store.

Every change is one transaction. A restart loads each stream's last state and watches the rows after it again. That
raises the same alarms, which are already stored.
"""

import logging
import sqlite3
import threading
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict
from typing import Any

from scusum.detection.alarm import Alarm
from scusum.detection.detector import Detector
from scusum.errors import InputError
from scusum.io.chunks import concatenate
from scusum.serve.limits import Refused, checked_name
from scusum.serve.options import ServeOptions
from scusum.serve.store import ALARMS, SHARED, VERDICTS, Store
from scusum.serve.stream import Stream, advance
from scusum.storage import archive
from scusum.storage.packing import pack, unpack
from scusum.streaming.portable import detector_bytes, detector_from

log = logging.getLogger("scusum")


class Fleet:
    """One thread at a time may use it.

    Args:
        store: holds what earlier runs left.
        detector: that of all streams, or None if each gets its own from a warm-up.
        options: the settings.

    Attributes:
        counts: of rows by outcome, of alarms by kind and of refusals, in this run.
        unwritable: why the last write failed, if it did.
        has_webhook: whether alarms are kept until they have been delivered.
        new_alarms: set whenever alarms have been stored.
    """

    def __init__(self, store: Store, detector: Detector | None, options: ServeOptions) -> None:
        self.store, self.detector, self.options = store, detector, options
        self.streams: dict[str, Stream] = {}
        self.counts: Counter[tuple[str, str]] = Counter()
        self.unwritable: str | None = None
        self.has_webhook = False
        self.new_alarms = threading.Event()
        self._raised: list[dict[str, Any]] = []  # in the open transaction
        if detector is not None:
            detector.monitor(**options.monitoring)  # a wrong setting must show before the first row
            for name in set(options.ignore) & set(detector.channels):
                raise InputError(f"ignore= names {name!r}, which the detector needs. Fit one without it.")
        try:
            self._open()
        except sqlite3.Error as error:
            raise InputError(f"{store.path}: cannot be used as the service's database ({error}).") from error

    def _open(self) -> None:
        store, detector, names = self.store, self.detector, self.store.streams()
        saved = store.detector(SHARED) if names else None
        if names and (saved is None) != (detector is None):
            was = "warmup=" if saved is None else "detector="
            raise InputError(f"{store.path}: was served with {was}. Carry on with that, or give another db=.")
        earlier = detector
        if detector is not None and saved is not None and store.fact("detector") != detector.identity:
            if not self.options.carry_over:
                raise InputError(
                    f"{store.path}: belongs to another detector. Give that one, or another db=, or add "
                    "carry_over=true to keep the counts, names and dismissals under this one."
                )
            earlier = detector_from(saved, str(store.path))
        self.streams = {name: self._restored(name, earlier) for name in names}
        if detector is None or (saved is not None and earlier is detector):
            return
        with store.transaction():
            for stream in self.streams.values():
                former, channels = stream.monitor, stream.channels
                assert former is not None
                stream.watch_with(detector).carry_over(former)
                if stream.channels != channels:
                    stream.admission.forget_values()
                self.save(stream)
            store.save_detector(SHARED, detector_bytes(detector))
            store.set_fact("detector", detector.identity)

    def _restored(self, name: str, detector: Detector | None) -> Stream:
        stream, source = Stream(name, self.options), f"{self.store.path}, stream {name!r}"
        if detector is None and (own := self.store.detector(name)) is not None:
            detector = detector_from(own, source)
        with archive.unpacking(source):
            stream.load_state_dict(unpack(self.store.state(name) or b""), detector)
            entries = self.store.rows(name, stream.channels, stream.frames)
        for entry in entries:
            stream.admission.recall(entry.chunk)
            stream.count(entry)
        if entries and detector is not None:
            advance({stream: concatenate([entry.chunk for entry in entries])})
        return stream

    def save(self, stream: Stream) -> None:
        """Write a stream's state, within a transaction."""
        covered = stream.warmup_start if stream.monitor is None else stream.frames
        self.store.save_state(stream.name, pack(stream.state_dict()), covered)

    def save_all(self) -> None:
        """Leave no rows for the next run to watch again, which may be one of another release."""
        unsaved = [stream for stream in self.streams.values() if stream.has_unsaved_rows]
        with self.changing([]):
            for stream in unsaved:
                self.save(stream)

    @contextmanager
    def changing(self, names: Sequence[str]) -> Iterator[None]:
        """A transaction. If it fails, the streams of these names go back to what the store has."""
        self._raised = []
        try:
            with self.store.transaction():
                yield
        except Exception as error:
            self._roll_back(names)
            if not isinstance(error, sqlite3.Error):
                raise
            self.unwritable = f"The database cannot be written ({error})."
            raise Refused(503, f"{self.unwritable} Nothing was taken; try again later.") from error
        self.unwritable = None
        for alarm in self._raised:
            self.counts["alarms", alarm["kind"]] += 1
            log.info(f"{alarm['source']}: {alarm['message']}")
            self.new_alarms.set()

    def _roll_back(self, names: Sequence[str]) -> None:
        try:
            for name in set(names):
                former = self.streams.pop(name, None)
                if self.store.state(name) is not None:
                    self.streams[name] = stream = self._restored(name, self.detector)
                    stream.arrivals = former.arrivals if former else stream.arrivals
        except Exception as error:
            # Going on would start the stream anew, over what is saved of it.
            raise SystemExit(f"{self.store.path}: cannot be read back ({error}).") from error

    def record(self, stream: Stream, alarms: Sequence[Alarm]) -> list[dict[str, Any]]:
        """Store alarms, within a transaction, and give them with their ids."""
        records = [self.store.record(ALARMS, stream.name, asdict(alarm)) for alarm in alarms]
        self._raised += records
        return records

    def new_stream(self, name: str) -> Stream:
        """One that joins the fleet once it is put in `streams` and saved."""
        stream = Stream(checked_name(name), self.options)
        if len(self.streams) >= self.options.max_streams:
            raise Refused(
                429, f"There are {len(self.streams):,} streams, the limit. Delete one, or raise max_streams."
            )
        stream.since = [self.store.last_id(ALARMS), self.store.last_id(VERDICTS)]
        if self.detector is not None:
            stream.watch_with(self.detector)
        return stream

    def stream(self, name: str) -> Stream:
        if name not in self.streams:
            raise Refused(404, f"There is no stream {name[:200]!r}.")
        return self.streams[name]

    def remove(self, name: str) -> None:
        """Forget a stream. Its next row, if one comes, starts it anew."""
        self.stream(name)
        with self.changing([name]):
            self.store.remove(name)
            del self.streams[name]
