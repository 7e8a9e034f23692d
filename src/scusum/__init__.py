"""Quickest change detection in dependent streams, by learned conditional scores."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from scusum.errors import InputError

if TYPE_CHECKING:
    from scusum.api import fit, train
    from scusum.data.trajectory import Trajectory
    from scusum.detection.alarm import Alarm
    from scusum.detection.detector import Detector
    from scusum.detection.loading import load
    from scusum.detection.monitor import Monitor
    from scusum.io.reading import read
    from scusum.scores.model import Model

__all__ = [
    "Alarm",
    "Detector",
    "InputError",
    "Model",
    "Monitor",
    "Trajectory",
    "fit",
    "load",
    "read",
    "train",
]

# Imported on first use, so that `scusum --help` needs no torch and detection needs no Lightning.
_HOMES = {
    "Alarm": "scusum.detection.alarm",
    "Detector": "scusum.detection.detector",
    "Model": "scusum.scores.model",
    "Monitor": "scusum.detection.monitor",
    "Trajectory": "scusum.data.trajectory",
    "fit": "scusum.api",
    "load": "scusum.detection.loading",
    "read": "scusum.io.reading",
    "train": "scusum.api",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'scusum' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
