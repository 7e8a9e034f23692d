import numpy as np
import pytest

import scusum
from scusum import InputError, Trajectory

CHANGE = ("pre", 300), ("loud", 200)


@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf, 1e30, -1e300, 12.0])
@pytest.mark.parametrize("channels", [2, slice(None)])
def test_a_bad_frame_raises_no_alarm_and_shifts_no_index(detector, regimes, value, channels):
    data = regimes(5, *CHANGE)
    (clean,) = detector.detect(data)
    data[[0, 100, 200], channels] = value
    (alarm,) = detector.detect(data)
    assert alarm.index == clean.index
    assert np.isfinite(detector.increments(data)).all()


def test_truncation_alone_withstands_a_wild_frame(regimes, quick):
    detector = scusum.fit(regimes(0, ("pre", 3_000)), regimes(1, ("loud", 3_000)), skip_jumps=False, **quick)
    data = regimes(5, *CHANGE)
    data[100] = 1e30
    assert 300 <= detector.detect(data)[0].index < 320


def test_the_summary_counts_what_was_skipped(detectors, regimes):
    data, monitor = regimes(5, ("pre", 300)), detectors["post"].monitor()
    data[50:60], data[100, 1], data[150] = np.nan, np.inf, 1e30
    monitor.extend(Trajectory(data, list("01234"), named=False, breaks=np.array([250])))
    expected = {
        "frames": 300,
        "regime": "pre",
        "scored_pairs": 299 - 11 - 2 - 2 - 1,
        "partly_scored_pairs": 2,
        "skipped_for_missing_values": 11,
        "skipped_for_jumps": 2,
        "skipped_for_gaps_in_time": 1,
        "missing_values": {"0": 10, "1": 11, "2": 10, "3": 10, "4": 10},
    }
    assert {name: monitor.summary()[name] for name in expected} == expected


def test_monitoring_goes_on_without_a_lost_channel_and_says_so(detector, regimes, caplog):
    data = regimes(6, ("pre", 1_000), ("loud", 200))
    data[100:, 1] = np.nan
    (alarm,) = detector.detect(data)
    assert 1_000 <= alarm.index < 1_030 and alarm.channels[0] != "1"
    assert "'1' had no value" in caplog.text and "goes on" in caplog.text


def test_a_blind_detector_says_so(detectors, regimes, caplog):
    data = regimes(6, *CHANGE)
    data[100:] = np.nan
    assert detectors["post"].detect(data) == []
    assert "NO CHANGE CAN BE DETECTED" in caplog.text


def test_wild_and_missing_training_frames_do_not_spoil_the_model(regimes):
    data, fresh = regimes(0, ("pre", 21_000)), regimes(1, ("pre", 500))
    rng = np.random.default_rng(0)
    for value in (1e30, -1e6, 50.0, np.nan, np.inf):
        data[rng.integers(len(data), size=6), rng.integers(5, size=6)] = value
    model, truth = scusum.train(data, trainer={"max_epochs": 2}), (0.8 * fresh[:-1] - fresh[1:]) / 0.36
    assert ((model.score(fresh[1:], fresh[:-1]) - truth) ** 2).mean() < 0.005 * (truth**2).mean()
    for post in (None, regimes(2, ("loud", 21_000))):
        assert (
            300
            <= scusum.fit(model, post, trainer={"max_epochs": 0}).detect(regimes(5, *CHANGE))[0].index
            < 320
        )


AWKWARD = {
    "constant": lambda data: np.c_[data, np.full(len(data), 7.0), np.zeros(len(data))],
    "duplicated": lambda data: np.c_[data, data[:, 0]],
    "collinear": lambda data: np.c_[data, data[:, 0] - 2 * data[:, 1]],
    "quantised": np.round,
    "mostly zero": lambda data: np.c_[data, np.random.default_rng(0).random(len(data)) < 0.02],
    "one channel": lambda data: data[:, :1],
}


@pytest.mark.parametrize("kind", AWKWARD)
@pytest.mark.parametrize("with_post", [True, False])
def test_awkward_channels_train_and_detect(regimes, kind, with_post):
    pre, post, data = (
        AWKWARD[kind](regimes(seed, *parts))
        for seed, parts in enumerate([[("pre", 3_000)], [("loud", 3_000)], CHANGE])
    )
    detector = scusum.fit(pre, post if with_post else None, trainer={"max_epochs": 2})
    assert 300 <= detector.detect(data)[0].index < 360


@pytest.mark.parametrize(("count", "d"), [(150, 5), (100, 150)])
@pytest.mark.parametrize("with_post", [True, False])
def test_short_and_wide_data_train_with_a_warning(autoregression, caplog, count, d, with_post):
    post = autoregression(count, 1, d, noise=3.0) if with_post else None
    detector = scusum.fit(autoregression(count, 0, d), post, arl=1_000, trainer={"max_epochs": 2})
    data = np.concatenate([autoregression(100, 2, d), autoregression(100, 3, d, noise=3.0)])
    assert 100 <= detector.detect(data)[0].index < 130
    assert "too short" in caplog.text and ("fewer than" in caplog.text) == (d > count)


def test_data_that_never_moves_is_refused():
    with pytest.raises(InputError, match="every channel is constant"):
        scusum.train(np.ones((500, 3)))


def test_with_a_far_lag_a_gap_spoils_only_the_pairs_that_use_it(frames, quick):
    detector = scusum.fit(frames("echo", "pre", 6_000), frames("echo", "post", 6_000), b=5, M=1, **quick)
    data, monitor = frames("echo", "pre", 100, 1), detector.monitor()
    assert detector.models["pre"].lags == [1, 7]
    data[50] = np.nan
    monitor.extend(data)
    assert monitor.summary()["skipped_for_missing_values"] == 3
    assert np.flatnonzero(detector.increments(data)[6:] == 0).tolist() == [43, 44, 50]
