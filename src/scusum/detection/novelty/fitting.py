"""Calibrates the alternatives of a detector that has no post-change data, all to one run length."""

import math
from typing import Any

import numpy as np

from scusum.cusum.bootstrap import block_indices, block_length
from scusum.cusum.calibration import Calibration, raise_to_observed
from scusum.cusum.run_length import false_alarms, run_length, threshold
from scusum.data.trajectory import Array
from scusum.detection.gate import Gate, GatedPairs
from scusum.detection.held_out import held_out_pairs
from scusum.detection.novelty import alternatives
from scusum.detection.novelty.alternatives import ALTERNATIVES, BURST, LEVEL, SPIKE, STUCK
from scusum.detection.novelty.margins import gaussian_levels, level_memories, level_reach, with_model_error
from scusum.detection.novelty.scheme import Baseline, Novelty
from scusum.detection.options import FitOptions
from scusum.scores.aligned import AlignedModel

B = 10.0  # the common threshold; each alternative's increments are scaled to it
_FIXED_TILT = 2.5  # deviations of the pooled features
_MAX_STEPS, _MAX_WORK = 400_000, 1.5e9
_NEVER = 2**62
_COMMON_DOUBT = 0.3  # in the log run length: the alternatives are calibrated apart, but raise alarms together
_ERROR_DRAWS = 20
_MIN_MEMORIES = 1.5  # of a running mean, in the longest held-out fold


def fit_novelty(
    view: AlignedModel, gate: Gate, options: FitOptions, seed: int
) -> tuple[Novelty, dict[str, Any]]:
    parts = [(y, x, fold.innovations(y, x)) for fold, y, x in held_out_pairs(view, gate)]
    y, x, innovations = (np.concatenate(part) for part in zip(*parts, strict=True))
    longest_fold = max(len(part[0]) for part in parts)
    ratio = gate.order + 2.0  # b/M: one wild frame spoils order + 1 pairs
    profile, rng = view.profile, np.random.default_rng(seed)
    level, before = ((frames - profile.mean) / profile.deviation for frames in (y, x[:, -y.shape[1] :]))
    memories = level_memories(level, before)
    before = np.clip(before, -3, 3)
    base = _baseline(view, y, x, before, innovations, level_reach(memories, len(y)))
    scheme = Novelty(view, base, B, B / ratio)

    def evidence(rows: Array, with_error: bool = False) -> Array:
        """Of these innovations, met by the held-out frames in their own order, round and round."""
        state, found = scheme.new_state(), []
        slabs = max(math.ceil(len(rows) * y.shape[1] / 1e6), _ERROR_DRAWS if with_error else 1)
        for slab in np.array_split(np.arange(len(rows)), slabs):
            pairs = GatedPairs(y[slab % len(y)], x[slab % len(y)], np.zeros(len(slab), np.int8), None)
            met = innovations[rows[slab]]
            if with_error:
                u = with_model_error((met - base.centre) / base.spread, before[slab % len(y)], len(y), rng)
                met = np.where(profile.constant, met, base.centre + base.spread * u)
            found.append(scheme.evidence_from(met, pairs, state))
        return np.concatenate(found)

    direct = evidence(np.arange(len(y)))
    # The alternatives learn as they go, so it is the innovations that are resampled, and not the increments.
    block = max(block_length(direct[:, BURST]), _innovation_block(innovations))
    work = y.shape[1] * (min(y.shape[1], alternatives.MAX_COUPLED) * 3 + 40)
    steps = int(np.clip(_MAX_WORK / work, 20_000, _MAX_STEPS))
    resampled = evidence(block_indices(len(y), block, steps, rng).ravel(), with_error=True)
    # Slow channels show few of their levels in a recording, so Gaussian ones set a floor.
    mean, deviation = base.pooled[LEVEL - BURST]
    gaussian = (gaussian_levels(memories[~profile.constant], _MAX_STEPS, rng) - mean) / deviation
    offsets = _offsets(direct, gaussian)
    direct, resampled = direct - offsets, resampled - offsets

    thresholds, rates = np.full(len(ALTERNATIVES), ratio - 0.5), np.zeros(STUCK)
    doubts = np.zeros(STUCK)
    for k, alternative in enumerate(ALTERNATIVES[:STUCK]):
        if 0 < alternative.rate * longest_fold < _MIN_MEMORIES:
            thresholds[k] = math.inf  # it would learn errors of the model that no fold is long enough to show
            continue
        arl = options.arl / alternative.share
        calibration = Calibration(direct[:, k], direct[:0, k], arl, gate.order + 1, seed)
        sequence = calibration.sequence(20) if k >= BURST else np.ascontiguousarray(resampled[:, k])
        candidates = [sequence, gaussian - offsets[k]] if k == LEVEL else [sequence]
        b, sequence = max(
            ((_threshold(one, direct[:, k], arl, ratio), one) for one in candidates), key=lambda pair: pair[0]
        )
        thresholds[k], rates[k] = b, max(1 / run_length(sequence, b, b / ratio), 1e-3 / arl)
        doubts[k] = _log_arl_stderr(len(y), arl, b, sequence, ratio)
    scheme = scheme.with_baseline(offsets=offsets, gains=B / thresholds)
    estimate = 1 / float(rates.sum())
    errors = doubts * rng.standard_normal((2_000, STUCK)) + _COMMON_DOUBT * rng.standard_normal((2_000, 1))
    low, high = np.quantile(1 / (np.exp(errors) @ rates), [0.05, 0.95]).tolist()
    # However little the data fixes the tails, it rules out a rate that it would have shown.
    seen = sum(false_alarms(direct[:, k], b, b / ratio) for k, b in enumerate(thresholds[:STUCK]))
    low = max(low, len(y) / (seen + 2 * math.sqrt(seen) + 3))
    figures = {
        "arl_estimate": estimate,
        "arl_interval": [min(low, estimate), max(high, estimate)],
        "calibration_pairs": len(y),
    }
    shares = {alternative.name: alternative.share for alternative in ALTERNATIVES}
    return scheme, figures | {"block": block, "alternatives": shares}


def _baseline(
    view: AlignedModel, y: Array, x: Array, before: Array, innovations: Array, reach: Array
) -> Baseline:
    d, profile = y.shape[1], view.profile
    winsorised = np.clip(innovations, *np.quantile(innovations, [0.001, 0.999], axis=0))
    centre, spread = (
        winsorised.mean(axis=0),
        np.where(profile.constant, 1.0, np.maximum(winsorised.std(axis=0), 0.1)),
    )
    u = (innovations - centre) / spread
    v = np.clip(u, -alternatives.LARGEST, alternatives.LARGEST)
    features = np.abs(v), np.cos(alternatives.FREQUENCY * v), np.exp(-(before**2))
    moments = np.array([(f.mean(axis=0), np.maximum(f.std(axis=0), 0.2)) for f in features])
    level = np.abs((y - profile.mean) / (profile.deviation * reach)).max(axis=1)
    pooled = [
        np.minimum(f, np.quantile(f, 0.995)) for f in ((v**2).mean(axis=1), np.abs(u).max(axis=1), level)
    ]
    # A repeat twice as long as the longest seen is as rare again as that one was.
    runs = _longest_runs(y == x[:, -d:])
    longest = np.where(profile.constant | (runs > len(y) / 10), _NEVER, 3 * runs + 2)
    count = len(ALTERNATIVES)
    pooled_moments = np.array([(f.mean(), max(f.std(), 1e-3)) for f in pooled])
    return Baseline(centre, spread, moments, pooled_moments, longest, reach, np.zeros(count), np.ones(count))


def _longest_runs(flags: Array) -> Array:
    totals = np.cumsum(flags, axis=0)
    return (totals - np.maximum.accumulate(np.where(flags, 0, totals), axis=0)).max(axis=0)


def _innovation_block(innovations: Array) -> int:
    """Long enough for the more persistent of the channels' innovations."""
    sample = innovations[:20_000, :: math.ceil(innovations.shape[1] / 64)]
    return int(np.quantile([block_length(column) for column in sample.T], 0.9))


def _offsets(direct: Array, gaussian_level: Array) -> Array:
    """What makes each drift negative. The tilts need one only where the model misses some dependence."""
    winsorised = np.clip(direct, *np.quantile(direct, [0.002, 0.998], axis=0))
    drift = winsorised.mean(axis=0)
    offsets = np.where(
        drift > -0.01 * winsorised.std(axis=0), np.maximum(drift, 0) + 0.5 * winsorised.std(axis=0), 0.0
    )
    offsets[[BURST, SPIKE]] = _FIXED_TILT / 2
    # The level moves slowly, so its evidence cannot be added up: only what lies beyond the usual counts.
    offsets[LEVEL] = max(np.quantile(direct[:, LEVEL], 0.999), np.quantile(gaussian_level, 0.999))
    offsets[STUCK] = 0.0
    return offsets


def _threshold(sequence: Array, direct: Array, arl: float, ratio: float) -> float:
    """b with M = b/ratio, by iteration from the untruncated rule."""
    least = 0.25 * float(direct.std()) or 1.0
    b = max(threshold(sequence, None, arl), least)
    for _ in range(4):
        b = max(raise_to_observed(direct, threshold(sequence, b / ratio, arl), b / ratio, arl), least)
    return b


def _log_arl_stderr(pairs: int, arl: float, b: float, sequence: Array, ratio: float) -> float:
    """The standard error of the logarithm of one alternative's run length.

    The data fixes the exponent of the run length to about 1/√(the number of independent effective_samples), taken as
    the times that the statistic would pass a quarter of b.
    """
    effective_samples = max(pairs / run_length(sequence, b / 4, b / ratio), 1)
    return min(math.log(max(arl, 3)) / math.sqrt(4 * effective_samples), 2)
