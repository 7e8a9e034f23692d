"""The default network on one pair at a time. Through torch, the calls would cost far more than the sums."""

from typing import Any

import numpy as np
from torch import Tensor, nn

from scusum.compiled import compiled
from scusum.data.trajectory import Array
from scusum.scores.networks import default
from scusum.scores.networks.additive import MAX_LOG_SCALE

MAX_PAIRS = 32  # with more, a batch through torch is quicker
INNOVATION, HYVARINEN, PRECISION, LOG_DENSITY = range(4)


def supports(network: nn.Module) -> bool:
    return type(network) is default.AdditiveScore and network.step.device.type == "cpu"


class SinglePair:
    """Gives (4, d): the innovations, the terms along `carried` with their precisions, and the log-density terms."""

    def __init__(
        self, net: nn.Module, centre: Array, scale: Array, columns: Array, carried: Tensor | None = None
    ) -> None:
        assert isinstance(net, default.AdditiveScore)
        layers = [layer for layer in net.context if isinstance(layer, nn.Linear)]
        parts: list[Any] = [
            centre, scale, net.live, net.intercept, net.slope.T, net.whitener.T,
            net.lowest, net.highest, net.ramp_gain, net.ramp_shift, net.curve_bias, net.curves.T,
            *(part for layer in layers for part in (layer.bias, layer.weight)),
        ]  # fmt: skip
        if carried is not None:
            parts += [
                net.shape_slopes, net.shape_shifts, net.shape_weights * net.live, (net.log_pull * net.live).exp(),
                net.information, net.log_constants.numpy() - np.log(scale), net.student,
                net.inward.bias, net.inward.weight * net.live, net.outward.weight * net.live[:, None],
                carried.T, net.bends(carried).T,
            ]  # fmt: skip
        # One flat array, since numba checks the type of every argument at every call.
        self.weights = np.concatenate(
            [np.ravel(part if isinstance(part, np.ndarray) else part.numpy()) for part in parts]
        )
        sizes = [net.order, net.knots, len(net.shape_weights), *(layer.out_features for layer in layers)]
        self.sizes, self.columns = np.array(sizes, np.int64), columns

    def __call__(self, y: Array, x: Array) -> Array:
        return _forward.native(self.weights, self.sizes, self.columns, y, x)


@compiled.reordering
def _forward(weights: Array, sizes: Array, columns: Array, raw_y: Array, raw_x: Array) -> Array:
    d, order, knots, shapes = len(columns), sizes[0], sizes[1], sizes[2]
    inputs, cursor = order * d, np.zeros(1, np.int64)

    def take(count: int) -> Array:
        cursor[0] += count
        return weights[cursor[0] - count : cursor[0]]

    def add_product(onto: Array, vector: Array) -> Array:
        for row in range(len(onto)):
            line, total = take(len(vector)), 0.0
            for k in range(len(vector)):
                total += line[k] * vector[k]
            onto[row] += total
        return onto

    centre, scale, live = take(d), take(d), take(d)
    x, skipped = np.empty(inputs), len(raw_x) - inputs
    for lag in range(order):
        for i in range(d):
            x[lag * d + i] = (raw_x[skipped + lag * d + columns[i]] - centre[i]) / scale[i]
    step = add_product(take(d).copy(), x)
    for i in range(d):
        step[i] = (raw_y[columns[i]] - centre[i]) / scale[i] - x[inputs - d + i] - step[i]
    e = add_product(np.zeros(d), step)

    lowest, highest, gain, shift = take(inputs), take(inputs), take(inputs * knots), take(inputs * knots)
    ramps = np.empty(inputs * knots)
    for i in range(inputs):
        for k in range(i * knots, (i + 1) * knots):
            ramps[k] = min(max(x[i] * gain[k] + shift[k], 0.0), 1.0)
        x[i] = min(max(x[i], lowest[i]), highest[i])
    curves = add_product(take(2 * d).copy(), ramps)
    h = x
    for layer in range(3, len(sizes)):
        h = add_product(take(sizes[layer]).copy(), h)
        if layer < len(sizes) - 1:
            for k in range(len(h)):
                h[k] /= 1 + np.exp(min(-h[k], 700.0))

    out, s = np.zeros((4, d)), np.empty(d)
    for i in range(d):
        e[i] -= (curves[i] + h[i]) * live[i]
        log_s = curves[d + i] + h[d + i]
        s[i] = np.exp(live[i] * log_s / np.sqrt(1 + (log_s / MAX_LOG_SCALE) ** 2))
        out[INNOVATION, columns[i]] = s[i] * e[i]
    if cursor[0] == len(weights):
        return out

    slopes, shifts, heights, pull, information = (
        take(shapes),
        take(shapes),
        take(shapes * d),
        take(d),
        take(d),
    )
    constants, student, psi, bend, precision = take(d), take(2), np.empty(d), np.empty(d), np.empty(d)
    radial = 0.0
    if student[0] > 0:
        total = max((live * (s * e) ** 2).sum(), 1e-30)
        radial = -(student[0] + live.sum()) / 2 * np.log1p(total / student[1]) / total
    for i in range(d):
        u = s[i] * e[i]
        energy, g, g_slope = -0.5 * pull[i] * u * u, -pull[i] * u, -pull[i]
        for k in range(shapes):
            z = u * slopes[k] + shifts[k]
            root = 1 / np.sqrt(1 + z * z)
            energy += heights[k * d + i] / (root * slopes[k])
            g += heights[k * d + i] * z * root
            g_slope += heights[k * d + i] * slopes[k] * root * root * root
        if radial != 0.0 and live[i] > 0:
            energy = radial * u * u
        out[LOG_DENSITY, columns[i]] = energy + np.log(s[i]) + constants[i]
        psi[i], bend[i], precision[i] = s[i] * g, s[i] * s[i] * g_slope, s[i] * s[i] * information[i]
    hidden = add_product(take(len(h) - 2 * d) + h[2 * d :], e)
    root_of = 1 / np.sqrt(1 + hidden * hidden)
    add_product(psi, hidden * root_of)
    for k in range(d):
        direction, projected, curvature, local = take(d), 0.0, 0.0, 0.0
        for i in range(d):
            projected += direction[i] * psi[i]
            curvature += direction[i] * direction[i] * bend[i]
            local += direction[i] * direction[i] * precision[i]
        out[HYVARINEN, k], out[PRECISION, k] = 0.5 * projected * projected + curvature, local
    add_product(out[HYVARINEN], root_of * root_of * root_of)
    return out
