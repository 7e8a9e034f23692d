"""From deliveries to answers. Their rows and the alarms that those raise are committed together, before the answer."""

import logging
import time
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from scusum.data.channels import check_period
from scusum.io.chunks import concatenate
from scusum.serve.fleet import Fleet
from scusum.serve.limits import MAX_HELD_VALUES, Refused
from scusum.serve.rows import read_rows
from scusum.serve.store import Entry
from scusum.serve.stream import Stream, advance

log = logging.getLogger("scusum")

MAX_LISTED_ERRORS = 20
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


class Intake:
    """Admits deliveries to a fleet, on the fleet's thread.

    Attributes:
        refusals: the latest refused deliveries and bad rows.
    """

    def __init__(self, fleet: Fleet) -> None:
        self._fleet, self._next_warning = fleet, 0.0
        self.refusals: deque[dict[str, Any]] = deque(maxlen=MAX_LISTED_ERRORS)

    def receive(self, deliveries: Sequence[Delivery]) -> list[Answer]:
        """Take deliveries in their order, in one transaction, and give the answer to each."""
        fleet = self._fleet
        try:
            with fleet.changing([delivery.stream for delivery in deliveries]):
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
                fleet.counts["refusals", ""] += 1
                self._complain(delivery.stream, str(answer))
                continue
            for outcome in ("accepted", "repeated", "rejected"):
                fleet.counts["rows", outcome] += answer[outcome]
            for bad in answer["errors"][:1]:
                self._complain(delivery.stream, f"Row {bad['row']}: {bad['error']}.")
        return answers

    def _receive(self, deliveries: Sequence[Delivery]) -> list[Answer]:
        fleet, answers = self._fleet, list[Answer]()
        taken: dict[Stream, list[tuple[Entry, dict[str, Any]]]] = {}
        for delivery in deliveries:
            try:
                entry, answer = self._admit(delivery)
            except Refused as refusal:
                answers.append(refusal)
                continue
            answers.append(answer)
            if entry is not None:
                taken.setdefault(fleet.streams[delivery.stream], []).append((entry, answer))
        chunks = {
            stream: concatenate([entry.chunk for entry, _ in own])
            for stream, own in taken.items()
            if stream.monitor is not None
        }
        for stream, alarms in advance(chunks).items():
            for alarm in fleet.record(stream, alarms):
                causes = [answer for entry, answer in taken[stream] if entry.first <= alarm["index"]]
                (causes[-1] if causes else taken[stream][0][1])["alarms"].append(alarm)
        for stream in taken:
            if stream.is_due_for_saving:
                fleet.save(stream)
        return answers

    def _admit(self, delivery: Delivery) -> tuple[Entry | None, dict[str, Any]]:
        """Store a delivery's new rows. Whatever refuses it comes before any change."""
        fleet = self._fleet
        is_new = delivery.stream not in fleet.streams
        stream = fleet.new_stream(delivery.stream) if is_new else fleet.streams[delivery.stream]
        rows = read_rows(delivery.body, delivery.media_type, stream.layout, fleet.options)
        errors = [{"row": row, "error": rows.errors[row]} for row in sorted(rows.errors)[:MAX_LISTED_ERRORS]]
        answer = {"accepted": 0, "repeated": len(rows.frames), "rejected": len(rows.errors), "alarms": []}
        answer |= {"errors": errors, "warnings": rows.warnings}
        if not len(rows.frames) or (delivery.may_repeat and delivery.key in stream.keys):
            return None, answer
        waiting = stream.frames - stream.warmup_start - (fleet.options.warmup or 0)
        if stream.monitor is None and waiting * len(stream.channels) > MAX_HELD_VALUES:
            raise Refused(429, "Too many rows wait for this stream's detector. Send these once it is fitted.")
        if widened := rows.channels != stream.channels:
            stream.widen(rows.channels, fleet.store.rows(stream.name, rows.channels))
        if is_new or widened:
            fleet.streams[stream.name] = stream
            fleet.save(stream)
        chunk = stream.admission.admit(rows.frames, rows.time, stream.channels)
        if not len(chunk):
            return None, answer
        entry = Entry(stream.frames, chunk, delivery.key, time.time())
        fleet.store.add_rows(stream.name, entry)
        stream.count(entry)
        stream.arrivals.note(len(chunk))
        if fleet.detector is not None and entry.first < _PERIOD_ROWS <= stream.frames:
            check_period(stream.admission.period, fleet.detector.models["pre"].period, stream.name)
        return entry, answer | {"accepted": len(chunk), "repeated": len(rows.frames) - len(chunk)}

    def _complain(self, name: str, text: str) -> None:
        self.refusals.append({"stream": name[:200], "error": text, "recorded": round(time.time(), 3)})
        if time.monotonic() >= self._next_warning:
            self._next_warning = time.monotonic() + _WARNING_SECONDS
            log.warning(f"Refused for {name[:200]!r}: {text} GET /v1/status lists the latest refusals.")
