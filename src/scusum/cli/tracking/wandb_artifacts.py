"""Checkpoints and detectors as W&B artifacts: their names, their metadata, and the frames that they leave out."""

import hashlib
import os
import re
from collections.abc import Mapping, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

import wandb

from scusum.cli.inputs import trained_with
from scusum.detection.loading import load_detector
from scusum.storage import archive
from scusum.storage.results import strict

_MAX_NAME = 128  # W&B's limit


def artifact_name(*parts: Any) -> str:
    """The parts, joined, in the characters that W&B allows. A digest keeps apart names that would lose some."""
    whole = "-".join(str(part) for part in parts if part not in (None, ""))
    name = re.sub(r"[^\w.]+", "-", whole, flags=re.ASCII).strip("-")
    if whole.isascii() and 0 < len(name) <= _MAX_NAME:
        return name
    return f"{name[: _MAX_NAME - 9]}-{hashlib.sha256(whole.encode(errors='replace')).hexdigest()[:8]}".lstrip(
        "-"
    )


def usual_name(model: Mapping[str, Any]) -> str:
    """A saved model's data and network, as in "normal-mlp" or "paper-pre-default"."""
    sources = [one["source"] or "data" for one in model["provenance"].get("sources", [])] or ["data"]
    if simulated := re.match(r"kernel (\S+) \((\w+)", sources[0]):
        data = "-".join(simulated.groups())
    elif len(set(sources)) == 1:
        data = Path(sources[0]).stem
    else:
        data = Path(os.path.commonpath([os.path.abspath(source) for source in sources])).stem
    return f"{data}-{model['architecture']['name']}"


def checkpoint_artifact(name: str, files: Mapping[str, Path], frames: bool, scratch: Path) -> wandb.Artifact:
    """An artifact of one regime's checkpoints.

    Args:
        name: of the artifact.
        files: by their names inside it. The first gives the metadata.
        frames: whether they keep their held-out frames and landmarks.
        scratch: a folder for the copies that do not.
    """
    contents = {inside: archive.read(path, archive.CHECKPOINT) for inside, path in files.items()}
    first = next(iter(contents.values()))
    metadata = first["metrics"] | trained_with(first) | _origin(first["channels"], frames)
    metadata["data_digest"] = first["provenance"].get("data_digest")
    artifact = wandb.Artifact(artifact_name(name), type="model", metadata=strict(metadata))
    for inside, content in contents.items():
        path = files[inside] if frames else scratch / inside
        if not frames:
            archive.write(path, _without_frames(content))
        artifact.add_file(str(path), name=inside)
    return artifact


def _without_frames(content: dict[str, Any]) -> dict[str, Any]:
    """A saved model with no held-out runs and no landmarks, in it or in any model that it holds."""
    inner = {
        name: _without_frames(part)
        for name, part in content.items()
        if isinstance(part, dict) and "landmarks" in part
    }
    # A copy, since torch saves the whole tensor behind a view.
    return content | inner | {"held_out": [], "landmarks": content["landmarks"][:0].clone()}


def detector_artifact(name: str, path: Path) -> wandb.Artifact:
    """An artifact of a detector, which always holds frames."""
    detector = load_detector(path)
    figures = {key: value for key, value in detector.metrics.items() if not isinstance(value, list | dict)}
    metadata = figures | {"regimes": list(detector.regimes)} | _origin(detector.channels, True)
    artifact = wandb.Artifact(artifact_name(name), type="model", metadata=strict(metadata))
    artifact.add_file(str(path), name="detector.pt")
    return artifact


def _origin(channels: Sequence[str], frames: bool) -> dict[str, Any]:
    return {"channels": list(channels), "holds_frames": frames, "scusum": version("scusum")}
