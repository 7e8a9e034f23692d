"""Quickest change detection in dependent streams, by learned conditional scores."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from scusum.errors import InputError

if TYPE_CHECKING:
    from scusum.api import fit, load, simulate, train
    from scusum.data.trajectory import Trajectory
    from scusum.detection.alarm import Alarm
    from scusum.detection.detector import Detector
    from scusum.detection.monitor import Monitor
    from scusum.detection.tests.base import Test
    from scusum.detection.view import View
    from scusum.evaluation.evaluating import evaluate
    from scusum.evaluation.methods import Method
    from scusum.evaluation.sweeps.scanning import scan
    from scusum.evaluation.sweeps.sweeping import sweep
    from scusum.io.inspection import inspect
    from scusum.io.reading import read
    from scusum.kernels.base import Kernel
    from scusum.scores.model import Model
    from scusum.scores.registering import register
    from scusum.training.datamodule import PairsDataModule
    from scusum.training.module import ScoreModule

    __version__: str

__all__ = [
    "Alarm",
    "Detector",
    "InputError",
    "Kernel",
    "Method",
    "Model",
    "Monitor",
    "PairsDataModule",
    "ScoreModule",
    "Test",
    "Trajectory",
    "View",
    "evaluate",
    "fit",
    "inspect",
    "load",
    "read",
    "register",
    "scan",
    "simulate",
    "sweep",
    "train",
]

# Imported on first use, so that `scusum --help` needs no torch and detection needs no Lightning.
_HOMES = {
    "Alarm": "scusum.detection.alarm",
    "Detector": "scusum.detection.detector",
    "Kernel": "scusum.kernels.base",
    "Method": "scusum.evaluation.methods",
    "Model": "scusum.scores.model",
    "Monitor": "scusum.detection.monitor",
    "PairsDataModule": "scusum.training.datamodule",
    "ScoreModule": "scusum.training.module",
    "Test": "scusum.detection.tests.base",
    "Trajectory": "scusum.data.trajectory",
    "View": "scusum.detection.view",
    "evaluate": "scusum.evaluation.evaluating",
    "fit": "scusum.api",
    "inspect": "scusum.io.inspection",
    "load": "scusum.api",
    "read": "scusum.io.reading",
    "register": "scusum.scores.registering",
    "scan": "scusum.evaluation.sweeps.scanning",
    "simulate": "scusum.api",
    "sweep": "scusum.evaluation.sweeps.sweeping",
    "train": "scusum.api",
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("scusum")
    if name not in _HOMES:
        raise AttributeError(f"module 'scusum' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
