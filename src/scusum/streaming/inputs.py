"""The chunks that a run is to watch: those of its files or of standard input, less what a state has seen."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

from scusum.data.trajectory import Trajectory
from scusum.detection.detector import Detector
from scusum.errors import InputError
from scusum.io.chunks import concatenate, rows_of
from scusum.io.following import follow
from scusum.io.options import ReadOptions
from scusum.io.reading import read_chunks
from scusum.streaming.signals import StandardInput, StopRequest
from scusum.streaming.state import StateFile

Chunks = Iterator[Trajectory]

# Each group costs a little in each chunk, so a file's chunks grow with its fleet.
ROWS_OF_EACH_GROUP = 250
MAX_CHUNK_VALUES = 4_000_000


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
            if self.state:
                self.state.rows_to_skip(None, ())
            yield follow(
                StandardInput(self.stop, lambda: self.while_idle()), self.reading, head=head, **columns
            )
            return
        for file in self.files:
            streams = partial(
                read_chunks, file, self.reading, growing=bool(self.state) and file.is_file(), **columns
            )
            if self.state is None:
                yield from map(_enlarged, streams())
                continue
            if sum(1 for _ in streams()) > 1:
                raise InputError(
                    f"{file}: holds several recordings, and state= carries one on. Choose it with key=."
                )
            # A named pipe never gives the same rows again.
            seen = self.state.rows_to_skip(
                file if file.is_file() else None, map(aligned, chain.from_iterable(streams()))
            )
            yield _enlarged(_after(chain.from_iterable(streams()), seen))


def _after(chunks: Iterable[Trajectory], rows: int) -> Chunks:
    for chunk in chunks:
        if rows < len(chunk) or not rows:
            yield rows_of(chunk, rows, len(chunk)) if rows else chunk
        rows = max(rows - len(chunk), 0)


def _enlarged(chunks: Chunks) -> Chunks:
    held, groups = list[Trajectory](), 0
    try:
        for chunk in chunks:
            held.append(chunk)
            if (numbers := getattr(chunk, "group_numbers", None)) is not None:
                groups = max(groups, int(numbers.max(initial=0)) + 1)
            if sum(map(len, held)) >= min(
                ROWS_OF_EACH_GROUP * groups, MAX_CHUNK_VALUES // len(chunk.channels)
            ):
                whole, held = concatenate(held), []
                yield whole
    except InputError:
        if held:
            yield concatenate(held)
        raise
    if held:
        yield concatenate(held)
