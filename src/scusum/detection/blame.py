"""Which channels lie behind an alarm, and which way their level moved."""

import numpy as np

from scusum.data.trajectory import Array
from scusum.scores.profile import Profile

MAX_NAMED = 128
_MAX_LEVELS = 10
_CLEAR = 3.0  # standard errors


def ranked(shares: Array) -> Array:
    """Places of the channels, the most responsible first."""
    return np.argsort(-shares.astype(np.float32), kind="stable")[:MAX_NAMED]


def level_moves(y: Array, x: Array, usable: Array, before: Profile, ranking: Array) -> dict[int, str]:
    """ "up" or "down" for the leading channels whose mean over these pairs is clearly not that of `before`."""
    moves = {}
    for channel in ranking[:_MAX_LEVELS]:
        rows = usable[:, channel]
        values, earlier = y[rows, channel], x[rows, channel - y.shape[1]]
        if not len(values):
            continue
        deviation, step = before.deviation[channel], before.step[channel]
        # As for an AR(1) channel with these steps, and wider if the channel has become noisier.
        memory = max(4 * (deviation / step) ** 2 - 1, 1)
        noisier = max(float(np.std(values - earlier)) / step, 1)
        # A level that is still on its way shows best in the latest frames.
        for recent in (values, values[-(len(values) // 4 + 1) :]):
            error = deviation * noisier * min(memory / len(recent), 0.8) ** 0.5
            if abs(shift := recent.mean() - before.mean[channel]) > _CLEAR * error:
                moves[int(channel)] = "up" if shift > 0 else "down"
    return moves
