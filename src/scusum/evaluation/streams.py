"""Recordings as the streams that `detect` would watch."""

from typing import Any

from scusum.data.groups import split_groups
from scusum.data.trajectory import Trajectory
from scusum.detection.detector import Detector
from scusum.errors import InputError
from scusum.io.options import ReadOptions


def read_streams(detector: Detector, data: Any, reading: ReadOptions) -> list[Trajectory]:
    """Each recording in `data`, and each group in a recording, in the detector's channels."""
    if reading.motion not in (ReadOptions.motion, detector.motion):
        raise InputError(
            f"motion={reading.motion}, but the detector was trained on {detector.motion}. Leave it out."
        )
    return [part for one in detector.streams(data, reading) for part in split_groups(one)]


def stream_title(stream: Trajectory, number: int) -> str:
    """Its file and its group; `number` counts from 0, and stands in where there is no file."""
    title = stream.source or f"stream {number}"
    return title if stream.groups is None or not len(stream) else f"{title}: {stream.groups[0]}"
