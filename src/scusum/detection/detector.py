"""A calibrated detector, and its file."""

import os
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
import torch

from scusum.data.preparation import Preparation
from scusum.data.trajectory import Array, Trajectory
from scusum.detection import migration, recorded
from scusum.detection.adaptive.scheme import Adaptive
from scusum.detection.alarm import Alarm
from scusum.detection.gate import Gate
from scusum.detection.intake import Intake
from scusum.detection.monitor import Monitor
from scusum.detection.options import MonitorOptions, check_limits
from scusum.detection.regimes.scheme import Regimes
from scusum.detection.scheme import Scheme
from scusum.detection.shared import Shared
from scusum.detection.stream import Stream
from scusum.errors import InputError, require_choice, require_known
from scusum.io.options import ReadOptions
from scusum.scores.aligned import AlignedModel
from scusum.scores.model import Model
from scusum.storage import archive


@dataclass(eq=False, repr=False)
class Detector:
    """The models of the regimes, and the calibrated stopping rule of equation (19). Made by `fit` or `load`.

    A detector never changes: all that is learned from a stream is in that stream's `Monitor`.

    Attributes:
        metrics: what calibration found: `arl_estimate`, `arl_interval`, `expected_delay`, `statistic`,
            `findings`, `warnings`, and in `tests` each test's own figures.

    Examples:
        >>> import numpy as np, scusum
        >>> rng = np.random.default_rng(0)
        >>> detector = scusum.fit(rng.normal(size=(2000, 2)), trainer={"max_epochs": 0})
        >>> stream = rng.normal(np.repeat([[0, 0], [0, 4], [0, 0]], 100, axis=0))
        >>> [(alarm.kind, alarm.index // 100, alarm.channels[0]) for alarm in detector.detect(stream)]
        [('change', 1, '1'), ('return', 2, '1')]
    """

    scheme: Scheme[Any]
    preparation: Preparation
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
        """The truncation level of the same test; None for the untruncated rule of equation (18)."""
        return self.scheme.limits[1]

    @property
    def regimes(self) -> list[str]:
        """The names that an alarm can give, "pre" first."""
        return list(self.scheme.names)

    @property
    def models(self) -> dict[str, Model]:
        """Each regime's model, by name. It takes a counter's steps and a category's rank, as it was trained to."""
        return {name: one.model for name, one in zip(self.scheme.names, self.scheme.models, strict=False)}

    @property
    def channels(self) -> list[str]:
        """The d columns that a frame must have, in order, the context among them."""
        return self.scheme.models[0].model.channels

    @property
    def named(self) -> bool:
        return self.scheme.models[0].model.named

    @property
    def shape(self) -> tuple[int, ...] | None:
        return self.intake.shape

    @property
    def categories(self) -> list[str]:
        return [self.channels[i] for i in np.flatnonzero(self.preparation.is_category)]

    @property
    def context(self) -> list[str]:
        return list(self.scheme.models[0].model.context)

    @property
    def machines(self) -> list[str]:
        """Those of training that have a baseline of their own, from `fit(group=…)`."""
        return list(self._shared.fleet.names) if self._shared.fleet else []

    @cached_property
    def _shared(self) -> Shared:
        return Shared(self.scheme, self.preparation, self.gate, self.identity)

    @property
    def intake(self) -> Intake:
        pre = self.scheme.models[0].model
        return Intake(pre.channels, pre.named, pre.network.shape, pre.period, self.motion, self.categories)

    def with_limits(self, b: float | None = None, M: float | str | None = "auto") -> "Detector":
        """A copy with another threshold or truncation level. All its tests follow in proportion.

        Args:
            b: the threshold; None keeps the detector's own.
            M: the truncation level; "auto" keeps the detector's own, and None is the untruncated rule.

        Returns:
            The copy. Its `metrics` are empty, since the calibration does not hold for other limits.
        """
        check_limits(b, M)
        if b is None and M == "auto":
            return self
        truncation = self.M if isinstance(M, str) else M and float(M)
        return replace(
            self, scheme=self.scheme.with_limits(self.b if b is None else float(b), truncation), metrics={}
        )

    def to(self, device: str) -> "Detector":
        """A copy that scores on another device.

        Args:
            device: a torch device with float64, such as "cuda".

        Returns:
            The copy.
        """
        if str(device).startswith("mps"):
            raise InputError(
                f"device={device}: Apple's MPS has no float64, which scoring needs. Use cpu or cuda."
            )
        try:
            torch.zeros(1, device=device).cpu()
        except (AssertionError, ImportError, NotImplementedError, RuntimeError) as error:
            raise InputError(f"device={device} cannot be used here: {str(error).splitlines()[0]}") from error
        return Detector.from_dict(self.to_dict(), device)

    def aligned(self, trajectory: Trajectory, name: str = "the detector") -> Trajectory:
        return self.intake.aligned(trajectory, name)

    def streams(self, data: Any, reading: ReadOptions | None = None) -> list[Trajectory]:
        """Each recording in the data, in the detector's channels."""
        return self.intake.streams(data, reading)

    def increments(self, frames: Any, regime: str | None = None) -> Array:
        """What the CUSUM from "pre" adds up, before truncation.

        This is the paper's s of equation (3) only with `metric="plain"`, `statistic="hyvarinen"` and
        `level=False`. By default it is a unit-free score difference or a log-likelihood ratio, as
        `metrics["statistic"]` says, plus any evidence of the level, less any offset. Without `post` it is that of
        whichever test was nearest its threshold before the frame came, scaled to `b`, with a restart at each alarm.

        Args:
            frames: an (n, d) array, a DataFrame, a trajectory or a file, or a list of those.
            regime: with named regimes, the one that the test leads to. The default is the first.

        Returns:
            For each recording in turn, n − `order` values, or n − 1 if the order was chosen automatically. A pair
                that is not scored has 0.
        """
        entered = self.regimes.index(require_choice("regime", regime, self.regimes[1:])) if regime else 1
        return np.concatenate(
            [recorded.increments(self._shared, one, entered) for one in self.streams(frames)]
        )

    def detect(
        self, frames: Any, after_alarm: str = "track", *, group: str | None = None, **settings: Any
    ) -> list[Alarm]:
        """Find the changes in recorded data.

        Args:
            frames: an (n, d) array, a DataFrame, a trajectory or a file. Each of several is a stream of its own.
            after_alarm: "track" for one alarm for each change and each return, "restart" for the same test from
                zero, or "stop".
            group: the column that names each row's machine, which is then a stream and the `source` of its alarms.
            settings: those of `monitor`, and `source` to say which machine the data is of.

        Returns:
            The alarms, in the order of their rows.
        """
        watched = self._watched(frames, after_alarm, group, settings)
        return [alarm for streams in watched for alarm in recorded.in_order(streams)]

    def trace(
        self, frames: Any, after_alarm: str = "track", *, group: str | None = None, **settings: Any
    ) -> dict[str, Array]:
        """The columns of `trace.csv`, for the test that is nearest its threshold at each frame.

        Args:
            frames: as in `detect`.
            after_alarm: as in `detect`.
            group: as in `detect`. The rows come machine by machine.
            settings: as in `detect`.

        Returns:
            `source`, `index`, `increment`, `statistic`, `threshold` and `distance`, each of shape (n,). The
                distance is how far the stream is from normal, with 1 at the threshold, and stays high during a
                change. Under "stop", a stream's rows end at its alarm.
        """
        return recorded.columns(
            [one for streams in self._watched(frames, after_alarm, group, settings) for one in streams]
        )

    def _watched(
        self, frames: Any, after_alarm: str, group: str | None, settings: dict[str, Any]
    ) -> list[list[recorded.Watched]]:
        """For each recording in the data, its streams."""
        source = settings.pop("source", None)
        if source is not None and group is not None:
            raise InputError(
                f"source={source!r} names one machine, and group={group!r} several. Give one of them."
            )
        return [
            recorded.watch(
                one, lambda name: self.monitor(after_alarm, name if source is None else source, **settings)
            )
            for one in self.streams(frames, ReadOptions(group=group))
        ]

    def plot(self, frames: Any, after_alarm: str = "track") -> Any:
        """Draw the trace of one stream, its alarms, and the channels behind the first.

        Args:
            frames: one recording, as in `detect`.
            after_alarm: as in `detect`.

        Returns:
            A matplotlib `Figure`.
        """
        from scusum.report.traces import stream_figure  # detection alone needs no matplotlib

        return stream_figure(self, frames, after_alarm)

    def monitor(self, after_alarm: str = "track", source: Any = None, **settings: Any) -> Monitor:
        """Start to watch a new stream.

        Args:
            after_alarm: as in `detect`.
            source: the stream's name in its alarms. With a baseline for each machine, it also says which machine
                this is. An unknown one learns its own from its first `baseline_frames` frames, 200 by default.
            settings: `notices=True` also gives alarms of the kinds "silent", "resumed" and "drift". A channel or a
                stream is silent after `silence`, 50 frames by default, or a duration. With
                `direction={"latency": "up"}` a move the other way raises no alarm, and with
                `min_change={"temp": 2}` nor does a smaller one, in the channel's unit.

        Returns:
            A monitor at frame 0.
        """
        require_known("monitor", settings, [field.name for field in fields(MonitorOptions)])
        options = MonitorOptions(**settings)
        options.check()
        name = None if source is None else str(source)
        return Monitor(Stream(self._shared, after_alarm, name, options), self.intake)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the detector, whole or not at all, for `scusum.load` and `scusum detect`.

        Args:
            path: the file, such as "detector.pt".
        """
        archive.write(path, self.to_dict())

    def to_dict(self) -> dict[str, Any]:
        content = {
            "kind": self.scheme.kind,
            "names": self.scheme.names,
            "models": [one.model.without_held_out().to_dict() for one in self.scheme.models],
            "columns": [one.columns for one in self.scheme.models],
            "watch": self.scheme.to_dict(),
            "preparation": self.preparation.to_dict(),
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
        aligned = [
            AlignedModel(model, places.tolist())
            for model, places in zip(models, content["columns"], strict=True)
        ]
        gate = Gate(
            **{name: value if name == "order" else value.numpy() for name, value in content["screen"].items()}
        )
        names = list(content["names"])
        scheme: Scheme[Any]
        if content["kind"] == Regimes.kind:
            scheme = Regimes.from_dict(content["watch"], names, aligned)
        elif content["version"] < migration.FIRST_ADAPTIVE_VERSION:
            scheme = migration.scheme_of(content, aligned, gate)
        else:
            scheme = Adaptive.from_dict(content["watch"], names, aligned, gate)
        preparation = Preparation.from_dict(content.get("preparation"), len(gate.centre))
        return cls(scheme, preparation, gate, content["identity"], content["metrics"], content["motion"])
