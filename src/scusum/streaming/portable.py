"""A detector as the bytes of its file, for a database or another process."""

import io
import pickle

import torch

from scusum.detection.detector import Detector
from scusum.storage import archive


def detector_bytes(detector: Detector) -> bytes:
    """What `Detector.save` would write."""
    buffer = io.BytesIO()
    torch.save(detector.to_dict(), buffer)
    return buffer.getvalue()


def detector_from(saved: bytes, source: str = "The detector") -> Detector:
    """The detector in a file's bytes. No code from them is run. `source` names them in errors."""
    with archive.unpacking(source):
        try:
            content = torch.load(io.BytesIO(saved), map_location="cpu", weights_only=True)
        except (pickle.UnpicklingError, EOFError) as error:
            raise ValueError("it holds no detector") from error
        archive.check(content, "its detector", archive.DETECTOR)
        return Detector.from_dict(content)
