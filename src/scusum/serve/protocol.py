"""Limits on a request's URL and headers, which arrive before any token can be looked at."""

import asyncio

from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from scusum.serve.limits import HEAD_SECONDS, MAX_HEAD_BYTES

_TOO_SLOW = b"HTTP/1.1 408 Request Timeout\r\nconnection: close\r\ncontent-length: 0\r\n\r\n"


class BoundedProtocol(HttpToolsProtocol):
    """uvicorn would collect headers of any length, for any time, and keep a connection that never asks."""

    _head_bytes: int | None = None  # so far; None outside a request's head
    _timer: asyncio.TimerHandle | None = None

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._start_timer()

    def connection_lost(self, exc: Exception | None) -> None:
        self._stop_timer()
        super().connection_lost(exc)

    def on_message_begin(self) -> None:
        self._head_bytes = 0
        super().on_message_begin()

    def on_headers_complete(self) -> None:
        self._head_bytes = None
        self._stop_timer()
        super().on_headers_complete()

    def data_received(self, data: bytes) -> None:
        super().data_received(data)
        if self._head_bytes is not None:
            self._head_bytes += len(data)
            if self._head_bytes > MAX_HEAD_BYTES:
                self.send_400_response("The headers are too long.")
        # Any byte stops uvicorn's timer of idle connections, even an empty line or the rest of a refused body.
        if self.cycle is None or self.cycle.response_complete:
            self._start_timer()

    def _start_timer(self) -> None:
        self._timer = self._timer or self.loop.call_later(HEAD_SECONDS, self._time_out)

    def _stop_timer(self) -> None:
        if self._timer is not None:
            self._timer.cancel()
            self._timer = None

    def _time_out(self) -> None:
        if self._head_bytes is not None and not self.transport.is_closing():
            self.transport.write(_TOO_SLOW)
        self.transport.close()
