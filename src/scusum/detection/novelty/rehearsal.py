"""Calibration forward in time: the monitor runs through its normal data as it will through a stream.

It runs twice: first for each channel's scale, then for the record from which the thresholds come. The network's
tests run on held-out frames alone, and the others, which learn as they go, on all the frames.
"""

from collections.abc import Callable

import numpy as np

from scusum.cusum.recursion import bound
from scusum.cusum.robust import winsorised
from scusum.data.trajectory import Array
from scusum.detection.novelty import episodes, scanning
from scusum.detection.novelty.departures import COUNT, HORIZONS, LEVEL, OF_MEMORY, STUCK, TAIL
from scusum.detection.novelty.history import History
from scusum.detection.novelty.relations import STALE
from scusum.detection.novelty.residuals import as_rows
from scusum.detection.novelty.scheme import Settings
from scusum.detection.novelty.state import NoveltyState
from scusum.detection.novelty.thresholds import BLOCK, FIRST_TILT, FREQUENCIES, RECORD_BLOCKS, TESTS
from scusum.detection.state import copied

OF_NETWORK = np.isin(np.arange(TESTS), [*range(len(HORIZONS)), *range(FIRST_TILT, FREQUENCIES)])

_WARMING = 1 / 8  # of the data, in which the memory and the tables are too empty for their errors to count
_UNCLIPPED = 1e5  # a threshold under which no running mean is clipped
# Floors under a channel's scale, so that no one channel sets the threshold or is the first to pass it:
_PEAK_SHARE, _RARE, _RARE_SHARE = (
    0.15,
    0.98,
    0.7,
)  # of its highest block maximum, and of this quantile of them
_SPIKE_SHARES = np.array(
    [0.7, 0.35, 0.1]
)  # of its spikes, for each horizon: two in a row pass the median of three
_PEER_SHARE, _FEW_BLOCKS = 0.5, 4  # of the median channel's scale; all of it with this few blocks
_EDGE_SHARE = (
    0.07  # of its level's scale, for the memory: a little beyond the furthest frame so far is no change
)
_SMOOTH_STEPS = (
    0.3  # the autocorrelation of the steps of a channel that may come to rest, such as a valve's position
)
_MAX_REPEAT = 30  # frames; a channel that rests for longer in training cannot be called stuck


def rehearse(state: NoveltyState, history: History, held: History, settings: Settings) -> NoveltyState:
    """The state from which streams start: with scales and thresholds, and what the history has taught it."""
    departures, thresholds, d = state.departures, state.thresholds, len(state.watched)
    thresholds.value[:COUNT] = _UNCLIPPED

    def both(measure: Callable[[NoveltyState], Array]) -> tuple[Array, Array, NoveltyState]:
        learner = copied(state)
        return (
            _run(copied(state), held, settings, measure),
            _run(learner, history, settings, measure),
            learner,
        )

    moving, departures.moving[:] = departures.moving.copy(), False
    of_network, of_others, _ = both(lambda one: np.r_[one.departures.block_peak, one.departures.spike])
    scale = np.where(
        OF_NETWORK[:COUNT, None], *(_scales(peaks, state.level.constant) for peaks in (of_network, of_others))
    )
    modal = state.level.modes.channels()
    scale[OF_MEMORY] = np.maximum(scale[OF_MEMORY], _EDGE_SHARE * scale[LEVEL * len(HORIZONS)] * ~modal)
    scale[STUCK], state.episode.interval[:] = _repeats(history.frames)
    departures.scale[:] *= scale
    departures.least_scale[:], departures.moving[:] = departures.scale, moving

    *maxima, learner = both(lambda one: one.thresholds.highest.copy())
    for tests, found in zip((OF_NETWORK, ~OF_NETWORK), maxima, strict=True):
        rows = np.unique(np.linspace(0, len(found) - 1, RECORD_BLOCKS).astype(int))
        thresholds.record[tests, -len(rows) :] = found[rows][:, tests].T
    thresholds.refresh()

    learner.memory.keep_waiting(BLOCK)
    learner.frequencies.forget()
    learner.frequencies.last[:], learner.level.leeway[:], learner.relations.counters[STALE] = (
        -1,
        state.level.leeway,
        np.inf,
    )
    learner.relations.refit_if_due(np.zeros(d))
    # A new stream may find these channels at another operating point, or on their way to one.
    episodes.excuse(state, (state.level.rate > 0) | state.level.effects.any(axis=(1, 2)))
    return state._replace(
        **{part: getattr(learner, part) for part in ("level", "memory", "relations", "frequencies")}
    )


def _run(
    state: NoveltyState, history: History, settings: Settings, measure: Callable[[NoveltyState], Array]
) -> Array:
    """Run through the history with no alarm, and measure the state after each block that counts."""
    innovations = np.nan if history.innovations is None else history.innovations
    rows, trace, found = (
        as_rows(history.frames, innovations, history.seconds, history.fresh),
        np.empty((BLOCK, 3)),
        [],
    )
    for start in range(0, len(rows), BLOCK):
        # A detector that does not adapt has only its training data to go by, however late the frame.
        state.learning[:] = settings.adapt or start < len(rows) / 2
        scanning.scan(
            rows[start : start + BLOCK], start, np.inf, bound(settings.M), settings.guard, trace, state
        )
        if start + BLOCK > _WARMING * len(rows):
            found.append(measure(state))
        state.thresholds.highest[:] = state.statistics.top[:] = 0
        state.departures.close_block(state.learning)
        state.relations.refit_if_due(np.zeros(len(state.watched)))
    return np.array(found)


def _scales(peaks: Array, constant: Array) -> Array:
    """(departures, d), from each block's maxima of the departures and then of the spikes, (blocks, rows, d)."""
    tails, peaks = np.quantile(peaks, TAIL, axis=0), peaks[:, :COUNT]
    scale = np.maximum(tails[:COUNT], _PEAK_SHARE * peaks.max(axis=0))
    scale[:STUCK] = np.maximum(
        scale[:STUCK], (tails[COUNT:, None] * _SPIKE_SHARES[:, None]).reshape(STUCK, -1)
    )
    typical = np.array([np.median(row[row > 0]) if row.any() else 1.0 for row in scale * ~constant])[:, None]
    # Halfway to the median channel, in ratio: a channel that was unusually quiet is the likeliest to get louder.
    scale = np.sqrt(np.maximum(scale, min(max(_PEER_SHARE, _FEW_BLOCKS / len(peaks)), 1) * typical) * typical)
    scale = np.maximum(scale, _RARE_SHARE * np.quantile(peaks, _RARE, axis=0))
    return np.where(constant, np.maximum(scale, 1), scale)


def _repeats(frames: Array) -> tuple[Array, Array]:
    """For each channel, the repeats beyond which it is stuck, or infinity, and the frames between its readings."""
    tied = frames[1:] == frames[:-1]
    totals = np.cumsum(tied, axis=0)
    runs = (totals - np.maximum.accumulate(np.where(tied, 0, totals), axis=0)).max(axis=0)
    steps = winsorised(np.nan_to_num(np.diff(frames, axis=0)), 0.05)
    smooth = (steps[1:] * steps[:-1]).sum(axis=0) > _SMOOTH_STEPS * (steps**2).sum(axis=0)
    # Ties that come by chance can cluster; those of a channel that is read every so many frames cannot.
    regular = (runs <= 1) | (runs + 1 < 1.5 / np.maximum(1 - tied.mean(axis=0), 1e-9))
    rests = smooth | (runs > min(_MAX_REPEAT, len(frames) / 10))
    longest = np.where(rests, np.inf, np.where(regular, 3, 10) * runs + 2.5)
    return longest, np.where(regular & ~rests & (runs > 1), runs + 1, 1)
