import numpy as np
import pandas as pd
import pytest

import scusum
from scusum import InputError
from scusum.kernels import kernel_pair


@pytest.fixture(scope="module")
def truths(frames):
    def pair(kernel):
        return [
            scusum.train(
                frames(kernel, regime, 3_000), model={"name": "truth", "kernel": kernel, "regime": regime}
            )
            for regime in ("pre", "post")
        ]

    return pair


def likelihood_ratios(kernel, data):
    pre, post = kernel_pair(kernel)
    return post.log_likelihood(data[1:], data[:-1]) - pre.log_likelihood(data[1:], data[:-1])


@pytest.mark.parametrize("kernel", ["bimodal", "coupling", "heavy_tails", "volatility"])
def test_the_drifts_are_half_the_fisher_divergence(truths, frames, kernel):
    detector = scusum.fit(*truths(kernel), b=10, M=None, metric="plain", skip_jumps=False)
    pre, post = kernel_pair(kernel)
    for regime, sign in (("pre", -1), ("post", 1)):
        data = frames(kernel, regime, 50_001)
        half = 0.5 * ((pre.score(data[1:], data[:-1]) - post.score(data[1:], data[:-1])) ** 2).sum(axis=1)
        gap = detector.increments(data) - sign * half
        assert abs(gap.mean()) < 4 * gap.std() / len(gap) ** 0.5 < 0.25 * half.mean()


@pytest.mark.parametrize("kernel", ["rotation", "coupling"])
def test_with_equal_gaussian_noise_the_score_cusum_is_the_likelihood_cusum(truths, frames, kernel):
    data, pair = frames(kernel, "change", 2_000, 3), truths(kernel)
    score = scusum.fit(*pair, b=2, M=None)
    likelihood = scusum.fit(*pair, b=4, M=None, statistic="likelihood")
    np.testing.assert_allclose(likelihood.increments(data), likelihood_ratios(kernel, data), atol=1e-9)
    np.testing.assert_allclose(score.increments(data), likelihood_ratios(kernel, data) / 2, atol=1e-9)
    first, second = (
        [(a.index, a.change_index) for a in one.detect(data, "restart")] for one in (score, likelihood)
    )
    assert first == second and len(first) > 20


def test_plain_increments_are_differences_of_the_papers_score(models, frames):
    (pre, post), data = models("paper"), frames("paper", "change", 300, 1)
    expected = pre.hyvarinen(data[1:], data[:-1]) - post.hyvarinen(data[1:], data[:-1])
    detector = scusum.fit(pre, post, b=1e3, M=600, metric="plain", skip_jumps=False)
    np.testing.assert_allclose(detector.increments(data), expected, rtol=1e-9)


@pytest.mark.parametrize("M", ["auto", None, 0.2])
def test_alarms_and_change_times_follow_from_the_increments(models, frames, M):
    detector, data = scusum.fit(*models("coupling"), arl=200, M=M), frames("coupling", "change", 1_500, 2)
    s, expected, since = detector.increments(data), [], 0
    s = s if detector.M is None else np.clip(s, -detector.M, detector.M)
    for n in range(1, len(s) + 1):
        sums = np.cumsum(s[since:n][::-1])
        if sums.max() >= detector.b:
            expected.append((n, n - int(sums.argmax()), pytest.approx(sums.max())))
            since = n
    assert [(a.index, a.change_index, a.statistic) for a in detector.detect(data, "restart")] == expected
    assert [a.index for a in detector.detect(data, "stop")] == [expected[0][0]]


@pytest.mark.parametrize("with_post", [True, False])
def test_units_and_offsets_change_nothing(frames, quick, with_post):
    def run(scale, shift):
        pre, post, data = (frames("paper", r, 4_000) * scale + shift for r in ("pre", "post", "change"))
        detector = scusum.fit(pre, post if with_post else None, arl=300, **quick)
        # The change is at 2,000. From there on alarms come every few frames, and each takes long to explain.
        return detector.increments(data), [alarm.index for alarm in detector.detect(data[:2_300], "restart")]

    (s, alarms), (scaled_s, scaled_alarms) = run(1, 0), run(np.logspace(-4, 4, 10), 1e6 * np.eye(10)[5])
    np.testing.assert_allclose(scaled_s, s, rtol=1e-3, atol=1e-3)
    assert scaled_alarms == alarms and alarms


def test_checkpoints_pair_by_channel_name_and_across_orders(frames, quick, tmp_path):
    names = [f"c{i}" for i in range(10)]
    pre, post, data = (
        pd.DataFrame(frames("paper", r, 3_000), columns=names) for r in ("pre", "post", "change")
    )
    scusum.train(pre, order=2, **quick).save(tmp_path / "pre.ckpt")
    detectors = [
        scusum.fit(tmp_path / "pre.ckpt", scusum.train(post[columns], model="linear", **quick), b=20, M=5)
        for columns in (names, names[3:] + names[:3])
    ]
    expected = detectors[0].increments(data.to_numpy())
    assert len(expected) == len(data) - 2
    np.testing.assert_allclose(detectors[1].increments(data[names[::-1]]), expected, rtol=1e-3, atol=1e-3)
    with pytest.raises(InputError, match="c9"):
        scusum.fit(tmp_path / "pre.ckpt", post[names[:-1]])
    with pytest.raises(InputError, match="c9"):
        detectors[0].detect(data[names[:-1]])


def test_calibration_data_replaces_what_was_kept(models, frames):
    own = scusum.fit(*models("coupling"), arl=1_000)
    given = scusum.fit(*models("coupling"), arl=1_000, calibration=frames("coupling", "pre", 3_000, 8))
    assert (own.metrics["calibration_pairs"], given.metrics["calibration_pairs"]) == (10_000, 2_999)


def test_fit_warns_of_short_data_and_of_regimes_that_are_the_same(autoregression, quick, caplog):
    detector = scusum.fit(autoregression(1_000, 0), autoregression(1_000, 1), **quick)
    for said in (caplog.text, " ".join(detector.metrics["warnings"])):
        assert "too short for arl=10,000" in said and "cannot be told apart" in said


@pytest.mark.parametrize(
    "settings",
    [{"b": -1}, {"M": 0}, {"arl": 0}, {"arl": float("nan")}, {"metric": "x"}, {"treshold": 3}, {"b": "3"}],
)
def test_bad_settings_are_refused_by_name(autoregression, settings):
    with pytest.raises(InputError, match=next(iter(settings))):
        scusum.fit(autoregression(200, 0), autoregression(200, 1), **settings)
