"""alarms.jsonl and trace.csv, written as the frames go by."""

import os
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from scusum.detection.monitor import Trace
from scusum.errors import InputError
from scusum.storage.atomic import replacing
from scusum.storage.results import as_cell, json_line

_BUFFERED_ROWS = 100_000
_BUFFERED_TRACES = 2_000


class TraceFile:
    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._held: list[tuple[str, Trace]] = []
        self._rows = 0
        file.write(b"source,index,increment,statistic,threshold\n")

    def add(self, source: str, trace: Trace) -> None:
        self._held.append((source, trace))
        self._rows += len(trace.increment)
        if self._rows >= _BUFFERED_ROWS or len(self._held) >= _BUFFERED_TRACES:
            self.flush()

    def flush(self) -> None:
        import polars as pl

        if self._rows:
            sources, traces = zip(*self._held, strict=True)
            lengths = [len(trace.increment) for trace in traces]
            names = pl.Series(
                [as_cell(source).encode("utf-8", "backslashreplace").decode() for source in sources]
            )
            columns: dict[str, Any] = {"source": names.gather(np.repeat(np.arange(len(sources)), lengths))}
            columns["index"] = np.concatenate(
                [t.start + np.arange(n) for t, n in zip(traces, lengths, strict=True)]
            )
            for name in ("increment", "statistic", "threshold"):
                columns[name] = np.concatenate([getattr(trace, name) for trace in traces])
            for part in pl.DataFrame(columns).iter_slices(_BUFFERED_ROWS // 4):
                self._file.write(part.write_csv(include_header=False).encode())
        self._held, self._rows = [], 0


@contextmanager
def trace_file(path: Path) -> Iterator[TraceFile]:
    with replacing(path) as file:
        trace = TraceFile(file)
        yield trace
        trace.flush()


class AlarmLog:
    """Each alarm goes to the file and then to standard output."""

    def __init__(self, file: BinaryIO, durable: bool) -> None:
        self._file, self._durable = file, durable
        self.reader_left = False

    def add(self, alarms: Sequence[Mapping[str, Any]]) -> None:
        if not alarms:
            return
        lines = "".join(map(json_line, alarms))
        self._file.write(lines.encode())
        if self._durable:
            self._file.flush()
            os.fsync(self._file.fileno())
        try:
            sys.stdout.write(lines)
            sys.stdout.flush()
        except BrokenPipeError:
            self.reader_left = True
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        except OSError as error:
            raise InputError(f"Standard output cannot be written ({error.strerror}).") from error


@contextmanager
def alarm_log(path: Path, live: bool) -> Iterator[AlarmLog]:
    """Frames of a `live` stream cannot be read again, so its alarms are appended, and outlast a kill."""
    if not live:
        with replacing(path) as file:
            yield AlarmLog(file, durable=False)
        return
    try:
        with open(path, "ab") as file:
            yield AlarmLog(file, durable=True)
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror}). Free some space.") from error
