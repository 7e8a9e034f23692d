"""The events of an incident, which are rare enough for plain Python: its onsets, its settling and its end."""

from typing import NamedTuple

import numpy as np

from scusum.data.trajectory import Array
from scusum.detection.adaptive import leash, regime
from scusum.detection.adaptive.tables import (
    COUNT,
    FRAMES_IN_MEAN,
    SUM,
    Features,
    Settings,
    Statistics,
    Watch,
)
from scusum.detection.parameters import Parameters


class Incidents(NamedTuple):
    """What they need of a detector."""

    features: Features
    statistics: Statistics
    settings: Settings
    parameters: Parameters

    def shares(self, z: Array, crossed: int) -> Array:
        """(d,): each channel's part in the (H, F) z, of the statistic that crossed and of those not far behind."""
        first, last, scale, _, single, *_ = self.statistics
        parts = [(z[h, a:b] / limit) ** 2 for a, b, h, limit in zip(first, last, scale, single, strict=True)]
        least, weights = parts[crossed].max() / 9, np.zeros(z.shape[1])
        for a, b, part in zip(first, last, parts, strict=True):
            weights[a:b] += part * (part.max() >= least)
        # The error of a model spreads to other channels than the one that changed.
        weights *= 1 + self.features.direct
        return np.bincount(self.features.channel, weights, len(self.features.hiding))

    def onset(self, watch: Watch, crossed: int, shares: Array, repeat: bool) -> None:
        """Start an incident, or a further regime of it. With `repeat`, the same tests start again from zero."""
        now, incident, p = watch.scalars[0], watch.incident, self.parameters
        first, scale, top = not now["depth"], self.statistics.scale[crossed], int(shares.argmax())
        blamed = shares >= p.blamed * shares.max()
        incident.blamed[:] |= blamed
        incident.involved[:] |= incident.blamed
        if first:
            # A change that is back so soon had only paused, and may pause again.
            pause = now["frames"] - now["ended"]
            again = pause < p.patience and blamed[now["channel"]]
            now["patience"] = max(
                min(now["patience"] + 2 * pause, 3 * p.patience) * again, self.settings.patience
            )
            # One that took a long mean to show may come and go within that.
            now["hiding"] = min(2 * FRAMES_IN_MEAN[scale], p.patience)
            now["began"], now["peak"], now["channel"] = now["frames"], 1.0, top
            incident.extent[:] = now["paused"] = now["shown"] = now["rises"] = 0
        elif not repeat:
            scale = min(scale, 2)  # a longer mean is still on its way from the last regime
            own = slice(self.statistics.first[crossed], self.statistics.last[crossed])
            before = incident.mean[now["depth"] - 1, own]
            now["rises"] = (now["rises"] + 1) * ((incident.recent[scale, own] - before) @ before > 0)
        if first or not repeat:
            values = (watch.means if first else incident.recent)[scale].copy()
            regime.begin(incident, now, values, p.forgetting * FRAMES_IN_MEAN[scale], True)
            now["onset"], watch.W[-1], incident.window[:] = now["frames"], 0.0, 0.0
            now["jumped"] = now["jumped_back"] = now["hidden"] = False
        # The first regime lasts until all that were blamed are back.
        incident.causes[now["depth"] - 1] = blamed
        incident.causes[0] = incident.blamed
        now["hiding"], watch.W[:-1] = max(now["hiding"], self.features.hiding[top]), 0.0
        if repeat:
            watch.means[:] = 0.0

    def end(self, watch: Watch) -> None:
        """Forget the incident. One that barely passed the threshold counts as a false alarm."""
        now, p = watch.scalars[0], self.parameters
        if now["peak"] < p.marginal and self.settings.adapt:
            now["threshold"] = min(now["threshold"] * np.exp(p.control), self.settings.highest)
        now["depth"], now["ended"] = 0, now["frames"]
        watch.means[:] = watch.W[:] = watch.incident.involved[:] = watch.incident.blamed[:] = 0

    def settles(self, watch: Watch, offset: Array) -> bool:
        """Make the present regime the normal, if its time has come.

        Args:
            offset: (F,), how far earlier settling has moved each baseline. It is kept up.
        """
        now, settle = watch.scalars[0], self.settings.settle
        lasted = now["frames"] - now["onset"]
        if not settle or not self.settings.automatic:
            due = 0 < settle <= lasted
        elif self._is_back(watch, offset):
            own, baselines = self._concerned(watch), watch.baselines
            for level in (baselines.centre, baselines.home, offset):
                level -= offset * own
            baselines.unit[own] = baselines.least_unit[own]
            return True
        else:
            seen = watch.incident.window[0, COUNT].max()
            due = 2 * seen >= self.time_to_settle(self._gap(watch, offset)) and self._is_steady_and_modest(
                watch
            )
        if due:
            self.make_normal(watch, offset)
        return due

    def make_normal(self, watch: Watch, offset: Array) -> None:
        """Move the baselines of the features concerned to the regime's mean, and widen the units to its scatter."""
        baselines, incident, features, trained = (
            watch.baselines,
            watch.incident,
            self.features,
            watch.baselines.least_unit,
        )
        total, count, squares = incident.window[0]
        mean, usual = total / np.maximum(count, 1), baselines.variance.max(axis=1)
        scatter = (incident.scatter[watch.scalars[0]["depth"] - 1] / usual).max(axis=0)
        scatter = np.maximum(scatter, (squares / np.maximum(count, 1) - mean**2) / usual[0])
        own = self._concerned(watch)
        mean *= own
        for level in (offset, baselines.centre, baselines.home):
            level += mean * baselines.unit
        # A model that is this wrong on average will be wrong in other ways too.
        scatter = np.maximum(scatter, mean**2 / 4 * ~features.direct) * (baselines.unit / trained) ** 2
        baselines.unit[own] = (trained * np.maximum(scatter, 1) ** self.parameters.settled_scatter)[own]
        error = features.spread[-1].max(axis=0) * np.maximum(features.dwell[-1] / np.maximum(count, 1), 1)
        baselines.doubt[:] += own * baselines.unit**2 * np.minimum(error, 1 / 16)
        baselines.leash[:] = np.maximum(baselines.leash, 3 * np.sqrt(baselines.doubt))
        baselines.sums[:] = 0
        leash.let_pass(baselines, features, 0.0, False)

    def _concerned(self, watch: Watch) -> Array:
        """(F,): the features of the channels involved, and those of the models, which take these as inputs."""
        return watch.incident.involved[self.features.channel] | ~self.features.direct

    def _is_back(self, watch: Watch, offset: Array) -> bool:
        """Whether the blamed channels are where they were before any change settled."""
        own = watch.incident.blamed[self.features.channel] & self.features.direct
        if not offset[own].any():
            return False
        mean = watch.incident.mean[watch.scalars[0]["depth"] - 1] * watch.baselines.unit
        deviation = watch.baselines.least_unit * np.sqrt(watch.baselines.variance[2].max(axis=0))
        left, before = (np.abs(gap / deviation)[own].max() for gap in (mean + offset, offset))
        return bool(left < min(self.parameters.back, before / 2))

    def time_to_settle(self, gap: float) -> float:
        """The frames that a regime must last, so many deviations from the mean of training.

        Where channels wander, a change to usual values takes few.
        """
        settle, p = self.settings.settle, self.parameters
        if not settle or not self.settings.automatic:
            return settle
        own = max(p.wandering_settle * (gap / p.usual_gap) ** 2, 2 * p.refractory)
        return float(settle * (own / settle) ** self.settings.wandering)

    def _gap(self, watch: Watch, offset: Array) -> float:
        """The same deviations, of the present regime."""
        baselines, features, p = watch.baselines, self.features, self.parameters
        mean = watch.incident.mean[watch.scalars[0]["depth"] - 1]
        out = features.direct & (mean**2 > p.clip**2 * features.spread[-1].max(axis=0))
        gap = baselines.centre + mean * baselines.unit - (baselines.home - offset)
        gaps = np.abs(gap / (features.total * baselines.least_unit))[out]
        return float(gaps.max()) if len(gaps) else p.usual_gap

    def _is_steady_and_modest(self, watch: Watch) -> bool:
        """Compares the frames since the last call with those before it, and with the normal."""
        incident, features, p = watch.incident, self.features, self.parameters
        counts, scatter = incident.window[:, COUNT], incident.scatter[watch.scalars[0]["depth"] - 1]
        (late, early), usual = incident.window[:, SUM] / np.maximum(counts, 1), features.spread.max(axis=1)
        noisier = np.maximum((scatter[0] - scatter[2]) / usual[0], 1)  # without what growth itself adds
        error = np.sqrt(
            2 * usual[-1] * noisier * np.minimum(features.dwell[-1] / np.maximum(counts[0], 1), 4)
        )
        growing = np.abs(late) - np.abs(early) > p.growth * error
        # A steady feature that has stopped varying is far out by its own measure.
        own = np.where(features.rate > 0, usual[0], np.minimum(usual[0], p.stillness * scatter[0]))
        far = late**2 > (p.far * features.total) ** 2 * own
        out = features.direct & (late**2 > p.clip**2 * usual[-1])
        steady = bool(counts[1].any() and not (out & (growing | far)).any())
        if not steady:
            incident.window[1], incident.window[0] = incident.window[0], 0.0
        return steady
