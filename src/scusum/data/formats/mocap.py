"""Motion capture: AMC and BVH."""

from collections.abc import Iterator
from pathlib import Path

from scusum.data.memory import plain_trajectory
from scusum.data.motion import read_motion
from scusum.data.request import Request, Stream


def streams(path: Path, request: Request) -> Iterator[Stream]:
    yield iter([plain_trajectory(read_motion(path, request.options), request)])
