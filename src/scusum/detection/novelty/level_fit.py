"""Learns from training data how each channel's level moves: with the context, with a cycle, or by wandering."""

import numpy as np

from scusum.cusum.robust import RARE_SHARE
from scusum.data.trajectory import Array
from scusum.detection.novelty.cycles import best_cycle
from scusum.detection.novelty.history import History
from scusum.detection.novelty.level import CONTEXT_RATES, MAX_RATE, Cycle, Level
from scusum.detection.novelty.modes import Modes

_PARTS, _SUBPARTS = 16, 8  # of the data, whose means show wandering
# The variance of the parts' means over what their subparts predict. A channel that forgets its level within a
# subpart has about 1, and over 3 once in 10,000; a random walk has about 500.
_SLOW, _VERY_SLOW = 3.0, 30.0
_SMOOTH = 0.7  # von Neumann's ratio of the parts' means: 1 if they are independent, 0.2 for a random walk
_TREND = 5.0  # standard errors
_NOISE_FRAMES = 16
_LEEWAY = 20.0  # deviations by which a wandering channel may have moved between training and a stream
_MIN_CONTEXT_GAIN = 0.95  # of the error on later frames
_RIDGE = 1e-4


def fit_level(history: History, context: Array, adapt: bool) -> Level:
    """`context` is (d,), true for the context channels. Without `adapt` no baseline moves."""
    values = _filled(history.frames)
    n, d = values.shape
    share = min(max(RARE_SHARE, 1.5 / n), 0.5)
    values = np.clip(values, *np.quantile(values, [share, 1 - share], axis=0, method="nearest"))
    constant = np.ptp(values, axis=0) <= 8 * np.spacing(np.abs(values[0]))
    unit = np.where(constant, 1e-6 * np.maximum(np.abs(values[0]), 1), values.std(axis=0))
    places = np.flatnonzero(context)
    effects, explained = _context_effects(values, places, ~(context | constant))
    values = values - explained
    home, means = np.where(constant, values[0], values.mean(axis=0)), values[:, places].mean(axis=0)
    level = Level(
        unit=unit,
        constant=constant,
        home=home,
        baseline=home.copy(),
        frames=np.full(d, float(n)),
        rate=np.zeros(d),
        slope=np.zeros(d),
        leeway=_LEEWAY * unit,
        absent=np.zeros(d),
        context=places,
        context_means=np.tile(means[:, None], len(CONTEXT_RATES)),
        effects=effects,
        cycle=Cycle.of(np.zeros(d)),
        modes=Modes.of(values, np.zeros(d, bool)),
    )
    scaled = (values - home) / unit * ~constant
    cycle, pattern = best_cycle(level, history, scaled * ~context)
    if adapt:
        level.rate[:], slope = _wandering(scaled - pattern)
        if history.fresh.sum() < _PARTS:  # a trend across many recordings is their order
            level.slope[:], level.leeway[slope != 0] = slope * unit, np.inf
    # A channel has modes if it keeps coming back to them: both halves of the data show some.
    candidates = ~(context | constant) & (cycle.gain == 0) & (level.slope == 0)
    for half in (scaled[: n // 2], scaled[n // 2 :]):
        candidates &= Modes.of(half, candidates).channels() | (level.rate == 0)
    modes = Modes.of(scaled, candidates)
    level.rate[modes.channels()], level.frames[modes.channels()] = 0, np.inf
    return level._replace(cycle=cycle, modes=modes)


def _filled(frames: Array) -> Array:
    """Each missing value as the one before, or the first."""
    present = np.isfinite(frames)
    rows = np.maximum.accumulate(
        np.where(present, np.arange(len(frames))[:, None], present.argmax(axis=0)), axis=0
    )
    return np.nan_to_num(np.take_along_axis(frames, rows, axis=0))


def _context_effects(values: Array, places: Array, targets: Array) -> tuple[Array, Array]:
    """β, of shape (d, c, rates), and the (n, d) levels that it explains. It is 0 where later frames do not gain."""
    n, d = values.shape
    if not len(places):
        return np.zeros((d, 0, len(CONTEXT_RATES))), np.zeros(d)
    from scipy.signal import lfilter  # takes a second, which loading a detector should not pay

    known = values[:, places]
    means = [lfilter([rate], [1, rate - 1], known - known[0], axis=0) + known[0] for rate in CONTEXT_RATES]
    features = np.stack(means, axis=2).reshape(n, -1)
    spread = np.where(np.ptp(features, axis=0) > 0, features.std(axis=0), np.inf)
    scaled = (features - features.mean(axis=0)) / spread

    def solved(rows: slice) -> Array:
        centred = scaled[rows] - scaled[rows].mean(axis=0)
        gram = centred.T @ centred + (_RIDGE * len(centred) + 1) * np.eye(centred.shape[1])
        return np.linalg.solve(gram, centred.T @ (values[rows] - values[rows].mean(axis=0)))

    early, late = slice(2 * n // 3), slice(2 * n // 3, n)
    gains = (values - scaled @ solved(early))[late].var(axis=0) < _MIN_CONTEXT_GAIN * values[late].var(axis=0)
    effects = solved(slice(n)) / spread[:, None] * (gains & targets)
    return np.ascontiguousarray(effects.T).reshape(d, len(places), -1), features @ effects


def _wandering(scaled: Array) -> tuple[Array, Array]:
    """Each channel's rate, 0 if it is steady, and its trend for each frame, 0 if it has none.

    A random walk with steps of variance q, under noise of long-run variance r, is best followed at the rate √(q/r).
    """

    def means(frames: int) -> Array:
        return scaled[len(scaled) % frames :].reshape(-1, frames, scaled.shape[1]).mean(axis=1)

    def half_square_step(frames: int) -> Array:
        return np.square(np.diff(means(frames), axis=0)).mean(axis=0) / 2 + 1e-300

    part = max(len(scaled) // _PARTS, 1)
    subpart = max(part // _SUBPARTS, 1)
    variance, steps = means(part).var(axis=0, ddof=1), np.diff(means(part), axis=0)
    slowness = variance / (half_square_step(subpart) * subpart / part)
    wanders = (slowness > _VERY_SLOW) | ((slowness > _SLOW) & (half_square_step(part) < _SMOOTH * variance))
    short = min(_NOISE_FRAMES, part)
    rate = np.sqrt(3 * half_square_step(part) / part / (half_square_step(short) * short))
    trending = np.abs(steps.mean(axis=0)) > _TREND * steps.std(axis=0) / np.sqrt(len(steps))
    return np.minimum(rate, MAX_RATE) * wanders, steps.mean(axis=0) / part * (wanders & trending)
