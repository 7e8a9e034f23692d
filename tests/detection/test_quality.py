"""Small seeded versions of the benchmark."""

import functools

import numpy as np
import pytest

import scusum
from scusum.cusum.grid import first_passages
from scusum.cusum.run_length import lowest_threshold
from scusum.kernels import kernel_pair

LEAD, CUT = 100, 300


@functools.cache
def changes(kernel):
    """(runs, frames, d), whose frame LEAD is the first after the change."""
    (pre, post), rng = kernel_pair(kernel), np.random.default_rng(7)
    before = pre.run(pre.stationary(rng, (150,)), LEAD, rng)
    return np.concatenate([before, post.run(before[-1], CUT, rng)]).transpose(1, 0, 2)


def run_length(detector, data):
    return len(data) / max(len(detector.detect(data, "restart")), 1)


def mean_delay(detector, runs, lead):
    """Runs that raise an alarm in their first `lead` frames do not count."""
    firsts = [min((a.index for a in detector.detect(run, "stop")), default=lead + CUT - 1) for run in runs]
    return np.mean([index - lead + 1 for index in firsts if index >= lead])


def least_delay(kernel, data, arl):
    pre, post = kernel_pair(kernel)

    def ratios(path):
        return post.log_likelihood(path[1:], path[:-1]) - pre.log_likelihood(path[1:], path[:-1])

    b = lowest_threshold(ratios(data), None, len(data) / arl)
    return np.mean(
        [first_passages(ratios(run[LEAD - 1 :]), np.array([0]), b, np.inf, CUT) for run in changes(kernel)]
    )


@pytest.mark.parametrize("kernel", ["paper", "rotation", "bimodal", "coupling", "heavy_tails", "volatility"])
def test_the_delay_is_near_the_limit_at_a_run_length_that_holds(models, frames, kernel):
    detector, fresh = scusum.fit(*models(kernel), arl=1_000), frames(kernel, "pre", 100_000, 9)
    realised, delay = run_length(detector, fresh), mean_delay(detector, changes(kernel)[:, LEAD - 1 :], 1)
    assert realised >= 500
    assert delay <= 1.15 * least_delay(kernel, fresh, min(realised, 2_000)) + 3
    assert detector.metrics["expected_delay"] == pytest.approx(delay, rel=0.2)
    assert not detector.metrics["warnings"]


@pytest.mark.parametrize("with_post", [True, False])
def test_the_default_run_length_holds_within_a_factor_of_three(models, frames, with_post):
    pre, post = models("rotation")
    detector = scusum.fit(pre, post if with_post else None)
    assert 10_000 / 3 < run_length(detector, frames("rotation", "pre", 400_000, 9)) < 30_000


@pytest.mark.parametrize(
    ("kernel", "most"), [("paper", 6), ("rotation", 80), ("bimodal", 100), ("coupling", 130)]
)
def test_normal_data_alone_finds_each_change(models, frames, kernel, most):
    detector = scusum.fit(models(kernel)[0], arl=1_000)
    assert run_length(detector, frames(kernel, "pre", 100_000, 9)) >= 500
    assert mean_delay(detector, changes(kernel)[:60], LEAD) <= most


@pytest.mark.parametrize("with_post", [True, False])
def test_a_slow_ramp_in_a_persistent_channel_is_caught_with_its_direction(autoregression, quick, with_post):
    level = -5 * np.eye(5)[2]
    post = autoregression(20_000, 1, memory=0.95) + level if with_post else None
    detector = scusum.fit(autoregression(20_000, 0, memory=0.95), post, **quick)
    ramp = np.clip((np.arange(600) - 199) / 100, 0, 1)[:, None] * level
    runs = [detector.detect(autoregression(600, 10 + k, memory=0.95) + ramp) for k in range(21)]
    assert np.median([run[0].index - 200 for run in runs]) <= 110
    assert sum(run[0].channels[0] == "2" and run[0].levels.get("2") == "down" for run in runs) >= 18
    assert sum(len(run) == 1 for run in runs) >= 18


@pytest.mark.parametrize("with_post", [True, False])
def test_a_noisier_channel_is_named_first(autoregression, quick, with_post):
    def noisy(count, seed, channel, start):
        data = autoregression(count, seed, d=10)
        data[start:, channel] += 0.8 * np.random.default_rng(seed + 1_000).standard_normal(count - start)
        return data

    detector = scusum.fit(
        autoregression(20_000, 0, d=10), noisy(20_000, 1, 4, 0) if with_post else None, **quick
    )
    channels = [4 if with_post else k % 10 for k in range(40)]
    firsts = [detector.detect(noisy(400, 10 + k, channel, 100))[0] for k, channel in enumerate(channels)]
    assert sum(alarm.channels[0] == str(c) for alarm, c in zip(firsts, channels, strict=True)) >= 36
    assert sum(bool(alarm.levels) for alarm in firsts) <= 4


@pytest.mark.parametrize("memory", [0.5, 0.99])
def test_a_stuck_channel_is_caught_and_named(autoregression, quick, memory):
    detector, data = (
        scusum.fit(autoregression(20_000, 0, memory=memory), **quick),
        autoregression(500, 1, memory=memory),
    )
    data[200:, 3] = data[199, 3]
    (alarm,) = detector.detect(data)
    assert 200 <= alarm.index < 215 and alarm.channels[0] == "3" and alarm.regime == "unknown"


@pytest.mark.parametrize("with_post", [True, False])
def test_a_short_recording_of_slow_channels_keeps_its_run_length(autoregression, quick, with_post):
    """Only one frame in 66 is a new look at the level, so a stream soon passes the highest that was seen."""

    def slow(length, seed):
        return autoregression(length, seed, d=10, memory=0.97)

    realised = []
    for seed in range(3):
        post = slow(1_500, 10 + seed) + 4 * np.eye(10)[0] if with_post else None
        realised.append(run_length(scusum.fit(slow(1_500, seed), post, **quick), slow(100_000, 20 + seed)))
    assert 10_000 / 3 < np.median(realised) < 30_000
