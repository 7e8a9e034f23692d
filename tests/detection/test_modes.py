"""Channels with modes, and faults that come and go."""

import numpy as np
import pytest

import scusum
from benchmarks.monitoring.grid import in_alarm
from scusum.detection.habits import Habits
from scusum.detection.parameters import Parameters
from scusum.detection.series import excursions


def gears(rng, n, noise=1.0):
    """A machine that stays for hundreds of frames in each of three gears, each with its own noise."""
    gear = np.repeat(np.cumsum(rng.integers(1, 3, n)) % 3, rng.integers(120, 400, n))[:n]
    return np.array([5, 20, 50])[gear] + np.array([0.3, 1, 2.5])[gear] * noise * rng.normal(size=n)


@pytest.fixture(scope="module")
def geared(quick):
    return scusum.fit(gears(np.random.default_rng(0), 5_000), **quick)


def test_each_kind_of_channel_is_told_from_the_others():
    rng, n = np.random.default_rng(0), 5_000
    lines = np.interp(np.arange(n), np.arange(0, n + 250, 250), rng.normal(size=21))
    columns = {
        "modes": gears(rng, n),
        "skewed": rng.lognormal(0, 1.5, n),
        "walk": rng.normal(size=n).cumsum(),
        "counts": rng.poisson(1, n),
        "rare": rng.random(n) < 0.03,
        "lines": lines.round(3),
    }
    habits = Habits.of(np.stack(list(columns.values()), 1).astype(float), Parameters())

    def having(flags):
        return [name for name, flag in zip(columns, flags, strict=True) if flag]

    assert having(habits.stays) == ["modes"] and not habits.switches[1:4].any()
    assert np.searchsorted(habits.cuts[0], [5, 20, 50]).tolist() == [0, 1, 2]
    assert having(habits.drifts) == ["walk", "lines"]
    assert having(habits.held) == ["rare"] and having(~habits.noisy) == ["lines"]


def test_excursions_are_weighted_by_their_frames():
    assert excursions(np.array([[1, 1, 1, -1, np.nan, 1, 1.0]]).T) == pytest.approx([(9 + 1 + 4) / 6])


def test_few_long_stays_in_each_mode_keep_the_run_length(geared):
    assert len(geared.detect(gears(np.random.default_rng(1), 30_000), after_alarm="restart")) <= 9


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("noise, offset", [(3, 0), (1, 5)])
def test_a_fault_that_is_small_against_the_modes_is_found_and_held(geared, seed, noise, offset):
    late = np.arange(1_500) >= 500
    stream = gears(np.random.default_rng(seed + 2), 1_500, np.where(late, noise, 1)) + offset * late
    assert (
        in_alarm(geared.detect(stream), 1_500)[np.r_[450:500, 560:1_500]].tolist()
        == [False] * 50 + [True] * 940
    )


def test_a_fault_that_shows_in_a_fifth_of_the_frames_has_no_return_until_it_ends(quick):
    rng = np.random.default_rng(0)
    stream = rng.normal(size=2_000)
    stream[300:1_500] += 12 * (rng.random(1_200) < 0.2)
    alarms = scusum.fit(rng.normal(size=3_000), **quick).detect(stream)
    flagged = in_alarm(alarms, 2_000)
    assert flagged[360:1_500].all() and not flagged[1_600:].any()


def test_steady_growth_raises_few_alarms(quick):
    rng = np.random.default_rng(0)
    stream = rng.normal(size=8_000) + np.arange(8_000) / 800
    alarms = scusum.fit(rng.normal(size=3_000), **quick).detect(stream)
    assert 1 <= len(alarms) <= 3 and {alarm.kind for alarm in alarms} == {"change"}
