"""The first frames of the input, for a detector to be made from."""

import logging
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

import numpy as np

from scusum.data.names import take
from scusum.data.notes import quoted
from scusum.data.trajectory import Trajectory
from scusum.errors import InputError
from scusum.io.chunks import concatenate, plain, rows_of
from scusum.streaming.inputs import Chunks

log = logging.getLogger("scusum")


def first_frames(inputs: Iterator[Chunks], count: int) -> tuple[list[Trajectory], Iterator[Chunks]]:
    """Look at the first `count` frames of the inputs, taken one after another.

    Returns:
        Those frames, as a recording for each input, and the inputs again from their very start.
    """
    recordings, again, needed = list[Trajectory](), list[Chunks](), count
    for chunks in inputs:
        held, rows = list[Trajectory](), 0
        for chunk in chunks:
            held.append(chunk)
            if (rows := rows + len(chunk)) >= needed:
                break
        if rows:
            recordings.append(replace(plain(rows_of(concatenate(held), 0, needed)), labels=None))
        again.append(chain(held, chunks))
        if (needed := needed - rows) <= 0:
            return without_empty_channels(recordings), chain(again, inputs)
    raise InputError(
        f"warmup={count}, but the input ended after {count - needed:,} frames. Give more of them, or lower warmup."
    )


def without_empty_channels(recordings: list[Trajectory]) -> list[Trajectory]:
    """A pipe keeps a column that has had no value yet, but nothing can be learned of it."""
    if len(recordings) > 1:
        return recordings
    [one] = recordings
    filled = ~np.isnan(one.frames).all(axis=0)
    if filled.all() or not filled.any():
        return recordings
    log.warning(
        f"Left out {quoted(np.array(one.channels)[~filled].tolist())}, with no values in the warm-up."
    )
    return [take(one, np.flatnonzero(filled).tolist())]
