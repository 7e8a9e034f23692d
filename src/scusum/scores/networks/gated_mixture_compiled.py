"""The compiled pass of `MixtureScore`."""

import numpy as np

from scusum.compiled import compiled, jitable
from scusum.data.trajectory import Array
from scusum.scores.networks.compiled_pass import (
    HYVARINEN,
    INNOVATION,
    LOG_DENSITY,
    PARTS,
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

MAX_LOG_SCALE = 4.0  # a noise 55 times larger or smaller than the usual one
MAX_GATED_INPUT = 4.0  # deviations; each gated layer squares a far-off value


@jitable
def _features(weights: Array, cursor: Array, depth: int, width: int, x: Array) -> Array:
    inputs, pairs = x.shape
    both = np.empty((inputs + width, pairs))
    for i in range(inputs):
        for n in range(pairs):
            both[i, n] = min(max(x[i, n], -MAX_GATED_INPUT), MAX_GATED_INPUT)
    for layer in range(depth):
        h = affine(weights, cursor, 2 * width, both if layer else both[:inputs])
        silu(h[width:])
        for k in range(width):
            for n in range(pairs):
                both[inputs + k, n] = h[k, n] * h[width + k, n]
    for i in range(inputs):
        for n in range(pairs):
            both[i, n] = x[i, n]
    return both


@jitable
def _softmax(logits: Array) -> tuple[Array, Array]:
    """The shares of (K, pairs) logits, and the logarithm of their total."""
    count, pairs = logits.shape
    shares, log_total = np.empty((count, pairs)), np.empty(pairs)
    for n in range(pairs):
        top, total = logits[0, n], 0.0
        for k in range(1, count):
            top = max(top, logits[k, n])
        for k in range(count):
            shares[k, n] = 1.0 if logits[k, n] == top else np.exp(logits[k, n] - top)
            total += shares[k, n]
        for k in range(count):
            shares[k, n] /= total
        log_total[n] = top + np.log(total) if count > 1 else top
    return shares, log_total


@jitable
def _add_weighted(onto: Array, shares: Array, values: Array) -> None:
    for i in range(len(values)):
        for n in range(len(shares)):
            onto[i, n] += shares[n] * values[i, n]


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
    """`sizes` are d, the number of components, the depth and the width."""
    d, count, pairs = sizes[0], sizes[1], len(y)
    cursor = np.zeros(1, np.int64)
    _, shapes, information, constants = noise_law(weights, cursor, d)
    r, x = residuals(weights, cursor, places, d, y, x)
    outputs = affine(weights, cursor, 2 * count * d, _features(weights, cursor, sizes[2], sizes[3], x))
    joint = affine(weights, cursor, count, x)
    prior, log_prior = _softmax(joint)

    u, s, terms = np.empty((count, d, pairs)), np.empty((count, d, pairs)), np.empty((count, d, pairs))
    for k in range(count):
        m, log_s = outputs[2 * k * d : (2 * k + 1) * d], outputs[(2 * k + 1) * d : (2 * k + 2) * d]
        for i in range(d):
            for n in range(pairs):
                log_s[i, n] = min(max(log_s[i, n], -MAX_LOG_SCALE), MAX_LOG_SCALE)
        exponentials(s[k], log_s)
        for i in range(d):
            for n in range(pairs):
                u[k, i, n] = s[k, i, n] * (r[i, n] - m[i, n])
        if count > 1 or wanted == LOG_DENSITY:
            energy = noise_energy(shapes, u[k])
            for i in range(d):
                for n in range(pairs):
                    terms[k, i, n] = energy[i, n] + log_s[i, n]
                    joint[k, n] += terms[k, i, n]
    gamma, log_total = _softmax(joint)

    result = np.zeros((d, pairs))
    if wanted == PARTS:
        centre, log_size, size = np.zeros((d, pairs)), np.zeros((d, pairs)), np.empty((d, pairs))
        for k in range(count):
            _add_weighted(result, gamma[k], noise_score(shapes, u[k], s[k])[0])
            _add_weighted(centre, prior[k], outputs[2 * k * d : (2 * k + 1) * d])
            _add_weighted(log_size, prior[k], outputs[(2 * k + 1) * d : (2 * k + 2) * d])
        exponentials(size, log_size)
        put_parts(out, result, r - centre, centre, size, log_size)
        return
    for k in range(count if wanted != HYVARINEN else 0):
        _add_weighted(result, gamma[k], u[k] if wanted == INNOVATION else terms[k])
    if wanted == LOG_DENSITY:
        for n in range(pairs):
            rest = log_total[n] - log_prior[n]
            for i in range(d):
                rest -= result[i, n]
            for i in range(d):
                result[i, n] += rest / d + constants[i]
    elif wanted == HYVARINEN:
        directions, squares = take(weights, cursor, d * d), take(weights, cursor, d * d)
        mean, precision = np.zeros((d, pairs)), np.zeros((d, pairs))
        for k in range(count):
            psi, bend = noise_score(shapes, u[k], s[k])
            projected, curvature = product(directions, d, psi), product(squares, d, bend)
            _add_weighted(mean, gamma[k], projected)
            for i in range(d):
                for n in range(pairs):
                    result[i, n] += gamma[k, n] * (curvature[i, n] + projected[i, n] * projected[i, n])
                    precision[i, n] += prior[k, n] * s[k, i, n] * s[k, i, n] * information[i]
        for i in range(d):
            for n in range(pairs):
                result[i, n] -= 0.5 * mean[i, n] * mean[i, n]
        put(precisions, product(squares, d, precision))
    put(out, result)


@compiled.reordering
def forward(
    weights: Array, sizes: Array, places: Array, y: Array, x: Array, wanted: int, block: int, out: Array
) -> None:
    """See `Program`."""
    for at in range(0, len(y), block):
        to = at + block
        _block(weights, sizes, places, y[at:to], x[at:to], wanted, out[0][at:to], out[-1][at:to])
