"""What held-out data says of the network's innovations: their size, which are white, and what rounding does to them."""

import numpy as np

from scusum.cusum.robust import winsorised
from scusum.data.trajectory import Array
from scusum.detection.gate import MAX_TRACED_CHANNELS, TRACED_PAIRS, Gate
from scusum.detection.held_out import held_out_pairs
from scusum.detection.novelty.history import History
from scusum.detection.novelty.level import Level
from scusum.detection.novelty.state import Innovations
from scusum.detection.novelty.tilts import Tilts, feature_moments
from scusum.detection.novelty.tilts_fit import MIN_WHITE_PAIRS, are_white, calibrate_tilts
from scusum.scores.aligned import AlignedModel

_MIN_SPREAD = 0.1  # of an innovation, whose spread on the training data is 1
_MAX_ROUGH_SHARE = 0.2  # of the channels; with more, the others only seem white for a while
_CENTRE_PACE = 0.25  # of a wandering channel's rate: its innovation moves less than its level
_BIAS_RATE = (
    1 / 1_024
)  # a channel that wanders out of its training range slowly biases the others' innovations too
_MAX_TIES = 0.3  # of its frames: a channel that repeats more has no density either
_TRIAL_NOISE = 0.1  # steps


def fit_innovations(
    model: AlignedModel, held: History, level: Level, tabled: Array, ratio: float, arl: float, seed: int
) -> tuple[Innovations, Array, Tilts, Array]:
    """Their standardisation, the (d,) rough channels, and the tilts with their thresholds.

    A channel is rough if it wanders, has a cycle, or has innovations that are not white. The tilts leave out those,
    and the `tabled` ones, which have no density.
    """
    assert held.innovations is not None
    rows = np.flatnonzero(np.isfinite(held.innovations).all(axis=1))
    body, counted = winsorised(held.innovations[rows], 0.001), ~(model.context | model.profile.constant)
    centre, spread = body.mean(axis=0), np.where(counted, np.maximum(body.std(axis=0), _MIN_SPREAD), np.inf)
    origin = model.profile.mean.copy()
    u, x = (held.innovations[rows] - centre) / spread, (held.frames[rows - 1] - origin) / level.unit
    white, moments = are_white(u), feature_moments(u, x)
    rough = counted & ((~white & (len(u) >= MIN_WHITE_PAIRS)) | (level.rate > 0) | (level.cycle.gain > 0))
    held_up = (held.frames[rows] == held.frames[rows - 1]).mean(axis=0) > _MAX_TIES
    driven = level.effects.any(
        axis=(1, 2)
    )  # the context may take them out of the network's range at any time
    trusted = (
        white
        & counted
        & ~(tabled | held_up | rough | driven | level.modes.channels())
        & (rough.sum() <= max(_MAX_ROUGH_SHARE * counted.sum(), 1))
    )
    longest_fold = max(sum(map(len, fold.runs)) for fold in model.model.held_out)
    offsets, floors = calibrate_tilts(u, x, trusted, moments, longest_fold, arl, ratio, seed)
    rate, frames = (
        np.maximum(_CENTRE_PACE * level.rate, _BIAS_RATE * level.rate.any()),
        np.full(len(centre), float(len(u))),
    )
    innovations = Innovations(centre, spread, frames, rate, trusted, offsets, origin, np.zeros(len(centre)))
    return innovations, rough, Tilts.of(moments), floors


def sensitivity(model: AlignedModel, gate: Gate, spread: Array) -> Array:
    """(d, d), found by trial: the variance that noise of unit variance in channel j adds to innovation i."""
    d, rng = len(spread), np.random.default_rng(0)
    if d > MAX_TRACED_CHANNELS:
        return np.zeros((0, 0))
    _, y, x = next(held_out_pairs(model, gate))
    rows = np.linspace(0, len(y) - 1, TRACED_PAIRS).astype(int)
    y, x, found = y[rows], x[rows], np.zeros((d, d))
    intact = model.innovations(y, x)
    for j in np.flatnonzero(~model.profile.constant):
        size = _TRIAL_NOISE * model.profile.step[j]
        noise = size * np.eye(d)[j] * rng.standard_normal((len(y), gate.order + 1, 1))
        moved = model.innovations(y + noise[:, -1], x + noise[:, :-1].reshape(x.shape))
        found[:, j] = np.square((moved - intact) / spread).mean(axis=0) / size**2
    return found
