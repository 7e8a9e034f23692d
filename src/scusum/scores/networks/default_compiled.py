"""The compiled pass of `AdditiveScore`."""

import numpy as np
from torch import Tensor

from scusum.compiled import compiled, jitable
from scusum.data.trajectory import Array
from scusum.scores.networks.additive import MAX_LOG_SCALE
from scusum.scores.networks.compiled_pass import (
    INNOVATION,
    LOG_DENSITY,
    PARTS,
    add,
    affine,
    exponentials,
    noise_energy,
    noise_law,
    noise_score,
    product,
    put,
    put_parts,
    residuals,
    silu,
    take,
)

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
def _student_energy(nu: float, spread: float, live: Array, u: Array) -> Array:
    """`elliptical.energy`, and a Gaussian's for a constant channel."""
    d, pairs = u.shape
    energy = np.empty((d, pairs))
    for n in range(pairs):
        total, degrees = 1e-30, nu
        for i in range(d):
            total += live[i] * u[i, n] * u[i, n]
            degrees += live[i]
        share = -degrees / 2 * np.log1p(total / spread) / total
        for i in range(d):
            energy[i, n] = (share if live[i] else -0.5) * u[i, n] * u[i, n]
    return energy


@jitable
def _block(
    weights: Array,
    sizes: Array,
    places: Array,
    y: Array,
    x: Array,
    wanted: int,
    out: Array,
    precisions: Array,
) -> None:
    """`sizes` are d, knots, listed curve weights, hidden units, and the context's layers."""
    d, knots, listed, units, pairs = sizes[0], sizes[1], sizes[2], sizes[3], len(y)
    cursor = np.zeros(1, np.int64)
    live, shapes, information, constants = noise_law(weights, cursor, d)
    e, h = residuals(weights, cursor, places, d, y, x)
    outputs = _curves(weights, cursor, 2 * d, knots, listed, h)
    bias = take(weights, cursor, 2 * d)
    for layer in range(4, len(sizes)):
        if layer > 4:
            silu(h)
        h = affine(weights, cursor, sizes[layer], h)
    for i in range(2 * d if len(sizes) > 4 else 0):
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
    student = take(weights, cursor, 2)
    if wanted == INNOVATION:
        put(out, u)
    elif wanted == LOG_DENSITY:
        terms = _student_energy(student[0], student[1], live, u) if student[0] else noise_energy(shapes, u)
        for i in range(d):
            for n in range(pairs):
                terms[i, n] += log_s[i, n] + constants[i]
        put(out, terms)
    else:
        psi, bend = noise_score(shapes, u, s)
        directions, squares = take(weights, cursor, d * d), take(weights, cursor, d * d)
        terms = product(squares, d, bend)
        if units:
            hidden, slope = affine(weights, cursor, units, e), np.empty((units, pairs))
            for k in range(units):
                for n in range(pairs):
                    z = hidden[k, n] + h[2 * d + k, n]
                    root = 1 / np.sqrt(1 + z * z)
                    hidden[k, n], slope[k, n] = z * root, root * root * root
            add(psi, product(take(weights, cursor, d * units), d, hidden))
            add(terms, product(take(weights, cursor, d * units), d, slope))
        if wanted == PARTS:
            put_parts(out, psi, e, outputs[:d], s, log_s)
            return
        projected = product(directions, d, psi)
        for i in range(d):
            for n in range(pairs):
                terms[i, n] += 0.5 * projected[i, n] * projected[i, n]
                s[i, n] *= s[i, n] * information[i]
        put(out, terms)
        put(precisions, product(squares, d, s))


@compiled.reordering
def forward(
    weights: Array, sizes: Array, places: Array, y: Array, x: Array, wanted: int, block: int, out: Array
) -> None:
    """See `Program`."""
    for at in range(0, len(y), block):
        to = at + block
        _block(weights, sizes, places, y[at:to], x[at:to], wanted, out[0][at:to], out[-1][at:to])
