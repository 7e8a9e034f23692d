"""How a feature's baseline learns from a stream: late, no faster than it was seen to move, and never in alarm."""

import numpy as np

from scusum.compiled import compiled, jitable
from scusum.data.trajectory import Array
from scusum.detection.adaptive.tables import COUNT, FRAMES_IN_MEAN, SQUARES, SUM, Baselines, Features
from scusum.detection.parameters import Parameters

_LEASH_DEVIATIONS = 3.0  # of the doubt, which the leash has room for


@jitable
def note(baselines: Baselines, values: Array, guarded: Array) -> None:
    """Add one frame's (F,) values, in units, to the present block."""
    centre, doubt, _, _, unit, _, _, sums = baselines
    for f in range(len(values)):
        # A value that the doubt explains is no outlier.
        value = values[f] if (values[f] * unit[f]) ** 2 < _LEASH_DEVIATIONS**2 * doubt[f] else guarded[f]
        if not np.isnan(value):
            sums[0, SUM, f] += centre[f] + value * unit[f]
            sums[0, COUNT, f] += 1
            sums[0, SQUARES, f] += (value * unit[f]) ** 2


@jitable
def learn(baselines: Baselines, features: Features, frozen: Array, adapt: bool, p: Parameters) -> None:
    """End a block, and take a Kalman step towards the one before it, but for the (d,) `frozen` channels.

    The wait gives a change the time to raise its alarm before it is learned.
    """
    centre, doubt, home, leash, unit, least_unit, _, sums = baselines
    channel, direct, rate, drift, noise = (
        features.channel,
        features.direct,
        features.rate,
        features.drift,
        features.noise,
    )
    if adapt:  # first, since the running means still hold the error that this step is about to correct
        wait(baselines, features, p.block, False, p.block)
    for f in range(len(centre)):
        count, learns = sums[1, COUNT, f], adapt and not frozen[channel[f]]
        if learns and count:
            error = noise[f] * (unit[f] / least_unit[f]) ** 2 * p.block / count
            gain = max(rate[f] * count / p.block, doubt[f] / (doubt[f] + error))
            centre[f] += gain * (sums[1, SUM, f] / count - centre[f])
            centre[f] = min(max(centre[f], home[f] - leash[f]), home[f] + leash[f])
            doubt[f] = max(doubt[f] * (1 - gain) - drift[f] * p.block, 0.0)  # the spreads have such drift
            if (
                direct[f] and unit[f] > least_unit[f]
            ):  # settling widened it, and the stream may have calmed since
                shrunk = unit[f] ** 2 + (4 * sums[1, SQUARES, f] - count * unit[f] ** 2) / p.calming_frames
                unit[f] = max(min(np.sqrt(shrunk), unit[f]), least_unit[f])
        for k in range(sums.shape[1]):
            sums[1, k, f], sums[0, k, f] = sums[0, k, f] * learns, 0.0


@jitable
def wait(baselines: Baselines, features: Features, frames: float, unknown: bool, usual: int = 0) -> None:
    """Let time pass: the leash lengthens, and the doubt grows as far as the leash has room for it.

    After an `unknown` time, a feature that wanders may be anywhere within its leash. The drift of the `usual`
    frames between two steps of learning is in the spreads already.
    """
    centre, doubt, home, leash, unit, _, variance, _ = baselines
    drift, speed, spread = features.drift, features.speed, features.spread
    for f in range(len(centre)):
        leash[f] += speed[f] * frames
        grown = (np.sqrt(doubt[f]) + features.trend[f] * frames / 2) ** 2 + drift[f] * frames
        doubt[f] = min(np.inf if unknown and drift[f] else grown, leash[f] ** 2)
    for h in range(len(variance)):
        kept = np.exp(
            -2 * frames / FRAMES_IN_MEAN[h]
        )  # a mean forgets an old error no sooner than its values
        for side in range(2):
            for f in range(len(centre)):
                room = (leash[f] + (2 * side - 1) * (home[f] - centre[f])) / _LEASH_DEVIATIONS
                added = min(max(doubt[f] - drift[f] * usual, 0.0), room * room) / (unit[f] * unit[f])
                variance[h, side, f] = spread[h, side, f] + max(
                    added, kept * (variance[h, side, f] - spread[h, side, f])
                )


let_pass = compiled(wait)
