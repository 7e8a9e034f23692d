"""Post-change models that are built, frame by frame, from the pre-change model and the past alone.

Most are tilts of the law of the innovation u. For features f of (u, x) with zero mean and unit variance
before the change, the alternative shifts their mean by θ, and the increment is s = θᵀf − ½‖θ‖². θ is a
running mean of earlier features, shrunk towards zero, so the drift before the change is never positive.
For features uᵢ·zⱼ, with z known before uᵢ, the tilt shifts uᵢ by μᵢ = Σⱼ θᵢⱼzⱼ, and s = μᵀu − ½‖μ‖².
"""

import math
from typing import NamedTuple

import numpy as np

from scusum.compiled import compiled
from scusum.data.trajectory import Array
from scusum.detection.gate import PARTIAL


class Alternative(NamedTuple):
    name: str
    share: float  # of the false alarms. Slow tests get the most, as a higher threshold costs them the most.
    rate: float = 0.0  # of the running mean


ALTERNATIVES = (
    Alternative("shift", 0.08, 0.02),  # f = u
    Alternative("sudden shift", 0.04, 0.15),
    Alternative("noise", 0.06, 0.02),  # f = |u|
    Alternative("sudden noise", 0.04, 0.15),
    Alternative("noise shape", 0.04, 0.02),  # f = cos(ωu)
    Alternative("memory", 0.03, 0.02),  # f = u times the u before
    Alternative("dynamics", 0.45, 0.015),  # f = uᵢxⱼ
    Alternative("nonlinear dynamics", 0.10, 0.015),  # f = uᵢ exp(−xⱼ²)
    Alternative("correlation", 0.04, 0.02),  # f = uᵢuⱼ
    Alternative("burst", 0.04),  # the mean of u², with a fixed θ
    Alternative("spike", 0.04),  # the largest |u|, with a fixed θ
    Alternative("level", 0.04),  # the largest distance of a channel from its mean
    Alternative("stuck", 0.0),  # a channel has kept its value for far longer than it ever did
)
SHIFT, NOISE, SHAPE, MEMORY, DYNAMICS, NONLINEAR, CORRELATION, BURST, SPIKE, LEVEL, STUCK = (
    0,
    2,
    *range(4, 13),
)
RATES = np.array([alternative.rate for alternative in ALTERNATIVES])

MAX_COUPLED = 64  # with more channels, each is coupled to its own past alone
SIZE, WAVE, BUMP = range(3)  # rows of the moments: of |u|, cos(ωu) and exp(−x²)
FREQUENCY = 2.5
LARGEST = 6.0  # features are clipped here


def new_state(d: int) -> dict[str, Array]:
    return {
        "channel_means": np.zeros((MEMORY + 1, d)),
        "coupling_means": np.zeros((3, d, d if d <= MAX_COUPLED else 1)),
        "last_innovation": np.zeros(d),
        "repeats": np.zeros(d, np.int64),
    }


@compiled.reordering
def increments(
    u: Array, x: Array, y: Array, tied: Array, usable: Array, status: Array, moments: Array, pooled: Array,
    longest_repeat: Array, channel_means: Array, coupling_means: Array, last: Array, repeats: Array,
) -> Array:  # fmt: skip
    """(n, alternatives), from standardised u, x and y of shape (n, d).

    `moments` is (3, 2, d) and `pooled` (3, 2): means and deviations of the features before the change.
    """
    count, d = u.shape
    s = np.zeros((count, len(RATES)))
    own, state, coupled = np.zeros((MEMORY + 1, d)), np.zeros((3, d)), coupling_means.shape[2]

    def shrunk(mean: float, rate: float) -> float:
        # Most features do not change, so a mean is trusted only as far as it stands out from chance.
        evidence = mean * mean * ((2 - rate) / rate)
        return min(max(mean * (0.1 + 0.9 * evidence / (evidence + 7.0)), -3.0), 3.0)

    def tilt(means: Array, features: Array, rate: float) -> float:
        total = 0.0
        for k in range(len(means)):
            theta, f = shrunk(means[k], rate), features[k]
            total += theta * (f - 0.5 * theta) if f != 0.0 else 0.0
            means[k] += rate * (f - means[k])
        return total

    def regress(means: Array, known: Array, value: float, rate: float) -> float:
        mu = 0.0
        for k in range(len(means)):
            mu += shrunk(means[k], rate) * known[k]
            means[k] += rate * (value * known[k] - means[k])
        return mu * (value - 0.5 * mu)

    for n in range(count):
        if status[n] > PARTIAL:
            last[:] = 0.0
            continue
        energy = spike = level = present = 0.0
        stuck = False
        own[:] = 0.0
        state[:] = 0.0
        for i in range(d):
            if not usable[n, i]:
                last[i] = 0.0
                continue
            v = min(max(u[n, i], -LARGEST), LARGEST)
            own[SHIFT, i] = own[SHIFT + 1, i] = v
            own[NOISE, i] = own[NOISE + 1, i] = (abs(v) - moments[SIZE, 0, i]) / moments[SIZE, 1, i]
            own[SHAPE, i] = (math.cos(FREQUENCY * v) - moments[WAVE, 0, i]) / moments[WAVE, 1, i]
            # Products of large values would swamp the others.
            state[2, i] = min(max(v, -3.0), 3.0)
            own[MEMORY, i], last[i] = state[2, i] * last[i], state[2, i]
            state[0, i] = min(max(x[n, i], -3.0), 3.0)
            state[1, i] = (math.exp(-state[0, i] * state[0, i]) - moments[BUMP, 0, i]) / moments[BUMP, 1, i]
            energy, present = energy + v * v, present + 1
            spike, level = max(spike, min(abs(u[n, i]), 10 * LARGEST)), max(level, abs(y[n, i]))
            repeats[i] = repeats[i] + 1 if tied[n, i] else 0
            stuck |= repeats[i] > longest_repeat[i]
        for kind in range(MEMORY + 1):
            s[n, kind] = tilt(channel_means[kind], own[kind], RATES[kind])
        for i in range(d):
            if not usable[n, i]:
                continue
            first = 0 if coupled == d else i
            for kind in range(2):
                features = state[kind, first : first + coupled]
                s[n, DYNAMICS + kind] += regress(
                    coupling_means[kind, i], features, state[2, i], RATES[DYNAMICS + kind]
                )
            if coupled == d:
                s[n, CORRELATION] += regress(
                    coupling_means[2, i, :i], state[2, :i], state[2, i], RATES[CORRELATION]
                )
        s[n, BURST] = (energy / present - pooled[0, 0]) / pooled[0, 1] * math.sqrt(present / d)
        s[n, SPIKE] = (spike - pooled[1, 0]) / pooled[1, 1]
        s[n, LEVEL] = (min(level, 1e6) - pooled[2, 0]) / pooled[2, 1]
        s[n, STUCK] = 1.0 if stuck else -1.0
    return s
