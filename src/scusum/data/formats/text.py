"""Delimited text tables."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from scusum.data.request import Request, Stream
from scusum.data.selection import select
from scusum.data.trajectory import Trajectory


def streams(path: Path, request: Request) -> Iterator[Stream]:
    with path.open() as file:
        first = file.readline().strip()
    delimiter = "," if "," in first else None
    names = first.split(delimiter)
    named = not names[0].lstrip("+-.")[:1].isdigit()
    frames = np.loadtxt(path, delimiter=delimiter, skiprows=int(named), ndmin=2)
    frames = frames.T if request.options.transpose else frames
    found = Trajectory(frames, names, source=str(path)) if named else Trajectory.unnamed(frames, str(path))
    yield iter([select(found, request)])
