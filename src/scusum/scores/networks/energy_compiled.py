"""The compiled pass of `EnergyScore`."""

import numpy as np

from scusum.compiled import compiled, jitable
from scusum.data.trajectory import Array
from scusum.scores.networks.compiled_pass import (
    INNOVATION,
    LOG_DENSITY,
    PARTS,
    add,
    exponentials,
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
from scusum.scores.networks.expert_curves import DEGREE, REACH

_TERMS = DEGREE + 1


@jitable
def _tanh(z: Array) -> Array:
    """tanh(z/R)."""
    t = z * (2 / REACH)
    exponentials(t, t)
    return (t - 1) / (t + 1)


@jitable
def _values(coefficients: Array, z: Array) -> Array:
    """`expert_curves.values`, from each expert's `integrated` coefficients in a row."""
    t = _tanh(z)
    for j in range(len(z)):
        a = coefficients[j * _TERMS : (j + 1) * _TERMS]
        for n in range(z.shape[1]):
            total = 0.0
            for k in range(DEGREE, 1, -1):
                total = (total + a[k]) * t[j, n]
            t[j, n] = total + a[0] * z[j, n] + a[1] * (abs(z[j, n]) - REACH * np.log1p(abs(t[j, n])))
    return t


@jitable
def _derivatives(coefficients: Array, z: Array) -> tuple[Array, Array]:
    """`expert_curves.derivatives`, from each expert's coefficients in a row."""
    slope, bend = _tanh(z), np.empty_like(z)
    for j in range(len(z)):
        a = coefficients[j * _TERMS : (j + 1) * _TERMS]
        for n in range(z.shape[1]):
            t, value, derivative = slope[j, n], a[DEGREE], 0.0
            for k in range(DEGREE - 1, -1, -1):
                value, derivative = value * t + a[k], derivative * t + value
            slope[j, n], bend[j, n] = value, derivative * (1 - t * t) / REACH
    return slope, bend


@jitable
def _add_bends(terms: Array, filters: Array, directions: Array, s: Array, bend: Array) -> None:
    """Add Σⱼ φⱼ″ (wⱼᵀ(s ⊙ v))² for each direction v."""
    d, pairs = s.shape
    scaled = np.empty((d, pairs))
    for k in range(d):
        for i in range(d):
            for n in range(pairs):
                scaled[i, n] = s[i, n] * directions[k * d + i]
        moved = product(filters, len(bend), scaled)
        for j in range(len(bend)):
            for n in range(pairs):
                terms[k, n] += bend[j, n] * moved[j, n] * moved[j, n]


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
    """`sizes` are d, the number of experts, and those of `conditions`."""
    d, experts, pairs = sizes[0], sizes[1], len(y)
    cursor = np.zeros(1, np.int64)
    live, shapes, information, constants = noise_law(weights, cursor, d)
    e, h = residuals(weights, cursor, places, d, y, x)
    m, log_s, s, u, _ = conditions(weights, cursor, sizes[2:], live, e, h)
    if wanted == INNOVATION:
        put(out, u)
        return
    inward, outward = take(weights, cursor, experts * d), take(weights, cursor, experts * d)
    shares, integrated = take(weights, cursor, experts * d), take(weights, cursor, experts * _TERMS)
    z = product(inward, experts, u)
    if wanted == LOG_DENSITY:
        terms = product(shares, d, _values(integrated, z))
        add(terms, noise_energy(shapes, u))
        for i in range(d):
            for n in range(pairs):
                terms[i, n] += log_s[i, n] + constants[i]
        put(out, terms)
        return
    slope, bend = _derivatives(take(weights, cursor, experts * _TERMS), z)
    psi, own_bend = noise_score(shapes, u, s)
    add(psi, s * product(outward, d, slope))
    if wanted == PARTS:
        put_parts(out, psi, e, m, s, log_s)
        return
    directions, squares = take(weights, cursor, d * d), take(weights, cursor, d * d)
    terms, projected = product(squares, d, own_bend), product(directions, d, psi)
    _add_bends(terms, inward, directions, s, bend)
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
