"""alarms.jsonl and trace.csv, written as the frames go by."""

import logging
import math
import os
import sys
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from scusum.data.trajectory import Array
from scusum.errors import InputError
from scusum.report.wording import alarm_line
from scusum.storage.atomic import replacing
from scusum.storage.results import as_cell, json_line

log = logging.getLogger("scusum")

WARNING_SECONDS = 60.0  # between warnings of a disk that stays full
_BUFFERED_ROWS = 25_000
_BUFFERED_CHUNKS = 2_000
_TRACE_HEADER = b"source,index,increment,statistic,threshold,distance\n"
_LONGEST_LINE = 1 << 22


class TraceFile:
    """A row for each frame.

    Args:
        file: open for writing.
        discard: removes what this run wrote, once it has been given up.
    """

    def __init__(self, file: BinaryIO, discard: Callable[[], None]) -> None:
        self._file: BinaryIO | None = file
        self._discard = discard
        self._sources: list[str] = []
        self._held: list[tuple[Array, Array, Array]] = []
        self._rows = 0
        if not file.tell():
            file.write(_TRACE_HEADER)

    def add_source(self, title: str) -> int:
        """Name a stream, and give its number."""
        self._sources.append(as_cell(title).encode("utf-8", "backslashreplace").decode())
        return len(self._sources) - 1

    def add(self, streams: Array, index: Array, trace: Array) -> None:
        """Take (n,) streams' numbers, (n,) frames' indices, and the (n, 4) other columns."""
        self._held.append((streams, index, trace))
        self._rows += len(index)
        if self._rows >= _BUFFERED_ROWS or len(self._held) >= _BUFFERED_CHUNKS:
            self.flush()

    def flush(self) -> None:
        """Write the rows that are held."""
        held, rows, self._held, self._rows = self._held, self._rows, [], 0
        if rows and self._file:
            import polars as pl

            streams, index, trace = map(np.concatenate, zip(*held, strict=True))
            columns = [pl.Series(self._sources).gather(streams), index, *trace.T]
            for part in pl.DataFrame(dict(zip("abcdef", columns, strict=True))).iter_slices(_BUFFERED_ROWS):
                self._file.write(part.write_csv(include_header=False).encode())
            self._file.flush()

    def give_up(self) -> bool:
        """Remove this run's rows, to free their space. False if they were gone already."""
        file, self._file = self._file, None
        if file:
            self._discard()
        return file is not None


class Records:
    """What a run writes while it goes on. In a `live` one, a write that fails does not end it.

    Attributes:
        trace: trace.csv, if it is wanted.
        reader_left: whether standard output has been closed.
    """

    def __init__(self, alarms: BinaryIO, trace: TraceFile | None, live: bool, messages: bool) -> None:
        self._alarms, self.trace, self._live, self._messages = alarms, trace, live, messages
        self.reader_left = False
        self._unwritten = b""
        self._warned_at = -math.inf

    def add_alarms(self, alarms: Sequence[Mapping[str, Any]]) -> None:
        """Each alarm goes to the file, then to standard output, and as a sentence to standard error if wanted."""
        if not alarms:
            return
        lines = "".join(map(json_line, alarms))
        self._unwritten += lines.encode()
        self.attempt(self.write_alarms, "alarms.jsonl")
        try:
            sys.stdout.write(lines)
            sys.stdout.flush()
        except BrokenPipeError:
            self.reader_left = True
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        except OSError as error:
            raise InputError(f"Standard output cannot be written ({error.strerror}).") from error
        if self._messages:
            with suppress(OSError):  # a terminal that was closed
                print("\n".join(map(alarm_line, alarms)), file=sys.stderr, flush=True)

    def write_alarms(self) -> None:
        """Write the alarms that are not in the file yet."""
        while self._unwritten:
            self._unwritten = self._unwritten[self._alarms.write(self._unwritten) :]
            if self._live:
                os.fsync(self._alarms.fileno())

    def attempt(self, write: Callable[[], None], what: str) -> None:
        """Call `write`. If that fails in a live run, give up the trace for its space, and else go on without."""
        try:
            write()
        except (OSError, InputError) as error:
            if not self._live:
                raise
            reason = getattr(error.__cause__ or error, "strerror", None) or error
            if self.trace and self.trace.give_up():
                log.warning(
                    f"Could not write {what} ({reason}). The trace is given up, and monitoring goes on."
                )
                self.attempt(write, what)
            elif time.monotonic() - self._warned_at >= WARNING_SECONDS:
                self._warned_at = time.monotonic()
                log.warning(f"Could not write {what} ({reason}). Monitoring goes on; free some space.")


@contextmanager
def records(folder: Path, live: bool, tracing: bool, messages: bool) -> Iterator[Records]:
    """The records of a run.

    Args:
        folder: to write in.
        live: whether the frames cannot be read again. Then alarms are appended, and outlast a kill,
            and a trace that is there already is carried on.
        tracing: whether to write trace.csv.
        messages: whether to show each alarm's message on standard error.
    """
    path = folder / "alarms.jsonl"
    with _appending(path) if live else replacing(path) as alarms, ExitStack() as draft:

        def discard() -> None:
            given_up = InputError("given up")
            try:
                draft.__exit__(InputError, given_up, None)
            except InputError:  # closing the file failed too
                return

        writing = _extending if live and tracing and _can_carry_on(folder / "trace.csv") else replacing
        trace = TraceFile(draft.enter_context(writing(folder / "trace.csv")), discard) if tracing else None
        found = Records(alarms, trace, live, messages)
        yield found
        if trace:
            found.attempt(trace.flush, "trace.csv")
            found.attempt(draft.close, "trace.csv")
            found.trace = None
        found.attempt(found.write_alarms, "alarms.jsonl")


@contextmanager
def _appending(path: Path, buffering: int = 0) -> Iterator[Any]:
    """The file at its end, less the half of a line that a kill may have left there."""
    try:
        with open(path, "a+b", buffering=buffering) as file:
            start = file.seek(max(file.seek(0, os.SEEK_END) - _LONGEST_LINE, 0))
            if (tail := file.read()) and not tail.endswith(b"\n"):
                file.seek(file.truncate(start + tail.rfind(b"\n") + 1))
            yield file
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror}). Free some space.") from error


@contextmanager
def _extending(path: Path) -> Iterator[BinaryIO]:
    """As `_appending`, but a block that fails leaves the file as long as it was."""
    length = None
    try:
        with _appending(path, buffering=-1) as file:
            length = file.tell()
            yield file
    except InputError:
        if length is not None:
            os.truncate(path, length)
        raise


def _can_carry_on(path: Path) -> bool:
    """Whether there is a trace to append to. One with other columns is moved aside."""
    with suppress(OSError), open(path, "rb") as file:
        if file.readline() == _TRACE_HEADER:
            return True
    with suppress(OSError):
        path.rename(path.with_name("trace_earlier.csv"))
    return False
