"""Post-change models that are built, frame by frame, from the learned model and the past alone.

Each is a tilt of the law of the innovation u. For features f of (u, x) with zero mean and unit variance before
the change, the alternative shifts their mean by θ, and the Hyvärinen score difference of equation (3) is
s = θᵀf − ½‖θ‖². θ is a running mean of earlier features, shrunk towards zero, so by equation (6) the drift before
the change is never positive. For features uᵢ·zⱼ, with z known before uᵢ, the tilt shifts uᵢ by μᵢ = Σⱼ θᵢⱼzⱼ,
and s = μᵀu − ½‖μ‖².
"""

import math
from typing import NamedTuple

import numpy as np

from scusum.compiled import compiled, jitable
from scusum.cusum.recursion import truncate
from scusum.data.trajectory import Array


class Alternative(NamedTuple):
    name: str
    share: float  # of the false alarms. Slow tests get the most, as a higher threshold costs them the most.
    rate: float  # of the running mean


ALTERNATIVES = (
    Alternative("shift", 0.08, 0.02),  # f = u
    Alternative("sudden shift", 0.04, 0.15),
    Alternative("noise", 0.06, 0.02),  # f = |u|
    Alternative("sudden noise", 0.04, 0.15),
    Alternative("noise shape", 0.04, 0.02),  # f = cos(ωu)
    Alternative("autocorrelation", 0.03, 0.02),  # f = u times the u before
    Alternative("dynamics", 0.45, 0.015),  # f = uᵢxⱼ
    Alternative("nonlinear dynamics", 0.10, 0.015),  # f = uᵢ exp(−xⱼ²)
    Alternative("correlation", 0.04, 0.02),  # f = uᵢuⱼ
    Alternative("noise by level", 0.04, 0.015),  # f = |uᵢ| exp(−xᵢ²)
)
SHIFT, _, NOISE, _, SHAPE, AUTOCORRELATION, DYNAMICS, NONLINEAR, CORRELATION, SPREAD = range(
    len(ALTERNATIVES)
)
RATES = np.array([alternative.rate for alternative in ALTERNATIVES])

MAX_COUPLED = 64  # with more channels, each is coupled to its own past alone, as the cost grows with d²
SIZE, WAVE, BUMP = range(3)  # rows of the moments: of |u|, cos(ωu) and exp(−x²)
FREQUENCY = 2.5  # ω: a Gaussian's mean of cos(ωu) is near 0 here, and that of two modes is not
MAX_INNOVATION = 6.0  # a Gaussian u never gets this far
MAX_FACTOR = 3.0  # products of larger values would swamp the others
_MIN_TRUST, _HALF_TRUST = (
    0.1,
    7.0,
)  # of a running mean: at no evidence, and the squared z-score that is half trusted
_MIN_SPREAD = 0.2  # of a feature, so that one that hardly varied in training does not rule


class Tilts(NamedTuple):
    moments: Array  # (3, 2, d): means and deviations of the features before the change
    channel_means: Array  # (6, d)
    coupling_means: Array  # (3, d, d), or (3, d, 1) beyond MAX_COUPLED channels
    last_innovation: Array  # (d,)
    spread_means: Array  # (d,)
    factors: Array  # (3, d): room for x, exp(−x²) and u

    @classmethod
    def of(cls, moments: Array) -> "Tilts":
        d = moments.shape[-1]
        coupling = np.zeros((3, d, d if d <= MAX_COUPLED else 1))
        return cls(
            moments, np.zeros((AUTOCORRELATION + 1, d)), coupling, np.zeros(d), np.zeros(d), np.zeros((3, d))
        )

    def forget(self) -> None:
        self.channel_means[:] = self.coupling_means[:] = self.last_innovation[:] = self.spread_means[:] = 0


def feature_moments(u: Array, x: Array) -> Array:
    """(3, 2, d), from standardised innovations and frames before them, each (n, d)."""
    u = truncate(u, MAX_INNOVATION)
    features = np.abs(u), np.cos(FREQUENCY * u), np.exp(-(truncate(x, MAX_FACTOR) ** 2))
    return np.array([(f.mean(axis=0), np.maximum(f.std(axis=0), _MIN_SPREAD)) for f in features])


@jitable
def _shrunk(mean: float, rate: float) -> float:
    # Most features do not change, so a mean is trusted only as far as it stands out from chance.
    evidence = mean * mean * ((2 - rate) / rate)
    return min(
        max(mean * (_MIN_TRUST + (1 - _MIN_TRUST) * evidence / (evidence + _HALF_TRUST)), -MAX_FACTOR),
        MAX_FACTOR,
    )


@jitable
def tilt_terms(tilts: Tilts, u: Array, x: Array, terms: Array, pace: float) -> None:
    """Fill `terms` (alternatives, d) with each channel's share of s, and learn at `pace` times the usual rates.

    u is NaN where it does not count.
    """
    moments, means, couplings, last, spreads, factors = tilts
    d, coupled = len(u), couplings.shape[2]
    for i in range(d):
        counts = not np.isnan(u[i])
        v = truncate(u[i], MAX_INNOVATION) if counts else 0.0
        factors[2, i], factors[0, i] = truncate(v, MAX_FACTOR), truncate(x[i], MAX_FACTOR) if counts else 0.0
        bump = (math.exp(-factors[0, i] * factors[0, i]) - moments[BUMP, 0, i]) / moments[BUMP, 1, i]
        factors[1, i] = bump if counts else 0.0
        size = (abs(v) - moments[SIZE, 0, i]) / moments[SIZE, 1, i]
        wave = (math.cos(FREQUENCY * v) - moments[WAVE, 0, i]) / moments[WAVE, 1, i]
        for k, feature in enumerate((v, v, size, size, wave, factors[2, i] * last[i])):
            f, theta = feature if counts else 0.0, _shrunk(means[k, i], RATES[k])
            terms[k, i] = theta * (f - 0.5 * theta) if f != 0.0 else 0.0
            means[k, i] += pace * RATES[k] * (f - means[k, i])
        f, theta = size * factors[1, i], _shrunk(spreads[i], RATES[SPREAD])
        terms[SPREAD, i] = theta * (f - 0.5 * theta) if counts else 0.0
        spreads[i] += pace * RATES[SPREAD] * (f - spreads[i])
        last[i] = factors[2, i]
    for kind in range(3):
        rate = RATES[DYNAMICS + kind]
        for i in range(d):
            value, mu, first = factors[2, i], 0.0, 0 if coupled == d else i
            # Each correlation counts once, so uᵢ is shifted by the coordinates before it alone.
            width = 0 if np.isnan(u[i]) else coupled if kind < 2 else i - first
            for j in range(width):
                known = factors[kind, first + j]
                mu += _shrunk(couplings[kind, i, j], rate) * known
                couplings[kind, i, j] += pace * rate * (value * known - couplings[kind, i, j])
            terms[DYNAMICS + kind, i] = mu * (value - 0.5 * mu)


@compiled.reordering
def tilt_increments(tilts: Tilts, u: Array, x: Array) -> Array:
    """(n, alternatives), for standardised u and x of shape (n, d)."""
    s, terms = np.zeros((len(u), len(RATES))), np.zeros((len(RATES), u.shape[1]))
    for n in range(len(u)):
        tilt_terms(tilts, u[n], x[n], terms, 1.0)
        for k in range(len(RATES)):
            for i in range(u.shape[1]):
                s[n, k] += terms[k, i]
    return s
