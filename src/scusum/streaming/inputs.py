"""The chunks that a run is to watch: those of its files or of standard input, less what a state has seen."""

import logging
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any, TypeVar

from scusum.data.trajectory import Trajectory
from scusum.detection.detector import Detector
from scusum.errors import InputError
from scusum.io.chunks import concatenate
from scusum.io.following import follow
from scusum.io.options import ReadOptions
from scusum.io.reading import read_chunks
from scusum.streaming.rotation import oldest_first
from scusum.streaming.signals import StandardInput, Stopped, StopRequest
from scusum.streaming.state import StateFile

log = logging.getLogger("scusum")

Chunks = Iterator[Trajectory]
Item = TypeVar("Item")

# Each group costs a little in each chunk, so chunks grow with their fleet while rows are at hand.
ROWS_OF_EACH_GROUP = 250
MAX_CHUNK_VALUES = 4_000_000
_MAX_HELD_SECONDS = 2.0


@dataclass
class Inputs:
    """What to read, and how.

    Attributes:
        files: None for standard input.
        reading: the readers' settings.
        state: what has been seen before, if anything is kept.
        stop: ends the wait for standard input.
        while_idle: called now and then during that wait.
    """

    files: list[Path] | None
    reading: ReadOptions
    state: StateFile | None
    stop: StopRequest
    while_idle: Callable[[], None] = field(default=lambda: None)

    def for_detector(self, detector: Detector) -> Iterator[Chunks]:
        """The chunks of each recording, with the columns that a detector needs."""
        columns = {"wanted": detector.channels, "categories": detector.categories}
        return self._recordings(columns, detector.aligned, 0)

    def for_warmup(self, rows: int, categories: list[str], context: list[str]) -> Iterator[Chunks]:
        """The chunks of each recording, where a detector is yet to be made from the first `rows`."""
        return self._recordings({"categories": categories, "context": context}, lambda chunk: chunk, rows)

    def _recordings(
        self, columns: dict[str, Any], aligned: Callable[[Trajectory], Trajectory], head: int
    ) -> Iterator[Chunks]:
        if self.files is None:
            pipe = StandardInput(self.stop, lambda: self.while_idle())
            yield _enlarged(follow(pipe, self.reading, head=head, **columns), pipe.has_backlog)
            return

        def streams(file: Path, growing: bool) -> Iterator[Chunks]:
            return read_chunks(file, self.reading, growing=growing, **columns)

        def chunks(file: Path, growing: bool = True) -> Chunks:
            return chain.from_iterable(streams(file, growing))

        def preview(file: Path, growing: bool = True) -> Chunks:
            return _without_notes(map(aligned, chunks(file, growing)))

        files = self.files
        if self.state is None:
            for file in files:
                yield from map(_enlarged, streams(file, False))
            return
        if len(files) > 1 and all(file.is_file() for file in files):
            files = oldest_first(files, preview)
        for file in files:
            if not file.is_file():  # a named pipe never gives the same rows again
                yield _enlarged(chunks(file, False))
                continue
            growing = file == files[-1]
            if sum(1 for _ in _without_notes(streams(file, growing))) > 1:
                raise InputError(
                    f"{file}: holds several recordings, and state= carries one on. Choose it with key=."
                )
            again = partial(preview, file, growing)
            yield _enlarged(self.state.places.unread(file, chunks(file, growing), again, len(files) > 1))


def _without_notes(items: Iterator[Item]) -> Iterator[Item]:
    """For a first look at a file, whose notes are told when it is read for good."""

    def refuse(_: logging.LogRecord) -> bool:
        return False

    while True:
        log.addFilter(refuse)
        try:
            item = next(items, None)
        finally:
            log.removeFilter(refuse)
        if item is None:
            return
        yield item


def _enlarged(chunks: Chunks, more_at_hand: Callable[[], bool] = lambda: True) -> Chunks:
    held, rows, groups, since = list[Trajectory](), 0, 0, time.monotonic()
    try:
        for chunk in chunks:
            since = since if held else time.monotonic()
            held.append(chunk)
            rows += len(chunk)
            if (numbers := getattr(chunk, "group_numbers", None)) is not None:
                groups = max(groups, int(numbers.max(initial=0)) + 1)
            enough = rows >= min(ROWS_OF_EACH_GROUP * groups, MAX_CHUNK_VALUES // len(chunk.channels))
            if enough or time.monotonic() - since > _MAX_HELD_SECONDS or not more_at_hand():
                whole, held, rows = concatenate(held), [], 0
                yield whole
    except (InputError, Stopped):
        if held:
            yield concatenate(held)
        raise
    if held:
        yield concatenate(held)
