"""Which channels lie behind an alarm, and which way their level moved."""

import numpy as np

from scusum.data.trajectory import Array
from scusum.detection.gate import GatedPairs
from scusum.scores.profile import Profile

MAX_NAMED = 128  # so that an alarm on images stays a short line
_MAX_LEVELS = 10
_CLEAR = 3.0  # standard errors: of ten channels that did not move, one seems to in 3% of alarms
_MAX_VARIANCE_SHARE = 0.8  # of a channel's variance that is left in the mean of a few of its frames


def ranked(shares: Array, watched: Array) -> Array:
    """Places of the watched channels, the most responsible first. Both arguments are (d,)."""
    order = np.argsort(-np.minimum(shares, 1e38).astype(np.float32), kind="stable")
    return order[watched[order]][:MAX_NAMED]


def level_moves(pairs: GatedPairs, before: Profile, ranking: Array) -> dict[int, str]:
    """The way, "up" or "down", of each leading channel whose mean over these pairs is clearly not as before."""
    y, x, _, usable = pairs
    moves = {}
    for channel in ranking[:_MAX_LEVELS]:
        rows = slice(None) if usable is None else usable[:, channel]
        values, earlier = y[rows, channel], x[rows, channel - y.shape[1]]
        if not len(values):
            continue
        deviation, step = before.deviation[channel], before.step[channel]
        # As for an AR(1) channel with these steps, and wider if the channel has become noisier.
        autocorrelation_time = max(4 * (deviation / step) ** 2 - 1, 1)
        noisier = max(float(np.std(values - earlier)) / step, 1)
        # A level that is still on its way shows best in the latest frames.
        for recent in (values, values[-(len(values) // 4 + 1) :]):
            error = deviation * noisier * min(autocorrelation_time / len(recent), _MAX_VARIANCE_SHARE) ** 0.5
            if abs(shift := recent.mean() - before.mean[channel]) > _CLEAR * error:
                moves[int(channel)] = "up" if shift > 0 else "down"
    return moves
