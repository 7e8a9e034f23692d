"""What a stream's baselines and running means say of each channel."""

from typing import Any, NamedTuple

import numpy as np

from scusum.data.trajectory import Array
from scusum.detection.adaptive.layout import Layout
from scusum.detection.adaptive.tables import FRAMES_IN_MEAN, Baselines, Features, Statistics, Watch
from scusum.detection.scheme import Standing
from scusum.scores.profile import Profile


class Readings(NamedTuple):
    """Reads F features as d channels.

    Attributes:
        levels: the places of the features that are a channel's level.
        limits: (H, F), the |z| at which one feature raises an alarm; infinite at a scale that is not tested.
        causes: (F,), those of the features' tests.
    """

    features: Features
    profile: Profile
    levels: Array
    limits: Array
    causes: Array

    @classmethod
    def of(
        cls, layout: Layout, features: Features, statistics: Statistics, is_level: Array, profile: Profile
    ) -> "Readings":
        limits = np.full((len(FRAMES_IN_MEAN), len(features.channel)), np.inf)
        for k, scale in enumerate(statistics.scale):
            limits[scale, statistics.first[k] : statistics.last[k]] = statistics.single[k]
        causes = layout.each([test.cause for test in layout.tests.values()])
        return cls(features, profile, np.flatnonzero(is_level), limits, causes)

    def by_channel(self, values: Array, otherwise: Any) -> Array:
        """(d,), from the (F,) values of the level features, and `otherwise` for a channel without one."""
        found = np.full(len(self.profile.mean), otherwise)
        found[self.features.channel[self.levels]] = values[self.levels]
        return found

    def normal(self, baselines: Baselines) -> tuple[Array, Array]:
        """(d,): each channel's level, and its deviation from that."""
        deviation = np.sqrt(baselines.unit**2 + np.maximum(baselines.doubt, 0))
        return self.by_channel(baselines.centre, self.profile.mean), self.by_channel(
            deviation, self.profile.deviation
        )

    def standing(self, means: Array, watch: Watch, single_frames: bool) -> Standing:
        """From (H, F) running means. Only a CUSUM guards `single_frames` against an outlier."""
        variance, channel, d = watch.baselines.variance, self.features.channel, len(self.profile.mean)
        z = np.abs(means) / np.sqrt(np.where(means > 0, variance[:, 1], variance[:, 0]))
        out = (z / self.limits)[0 if single_frames else 1 :].max(axis=0) / watch.scalars[0]["threshold"]
        distances, causes, subtle = np.zeros(d), np.full(d, "level", object), np.full(d, "noise", object)
        np.maximum.at(distances, channel, out * self.features.direct)
        order = np.argsort(np.minimum(out, 1e38).astype(np.float32), kind="stable")
        causes[channel[order]] = self.causes[order]  # the last one stays
        order = order[((self.causes == "dynamics") | (self.causes == "relation"))[order]]
        subtle[channel[order]] = self.causes[order]
        return Standing(distances if self.features.direct.any() else None, causes, subtle)
