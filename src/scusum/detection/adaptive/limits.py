"""What training showed of each feature: its law, how its level moves, and its running means at each scale."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from scusum.compiled import compiled
from scusum.data.trajectory import Array
from scusum.detection.adaptive.scales import normal_scores
from scusum.detection.adaptive.spreads import fit_spreads
from scusum.detection.adaptive.tables import Baselines, Features
from scusum.detection.parameters import Parameters
from scusum.detection.series import PARTS, block_means, excursions, mean_of, switches, varies, wanders

_KNOTS = 33  # quantiles in a ranking
_RATES = 2.0 ** -np.arange(10)  # that a baseline may have, for each block


class Kinds(NamedTuple):
    """What the tests say of their features. Arrays of shape (F,)."""

    channel: Array
    test: Array  # its place among the tests
    ranked: Array
    least_unit: Array
    direct: Array
    level: Array
    margin: Array
    spoiled: Array
    modal: Array  # whether its channel has modes, and does not wander otherwise
    momentary: Array  # whether it has no running mean
    extrapolates: Array  # whether its model's inputs may take values that training seldom had
    unreliable: Array  # whether it is the network's, on a channel that wanders or stays long in its modes


class Limits(NamedTuple):
    features: Features
    baselines: Baselines  # as training leaves them
    values: Array  # (n, F): the training features, in units
    varied: Array  # (F,): whether each moved at all
    wandering: float  # the share of the channels that are irregular and wander


def fit_limits(
    rows: Array, breaks: Array, kinds: Kinds, d: int, arl: float, least_irregularity: float, p: Parameters
) -> Limits:
    """From (n, F) training features, whose recordings start at the (n,) `breaks`, of d channels."""
    n, F = rows.shape
    varied, count = varies(rows), np.maximum(np.isfinite(rows).sum(axis=0), 1)
    ranking = np.where(kinds.ranked, np.cumsum(kinds.ranked) - 1, -1)
    knots = np.array([_knots(column, p) for column in rows[:, kinds.ranked].T]).reshape(-1, 2, _KNOTS + 2)
    rows = normal_scores(rows, ranking, knots)

    home = mean_of(rows)
    total = _deviation(rows - home, home, p)
    tame = np.clip(rows, home - p.outlier * total, home + p.outlier * total)
    home = mean_of(tame)
    tame -= home
    moves = wanders(tame, p) & ~kinds.modal
    blocks = block_means(np.r_[tame, np.full((-n % p.block, F), np.nan)], p.block)
    fresh = np.add.reduceat(breaks, np.arange(0, n, p.block)) > 0
    errors = [mean_of((blocks - _path(blocks, fresh, np.full(F, rate))[:-1]) ** 2) for rate in _RATES]
    rate = _RATES[np.argmin(errors, axis=0)] * moves
    path = _path(blocks, fresh, rate)
    rows -= home + np.repeat(path[:-1], p.block, axis=0)[:n]
    unit = np.maximum(_deviation(rows, home, p), kinds.least_unit)
    rows /= unit

    spoiled, spikes = _spikes(rows, kinds.spoiled, arl, p)
    bound = np.where(kinds.direct, np.inf, p.bound)
    spread, dwell, long_run, uneven = fit_spreads(rows, spoiled, bound, count, kinds.ranked, kinds.direct, p)
    spread[0] = np.maximum(spread[0], (spikes / p.clip) ** 2)
    irregularity = _irregularity((uneven | moves)[varied], kinds.channel[varied], d, n, p)
    irregularity = np.maximum(irregularity, least_irregularity)
    spread += _margins(kinds, uneven | moves, dwell[0], irregularity, n, p) ** 2

    # A steady feature's baseline is its mean, and may move only within the error of that.
    long_run *= unit**2
    doubt = np.where(moves, 0.0, long_run / count)
    leash = np.where(moves, p.leash * np.abs(path).max(axis=0), p.clip * np.sqrt(doubt))
    noise = np.where(moves, mean_of((blocks - path[:-1]) ** 2) + 1e-6 * unit**2, long_run / p.block)
    parts = block_means(tame, max(n // PARTS, 1))
    half = len(parts) // 2
    speeds = (parts[half : 2 * half] - parts[:half]) / (n / 2) * moves
    speed = p.speed * np.sqrt(mean_of(speeds**2))
    trend = np.nan_to_num(np.maximum(np.fmin.reduce(speeds), -np.fmax.reduce(speeds))).clip(0)
    drift = p.drift * rate**2 * noise / p.block  # as in a Kalman filter that has this rate
    # A fault that raises a channel can hide while that is low, or off.
    hiding = np.zeros(d)
    hiding[kinds.channel[kinds.level]] = np.minimum(p.hiding * excursions(rows[:, kinds.level]), p.patience)
    heavy = ~moves & (mean_of(np.minimum(rows * rows, p.outlier**2) ** 2) > p.heavy)
    features = Features(
        kinds.channel, kinds.direct, spoiled, bound, ranking, knots, rate, drift, noise, speed, trend,
        np.maximum(total / unit, 1), spread, dwell, ~(heavy | kinds.momentary), kinds.momentary, hiding,
    )  # fmt: skip
    baselines = Baselines(
        home + path[-1], doubt, home, leash, unit, unit.copy(), spread.copy(), np.zeros((2, 3, F))
    )
    watched = np.unique(kinds.channel[varied])
    wanderers = irregularity[kinds.channel[moves & kinds.level]]
    wandering = (wanderers.sum() - p.lone_wanderer * wanderers.max(initial=0)) / max(len(watched), 1)
    return Limits(features, baselines, rows, varied, float(wandering))


def _spikes(rows: Array, spoiled: Array, arl: float, p: Parameters) -> tuple[Array, Array]:
    """Allow for (n, F) features whose outliers are so frequent that two come in a row by chance within `arl`.

    Returns:
        The (F,) frames that the guard must withstand, and the size of those outliers, or 0.
    """
    sizes, lone = np.zeros(len(spoiled)), spoiled == 1
    sizes[lone] = np.quantile(np.abs(np.nan_to_num(rows[:, lone])), 1 - np.sqrt(p.chance / arl), axis=0)
    return spoiled + (sizes > p.outlier), sizes * (sizes > p.outlier)


def _margins(
    kinds: Kinds,
    irregular: Array,
    dwell: Array,
    irregularity: Array,
    frames: int,
    p: Parameters,
) -> Array:
    """(F,): the offsets that training has not shown, but that a plant of this (d,) irregularity may."""
    # A test that was as even as white noise on every channel keeps its sensitivity, whatever the others did.
    odd = irregular | (dwell > p.clip) & ~kinds.direct | (dwell > p.block)
    share = np.bincount(kinds.test, odd) / np.bincount(kinds.test)
    margins = np.where(odd, 1, np.clip(p.irregular_gain * share, p.regular_unseen, 1)[kinds.test])
    own = irregularity[kinds.channel]
    margins *= np.where(kinds.unreliable, np.maximum(kinds.margin, 1), kinds.margin * own)
    # A model errs by more where it saw few frames, or where a context moves its operating point.
    least = np.maximum(
        own * p.short / (p.short + frames), np.minimum(p.context_unseen, kinds.margin) * kinds.extrapolates
    )
    return np.maximum(margins, least * ~kinds.direct)


def _irregularity(irregular: Array, channel: Array, d: int, frames: int, p: Parameters) -> Array:
    """(d,), from 0 to 1: by the share of a channel's own features that are irregular, or of the other channels'.

    One odd channel, such as a count of rare errors, says nothing of the plant.
    """
    counts = np.bincount(channel, minlength=d)
    shares = np.bincount(channel, irregular, d) / np.maximum(counts, 1)
    others = (shares.sum() - shares.max()) / max(np.count_nonzero(counts) - 1, 1) * (1 + p.short / frames)
    excess = np.maximum(others - p.regular_share, shares - p.odd_share)
    return np.clip(p.irregular_gain * excess, (p.short / (p.short + frames)) ** 2, 1)


def _deviation(centred: Array, level: Array, p: Parameters) -> Array:
    """(F,) deviations that a few outliers do not move, and tiny for a feature that never moved."""
    squares = centred * centred
    usual = mean_of(squares)
    for _ in range(3):
        usual = mean_of(np.minimum(squares, p.outlier**2 * usual, out=squares))
    return np.where(usual > (1e-9 * level) ** 2, np.sqrt(usual), _grain(level))


def _grain(level: Array) -> Array:
    return 1e-6 * np.maximum(np.abs(level), 1)


def _knots(column: Array, p: Parameters) -> Array:
    """(2, k): quantiles with their normal scores, and points further out that carry on the slope of each tail."""
    ordered = np.sort(column[np.isfinite(column)])
    n, furthest = len(ordered), -ndtri(0.5 / len(ordered))
    values = np.unique(
        ordered[np.minimum(ndtr(np.linspace(-furthest, furthest, _KNOTS)) * n, n - 1).astype(int)]
    )
    values = values[np.r_[True, np.diff(values) > 1e-9 * np.abs(values).max()]]
    scores = ndtri((np.searchsorted(ordered, values) + np.searchsorted(ordered, values, "right")) / (2 * n))
    # The steps tell the noise at a sharp end of the range, unless the channel is so slow that it seldom got there.
    step = np.quantile(np.abs(np.diff(column[np.isfinite(column)])), 0.9)
    least_step = (1e-6 if switches(column[:, None], p)[0] else p.slow_step) * ordered.std()
    usual = min(ordered.std(), 2 * step if step > least_step else np.inf)
    least = max(p.least_tail, p.short / (p.short / 2 + n)) * usual if len(values) > 1 else _grain(values[0])
    below, above = (
        max(
            abs(values[end] - np.interp(scores[end] / 2, scores, values)) / max(abs(scores[end]) / 2, 1),
            least,
        )
        for end in (0, -1)
    )
    beyond = np.arange(1, _KNOTS + 2 - len(values))
    return np.array(
        [
            np.r_[values[0] - below, values, values[-1] + above * beyond],
            np.r_[scores[0] - 1, scores, scores[-1] + beyond],
        ]
    )


@compiled
def _path(blocks: Array, fresh: Array, rate: Array) -> Array:
    """(blocks + 1, F): the baseline in force in each block, learned as `leash.learn` does, one block late.

    One that moves starts each recording where that is.
    """
    path, anew = np.zeros((len(blocks) + 1, len(rate))), np.zeros(len(rate), np.bool_)
    for t in range(len(blocks) + 1):
        for f in range(len(rate)):
            path[t, f] = path[t - 1, f] if t else 0.0
            anew[f] |= t < len(blocks) and fresh[t] and rate[f] > 0
            if anew[f] and t < len(blocks) and not np.isnan(blocks[t, f]):
                path[t, f], anew[f] = blocks[t, f], False
            elif t >= 2 and not fresh[t - 1] and not np.isnan(blocks[t - 2, f]):
                path[t, f] += rate[f] * (blocks[t - 2, f] - path[t, f])
    return path
