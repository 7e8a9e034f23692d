"""All the streams of the service, kept in step with the store.

A delivery's rows and the alarms that they raise are committed together, before the answer. A restart loads each
stream's last state and watches the rows after it again. That raises the same alarms, which are already stored.
"""

import logging
import sqlite3
import threading
import time
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from typing import Any

from scusum.data.channels import check_period
from scusum.detection.alarm import Alarm
from scusum.detection.detector import Detector
from scusum.errors import InputError
from scusum.io.chunks import concatenate
from scusum.serve.limits import MAX_HELD_VALUES, Refused, checked_name
from scusum.serve.options import ServeOptions
from scusum.serve.rows import read_rows
from scusum.serve.store import ALARMS, SHARED, VERDICTS, WEBHOOK_POSITION, Entry, Store
from scusum.serve.stream import STATUSES, Stream, advance
from scusum.storage import archive
from scusum.storage.packing import pack, unpack
from scusum.streaming.portable import detector_bytes, detector_from

log = logging.getLogger("scusum")

MAX_LISTED_ERRORS = 20
_LISTED_RECORDS = 60  # of one stream's alarms, and of its verdicts
_PERIOD_ROWS = 50  # after which a stream's sampling rate is compared with that of training
_WARNING_SECONDS = 10.0  # between two refusals in the log

Answer = dict[str, Any] | Refused


@dataclass(frozen=True)
class Delivery:
    """One body of rows for one stream.

    Attributes:
        media_type: one of those in `records`, or None to go by the content.
        key: if an earlier delivery had it too, this one is a repeat.
        may_repeat: False if the sender says that it is sent for the first time, whatever its key.
    """

    stream: str
    body: bytes
    media_type: str | None = None
    key: str | None = None
    may_repeat: bool = True


class Fleet:
    """One thread at a time may use it.

    Args:
        store: holds what earlier runs left.
        detector: that of all streams, or None if each gets its own from a warm-up.
        options: the settings.

    Attributes:
        counts: of rows by outcome, of alarms by kind and of refusals, in this run.
        refusals: the latest refused deliveries and bad rows.
        unwritable: why the last write failed, if it did.
        has_webhook: whether alarms are kept until they have been delivered.
        new_alarms: set whenever alarms have been stored.
    """

    def __init__(self, store: Store, detector: Detector | None, options: ServeOptions) -> None:
        self.store, self.detector, self.options = store, detector, options
        self.streams: dict[str, Stream] = {}
        self.counts: Counter[tuple[str, str]] = Counter()
        self.refusals: deque[dict[str, Any]] = deque(maxlen=MAX_LISTED_ERRORS)
        self.unwritable: str | None = None
        self.has_webhook = False
        self.new_alarms = threading.Event()
        self._raised: list[dict[str, Any]] = []  # in the open transaction
        self._next_warning = 0.0
        if detector is not None:
            detector.monitor(**options.monitoring)  # a wrong setting must show before the first row
            for name in set(options.ignore) & set(detector.channels):
                raise InputError(f"ignore= names {name!r}, which the detector needs. Fit one without it.")
        try:
            self._open()
        except sqlite3.Error as error:
            raise InputError(f"{store.path}: cannot be used as the service's database ({error}).") from error

    # Starting and saving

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

    # Rows

    def receive(self, deliveries: Sequence[Delivery]) -> list[Answer]:
        """Take deliveries in their order, in one transaction, and give the answer to each."""
        try:
            with self.changing([delivery.stream for delivery in deliveries]):
                answers = self._receive(deliveries)
        except Refused as refusal:
            answers = [refusal] * len(deliveries)
        except Exception as error:
            if len(deliveries) > 1:  # only the one that caused it is refused
                return [answer for delivery in deliveries for answer in self.receive([delivery])]
            log.exception("A delivery could not be watched.")
            answers = [Refused(500, f"These rows could not be watched ({error!r}). None was taken.")]
        for delivery, answer in zip(deliveries, answers, strict=True):
            if isinstance(answer, Refused):
                self.counts["refusals", ""] += 1
                self._complain(delivery.stream, str(answer))
                continue
            for outcome in ("accepted", "repeated", "rejected"):
                self.counts["rows", outcome] += answer[outcome]
            for bad in answer["errors"][:1]:
                self._complain(delivery.stream, f"Row {bad['row']}: {bad['error']}.")
        return answers

    def _receive(self, deliveries: Sequence[Delivery]) -> list[Answer]:
        answers: list[Answer] = []
        taken: dict[Stream, list[tuple[Entry, dict[str, Any]]]] = {}
        for delivery in deliveries:
            try:
                entry, answer = self._admit(delivery)
            except Refused as refusal:
                answers.append(refusal)
                continue
            answers.append(answer)
            if entry is not None:
                taken.setdefault(self.streams[delivery.stream], []).append((entry, answer))
        chunks = {
            stream: concatenate([entry.chunk for entry, _ in own])
            for stream, own in taken.items()
            if stream.monitor is not None
        }
        for stream, alarms in advance(chunks).items():
            for alarm in self.record(stream, alarms):
                causes = [answer for entry, answer in taken[stream] if entry.first <= alarm["index"]]
                (causes[-1] if causes else taken[stream][0][1])["alarms"].append(alarm)
        for stream in taken:
            if stream.is_due_for_saving:
                self.save(stream)
        return answers

    def _admit(self, delivery: Delivery) -> tuple[Entry | None, dict[str, Any]]:
        """Store a delivery's new rows. Whatever refuses it comes before any change."""
        is_new = delivery.stream not in self.streams
        stream = self._new_stream(delivery.stream) if is_new else self.streams[delivery.stream]
        rows = read_rows(delivery.body, delivery.media_type, stream.layout, self.options)
        errors = [{"row": row, "error": rows.errors[row]} for row in sorted(rows.errors)[:MAX_LISTED_ERRORS]]
        answer = {"accepted": 0, "repeated": len(rows.frames), "rejected": len(rows.errors), "alarms": []}
        answer |= {"errors": errors, "warnings": rows.warnings}
        if not len(rows.frames) or (delivery.may_repeat and delivery.key in stream.keys):
            return None, answer
        waiting = stream.frames - stream.warmup_start - (self.options.warmup or 0)
        if stream.monitor is None and waiting * len(stream.channels) > MAX_HELD_VALUES:
            raise Refused(429, "Too many rows wait for this stream's detector. Send these once it is fitted.")
        if widened := rows.channels != stream.channels:
            stream.widen(rows.channels, self.store.rows(stream.name, rows.channels))
        if is_new or widened:
            self.streams[stream.name] = stream
            self.save(stream)
        chunk = stream.admission.admit(rows.frames, rows.time, stream.channels)
        if not len(chunk):
            return None, answer
        entry = Entry(stream.frames, chunk, delivery.key, time.time())
        self.store.add_rows(stream.name, entry)
        stream.count(entry)
        stream.arrivals.note(len(chunk))
        if self.detector is not None and entry.first < _PERIOD_ROWS <= stream.frames:
            check_period(stream.admission.period, self.detector.models["pre"].period, stream.name)
        return entry, answer | {"accepted": len(chunk), "repeated": len(rows.frames) - len(chunk)}

    def _new_stream(self, name: str) -> Stream:
        stream = Stream(checked_name(name), self.options)
        if len(self.streams) >= self.options.max_streams:
            raise Refused(
                429, f"There are {len(self.streams):,} streams, the limit. Delete one, or raise max_streams."
            )
        stream.since = [self.store.last_id(ALARMS), self.store.last_id(VERDICTS)]
        if self.detector is not None:
            stream.watch_with(self.detector)
        return stream

    def _complain(self, name: str, text: str) -> None:
        self.refusals.append({"stream": name[:200], "error": text, "recorded": round(time.time(), 3)})
        if time.monotonic() >= self._next_warning:
            self._next_warning = time.monotonic() + _WARNING_SECONDS
            log.warning(f"Refused for {name[:200]!r}: {text} GET /v1/status lists the latest refusals.")

    # People

    def stream(self, name: str) -> Stream:
        if name not in self.streams:
            raise Refused(404, f"There is no stream {name[:200]!r}.")
        return self.streams[name]

    def judge(self, name: str, verdict: str, incident: int | None, label: str | None) -> dict[str, Any]:
        """Pass a verdict on to a stream's monitor, and store it. The default incident is the open one."""
        stream = self.stream(name)
        if (monitor := stream.monitor) is None:
            raise Refused(409, "This stream is still warming up, and has no monitor to take a verdict.")
        if verdict == "accept" and incident not in (None, monitor.incident):
            raise Refused(409, f"Incident {incident} is not open. Only the present state can be accepted.")
        if verdict in ("accept", "dismiss", "name"):
            incident = monitor.incident if incident is None else incident
            if incident is None and verdict != "accept":
                raise Refused(409, f"No incident is open. Say which one to {verdict}.")
        arguments = {"name": (incident, label), "dismiss": (incident,)}.get(verdict, ())
        with self.changing([name]):
            try:
                getattr(monitor, verdict)(*arguments)
            except InputError as error:
                raise Refused(409, str(error)) from error
            self.save(stream)
            content = {"source": name, "verdict": verdict, "incident": incident, "name": label}
            return self.store.record(VERDICTS, name, content | {"index": stream.frames})

    def remove(self, name: str) -> None:
        """Forget a stream. Its next row, if one comes, starts it anew."""
        self.stream(name)
        with self.changing([name]):
            self.store.remove(name)
            del self.streams[name]

    def summaries(self) -> list[dict[str, Any]]:
        """Those of all streams, the worst first."""

        def rank(one: dict[str, Any]) -> tuple[int, float, str]:
            # Among normal streams the distance is noise, and would shuffle the list.
            return STATUSES.index(one["status"]), -one["distance"] * one["in_alarm"], one["id"]

        return sorted((stream.summary() for stream in self.streams.values()), key=rank)

    def details(self, name: str) -> dict[str, Any]:
        """A stream's summary, with its recent frames, alarms and verdicts."""
        stream = self.stream(name)
        channels = stream.channels if stream.detector is None else stream.detector.channels
        records = {
            table: self.store.records(table, after, _LISTED_RECORDS, name, latest=True)
            for table, after in zip((ALARMS, VERDICTS), stream.since, strict=True)
        }
        return stream.summary() | records | {"recent": stream.recent.view(channels)}

    # Time

    def notice_silence(self) -> None:
        """Tell each monitor for how long no row has come."""
        noticed = {}
        for stream in self.streams.values():
            if stream.monitor is not None and not stream.monitor.silent:
                alarm = stream.tick()
                if alarm or stream.monitor.silent:
                    noticed[stream] = [alarm] if alarm else []
        if noticed:
            with self.changing([stream.name for stream in noticed]):
                for stream, alarms in noticed.items():
                    self.record(stream, alarms)
                    self.save(stream)

    def retry_writing(self) -> None:
        """After a failed write, find out whether there is room again. No rows may come until the service is ready."""
        if self.unwritable:
            with self.changing([]):
                self.store.set_fact("last retry", time.time())

    def prune(self) -> None:
        """Delete the alarms and verdicts beyond the history, but none that the webhook has yet to get."""
        for table in (ALARMS, VERDICTS):
            through = self.store.last_id(table) - self.options.history
            if table == ALARMS and self.has_webhook:
                through = min(through, self.store.fact(WEBHOOK_POSITION))
            self.store.prune(table, through)
