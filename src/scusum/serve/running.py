"""The parts of the service put together, from the open socket to the last save."""

import logging
import signal
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import httpx
import uvicorn

from scusum.errors import InputError
from scusum.serve.app import make_app
from scusum.serve.chores import notice_silence, prune, retry_writing
from scusum.serve.fitting import Fitter
from scusum.serve.fleet import Fleet
from scusum.serve.guards import check_exposure
from scusum.serve.mqtt import Subscriber, Subscription
from scusum.serve.protocol import BoundedProtocol
from scusum.serve.warmups import Warmups
from scusum.serve.webhook import Webhook
from scusum.serve.worker import Worker

log = logging.getLogger("scusum")


@dataclass(frozen=True)
class Connections:
    """Where rows come from and alarms go, beside HTTP.

    Attributes:
        token: that clients must send, or None.
        mqtt: the subscription, if any.
        webhook: its URL, if any.
        imports: the modules that a fitting process needs.
    """

    token: str | None = field(default=None, repr=False)
    mqtt: Subscription | None = None
    webhook: httpx.URL | None = field(default=None, repr=False)
    imports: list[str] = field(default_factory=list)


def bound_socket(host: str, port: int, token: str | None) -> socket.socket:
    """Take the port, so that a mistake shows before any slow work. Port 0 is any free one."""
    check_exposure(host, token)
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host, port), family=family, backlog=2048)
    except OSError as error:
        raise InputError(
            f"Cannot listen on host={host} port={port} ({error.strerror}). Choose another port or address."
        ) from error
    # Connections inherit it. Otherwise an answer's body waits 40 ms for its headers to be acknowledged.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def url_of(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


@contextmanager
def service(fleet: Fleet, connections: Connections) -> Iterator[tuple[Worker, uvicorn.Server]]:
    """Start the worker, the subscriber and the webhook, and give the HTTP server, which is yet to be run."""
    fitter = Fitter(connections.imports)
    chores = [partial(chore, fleet) for chore in (retry_writing, notice_silence, prune)]
    worker = Worker(fleet, chores if fleet.detector else [*chores, Warmups(fleet, fitter).poll])
    webhook = Webhook(connections.webhook, worker) if connections.webhook else None
    subscriber = Subscriber(connections.mqtt, worker) if connections.mqtt else None

    def status() -> dict[str, Any]:
        return {
            "now": time.time(),
            "streams": len(fleet.streams),
            "database_writable": fleet.unwritable is None,
            "database_error": fleet.unwritable,
            "mqtt_connected": subscriber and subscriber.failure is None,
            "mqtt_error": subscriber and subscriber.failure,
            "webhook_backlog": webhook and webhook.backlog(),
            "webhook_error": webhook and webhook.failure,
            "refusals": list(worker.intake.refusals),
        }

    config = uvicorn.Config(
        make_app(worker, status, connections.token),
        http=BoundedProtocol,
        lifespan="off",
        ws="none",
        log_config=None,
        access_log=False,
        proxy_headers=False,
        server_header=False,
        timeout_keep_alive=75,
        timeout_graceful_shutdown=5,
    )
    with ExitStack() as stack:
        stack.callback(fitter.close)
        for part in (worker, webhook, subscriber):
            if part is not None:
                stack.enter_context(part.running())
        yield worker, uvicorn.Server(config)


def run_until_signal(server: uvicorn.Server, listener: socket.socket) -> None:
    """Answer requests until SIGTERM or Ctrl-C, and then return."""
    # uvicorn raises the signal again once it has stopped, which would end the process before the last save.
    signals = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    former = {one: signal.signal(one, lambda *_: setattr(server, "should_exit", True)) for one in signals}
    try:
        log.info(f"Serving at {url_of(listener)}")
        server.run([listener])
    finally:
        for one, handler in former.items():
            signal.signal(one, handler)
