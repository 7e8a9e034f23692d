"""Sets up a detector that has no post-change data: which tests suit each channel, and how they start."""

import math

import numpy as np

from scusum.data.trajectory import Array
from scusum.detection.gate import Gate
from scusum.detection.novelty import frequencies
from scusum.detection.novelty.departures import HORIZONS, LEVEL, MEMORY, STUCK, Departures
from scusum.detection.novelty.frequencies import Frequencies, highest_statistics
from scusum.detection.novelty.history import History
from scusum.detection.novelty.innovations_fit import fit_innovations, sensitivity
from scusum.detection.novelty.level import Level
from scusum.detection.novelty.memory import Memory
from scusum.detection.novelty.rehearsal import OF_NETWORK, rehearse
from scusum.detection.novelty.relations import Relations
from scusum.detection.novelty.rounding import Rounding
from scusum.detection.novelty.scheme import Novelty, Settings
from scusum.detection.novelty.state import NoveltyState, new_episode, new_statistics
from scusum.detection.novelty.thresholds import TESTS, B, Thresholds
from scusum.detection.novelty.tilts import ALTERNATIVES
from scusum.detection.options import FitOptions
from scusum.detection.state import copied
from scusum.scores.aligned import AlignedModel

_OF_MEANS = np.isin(np.arange(TESTS), [k for k in range(STUCK) if k % len(HORIZONS)])
_MEANS_RATIO = 1.5  # b/M for a running mean, which its median of three guards already
# Resampling cannot show the tilts what the data never did. For all channels rough, and for each factor e by which
# arl exceeds the held-out data:
_ROUGH_TILT_MARGIN, _SHORT_TILT_MARGIN = 1.5, 0.12
_TABLE_SLACK = 1.0  # an alternative that is learned as it goes has run lengths of ten times eᵇ and more
_MIN_DEPARTURE = 1.3  # scales: a tenth of the blocks pass 1
_FEW_CHANNELS = 1.5  # added to their number: a few channels have few ways to surprise, and need less margin
# settle=auto, as a share of arl. A rough plant's false alarms may last, and must not take up more of its time.
_SETTLE_STEADY, _SETTLE_ROUGH, _MIN_SETTLE, _MAX_SETTLE = 0.2, 0.07, 220, 10_000


def fit_novelty(
    model: AlignedModel,
    gate: Gate,
    history: History,
    level: Level,
    is_category: Array,
    options: FitOptions,
    seed: int,
) -> Novelty:
    """`level` is that of `history`, and `is_category` is (d,). `options` are in frames."""
    held, watched, d = History.held_out(model, gate), ~model.context, len(is_category)
    ratio, adapt = options.guard_ratio(len(model.model.lags)), options.adapt is not False
    tables, table_floor = _fit_tables(history, watched & ~level.constant, is_category, options.arl)
    tabled = np.isin(np.arange(d), tables.channels)
    innovations, rough, tilts, tilt_floors = fit_innovations(
        model, held, level, tabled, ratio, options.arl, seed
    )
    varying = (watched & ~level.constant).sum() + _FEW_CHANNELS
    rough_share, moving_share = rough.sum() / varying, (rough & (level.rate > 0)).sum() / varying
    tilt_floors *= (
        1
        + _ROUGH_TILT_MARGIN * rough_share
        + _SHORT_TILT_MARGIN * max(math.log(options.arl / len(held.frames)), 0)
    )
    floors = np.r_[np.full(STUCK, _MIN_DEPARTURE), 1, tilt_floors, table_floor]
    shares = np.array([*(alternative.share for alternative in ALTERNATIVES), frequencies.SHARE])
    # Only the network's innovations are spoiled by an outlier in an earlier frame.
    ratios = np.where(
        OF_NETWORK, ratio, np.where(_OF_MEANS, min(ratio, _MEANS_RATIO), options.guard_ratio(1))
    )
    state = NoveltyState(
        regime=np.zeros(1, np.int64),
        watched=watched,
        learning=np.full(d, adapt),
        level=level,
        memory=Memory.empty(d),
        relations=Relations.empty(d),
        rounding=Rounding.of(history.frames, level.unit, sensitivity(model, gate, innovations.spread)),
        innovations=innovations,
        departures=Departures.of(rough, adapt),
        tilts=tilts,
        frequencies=tables,
        thresholds=Thresholds.of(floors, shares, options.arl, rough_share, moving_share),
        statistics=new_statistics(ratio / ratios, d),
        episode=new_episode(d),
    )
    state.departures.scale[:, ~watched] = np.inf
    if not options.level:
        state.departures.scale[LEVEL * len(HORIZONS) : (MEMORY + 1) * len(HORIZONS)] = np.inf
    automatic = options.settle == "auto"
    settle = (_settle(options.arl, rough_share) if adapt else None) if automatic else options.settle
    settings = Settings(B, B / ratio, adapt, settle, options.guard, early=automatic and adapt)
    return Novelty(model, rehearse(state, history, held, settings), settings)


def _fit_tables(
    history: History, varying: Array, is_category: Array, arl: float
) -> tuple[Frequencies, float]:
    """Empty tables for the channels that follow one, and their threshold.

    A CUSUM of log-likelihood ratios has a run length of at least eᵇ. A channel whose own statistic passes b on its
    training data by more than that slack does not follow its table.
    """
    b = max(math.log(arl) - _TABLE_SLACK, 3.0)
    tables = Frequencies.of(history.frames, varying | is_category, is_category)
    follows = highest_statistics(copied(tables), history.frames, b / 3) < b + _TABLE_SLACK
    tables = tables.only((follows | is_category)[tables.channels])
    return tables, b if len(tables.channels) else np.inf


def _settle(arl: float, rough_share: float) -> int:
    share = np.interp(rough_share, [0, 1 / 3], [_SETTLE_STEADY, _SETTLE_ROUGH])
    return round(min(max(share * arl, _MIN_SETTLE), _MAX_SETTLE))
