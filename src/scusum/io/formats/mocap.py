"""Motion capture: AMC and BVH."""

from collections.abc import Iterator
from pathlib import Path

from scusum.io.memory import plain_trajectory
from scusum.io.motion import read_motion
from scusum.io.request import Request, Stream


def streams(path: Path, request: Request) -> Iterator[Stream]:
    """The one recording of a motion file."""
    yield iter([plain_trajectory(read_motion(path, request.options), request)])
