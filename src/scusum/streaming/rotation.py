"""Several files as one stream: a log and those that were rotated out of it."""

import logging
import re
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np

from scusum.data.trajectory import Trajectory
from scusum.errors import InputError

log = logging.getLogger("scusum")

_NUMBERING = re.compile(r"\.(?:gz|zst|bz2|xz)$|[-_.\d]")


def oldest_first(files: Sequence[Path], chunks: Callable[[Path], Iterator[Trajectory]]) -> list[Path]:
    """Files in the order of their first dates, or without dates in the order in which they were last written.

    Args:
        files: as they were given.
        chunks: reads one.

    Raises:
        InputError: if they seem to be different streams, and not parts of one.
    """
    heads = {file: head for file in files if (head := next(filter(len, chunks(file)), None)) is not None}
    stamps = {
        file: head.time[np.isfinite(head.time)] for file, head in heads.items() if head.time is not None
    }
    kinds = {time.dtype.kind for time in stamps.values() if len(time)}
    if len(kinds) == 1 and sum(len(time) > 0 for time in stamps.values()) == len(heads):
        ordered = sorted(heads, key=lambda file: (stamps[file][0], stamps[file][-1]))
        for earlier, later in pairwise(ordered):
            middle = stamps[earlier][len(stamps[earlier]) // 2]
            if stamps[later][0] < middle and not _may_share_a_state(heads[earlier], heads[later]):
                raise _apart(f"{earlier} and {later} have different rows for the same times")
    elif len({_NUMBERING.sub("", file.name) for file in heads}) > 1:
        raise _apart("these files have neither time stamps nor the names of a rotated log")
    else:
        ordered = sorted(heads, key=lambda file: file.stat().st_mtime_ns)
    if ordered != list(heads):
        log.info(f"Taking the files oldest first, from {ordered[0]} to {ordered[-1]}.")
    return ordered + [file for file in files if file not in heads]


def _may_share_a_state(earlier: Trajectory, later: Trajectory) -> bool:
    """Whether the later one begins with a row of the earlier, or each row names its stream anyway."""
    if later.groups is not None or earlier.channels != later.channels:
        return True
    first = later.frames[0]
    return bool(((earlier.frames == first) | np.isnan(first)).all(axis=1).any())


def _apart(cause: str) -> InputError:
    return InputError(
        f"state= carries one stream or fleet on, but {cause}. Give them one at a time, and give each machine "
        "a state of its own."
    )
