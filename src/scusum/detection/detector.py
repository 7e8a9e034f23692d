"""A calibrated detector, and its file."""

import os
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np
import torch

from scusum.data.trajectory import Array, Trajectory
from scusum.detection.alarm import Alarm
from scusum.detection.gate import Gate
from scusum.detection.intake import Intake
from scusum.detection.monitor import Monitor
from scusum.detection.novelty.scheme import Novelty
from scusum.detection.options import check_limits
from scusum.detection.regimes.scheme import Regimes
from scusum.detection.scheme import Scheme
from scusum.errors import InputError, require_choice
from scusum.io.options import ReadOptions
from scusum.scores.aligned import AlignedModel
from scusum.scores.model import Model
from scusum.storage import archive

_SLAB_VALUES = 1 << 20


@dataclass(eq=False, repr=False)
class Detector:
    """Made by `scusum.fit` or `scusum.load`.

    `b`, `M`, `channels`, `regimes`, `models`, `metrics`, `increments`, `detect`, `monitor`, `with_limits`,
    `to` and `save` are public.
    """

    scheme: Scheme
    gate: Gate
    identity: str  # ties a monitor's state to the detector that it came from
    metrics: dict[str, Any] = field(default_factory=dict)
    motion: str = ReadOptions.motion  # how motion files were read for training

    def __repr__(self) -> str:
        limits = f"b={self.b:.4g}, M={self.M and format(self.M, '.4g')}"
        return f"Detector(regimes={self.regimes}, {len(self.channels)} channels, {limits})"

    @property
    def b(self) -> float:
        """The threshold of the test from "pre" to the first other regime. `metrics["tests"]` has them all."""
        return self.scheme.limits[0]

    @property
    def M(self) -> float | None:
        """The truncation level of the same test; None for the untruncated rule."""
        return self.scheme.limits[1]

    @property
    def regimes(self) -> list[str]:
        return list(self.scheme.names)

    @property
    def models(self) -> dict[str, Model]:
        return {name: view.model for name, view in zip(self.scheme.names, self.scheme.models, strict=False)}

    @property
    def channels(self) -> list[str]:
        return self.scheme.models[0].model.channels

    @property
    def named(self) -> bool:
        return self.scheme.models[0].model.named

    @property
    def shape(self) -> tuple[int, ...] | None:
        return self.scheme.models[0].model.network.shape

    @property
    def intake(self) -> Intake:
        return Intake(self.channels, self.named, self.shape, self.scheme.models[0].model.period, self.motion)

    def with_limits(self, b: float | None = None, M: float | str | None = "auto") -> "Detector":
        """A copy with another threshold or truncation level. The defaults keep the detector's own."""
        check_limits(b, M)
        if b is None and M == "auto":
            return self
        level = self.M if isinstance(M, str) else M and float(M)
        # The calibration's figures do not hold for other limits.
        return replace(
            self, scheme=self.scheme.with_limits(self.b if b is None else float(b), level), metrics={}
        )

    def to(self, device: str) -> "Detector":
        """A copy that scores on this torch device."""
        try:
            torch.zeros(1, device=device).cpu()
        except (AssertionError, ImportError, NotImplementedError, RuntimeError) as error:
            raise InputError(f"device={device} cannot be used here: {str(error).splitlines()[0]}") from error
        return Detector.from_dict(self.to_dict(), device)

    def aligned(self, trajectory: Trajectory, name: str = "the detector") -> Trajectory:
        return self.intake.aligned(trajectory, name)

    def streams(self, data: Any) -> list[Trajectory]:
        """Each recording in the data, in the detector's channels."""
        return self.intake.streams(data)

    def increments(self, frames: Any, regime: str | None = None) -> Array:
        """s(Bₙ) before truncation, one for each pair, and 0 for a pair that is not scored.

        With named regimes, `regime` picks the test from "pre"; the default is the first. Without `post`,
        each increment is that of the alternative that was nearest its threshold before the pair came.
        """
        entered = self.regimes.index(require_choice("regime", regime, self.regimes[1:])) if regime else 1
        return np.concatenate([self._increments(one, entered) for one in self.streams(frames)])

    def _increments(self, trajectory: Trajectory, entered: int) -> Array:
        order, state = self.gate.order, self.gate.new_state() | self.scheme.new_state()
        breaks, s = np.zeros(len(trajectory), bool), np.empty(len(trajectory))
        breaks[trajectory.breaks] = True
        block, rows = np.tile(self.gate.centre, (order, 1)), max(_SLAB_VALUES // len(self.channels), 64)
        for start in range(0, len(trajectory), rows):
            slab = slice(start, start + rows)
            block = np.concatenate([block[-order:], trajectory.frames[slab]])
            pairs = self.gate.apply(block, breaks[slab], state)[0]
            s[slab] = self.scheme.increments(self.scheme.evidence(pairs, state), pairs.status, entered, state)
        return s[order:]

    def detect(self, frames: Any, after_alarm: str = "track") -> list[Alarm]:
        """The alarms in an array, DataFrame, trajectory or file. Each of several is a stream of its own."""
        return [
            alarm
            for one in self.streams(frames)
            for alarm in self.monitor(after_alarm, one.source).advance(one)[0]
        ]

    def monitor(self, after_alarm: str = "track", source: str | None = None) -> Monitor:
        """A new stream. `source` names it in its alarms."""
        return Monitor(self.scheme, self.gate, self.intake, self.identity, after_alarm, source)

    def save(self, path: str | os.PathLike[str]) -> None:
        archive.write(path, self.to_dict())

    def to_dict(self) -> dict[str, Any]:
        content = {
            "kind": "regimes" if isinstance(self.scheme, Regimes) else "novelty",
            "names": self.scheme.names,
            "models": [view.model.without_held_out().to_dict() for view in self.scheme.models],
            "columns": [view.columns for view in self.scheme.models],
            "watch": self.scheme.to_dict(),
            "screen": asdict(self.gate),
            "identity": self.identity,
            "metrics": self.metrics,
            "motion": self.motion,
        }
        return archive.stamped(archive.DETECTOR, archive.plain(content))

    @classmethod
    def from_dict(cls, content: Mapping[str, Any], device: str = "cpu") -> "Detector":
        models = [Model.from_dict(saved) for saved in content["models"]]
        for model in models:
            model.network.to(device)
        views = [
            AlignedModel(model, columns.tolist())
            for model, columns in zip(models, content["columns"], strict=True)
        ]
        scheme: Scheme
        if content["kind"] == "regimes":
            scheme = Regimes.from_dict(content["watch"], list(content["names"]), views)
        else:
            scheme = Novelty.from_dict(content["watch"], views[0])
        gate = Gate(
            **{name: value if name == "order" else value.numpy() for name, value in content["screen"].items()}
        )
        return cls(scheme, gate, content["identity"], content["metrics"], content["motion"])
