"""Opens a detector or a checkpoint."""

import os

from scusum.detection.detector import Detector
from scusum.scores.model import Model
from scusum.storage import archive


def load(path: str | os.PathLike[str]) -> Detector | Model:
    """Open a saved file of this release or an earlier one. No code from the file is run.

    Args:
        path: a detector, or a checkpoint: `best.ckpt`, `last.ckpt`, or one from a Lightning Trainer of your own.

    Returns:
        A `Detector` for a detector's file, and a `Model` for a checkpoint.

    Raises:
        InputError: if the file is damaged, foreign or too new, or needs a name that is not registered.
    """
    content = archive.read(path, archive.DETECTOR, archive.CHECKPOINT)
    with archive.unpacking(os.fspath(path)):
        return (Detector if content["format"] == archive.DETECTOR else Model).from_dict(content)


def load_detector(path: str | os.PathLike[str]) -> Detector:
    content = archive.read(path, archive.DETECTOR)
    with archive.unpacking(os.fspath(path)):
        return Detector.from_dict(content)
