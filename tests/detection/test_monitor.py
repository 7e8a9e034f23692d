import json
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import scusum
from scusum import InputError
from scusum.scores import fast

THERE_AND_BACK = ("pre", 150), ("loud", 150), ("pre", 300), ("loud", 100)
# Under "restart" a change raises an alarm every few frames, and explaining them is most of the time.
BRIEFLY = ("pre", 150), ("loud", 40), ("pre", 480), ("loud", 30)
flaws = st.tuples(
    st.integers(0, 699),
    st.integers(1, 60),
    st.integers(0, 5),
    st.sampled_from([np.nan, np.inf, 1e30, -1e300, 0.0]),
)


@settings(
    derandomize=True, deadline=None, max_examples=12, database=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)  # fmt: skip
@given(
    seed=st.integers(0, 99),
    cuts=st.sets(st.integers(1, 699), max_size=8),
    flaws=st.lists(flaws, max_size=4),
    mode=st.sampled_from(["track", "restart", "stop"]),
)
def test_frames_chunks_restarts_and_one_batch_give_the_same_alarms(
    detector, regimes, seed, cuts, flaws, mode
):
    data = regimes(seed, *(BRIEFLY if mode == "restart" else THERE_AND_BACK))
    for start, length, channel, value in flaws:
        data[start : start + length, slice(None) if channel == 5 else channel] = value
    expected, stepping = detector.detect(data, mode), detector.monitor(mode)
    assert [alarm for frame in data if (alarm := stepping.update(frame))] == expected
    alarms, state = [], detector.monitor(mode).state_dict()
    for start, stop in pairwise([0, *sorted(cuts), len(data)]):
        monitor = detector.monitor(mode)
        monitor.load_state_dict(json.loads(json.dumps(state)))
        alarms += monitor.extend(data[start:stop])
        state = monitor.state_dict()
    assert alarms == expected
    assert monitor.summary() == stepping.summary()


@pytest.mark.parametrize("statistic", ["hyvarinen", "likelihood"])
def test_the_one_pair_kernel_equals_the_network(statistic, monkeypatch):
    def table(seed, columns):
        rng = np.random.default_rng(seed)
        values = rng.standard_normal((1_500, 4)) * np.exp(seed * rng.standard_normal((1_500, 1)))
        values[1:, 0] += np.cos(2 * values[:-1, 1])
        return pd.DataFrame(values * [1, 5, 0.1, 0], columns=list("abcd"))[list(columns)]

    pre = scusum.train(table(0, "abcd"), order=2, trainer={"max_epochs": 2})
    post = scusum.train(table(1, "cadb"), trainer={"max_epochs": 2})
    assert post.network.student.any() and pre.network.curves.any()
    for network in (pre.network, post.network):
        network.outward.weight += 0.05
    detector, data = scusum.fit(pre, post, b=5, statistic=statistic), table(1, "abcd")[:50]
    batch = detector.increments(data)
    monkeypatch.setattr(fast, "LIVE_PAIRS", 100)
    np.testing.assert_allclose(detector.increments(data), batch, rtol=1e-9, atol=1e-9)


def test_tracking_gives_one_alarm_for_each_change(detector, regimes):
    alarms, after = detector.detect(regimes(1, *THERE_AND_BACK)), detector.regimes[1]
    assert [alarm.regime for alarm in alarms] == [after, "pre", after]
    for alarm, change in zip(alarms, (150, 300, 600), strict=True):
        assert change <= alarm.index < change + (250 if after == "unknown" and change == 300 else 20)
        assert alarm.change_index <= alarm.index
    assert detector.detect(regimes(2, ("pre", 700))) == []


def test_more_noise_in_every_channel_is_seldom_called_twice(detectors, regimes):
    streams = (regimes(seed, ("pre", 150), ("loud", 150)) for seed in range(200, 400))
    counts = np.array([len(detectors["no post"].detect(stream)) for stream in streams])
    assert counts.min() == 1 and (counts > 1).mean() < 0.05


def test_named_regimes_are_told_apart_and_have_their_own_thresholds(detectors, regimes):
    order, detector = ["pre", "fast", "loud", "pre", "loud", "fast", "pre"], detectors["named"]
    alarms = detector.detect(regimes(3, *((name, 200) for name in order)))
    assert [(alarm.regime, alarm.index // 200) for alarm in alarms] == list(
        zip(order[1:], range(1, 7), strict=True)
    )
    assert len({test["b"] for test in detector.metrics["tests"]}) == 6


def test_a_reloaded_detector_is_the_same(detector, regimes, tmp_path):
    detector.save(tmp_path / "detector.pt")
    data = regimes(4, *THERE_AND_BACK)
    for other in (scusum.load(tmp_path / "detector.pt"), detector.to("cpu")):
        assert (other.b, other.M, other.metrics) == (detector.b, detector.M, detector.metrics)
        assert np.array_equal(other.increments(data), detector.increments(data))
        assert other.detect(data) == detector.detect(data)


def test_the_state_does_not_grow(detector, regimes):
    monitor, sizes = detector.monitor("restart"), []
    for seed in range(2):
        monitor.extend(regimes(seed, ("pre", 100), ("loud", 400 + 400 * seed)))
        sizes.append(len(json.dumps(monitor.state_dict())))
    assert monitor.summary()["incidents"] > 0 and sizes[1] < 1.2 * sizes[0]


def test_a_state_of_another_detector_or_a_broken_one_changes_nothing(detectors, regimes):
    monitor = detectors["post"].monitor()
    monitor.extend(regimes(0, ("pre", 100)))
    state = monitor.state_dict()
    others = (
        detectors["linear"].monitor().state_dict(),
        state | {"arrays": {}},
        state | {"version": 99},
        {},
        None,
    )
    for other in others:
        with pytest.raises(InputError):
            monitor.load_state_dict(other)
    assert monitor.state_dict() == state


@pytest.mark.parametrize(
    ("frame", "said"), [(np.zeros((3, 5)), "batch"), (np.zeros(4), "5 values"), (list("abcde"), "numbers")]
)
def test_update_takes_one_frame(detectors, frame, said):
    with pytest.raises(InputError, match=said):
        detectors["post"].monitor().update(frame)


def test_frames_by_name_and_time_stamps_come_through(regimes, quick):
    def table(*parts):
        values = pd.DataFrame(regimes(len(parts), *parts), columns=list("abcde"))
        return values.assign(time=pd.date_range("2024-01-01", periods=len(values), freq="s"))

    detector, data = scusum.fit(table(("pre", 3_000)), **quick), table(("pre", 100), ("loud", 100))
    (expected,) = detector.detect(data)
    assert pd.Timestamp(expected.time) == data.time[expected.index]
    monitor = detector.monitor()
    rows = data[data.columns[::-1]].to_dict("records")
    assert [alarm for row in rows if (alarm := monitor.update(row, row["time"]))] == [expected]
