"""Machines that share one model, and differ in the level and the scale of their channels.

A machine's frames are mapped to those of the fleet's average machine before anything else sees them:

    standard = (own − level)/gain + common
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from scusum.data.preparation import Preparation
from scusum.data.trajectory import Array, Trajectory
from scusum.detection.options import LEAST_BASELINE_FRAMES
from scusum.detection.parameters import Parameters
from scusum.detection.series import mean_of, switches
from scusum.scores.model import Model

_BATCHES = 4  # of a machine's frames, whose differences show the error of its figures
_CHANCE = 1e-4  # that like machines seem to differ in a channel
_FEW_VALUES = 16  # in all the fleet: such a channel is a state or a count, and is left as it is
_OUTLIER = 5.0  # deviations
_APART = 4.0  # standard errors, for one machine to keep a scale that the others do not explain
_MOST_FRAMES = 20_000  # of a machine that are looked at


class Baseline(NamedTuple):
    """One machine's map. Arrays are of shape (d,), or numbers.

    Attributes:
        frames: from which it was measured; 0 if it is taken as exact.
    """

    level: Any = 0.0
    gain: Any = 1.0
    common: Any = 0.0
    frames: int = 0

    @property
    def is_exact(self) -> bool:
        """Whether it is `EXACT`, which changes nothing."""
        return isinstance(self.level, float)

    def standard(self, own: Array) -> Array:
        return (own - self.level) / self.gain + self.common  # type: ignore[no-any-return]

    def own(self, standard: Array) -> Array:
        return (standard - self.common) * self.gain + self.level  # type: ignore[no-any-return]

    def to_dict(self) -> dict[str, Any]:
        return {name: np.asarray(part).tolist() for name, part in self._asdict().items()}

    @classmethod
    def from_dict(cls, content: Mapping[str, Any], d: int) -> "Baseline":
        level, gain, common = (np.broadcast_to(np.array(content[name], float), d) for name in cls._fields[:3])
        return cls(level, gain, common, int(content["frames"]))


EXACT = Baseline()


@dataclass
class Fleet:
    """The baselines of the k machines of training, and what is needed to measure another.

    Attributes:
        names: of the machines.
        levels: (k, d).
        gains: (k, d).
        frames: (k,), from which each was measured.
        common: (d,), the average level; 0 for a channel that is left as it is.
        shifted: (d,), whether a channel has a level for each machine.
        modal: (d,), whether that lies midway between two modes, so that it does not depend on the time in each.
        log_step: (d,), the logarithm of the average size of the steps; NaN where no machine has its own scale.
        between: (d,), the variance of that among machines.
        within: (d,), the variance of its estimate, times the frames.
    """

    names: list[str]
    levels: Array
    gains: Array
    frames: Array
    common: Array
    shifted: Array
    modal: Array
    log_step: Array
    between: Array
    within: Array

    @classmethod
    def of(cls, machines: Mapping[str, Array], is_category: Array) -> "Fleet | None":
        """From each machine's (n, d) frames. None if chance explains all that they differ by."""
        machines = {name: frames[-_MOST_FRAMES:] for name, frames in machines.items()}
        counts, d = np.array([len(frames) for frames in machines.values()]), len(is_category)
        some = list(machines.values())[:: -(-len(machines) // 16)]
        modal = np.mean([switches(frames, Parameters()) for frames in some], axis=0) > 0.5
        whole = np.array([_figures(frames, modal) for frames in machines.values()])
        batches = np.array(
            [
                [_figures(part, modal) for part in np.array_split(frames, _BATCHES)]
                for frames in machines.values()
            ]
        )
        mean, spread = _over_machines(whole)
        errors = _over_machines(batches.var(axis=1, ddof=1) / _BATCHES)[0]
        differ = spread > _f_limit(len(whole)) * errors + (1e-9 * mean) ** 2

        pooled = np.concatenate([frames[:: -(-len(frames) // 256)] for frames in machines.values()])
        distinct = np.array([len(np.unique(column[np.isfinite(column)])) for column in pooled.T])
        constant = ~np.isfinite(whole[:, 1]).any(axis=0)
        shifted = ~is_category & ((distinct > _FEW_VALUES) | constant)
        # Steps may differ by a sensor's noise alone. Scaling the channel would then distort the signal under it.
        residual = _over_machines((whole[:, 2] - whole[:, 1])[:, None])[1][0]
        scaled = shifted & (distinct > _FEW_VALUES) & ~constant & (~differ[1] | (residual <= spread[2]))
        if not ((differ[0] & shifted) | (differ[1] & scaled)).any():
            return None
        fleet = cls(
            list(machines), np.zeros((0, d)), np.zeros((0, d)), counts, mean[0] * shifted, shifted, modal,
            np.where(scaled, mean[1], np.nan), np.maximum(spread[1] - errors[1], 0) * differ[1],
            errors[1] / np.mean(1 / counts),
        )  # fmt: skip
        found = [fleet._baseline(figures, count) for figures, count in zip(whole, counts, strict=True)]
        return replace(
            fleet, levels=np.array([one.level for one in found]), gains=np.array([one.gain for one in found])
        )

    def known(self, name: str | None) -> Baseline | None:
        """That of a machine of training."""
        if name not in self.names:
            return None
        k = self.names.index(name)
        return Baseline(self.levels[k], self.gains[k], self.common, int(self.frames[k]))

    def measure(self, frames: Array) -> Baseline:
        """That of another machine, from (n, d) normal frames."""
        return self._baseline(_figures(frames, self.modal), len(frames))

    def standardised(self, recording: Trajectory, baseline: Baseline, preparation: Preparation) -> Trajectory:
        """A prepared recording as the models take it. The checkpoints trained on it remember the fleet."""
        frames = baseline.standard(np.asarray(recording.frames, np.float64))
        return replace(
            recording, frames=frames, preparation=preparation.to_dict() | {"machines": self._plain}
        )

    def _baseline(self, figures: Array, count: int) -> Baseline:
        level, excess, error = figures[0], np.nan_to_num(figures[1] - self.log_step), self.within / count
        # A scale is drawn towards the fleet's by as much as its error explains.
        weight = self.between / np.maximum(self.between + error, 1e-300)
        weight = np.where(excess**2 > _APART**2 * (self.between + error), 1.0, weight)
        level = np.where(self.shifted & np.isfinite(level), level, self.common)
        return Baseline(level, np.exp(weight * excess), self.common, int(count))

    @cached_property
    def _plain(self) -> dict[str, Any]:
        return {field.name: np.asarray(getattr(self, field.name)).tolist() for field in fields(self)}

    @classmethod
    def of_model(cls, model: Model) -> "Fleet | None":
        """That by which a model's training data was mapped."""
        if not (content := (model.provenance.get("preparation") or {}).get("machines")):
            return None
        return cls(list(content["names"]), *(np.array(content[field.name]) for field in fields(cls)[1:]))


def machine_of(recording: Trajectory) -> str | None:
    """The value of the group column, for a recording that is one group."""
    return None if recording.groups is None or not len(recording) else str(recording.groups[0])


def frames_by_machine(recordings: Sequence[Trajectory]) -> dict[str, Array]:
    """Each machine's (n, d) frames, for those that have enough."""
    parts: dict[str, list[Array]] = {}
    for one in recordings:
        if (name := machine_of(one)) is not None:
            parts.setdefault(name, []).append(np.asarray(one.frames[-_MOST_FRAMES:], np.float64))
    joined = {name: np.concatenate(own) for name, own in parts.items()}
    return {name: frames for name, frames in joined.items() if len(frames) >= LEAST_BASELINE_FRAMES}


def robust_mean(frames: Array) -> Array:
    """(d,) means of (n, d) frames that an outlier does not move; NaN for a channel without values."""
    frames = np.where(np.abs(frames) < 1e100, frames, np.nan)
    low, middle, high = _quantiles(frames, (0.02, 0.5, 0.98))
    reach = _OUTLIER / 4 * (high - low)
    return middle + mean_of(np.clip(frames - middle, -reach, reach))


def _quantiles(frames: Array, shares: Sequence[float]) -> Array:
    ordered, counts = np.sort(frames, axis=0), (~np.isnan(frames)).sum(axis=0)
    rows = np.rint(np.multiply.outer(shares, np.maximum(counts - 1, 0))).astype(int)
    return np.take_along_axis(ordered, rows, axis=0)


def _figures(frames: Array, modal: Array) -> Array:
    """(3, d): the level of (n, d) frames, and the logarithms of the size of their steps and of their deviation."""
    frames = np.where(np.abs(frames) < 1e100, frames, np.nan)
    level = np.where(modal, _quantiles(frames, (0.05, 0.95)).mean(axis=0), robust_mean(frames))
    steps = np.abs(np.diff(frames, axis=0))
    sizes = np.array([robust_mean(steps), robust_mean(np.abs(frames - level))])
    sizes[0] = np.where(modal, _quantiles(steps, (0.5,))[0], sizes[0])  # the switches would count otherwise
    return np.array([level, *np.log(np.where(sizes > 0, sizes, np.nan))])


def _over_machines(figures: Array) -> tuple[Array, Array]:
    """The means and the variances of (k, …) figures, of which some may be NaN."""
    flat, shape = figures.reshape(len(figures), -1), figures.shape[1:]
    mean, counts = mean_of(flat), np.isfinite(flat).sum(axis=0)
    variance = mean_of((flat - mean) ** 2) * counts / np.maximum(counts - 1, 1)
    return mean.reshape(shape), variance.reshape(shape)


def _f_limit(machines: int) -> float:
    """Of the analysis of variance, with each machine's batches as its samples."""
    from scipy.special import fdtri

    return float(fdtri(machines - 1, machines * (_BATCHES - 1), 1 - _CHANCE))
