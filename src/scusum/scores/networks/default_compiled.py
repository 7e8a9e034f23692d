"""The compiled pass of `AdditiveScore`."""

import numpy as np

from scusum.compiled import compiled, jitable
from scusum.data.trajectory import Array
from scusum.scores.networks.compiled_pass import (
    INNOVATION,
    LOG_DENSITY,
    PARTS,
    add,
    affine,
    noise_energy,
    noise_law,
    noise_score,
    product,
    put,
    put_parts,
    residuals,
    take,
)
from scusum.scores.networks.curved_compiled import conditions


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
    """`sizes` are d, the hidden units, and those of `conditions`."""
    d, units, pairs = sizes[0], sizes[1], len(y)
    cursor = np.zeros(1, np.int64)
    live, shapes, information, constants = noise_law(weights, cursor, d)
    e, h = residuals(weights, cursor, places, d, y, x)
    m, log_s, s, u, c = conditions(weights, cursor, sizes[2:], live, e, h)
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
                    z = hidden[k, n] + c[k, n]
                    root = 1 / np.sqrt(1 + z * z)
                    hidden[k, n], slope[k, n] = z * root, root * root * root
            add(psi, product(take(weights, cursor, d * units), d, hidden))
            add(terms, product(take(weights, cursor, d * units), d, slope))
        if wanted == PARTS:
            put_parts(out, psi, e, m, s, log_s)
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
