"""`scusum detect warmup=N`: making the detector from the input's first frames, or finding it again."""

import logging
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from omegaconf import OmegaConf

from scusum.detection.detector import Detector
from scusum.detection.loading import load_detector
from scusum.errors import InputError, require_whole
from scusum.io.options import listed
from scusum.settings import config_folder
from scusum.storage.results import strict
from scusum.streaming.inputs import Chunks, Inputs
from scusum.streaming.state import StateFile
from scusum.streaming.warmup import first_frames

log = logging.getLogger("scusum")

FIT_SETTINGS = ("arl", "context", "categories", "adapt", "settle", "order", "skip_jumps", "tests")
FIT_GROUPS = {
    "model": "default",
    "objective": "surrogate",
    "data": "default",
    "optimizer": "default",
    "trainer": "default",
}
MIN_WARMUP = 2  # a pair; `fit` says what it really needs


def warmup_settings(settings: Mapping[str, Any]) -> dict[str, Any]:
    """`warmup` and the settings of `fit` that were given. Without `warmup` there must be none."""
    given = {name: settings[name] for name in FIT_SETTINGS if settings[name] is not None}
    for group, option in FIT_GROUPS.items():
        if settings[group] != OmegaConf.load(config_folder() / group / f"{option}.yaml"):
            given[group] = settings[group]
    if settings["warmup"] is None:
        for name in given:
            raise InputError(
                f"{name}= is for making a detector, and a saved one has its own. Give it to scusum fit, "
                "or use warmup=N in place of detector=."
            )
        return {}
    if settings["detector"] is not None:
        raise InputError("warmup= makes a detector, so detector= cannot be given too. Leave one of them out.")
    given |= {name: listed(given[name]) for name in ("context", "categories", "tests") if name in given}
    return {
        "warmup": require_whole("warmup", settings["warmup"], MIN_WARMUP),
        "seed": settings["seed"],
        **given,
    }


def warm_up(inputs: Inputs, settings: dict[str, Any], folder: Path) -> tuple[Detector, Iterator[Chunks]]:
    """Fit a detector to the first frames, and save it in `folder` and beside the state.

    Returns:
        The detector, and the inputs from their start.
    """
    count, fitting = settings["warmup"], {name: value for name, value in settings.items() if name != "warmup"}
    log.info(f"Warming up on the first {count:,} frames.")
    recordings, again = first_frames(
        inputs.for_warmup(count, fitting.get("categories", []), fitting.get("context", [])), count
    )
    from scusum.api import fit
    from scusum.report.summaries import calibration_text

    detector = fit(
        recordings, data_settings=fitting.pop("data", None), motion=inputs.reading.motion, **fitting
    )
    detector.metrics["warmup"] = strict(settings)
    detector.save(folder / "detector.pt")
    if inputs.state:
        detector.save(inputs.state.detector_path)
    log.info(calibration_text(detector.metrics))
    log.info(f"Watching from frame {count:,} on.")
    return detector, again


def earlier_detector(state: StateFile, settings: dict[str, Any]) -> Detector:
    """The detector that the warm-up of an earlier run made, with these very settings."""
    if not state.detector_path.exists():
        raise InputError(
            f"{state.path}: has no {state.detector_path.name} beside it, which a warm-up leaves there. "
            "Give the state's detector in place of warmup=, or remove the state to warm up again."
        )
    detector = load_detector(str(state.detector_path))
    earlier, now = detector.metrics.get("warmup", {}), strict(settings)
    for name in sorted(name for name in {*earlier, *now} if earlier.get(name) != now.get(name)):
        was = f"with {name}={earlier[name]}" if name in earlier else f"without {name}="
        raise InputError(
            f"{state.path}: warmed up {was}. Carry on with the same, or remove the state to warm up again."
        )
    return detector
