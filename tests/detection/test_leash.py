"""Without post, a fault never becomes normal by itself, and what is normal raises no alarm."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import scusum
from benchmarks.monitoring.grid import in_alarm
from scusum.report.summaries import calibration_text


def wandering(rng, n):
    slow = lfilter([0.06], [1, -0.998], rng.normal(size=n + 3_000))[3_000:]
    return np.c_[slow + 0.2 * rng.normal(size=n), rng.normal(size=n)]


def kinds(alarms):
    return [alarm.kind for alarm in alarms]


@pytest.fixture(scope="module")
def white(quick):
    return scusum.fit(np.random.default_rng(0).normal(size=(4_000, 2)), **quick)


@pytest.fixture(scope="module")
def drifting(quick):
    frames = wandering(np.random.default_rng(1), 10_000)
    return scusum.fit(frames[:4_000], **quick), frames[4_000:]


def test_a_leak_under_a_sawtooth_is_found_and_held(quick):
    rng = np.random.default_rng(0)
    heap = 500 + np.cumsum(rng.gamma(4, 1.25, 9_000)) % 230 + 0.3 * np.maximum(np.arange(9_000) - 4_000, 0)
    alarms = scusum.fit(heap[:3_500], **quick).detect(heap[3_500:])
    assert 500 <= alarms[0].index < 900 and in_alarm(alarms, 5_500)[1_200:].all()


def test_a_compressor_that_never_starts_again_stays_in_alarm(quick):
    rng = np.random.default_rng(0)
    on = np.repeat(np.arange(400) % 2, rng.integers(12, 36, 400))[:8_000] * (np.arange(8_000) < 3_500)
    watts = rng.normal(2 + 100 * on, 0.2 + 3 * on)
    alarms = scusum.fit(watts[:3_000], **quick).detect(watts[3_000:])
    assert kinds(alarms) == ["change"] and 500 <= alarms[0].index < 650


@pytest.mark.parametrize("start", [0, 550])
def test_a_fault_at_the_start_or_in_a_gap_is_no_baseline(drifting, start):
    detector, stream = drifting[0], drifting[1][:1_500].copy()
    stream[start:1_000, 0] += 14
    stream[500 : 600 * bool(start)] = np.nan
    change, back = detector.detect(stream)
    assert 0 <= change.index - 600 * bool(start) < 10 and change.channels[0] == "0"
    assert back.kind == "return" and 1_000 <= back.index < 1_100


@pytest.mark.parametrize("fault", [lambda t: -3_000 * (1 - np.exp(-t / 300)), lambda t: t / 100])
def test_a_change_that_is_far_out_or_growing_never_settles(drifting, fault):
    detector, stream = drifting[0], drifting[1].copy()
    stream[:, 0] += fault(np.maximum(np.arange(len(stream)) - 200, 0))
    alarms = detector.detect(stream)
    assert in_alarm(alarms, len(stream))[1_200:].all() and kinds(alarms).count("change") <= 3


def test_a_steady_modest_change_settles_and_its_end_settles_at_once(white):
    stream = np.random.default_rng(2).normal(size=(4_000, 2))
    stream[100:3_500, 0] += 3
    alarms = white.detect(stream)
    assert kinds(alarms) == ["change", "settled", "change", "settled"]
    assert alarms[1].index - alarms[0].index >= white.metrics["settle"]
    assert alarms[3].index < 3_600


def test_the_twentieth_fault_is_found_as_soon_as_the_first(white):
    rng = np.random.default_rng(3)
    period = rng.normal(size=(300, 2))
    period[200:260, 1] += 2.5
    onsets = [alarm.index for alarm in white.detect(np.tile(period, (20, 1))) if alarm.kind == "change"]
    assert len(onsets) == 20 and np.ptp(np.array(onsets) % 300) <= 2


def test_the_distance_stays_high_and_grows_with_the_change(white):
    def distance(shift):
        stream = np.random.default_rng(4).normal(size=(600, 2))
        stream[300:, 0] += shift
        return white.trace(stream)["distance"]

    small, large = distance(3), distance(30)
    assert small[:300].max() < 1.1 and small[330:].min() > 1 and large[330:].min() > 3 * small[330:].max() / 2


def office(days, late=0, weekends=1.0, seed=0):
    """A load that is high by day, every half hour from a Monday on. From day 20 on, people come `late` hours."""
    t = np.arange(48 * days)
    hour = (t / 2 - late * (t >= 48 * 20)) % 24
    busy = np.interp(hour, [7, 8, 17, 18], [0, 1, 1, 0]) * np.where(t // 48 % 7 > 4, weekends, 1)
    load = np.random.default_rng(seed).normal(20 + 60 * busy, 2)
    return pd.DataFrame({"time": pd.date_range("2024-01-01", periods=len(t), freq="30min"), "load": load})


def test_a_clock_that_moves_by_an_hour_is_no_fault(quick):
    table = office(40, late=1)
    detector = scusum.fit(table[: 48 * 14], **quick)
    assert detector.detect(table[48 * 14 :]) == []
    assert detector.detect(office(40, late=4)[48 * 14 :])


def test_weekends_that_training_missed_are_picked_up_but_hide_no_other_fault(quick):
    table = office(56, weekends=0.0)
    detector = scusum.fit(table[: 48 * 5], **quick)
    days = {5 + alarm.index // 48 for alarm in detector.detect(table[48 * 5 :]) if alarm.kind == "change"}
    assert 5 in days and max(days) < 21
    table.loc[48 * 44 : 48 * 45, "load"] = 20.0  # a Wednesday
    table.loc[48 * 54 + 20 :, "load"] += 400  # and in a weekend
    later = {5 + alarm.index // 48 for alarm in detector.detect(table[48 * 5 :]) if alarm.kind == "change"}
    assert {44, 54} <= later


def test_an_incident_in_training_is_named_and_not_learned(quick):
    rng = np.random.default_rng(5)
    training, stream = rng.normal(size=(3_000, 2)), rng.normal(size=(600, 2))
    training[1_000:1_070, 1] -= 5
    stream[300:370, 1] -= 5
    detector = scusum.fit(training, **quick)
    (line,) = detector.metrics["findings"]
    assert line.startswith("An incident: '1' in frames 99")
    assert 300 <= detector.detect(stream)[0].index < 308


@pytest.mark.parametrize(
    "training",
    [
        np.tile([5.0, 10, 2], (500, 1)),
        np.r_[np.zeros(350), 1.5 + np.sin(np.arange(100)) / 2, np.zeros(350)][:, None],
    ],
)
def test_data_that_hardly_moves_is_watched(training, quick):
    stream = np.tile(training[0], (300, 1))
    stream[[40, 90], 0] += 1
    stream[200:, 0] += 20
    (alarm,) = scusum.fit(training, **quick).detect(stream)
    assert 200 <= alarm.index < 210


@pytest.mark.parametrize("guard", [True, False])
def test_one_frame_raises_an_alarm_only_without_the_guard(quick, guard):
    rng = np.random.default_rng(6)
    detector, stream = scusum.fit(rng.gamma(4, 1, 4_000), guard=guard, **quick), rng.gamma(4, 1, 500)
    stream[300] = 40
    assert [alarm.index for alarm in detector.detect(stream) if alarm.kind == "change"] == [300] * (not guard)


@pytest.mark.parametrize("draw", ["standard_normal", "lognormal"])
def test_the_run_length_holds_and_lies_in_the_measured_interval(quick, draw):
    frames = getattr(np.random.default_rng(7), draw)(size=(66_000, 3))
    detector = scusum.fit(frames[:6_000], arl=1_000, **quick)
    realised, metrics = 60_000 / len(detector.detect(frames[6_000:], "restart")), detector.metrics
    assert 500 < realised < 2_000 and metrics["arl_interval"][0] < realised < metrics["arl_interval"][1]
    assert metrics["false_alarms"] > 0 and metrics["measured_frames"] == 5_999


def test_fit_says_when_it_cannot_tell_and_answers_a_duration_with_one(white, quick):
    assert "too little data to tell" in calibration_text(white.metrics)
    short = scusum.fit(np.random.default_rng(0).normal(size=76), **quick)
    assert "too short to tell" in calibration_text(short.metrics)
    text = calibration_text(scusum.fit(office(14), arl="30d", **quick).metrics)
    assert "Time between false alarms" in text and "30 days were asked for" in text


def test_each_step_of_a_level_that_never_comes_home_is_one_alarm(white):
    stream = np.random.default_rng(2).normal(size=(2_400, 2))
    stream[:, 0] += np.repeat([0, 3, 4.5, 6], 600)
    assert [(alarm.kind, alarm.index // 100) for alarm in white.detect(stream)] == [
        ("change", 6), ("change", 12), ("change", 18),
    ]  # fmt: skip


def test_a_short_fault_is_found_each_time_during_a_long_one(white):
    stream, starts = np.random.default_rng(3).normal(size=(1_700, 2)), range(500, 1_600, 200)
    stream[200:, 0] += 15
    for start in starts:
        stream[start : start + 20, 1] += 10
    first, *further = white.detect(stream)
    assert first.channels[0] == "0"
    assert [(alarm.index // 10 * 10, alarm.channels[0]) for alarm in further] == [(s, "1") for s in starts]


def test_a_new_rhythm_of_the_same_size_is_found_among_rests_and_bursts(quick):
    rng, t = np.random.default_rng(4), np.arange(5_000)
    phase = np.cumsum(np.where((t >= 4_200) & (t < 4_700), 0.55, 0.12) + 0.01 * rng.normal(size=len(t)))
    noise = (0.1 + 1.5 * (np.cos(phase) > 0.97) * (t < 4_200))[:, None] * rng.normal(size=(len(t), 2))
    frames = (np.c_[np.sin(phase), np.cos(phase)] + noise) * np.where(t % 1_000 < 200, 0.02, 1)[:, None]
    alarms = scusum.fit(frames[:3_000], **quick).detect(frames[3_000:4_700])
    assert kinds(alarms) == ["change"] and 1_200 <= alarms[0].index < 1_330


def test_a_channel_that_was_accepted_does_not_upset_the_models_of_the_others(quick):
    frames = lfilter([1], [1, -0.5], np.random.default_rng(5).normal(size=(12_000, 3)), axis=0)
    detector, later = scusum.fit(frames[:3_000], arl=100_000, **quick), []
    for stream in np.split(frames[3_000:], 6):
        monitor, stream = detector.monitor(), stream - np.outer(np.arange(1_500) >= 200, [0, 6, 0])
        assert kinds(monitor.extend(stream[:300])) == ["change"]
        monitor.accept()
        later += monitor.extend(stream[300:])
    assert kinds(later).count("change") <= 1
