"""Stopping between two chunks on SIGTERM or Ctrl-C, so that no frame is half counted."""

import os
import select
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from scusum.errors import InputError
from scusum.io.following import CHUNK_BYTES

_POLL_SECONDS = 0.1
_BULK_BYTES = 4096  # a block of a writer's buffer


class Stopped(Exception):
    """Not the end of the stream, where a line without its line end would count as a row."""


@dataclass
class StopRequest:
    """The number of the signal that has asked the run to stop, or 0."""

    signal: int = 0


@contextmanager
def stop_requests() -> Iterator[StopRequest]:
    """The first signal only sets a flag. A second one acts as it would have."""
    request = StopRequest()
    numbers = (signal.SIGTERM, signal.SIGINT) if threading.current_thread() is threading.main_thread() else ()
    earlier = {number: signal.getsignal(number) or signal.SIG_DFL for number in numbers}

    def restore() -> None:
        for number, handler in earlier.items():
            signal.signal(number, handler)

    def note(number: int, _: object) -> None:
        request.signal = number
        restore()

    for number in numbers:
        signal.signal(number, note)
    try:
        yield request
    finally:
        restore()


class StandardInput:
    """For `follow`. It has no `fileno`, so `follow` holds no unparsed bytes when `read` raises `Stopped`."""

    def __init__(self, request: StopRequest, while_idle: Callable[[], None]) -> None:
        if sys.stdin is None:
            raise InputError("input=- follows standard input, which is closed. Pipe rows into the command.")
        self._descriptor, self._request, self._while_idle = sys.stdin.fileno(), request, while_idle
        self._drained = self._in_bulk = False
        self._ahead = b""

    def has_backlog(self) -> bool:
        """Whether rows are coming in bulk, and more of them can be read with no wait."""
        if self._in_bulk and not (self._ahead or self._request.signal) and os.name != "nt":
            self._ahead = self._available(CHUNK_BYTES) if self._is_ready(_POLL_SECONDS) else b""
        return len(self._ahead) >= _BULK_BYTES and b"\n" in self._ahead

    def read(self, most: int = CHUNK_BYTES) -> bytes:
        """Wait for bytes, and give up to `most` of them. Empty at the end; `Stopped` is raised after a signal."""
        if self._ahead:
            data, self._ahead = self._ahead[:most], self._ahead[most:]
            self._in_bulk = len(data) >= _BULK_BYTES
            return data
        while not self._request.signal and not self._is_ready(0):
            self._while_idle()
            self._is_ready(_POLL_SECONDS)
        if self._request.signal:
            # What is waiting in the pipe would be lost with it, so it gets one last read.
            if self._drained or not self._is_ready(0):
                raise Stopped
            self._drained = True
        data = self._available(most)
        # The writer may have got the signal too, perhaps in the middle of a line.
        if not data and self._request.signal:
            raise Stopped
        self._in_bulk = len(data) >= _BULK_BYTES
        return data

    def _available(self, most: int) -> bytes:
        data = piece = os.read(self._descriptor, most)
        while piece and len(data) < most and os.name != "nt" and self._is_ready(0):
            data += (piece := os.read(self._descriptor, most - len(data)))
        return data

    def _is_ready(self, seconds: float) -> bool:
        # Windows cannot poll a pipe, so there a stop waits for the next row.
        return os.name == "nt" or bool(select.select([self._descriptor], [], [], seconds)[0])
