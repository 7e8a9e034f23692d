"""What the compiled passes of the networks share.

Through torch, one pair costs far more in calls than in sums, and a batch spends its time moving arrays in and
out of memory. A compiled pass takes a block of pairs through the whole network while it is in the cache. Its
arrays are (values, pairs), so that every inner loop runs along the pairs and is vectorised.
"""

import numpy as np

from scusum.compiled import jitable
from scusum.data.trajectory import Array
from scusum.scores.networks.additive import SLOPES

INNOVATION, LOG_DENSITY, HYVARINEN, PARTS = range(4)  # what a pass is asked for

_SHAPES = len(SLOPES)
_SATURATED = 40.0  # e⁻⁴⁰ is lost beside 1


@jitable
def take(weights: Array, cursor: Array, count: int) -> Array:
    """The next weights. `cursor` holds how many have been taken."""
    cursor[0] += count
    return weights[cursor[0] - count : cursor[0]]


@jitable
def product(matrix: Array, rows: int, values: Array) -> Array:
    """A flattened matrix of so many rows, times (columns, pairs) values."""
    columns, pairs = values.shape
    out = np.empty((rows, pairs))
    if pairs > 1:
        return np.dot(matrix.reshape(rows, columns), values, out)
    vector = values.reshape(columns)
    for row in range(rows):
        first, total = np.uint64(row * columns), 0.0  # an index that cannot be negative needs no check
        for k in range(columns):
            total += matrix[first + np.uint64(k)] * vector[k]
        out[row, 0] = total
    return out


@jitable
def affine(weights: Array, cursor: Array, rows: int, values: Array) -> Array:
    """Take a bias and then a matrix, and apply them."""
    bias = take(weights, cursor, rows)
    out = product(take(weights, cursor, rows * len(values)), rows, values)
    for row in range(rows):
        for n in range(out.shape[1]):
            out[row, n] += bias[row]
    return out


@jitable
def _exp_ratio(z: float) -> tuple[float, float]:
    """Two numbers whose ratio is eᶻ, to 14 digits for |z| ≤ 40, and saturated beyond.

    It is Padé's approximant of degree 6 at z/64, squared six times. The C library's exp is not vectorised.
    """
    z = min(max(z, -_SATURATED), _SATURATED) * (1 / 64)
    square = z * z
    even = 1 + square * (5 / 44 + square * (1 / 792 + square * (1 / 665_280)))
    odd = z * (1 / 2 + square * (1 / 66 + square * (1 / 15_840)))
    above, below = even + odd, even - odd
    for _ in range(6):
        above, below = above * above, below * below
    return above, below


@jitable
def exponentials(out: Array, values: Array) -> None:
    """Write eᶻ for each value z."""
    source, target = values.reshape(values.size), out.reshape(out.size)
    for k in range(len(source)):
        above, below = _exp_ratio(source[k])
        target[k] = above / below


@jitable
def add(onto: Array, values: Array) -> None:
    """In place. Numba compiles this loop several times as fast as it does `+=` on arrays."""
    for i in range(len(values)):
        for n in range(values.shape[1]):
            onto[i, n] += values[i, n]


@jitable
def silu(values: Array) -> None:
    """In place."""
    flat = values.reshape(values.size)
    for k in range(len(flat)):
        above, below = _exp_ratio(flat[k])
        flat[k] = max(flat[k], -_SATURATED) * above / (above + below)


@jitable
def residuals(
    weights: Array, cursor: Array, places: Array, d: int, y: Array, x: Array
) -> tuple[Array, Array]:
    """The whitened residual r, and the network's x within its seen range, from pairs in the data's units."""
    count, pairs = len(places), len(y)
    centre, scale, inputs = take(weights, cursor, count), take(weights, cursor, count), count - d
    values = np.empty((count, pairs))
    for i in range(count):
        source, column = (y, places[i]) if places[i] >= 0 else (x, x.shape[1] + places[i])
        for n in range(pairs):
            values[i, n] = (source[n, column] - centre[i]) / scale[i]
    step = affine(weights, cursor, d, values[:inputs])
    for i in range(d):
        for n in range(pairs):
            step[i, n] = values[inputs + i, n] - values[inputs - d + i, n] - step[i, n]
    r = product(take(weights, cursor, d * d), d, step)
    lowest, highest = take(weights, cursor, inputs), take(weights, cursor, inputs)
    for i in range(inputs):
        for n in range(pairs):
            values[i, n] = min(max(values[i, n], lowest[i]), highest[i])
    return r, values[:inputs]


@jitable
def noise_law(weights: Array, cursor: Array, d: int) -> tuple[Array, Array, Array, Array]:
    """Which channels are live, their shapes, E[g²], and the log-constants.

    The shapes are the sigmoids' weights (K, d), the pull (d,), and the sigmoids' slopes and shifts (K,).
    """
    live, shapes = take(weights, cursor, d), take(weights, cursor, (_SHAPES + 1) * d + 2 * _SHAPES)
    return live, shapes, take(weights, cursor, d), take(weights, cursor, d)


@jitable
def noise_energy(shapes: Array, u: Array) -> Array:
    """`ShapedNetwork.noise_energy`."""
    d, pairs = u.shape
    energy = np.empty((d, pairs))
    for i in range(d):
        pull = shapes[_SHAPES * d + i]
        for n in range(pairs):
            energy[i, n] = -0.5 * pull * u[i, n] * u[i, n]
        for k in range(_SHAPES):
            slope, shift = shapes[k - 2 * _SHAPES], shapes[k - _SHAPES]
            height = shapes[k * d + i] / slope
            for n in range(pairs if height else 0):
                z = u[i, n] * slope + shift
                energy[i, n] += height * np.sqrt(1 + z * z)
    return energy


@jitable
def noise_score(shapes: Array, u: Array, s: Array) -> tuple[Array, Array]:
    """s·g(u) and s²·g′(u)."""
    d, pairs = u.shape
    g, g_slope = np.empty((d, pairs)), np.empty((d, pairs))
    for i in range(d):
        pull = shapes[_SHAPES * d + i]
        for n in range(pairs):
            g[i, n], g_slope[i, n] = -pull * u[i, n], -pull
        for k in range(_SHAPES):
            height, slope, shift = shapes[k * d + i], shapes[k - 2 * _SHAPES], shapes[k - _SHAPES]
            for n in range(pairs if height else 0):
                z = u[i, n] * slope + shift
                root = 1 / np.sqrt(1 + z * z)
                g[i, n] += height * z * root
                g_slope[i, n] += height * slope * root * root * root
        for n in range(pairs):
            g[i, n] *= s[i, n]
            g_slope[i, n] *= s[i, n] * s[i, n]
    return g, g_slope


@jitable
def put(out: Array, values: Array) -> None:
    """Write (d, pairs) values into (pairs, d)."""
    for n in range(values.shape[1]):
        for i in range(len(values)):
            out[n, i] = values[i, n]


@jitable
def put_parts(out: Array, psi: Array, e: Array, m: Array, s: Array, log_s: Array) -> None:
    """Write the four `Parts` side by side into (pairs, 4·d). The others are (d, pairs), in the units of r."""
    d = len(psi)
    for n in range(psi.shape[1]):
        for i in range(d):
            out[n, i], out[n, d + i] = psi[i, n] / s[i, n], e[i, n] * s[i, n]
            out[n, 2 * d + i], out[n, 3 * d + i] = m[i, n] * s[i, n], log_s[i, n]
