"""Calibrates a detector that has no post-change data, by running it forward through its normal data."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from scusum.cusum.robust import winsorised
from scusum.data.trajectory import Array
from scusum.detection.gate import MAX_TRACED_CHANNELS, TRACED_PAIRS, Gate
from scusum.detection.held_out import held_out_pairs
from scusum.detection.novelty import departures, frequencies, scanning
from scusum.detection.novelty.departures import HORIZONS, STUCK, Departures
from scusum.detection.novelty.frequencies import Frequencies, highest_statistics
from scusum.detection.novelty.history import History
from scusum.detection.novelty.level import Level
from scusum.detection.novelty.memory import Memory
from scusum.detection.novelty.rounding import Rounding
from scusum.detection.novelty.scanning import B
from scusum.detection.novelty.scheme import Novelty, Settings, as_rows
from scusum.detection.novelty.state import Innovations, NoveltyState, new_episode, new_statistics
from scusum.detection.novelty.thresholds import (
    BLOCK,
    FIRST_TILT,
    FREQUENCIES,
    RECORD_BLOCKS,
    TESTS,
    Thresholds,
)
from scusum.detection.novelty.tilts import ALTERNATIVES, Tilts, feature_moments
from scusum.detection.novelty.tilts_fit import are_white, calibrate_tilts
from scusum.detection.options import FitOptions
from scusum.detection.state import copied
from scusum.scores.aligned import AlignedModel

_OF_NETWORK = np.isin(np.arange(TESTS), [*range(len(HORIZONS)), *range(FIRST_TILT, FREQUENCIES)])
_OF_LEVEL = np.isin(np.arange(TESTS), range(len(HORIZONS), STUCK))
_MIN_SPREAD = 0.1  # of an innovation, whose spread on the training data is 1
_WARMING = 1 / 8  # of the data, in which the memory and the tables are too empty for their errors to count
_TAIL = 0.9  # the quantile of a channel's block maxima that is its scale
_PEAK_SHARE = 0.15  # of its highest maximum: the least scale of a channel that moves in rare bursts
_PEER_SHARE, _FEW_BLOCKS = (
    0.15,
    4,
)  # of the median channel's scale: the least, and all of it with this few blocks
_MAX_REPEAT = 30  # frames; a channel that rests for longer in training cannot be called stuck
_UNCLIPPED = 1e5  # a threshold under which no running mean is clipped
_BLEND = 1.0


def fit_novelty(
    model: AlignedModel,
    gate: Gate,
    history: History,
    level: Level,
    is_category: Array,
    options: FitOptions,
    seed: int,
) -> Novelty:
    """`level` is that of `history`. `options` are in frames."""
    held, watched, adapt = History.held_out(model, gate), ~model.context, options.adapt is not False
    ratio = options.guard_ratio(len(model.model.lags))
    innovations, tilts, tilt_floors = _fit_innovations(model, held, level, ratio, options.arl, seed)
    frequency_floor = max(math.log(options.arl / frequencies.SHARE), 3.0)
    tables = Frequencies.of(history.frames, watched & ~level.constant | is_category, is_category)
    lawful = highest_statistics(copied(tables), history.frames, frequency_floor / 3) < frequency_floor
    tables = tables.only((lawful | is_category)[tables.channels])
    floors = np.r_[np.ones(FIRST_TILT), tilt_floors, frequency_floor if len(tables.channels) else np.inf]
    shares = np.array([*(alternative.share for alternative in ALTERNATIVES), frequencies.SHARE])
    d = len(watched)
    state = NoveltyState(
        regime=np.zeros(1, np.int64),
        watched=watched,
        learning=np.full(d, adapt),
        level=level,
        memory=Memory.empty(d),
        rounding=Rounding.of(history.frames, level.unit, _sensitivity(model, gate, innovations.spread)),
        innovations=innovations,
        departures=Departures.of(np.ones((departures.COUNT, d))),
        tilts=tilts,
        frequencies=tables,
        thresholds=Thresholds.of(floors, shares, options.arl),
        # Only the network's innovations are spoiled by an outlier in an earlier frame.
        statistics=new_statistics(np.where(_OF_NETWORK, 1, ratio / options.guard_ratio(1)), d),
        episode=new_episode(d),
    )
    settings = Settings(B, B / ratio * (1 + 1e-12), adapt, options.settle, options.guard)
    state.thresholds.value[:FIRST_TILT] = _UNCLIPPED

    def both(measure: Callable[[NoveltyState], Array]) -> tuple[NoveltyState, list[Array]]:
        learned = copied(state)
        quick = copied(state._replace(memory=state.memory._replace(frames=state.memory.frames[:, :1])))
        return learned, [
            np.array([measure(one) for _ in _blocks(one, data, settings)])
            for one, data in ((quick, held), (learned, history))
        ]

    peaks = both(lambda one: one.departures.peak.max(axis=1))[1]
    scale = np.where(_OF_NETWORK[:FIRST_TILT, None], *(_scales(found, level.constant) for found in peaks))
    scale[STUCK] = _longest_repeats(history.frames)
    scale[_OF_LEVEL[:FIRST_TILT] & (not options.level)] = scale[:, ~watched] = np.inf
    state.departures.scale[:] = scale
    learned, maxima = both(lambda one: one.thresholds.highest.copy())
    for tests, found in zip((_OF_NETWORK, ~_OF_NETWORK), maxima, strict=True):
        rows = np.unique(np.linspace(0, len(found) - 1, RECORD_BLOCKS).astype(int))
        state.thresholds.record[tests, -len(rows) :] = found[rows][:, tests].T
    state.thresholds.refresh()
    learned.memory.keep_waiting(BLOCK)
    learned.frequencies.forget()
    learned.frequencies.last[:], learned.level.leeway[:] = -1, level.leeway
    return Novelty(
        model,
        state._replace(level=learned.level, memory=learned.memory, frequencies=learned.frequencies),
        settings,
    )


def _fit_innovations(
    model: AlignedModel, held: History, level: Level, ratio: float, arl: float, seed: int
) -> tuple[Innovations, Tilts, Array]:
    assert held.innovations is not None
    rows = np.flatnonzero(np.isfinite(held.innovations).all(axis=1))
    body, counted = winsorised(held.innovations[rows], 0.001), ~(model.context | model.profile.constant)
    centre, spread = body.mean(axis=0), np.where(counted, np.maximum(body.std(axis=0), _MIN_SPREAD), np.inf)
    u, x = (held.innovations[rows] - centre) / spread, (held.frames[rows - 1] - level.home) / level.unit
    moving = (level.rate > 0) | (level.cycle.gain > 0)
    trusted, moments = are_white(u) & counted & ~moving, feature_moments(u, x)
    longest_fold = max(sum(map(len, fold.runs)) for fold in model.model.held_out)
    offsets, floors = calibrate_tilts(u, x, trusted, moments, longest_fold, arl, ratio, seed)
    count = np.full(len(centre), float(len(rows)))
    return (
        Innovations(centre, spread, count, trusted, offsets, np.zeros(len(centre))),
        Tilts.of(moments),
        floors,
    )


def _sensitivity(model: AlignedModel, gate: Gate, spread: Array) -> Array:
    """(d, d), found by trial: the variance that noise of unit variance in channel j adds to innovation i."""
    d, rng = len(spread), np.random.default_rng(0)
    if d > MAX_TRACED_CHANNELS:
        return np.zeros((0, 0))
    _, y, x = next(held_out_pairs(model, gate))
    rows = np.linspace(0, len(y) - 1, TRACED_PAIRS).astype(int)
    y, x, found = y[rows], x[rows], np.zeros((d, d))
    intact = model.innovations(y, x)
    for j in np.flatnonzero(~model.profile.constant):
        size = 0.1 * model.profile.step[j]
        noise = size * np.eye(d)[j] * rng.standard_normal((len(y), gate.order + 1, 1))
        moved = model.innovations(y + noise[:, -1], x + noise[:, :-1].reshape(x.shape))
        found[:, j] = np.square((moved - intact) / spread).mean(axis=0) / size**2
    return found


def _blocks(state: NoveltyState, history: History, settings: Settings) -> Iterator[None]:
    """Run through the history with no alarm, and pause after each block that counts."""
    innovations = np.nan if history.innovations is None else history.innovations
    rows, trace = as_rows(history.frames, innovations, history.seconds, history.fresh), np.empty((BLOCK, 3))
    for start in range(0, len(rows), BLOCK):
        # A detector that does not adapt has only its training data to go by, however late the frame.
        state.learning[:] = settings.adapt or start < len(rows) / 2
        scanning.scan(
            rows[start : start + BLOCK],
            start,
            np.inf,
            float(settings.M or np.inf),
            settings.guard,
            trace,
            state,
        )
        if start + BLOCK > _WARMING * len(rows):
            yield
        state.departures.peak[:] = state.thresholds.highest[:] = 0


def _scales(peaks: Array, constant: Array) -> Array:
    """(departures, d), from the channels' maxima in each block, (blocks, departures, d)."""
    scale = np.maximum(np.quantile(peaks, _TAIL, axis=0), _PEAK_SHARE * peaks.max(axis=0))
    typical = np.array([np.median(row[row > 0]) if row.any() else 1.0 for row in scale * ~constant])[:, None]
    scale = np.maximum(scale, min(max(_PEER_SHARE, _FEW_BLOCKS / len(peaks)), 1) * typical)
    scale = scale**_BLEND * typical ** (1 - _BLEND)
    return np.where(constant, np.maximum(scale, 1), scale)


def _longest_repeats(frames: Array) -> Array:
    """A repeat twice as long as the longest seen is as rare again as that one was, so three times is safe."""
    tied = frames[1:] == frames[:-1]
    totals = np.cumsum(tied, axis=0)
    runs = (totals - np.maximum.accumulate(np.where(tied, 0, totals), axis=0)).max(axis=0)
    return np.where(runs > min(_MAX_REPEAT, len(frames) / 10), np.inf, 3 * runs + 2.5)
