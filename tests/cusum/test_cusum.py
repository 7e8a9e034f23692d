import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

from scusum.cusum.calibration import Calibration
from scusum.cusum.counting import AlarmCounter
from scusum.cusum.grid import first_passages, first_passages_of_each, scan_grid
from scusum.cusum.run_length import lowest_threshold, run_length, threshold

# Quarters add up exactly, so ties with the threshold are tested too.
quarters = st.integers(-20, 20).map(lambda n: n / 4)
positive = st.integers(1, 30).map(lambda n: n / 4)


def by_definition(s, b, M):
    """The paper's rule: the first n at which the sum from some k to n reaches b. It then starts again."""
    clipped, alarms = np.clip(s, -(M or math.inf), M or math.inf), [0]
    for n in range(1, len(s) + 1):
        if max(clipped[k:n].sum() for k in range(alarms[-1], n)) >= b:
            alarms.append(n)
    return np.diff(alarms)


@settings(derandomize=True, deadline=None, max_examples=150, database=None)
@given(st.lists(quarters, min_size=1, max_size=60), st.lists(positive, min_size=1, max_size=5), positive)
def test_the_grid_scan_is_the_max_over_k_rule(values, thresholds, level):
    s = np.array(values)
    found = scan_grid([s], thresholds, [level, None])
    for row, M in enumerate([level, None]):
        for column, b in enumerate(thresholds):
            gaps = by_definition(s, b, M)
            assert [part[row, column] for part in found] == [len(gaps), gaps.sum(), (gaps**2).sum()]
            first = first_passages(s, np.array([0]), b, M or math.inf, len(s))[0]
            assert first == (gaps[0] if len(gaps) else len(s))


@pytest.mark.parametrize("drift", [-0.5, -0.05, 0.3])
@pytest.mark.parametrize("M", [0.5, None])
def test_skipping_quiet_stretches_changes_no_count(drift, M):
    s = np.round(4 * np.random.default_rng(0).normal(drift, 1, 5_003)) / 4
    counter, thresholds = AlarmCounter.each(s, [3.0, M, 0.25])[1], np.arange(0.25, 40, 0.25)
    assert [counter.count(b) for b in thresholds] == scan_grid([s], thresholds, [M]).count[0].tolist()
    assert counter.count(counter.peak) > 0 == counter.count(counter.peak + 0.25)
    for alarms in (0, 7, 200):
        b = lowest_threshold(s, M, alarms)
        at, below = scan_grid([s], [b, 0.99 * b], [M]).count[0]
        assert at <= alarms < below


@pytest.mark.parametrize("drift", [-0.3, 0.0, 0.3])
def test_rules_side_by_side_have_the_delays_of_the_definition(drift):
    rng = np.random.default_rng(0)
    s, starts = np.round(4 * rng.normal(drift, 1, 70)) / 4, np.array([69, 0, 33, 50])
    b, M = np.arange(1, 19) / 2, [0.5, 1.0, math.inf] * 6
    expected = [
        [[*by_definition(np.resize(np.roll(s, -start), 43), *rule), 43][0] for start in starts]
        for rule in zip(b, M, strict=True)
    ]
    assert first_passages_of_each(s, starts, b, M, 43).tolist() == expected
    assert len(np.unique(expected)) > 3


def test_the_run_length_of_gaussian_increments_is_siegmunds():
    s = np.random.default_rng(0).normal(-0.5, 1, 2_000_000)
    found, corrected = scan_grid([s], [4.0], [None]), 4 + 1.166
    assert found.total[0, 0] / found.count[0, 0] == pytest.approx(
        2 * (math.exp(corrected) - corrected - 1), rel=0.05
    )


def test_run_lengths_beyond_the_sequence_are_extrapolated_to_siegmunds():
    def siegmund(b):
        return 2 * (math.exp(b + 1.166) - b - 2.166)

    s = np.random.default_rng(0).normal(-0.5, 1, 200_000)
    assert 1 / 2 < siegmund(threshold(s, None, 1e6)) / 1e6 < 2
    assert 1 / 2 < run_length(s, 12.0, None) / siegmund(12.0) < 2


@pytest.mark.parametrize("memory", [0.0, 0.8])
@pytest.mark.parametrize("arl", [1_000, 10_000])
def test_a_calibrated_threshold_holds_on_fresh_dependent_increments(memory, arl):
    def increments(count, drift, seed):
        shocks = np.random.default_rng(seed).normal(0, math.sqrt(1 - memory**2), count)
        return lfilter([1], [1, -memory], shocks) + drift

    fresh, ratios, covered = increments(3_000_000, -0.5, 100), [], 0
    for seed in range(5):
        calibration = Calibration(
            increments(10_000, -0.5, seed), increments(5_000, 0.5, 50 + seed), arl, 2, seed
        )
        limits = calibration.refine(calibration.choose("auto").M, automatic=True)
        realised = len(fresh) / scan_grid([fresh], [limits.b], [limits.M]).count[0, 0]
        _, low, high = calibration.run_lengths(limits)
        ratios.append(realised / arl)
        covered += low <= realised <= high
        assert limits.b > 2 * limits.M
    assert min(ratios) > 1 / 3 and max(ratios) < 3, ratios
    assert covered >= 3
