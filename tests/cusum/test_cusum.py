import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

from scusum.cusum.calibration import Calibration
from scusum.cusum.counting import AlarmCounter
from scusum.cusum.grid import first_passages, scan_grid
from scusum.cusum.run_length import lowest_threshold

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
    counter, thresholds = AlarmCounter(s, M), np.arange(0.25, 40, 0.25)
    assert [counter.count(b) for b in thresholds] == scan_grid([s], thresholds, [M]).count[0].tolist()
    assert counter.count(counter.peak) > 0 == counter.count(counter.peak + 0.25)
    for alarms in (0, 7, 200):
        b = lowest_threshold(s, M, alarms)
        at, below = scan_grid([s], [b, 0.99 * b], [M]).count[0]
        assert at <= alarms < below


@pytest.mark.parametrize("drift", [-0.3, 0.0, 0.3])
@pytest.mark.parametrize("order", [np.sort, np.copy])
def test_starts_that_share_their_work_have_the_delays_of_each_alone(drift, order):
    rng = np.random.default_rng(0)
    s, starts = rng.normal(drift, 1, 700), order(rng.integers(700, size=200))
    alone = [first_passages(s, starts[k : k + 1], 5.0, 2.0, 90)[0] for k in range(len(starts))]
    assert first_passages(s, starts, 5.0, 2.0, 90).tolist() == alone and len(set(alone)) > 5


def test_the_run_length_of_gaussian_increments_is_siegmunds():
    s = np.random.default_rng(0).normal(-0.5, 1, 2_000_000)
    found, corrected = scan_grid([s], [4.0], [None]), 4 + 1.166
    assert found.total[0, 0] / found.count[0, 0] == pytest.approx(
        2 * (math.exp(corrected) - corrected - 1), rel=0.05
    )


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
