"""Opens a detector or a checkpoint."""

import os

from scusum.detection.detector import Detector
from scusum.scores.model import Model
from scusum.storage import archive


def load(path: str | os.PathLike[str]) -> Detector | Model:
    """A detector from a detector's file, or a model from a checkpoint. No code from the file is run."""
    content = archive.read(path, archive.DETECTOR, archive.CHECKPOINT)
    with archive.unpacking(os.fspath(path)):
        return (Detector if content["format"] == archive.DETECTOR else Model).from_dict(content)


def load_detector(path: str | os.PathLike[str]) -> Detector:
    content = archive.read(path, archive.DETECTOR)
    with archive.unpacking(os.fspath(path)):
        return Detector.from_dict(content)
