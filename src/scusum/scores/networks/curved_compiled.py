"""The part of a compiled pass that all subclasses of `CurvedNetwork` share."""

import numpy as np
from torch import Tensor

from scusum.compiled import jitable
from scusum.data.trajectory import Array
from scusum.scores.networks.additive import MAX_LOG_SCALE
from scusum.scores.networks.compiled_pass import affine, exponentials, product, silu, take

_MAX_SPARSE_SHARE = 0.25  # of the curves' weights; with more that are not zero, a matrix product is quicker
_LIST_OVERHEAD = 500  # in weights; a small matrix is always quicker than a list


def curve_parts(curves: Tensor) -> tuple[int, Array]:
    """How many weights of (ramps, outputs) curves are listed, and the list; or −1 and the whole matrix."""
    matrix = curves.numpy()
    ramp, output = np.nonzero(matrix)
    if len(ramp) and len(ramp) + _LIST_OVERHEAD > _MAX_SPARSE_SHARE * matrix.size:
        return -1, matrix.T
    return len(ramp), np.column_stack([ramp, output, matrix[ramp, output]])


@jitable
def _curves(weights: Array, cursor: Array, outputs: int, knots: int, listed: int, x: Array) -> Array:
    count, pairs = len(x) * knots, x.shape[1]
    gain, shift, ramps = take(weights, cursor, count), take(weights, cursor, count), np.empty((count, pairs))
    for i in range(len(x) if listed else 0):
        for k in range(i * knots, (i + 1) * knots):
            for n in range(pairs):
                ramps[k, n] = min(max(x[i, n] * gain[k] + shift[k], 0.0), 1.0)
    if listed < 0:
        return product(take(weights, cursor, outputs * count), outputs, ramps)
    entries, out = take(weights, cursor, 3 * listed), np.zeros((outputs, pairs))
    for k in range(0, 3 * listed, 3):
        ramp, output, weight = np.uint64(entries[k]), np.uint64(entries[k + 1]), entries[k + 2]
        for n in range(pairs):
            out[output, n] += weight * ramps[ramp, n]
    return out


@jitable
def conditions(
    weights: Array, cursor: Array, sizes: Array, live: Array, e: Array, h: Array
) -> tuple[Array, Array, Array, Array, Array]:
    """`CurvedNetwork._conditions`. It gives m, log s, s, u and c, and centres the residual `e` in place.

    `sizes` are the knots, the listed curve weights, and the context's layers. `h` is x.
    """
    d, pairs = e.shape
    outputs = _curves(weights, cursor, 2 * d, sizes[0], sizes[1], h)
    bias = take(weights, cursor, 2 * d)
    for layer in range(2, len(sizes)):
        if layer > 2:
            silu(h)
        h = affine(weights, cursor, sizes[layer], h)
    for i in range(2 * d if len(sizes) > 2 else 0):
        for n in range(pairs):
            outputs[i, n] += h[i, n]

    s, u = np.empty((d, pairs)), np.empty((d, pairs))
    log_s = outputs[d:]
    for i in range(d):
        for n in range(pairs):
            free = log_s[i, n] + bias[d + i]
            log_s[i, n] = live[i] * free / np.sqrt(1 + (free / MAX_LOG_SCALE) ** 2)
            outputs[i, n] = (outputs[i, n] + bias[i]) * live[i]
            e[i, n] -= outputs[i, n]
    exponentials(s, log_s)
    for i in range(d):
        for n in range(pairs):
            u[i, n] = s[i, n] * e[i, n]
    return outputs[:d], log_s, s, u, h[2 * d :]
