"""Following a pipe: rows are given out as they arrive."""

import select
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from scusum.data.notes import Notes
from scusum.data.trajectory import Trajectory
from scusum.errors import InputError
from scusum.io.options import ReadOptions
from scusum.io.request import Request
from scusum.io.tables.cells import Incoming
from scusum.io.tables.table import table_chunks
from scusum.io.tables.text.parser import TextParser

CHUNK_BYTES = 2**20
_MAX_HEAD_BYTES = 16 * CHUNK_BYTES


def follow(
    binary_stream: Any,
    options: ReadOptions,
    wanted: Sequence[str] | None = None,
    source: str = "-",
    categories: Sequence[str] = (),
    context: Sequence[str] = (),
    head: int = 0,
) -> Iterator[Trajectory]:
    """The complete rows that have arrived on a stream of CSV or JSON lines, chunk after chunk.

    It blocks only while it has no complete row. An exception that a signal handler raises during that wait
    passes through, and the iterator can be taken up again with nothing lost.

    Args:
        binary_stream: anything with `read`, that gives bytes.
        options: how to read it.
        wanted: the channels that a detector needs.
        source: its name in alarms and messages.
        categories: the columns to read as category codes.
        context: further columns that must be channels.
        head: how many lines to wait for at first, so that the columns are judged by more than one row.
    """
    if options.transpose:
        raise InputError(f"{source}: a stream cannot be transposed; send one frame on each line")
    request = Request(options, wanted, chunked=True, categories=categories, context=context, pipe=True)
    notes = Notes("standard input" if source == "-" else source)
    return _Follower(binary_stream, replace(request, source=source, notes=notes), head)


class _Follower(Iterator[Trajectory]):
    """A class rather than a generator, which an exception would end for good."""

    def __init__(self, stream: Any, request: Request, head: int) -> None:
        self._stream = stream
        self._read = getattr(stream, "read1", stream.read)  # `read` on a buffered stream waits to be full
        self._chunks = table_chunks(self._blocks(TextParser(request, live=True)), request)
        self._arrived = bytearray()
        self._lines_awaited = head
        self._waiting, self._ended = True, False

    def __next__(self) -> Trajectory:
        while True:
            if self._waiting:
                self._ended, self._waiting = self._receive(), False
            if (chunk := next(self._chunks)) is not None:
                return chunk
            self._waiting = True

    def _blocks(self, parser: TextParser) -> Incoming:
        while True:
            data, self._arrived = bytes(self._arrived), bytearray()
            yield from parser.feed(data, self._ended)
            if self._ended:
                return
            yield None

    def _receive(self) -> bool:
        """Wait for some bytes, and take what else is ready. True at the end of the stream."""
        while (
            not self._arrived
            or self._awaits_head()
            or (len(self._arrived) < CHUNK_BYTES and self._is_ready())
        ):
            data = self._read(CHUNK_BYTES)
            if data is None:  # a non-blocking stream with nothing to give
                select.select([self._stream], [], [])
            elif not data:
                return True
            else:
                self._arrived += data
                if self._lines_awaited > 0:
                    self._lines_awaited -= max(data.count(b"\n"), data.count(b"\r"))
        return False

    def _awaits_head(self) -> bool:
        return self._lines_awaited > 0 and len(self._arrived) < _MAX_HEAD_BYTES

    def _is_ready(self) -> bool:
        try:
            return bool(select.select([self._stream], [], [], 0)[0])
        except (TypeError, ValueError):  # no file descriptor
            return False
        except OSError as error:
            if error.errno is None:  # raised by a signal handler
                raise
            return False  # Windows cannot poll a pipe
