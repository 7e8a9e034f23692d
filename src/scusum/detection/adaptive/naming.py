"""With `post`, but on a normal that moves or has no density: any change raises the alarm, and `post` names it."""

from collections.abc import Sequence

import numpy as np

from scusum.data.trajectory import Array
from scusum.detection.gate import GatedPairs
from scusum.scores.aligned import AlignedModel


def nearest_regime(models: Sequence[AlignedModel], pairs: GatedPairs) -> int:
    """The place of the model under which the pairs since a change are the likeliest."""
    return int(np.argmin([(_misfit(model, pairs.y, pairs.x) * pairs.usable).sum() for model in models]))


def _misfit(model: AlignedModel, y: Array, x: Array) -> Array:
    """(n, d): minus a log-density, up to a constant. Tails are tempered, so that no one channel decides."""
    scale = np.sqrt(np.diag(precision) if (precision := model.precision()).ndim == 2 else precision)
    level = (y - model.profile.mean) / model.profile.deviation
    steps = np.log1p(model.innovations(y, x) ** 2 / 4) + np.log1p(level**2 / 4)
    return (2.5 * steps + np.log(model.profile.deviation / np.maximum(scale, 1e-300))) * ~model.context
