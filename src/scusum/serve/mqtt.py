"""Rows from an MQTT broker. A message is acknowledged once its rows are on disk."""

import hashlib
import logging
import os
import queue
import threading
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import unquote, urlsplit

from paho.mqtt.client import Client, MQTTMessage, topic_matches_sub
from paho.mqtt.enums import CallbackAPIVersion

from scusum.errors import InputError
from scusum.serve.intake import Delivery
from scusum.serve.limits import MAX_BODY_BYTES, MAX_WAITING_BYTES, Refused
from scusum.serve.worker import Worker

log = logging.getLogger("scusum")

PASSWORD_VARIABLE = "SCUSUM_MQTT_PASSWORD"
_PORTS = {"mqtt": 1883, "mqtts": 8883}
_WAITING_MESSAGES = 1000


@dataclass(frozen=True)
class Subscription:
    """The parts of mqtt://USER:PASSWORD@HOST:PORT/TOPIC."""

    host: str
    port: int
    topic: str
    tls: bool = False
    user: str | None = None
    password: str | None = field(default=None, repr=False)

    @classmethod
    def of(cls, url: str) -> "Subscription":
        """No message repeats the URL, since it may hold a password."""
        try:
            parts = urlsplit(url, allow_fragments=False)  # "#" is a wildcard here
            port = parts.port or _PORTS[parts.scheme]
            if parts.scheme not in _PORTS or not parts.hostname or parts.query or len(parts.path) < 2:
                raise ValueError(url)
        except (ValueError, KeyError):
            raise InputError("mqtt= must be like mqtt://HOST:1883/plant/+, or mqtts:// for TLS.") from None
        levels = unquote(parts.path[1:]).split("/")
        if "#" in levels[:-1] or any(len(level) > 1 and {"+", "#"} & set(level) for level in levels):
            raise InputError(
                "In the topic of mqtt=, a + or a final # must be a whole level, as in plant/+/rows."
            )
        password = unquote(parts.password) if parts.password else os.environ.get(PASSWORD_VARIABLE)
        user = unquote(parts.username) if parts.username else None
        return cls(parts.hostname, port, "/".join(levels), parts.scheme == "mqtts", user, password)

    def stream_of(self, topic: str) -> str:
        """The levels that the wildcards match, or with none the whole topic.

        Examples:
            >>> Subscription.of("mqtt://localhost/+/pumps/#").stream_of("north/pumps/7/motor")
            'north/7/motor'
        """
        wanted, levels = self.topic.split("/"), topic.split("/")
        matched = [level for level, pattern in zip(levels, wanted, strict=False) if pattern == "+"]
        return "/".join(matched + (levels[len(wanted) - 1 :] if wanted[-1] == "#" else [])) or topic


class Subscriber:
    """Keeps a persistent session, so that the broker holds messages of QoS 1 while the service is away.

    Attributes:
        failure: why it is not subscribed, or None while it is.
    """

    def __init__(self, subscription: Subscription, worker: Worker) -> None:
        self._subscription, self._worker = subscription, worker
        self._messages: queue.Queue[tuple[int, MQTTMessage]] = queue.Queue(_WAITING_MESSAGES)
        self._connection = 0  # a message's number means nothing on a later connection
        self._stop = threading.Event()
        self.failure: str | None = "not connected yet"
        session = hashlib.sha256(f"{worker.fleet.store.fact('id')} {subscription.topic}".encode()).hexdigest()
        self._client = client = Client(
            CallbackAPIVersion.VERSION2, f"scusum{session[:16]}", clean_session=False, manual_ack=True
        )
        if subscription.user:
            client.username_pw_set(subscription.user, subscription.password)
        if subscription.tls:
            client.tls_set()
        client.reconnect_delay_set(1, 8)
        client.on_connect, client.on_subscribe = self._on_connect, self._on_subscribe
        client.on_message = self._on_message
        client.on_connect_fail = lambda *_: self._failed("it cannot be reached")
        client.on_disconnect = lambda *_: self._failed(self.failure or "the connection was lost")

    @contextmanager
    def running(self) -> Iterator[None]:
        """It connects in the background, and again whenever the connection is lost."""
        thread = threading.Thread(target=self._run, name="scusum mqtt", daemon=True)
        thread.start()
        self._client.connect_async(self._subscription.host, self._subscription.port, keepalive=30)
        self._client.loop_start()
        try:
            yield
        finally:
            self._stop.set()
            thread.join()
            self._client.disconnect()
            self._client.loop_stop()

    def _failed(self, reason: str) -> None:
        if reason != self.failure and not self._stop.is_set():
            log.warning(f"No rows come from the broker {self._subscription.host}: {reason}. Trying again.")
        self.failure = reason

    def _on_connect(self, client: Client, _data: Any, _flags: Any, reason: Any, _properties: Any) -> None:
        self._connection += 1
        if reason.is_failure:
            self._failed(f"it refused the connection ({reason})")
        else:
            client.subscribe(self._subscription.topic, qos=1)

    def _on_subscribe(self, client: Client, _data: Any, _number: int, reasons: Any, _properties: Any) -> None:
        if reasons[0].is_failure:
            self._failed(f"it refused the topic {self._subscription.topic}")
        else:
            self.failure = None
            log.info(f"Subscribed to {self._subscription.topic} at {self._subscription.host}.")

    def _on_message(self, client: Client, _data: Any, message: MQTTMessage) -> None:
        while not self._stop.is_set():  # a full queue holds the broker back
            with suppress(queue.Full):
                return self._messages.put((self._connection, message), timeout=0.2)

    def _run(self) -> None:
        # A message of QoS 0 never comes again, so those that wait are taken before the end.
        while not (self._stop.is_set() and self._messages.empty()):
            waiting, size = list[tuple[int, MQTTMessage]](), 0
            with suppress(queue.Empty):
                while len(waiting) < _WAITING_MESSAGES and size < MAX_WAITING_BYTES // 8:
                    waiting.append(self._messages.get(block=not waiting, timeout=0.2))
                    size += len(waiting[-1][1].payload)
            if not self._store([one for _, message in waiting if (one := self._delivery(message))]):
                return
            for connection, message in waiting:
                if connection == self._connection:
                    self._client.ack(message.mid, message.qos)

    def _delivery(self, message: MQTTMessage) -> Delivery | None:
        # The broker hands out a retained message with each subscription, however old it is.
        if message.retain or not topic_matches_sub(self._subscription.topic, message.topic):
            return None
        key = f"{message.mid}:{zlib.crc32(message.payload)}" if message.qos else None
        body = bytes(message.payload[: MAX_BODY_BYTES + 1])
        return Delivery(self._subscription.stream_of(message.topic), body, None, key, may_repeat=message.dup)

    def _store(self, deliveries: list[Delivery]) -> bool:
        """Deliver them, again while the database cannot be written. False if the service stops first."""
        while deliveries:
            answers = self._worker.deliver(deliveries).result()
            deliveries = [
                one
                for one, answer in zip(deliveries, answers, strict=True)
                if isinstance(answer, Refused) and answer.status == 503
            ]
            if deliveries and self._stop.wait(1.0):
                return False
        return True
