"""Channels and normals as plants have them, each with a change that must be found and a calm that must not."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import scusum
from scusum import InputError

TRAINED, CALM, FAULTY = 4_000, 6_000, 300


def trend(rng, fault):
    t = np.arange(len(fault))
    return {"wear": 0.004 * t + np.cumsum(rng.normal(0, 0.03, len(t))), "hit": rng.normal(3 * fault)}


def wrapping_counter(rng, fault):
    return {"hit": np.cumsum(rng.poisson(20 + 25 * fault)) % 4096, "other": rng.normal(size=len(fault))}


def shifts(rng, fault):
    hour = np.arange(len(fault)) % 24
    level = np.where((hour >= 6) & (hour < 22), 50.0, 20.0) - 6 * fault
    return {"time": pd.date_range("2024-01-01", periods=len(hour), freq="h"), "hit": rng.normal(level)}


def cycle_without_stamps(rng, fault):
    return {"hit": rng.normal((10 - 5 * fault) * np.sin(2 * np.pi * np.arange(len(fault)) / 57.3))}


def set_point(rng, fault):
    n = len(fault)
    wanted = np.repeat(rng.uniform(10, np.where(np.arange(n // 50 + 1) < TRAINED // 50, 40, 50)), 50)[:n]
    return {"wanted": wanted, "hit": lfilter([0.3], [1, -0.7], wanted - 5 * fault + rng.normal(size=n))}


def heater(rng, fault):
    on = np.repeat(np.arange(len(fault)) % 2, rng.integers(10, 30, len(fault)))[: len(fault)]
    return {"hit": on * rng.normal(500 - 60 * fault, 10)}


def rare_errors(rng, fault):
    return {"hit": rng.poisson(0.03 + 0.3 * fault) * 1.0, "other": rng.normal(size=len(fault))}


def slow_logger(rng, fault):
    logged = np.arange(len(fault)) % 6 == 0
    return {"hit": np.where(logged, rng.normal(4 * fault), np.nan), "other": rng.normal(size=len(fault))}


def recipe(rng, fault):
    usual, odd = rng.choice(["mix", "heat", "pack"], len(fault)), rng.random(len(fault)) < 0.3 * fault
    return {"other": rng.normal(size=len(fault)), "hit": np.where(odd, "purge", usual)}


def idle_pump(rng, fault):
    return {"other": rng.normal(size=len(fault)), "hit": 0.25 + fault}


def rounded_later(rng, fault):
    flow = lfilter([0.44], [1, -0.9], rng.normal(size=len(fault)))
    exact = pd.DataFrame({"other": flow, "hit": rng.normal(flow + 1.5 * fault, 0.01), "fixed": 1.2345})
    return pd.concat([exact[:TRAINED], exact[TRAINED:].round(1)])


CASES = {
    trend: ("Trends: 'wear'", {}),
    wrapping_counter: ("Counters: 'hit'", {}),
    shifts: ("A daily cycle: 'hit'", {}),
    cycle_without_stamps: ("A cycle of 57.3 frames", {}),
    set_point: ("Context: 'wanted'", {"context": ["wanted"]}),
    heater: ("Several modes: 'hit'", {}),
    rare_errors: ("", {}),
    slow_logger: ("Logged less often: 'hit'", {}),
    recipe: ("Categories: 'hit'", {"categories": ["hit"]}),
    idle_pump: ("Constant: 'hit'", {}),
    rounded_later: ("Constant: 'fixed'", {}),
}


def tables(case):
    """Training data, and the stream that follows it, whose fault starts at frame CALM."""
    fault = (np.arange(TRAINED + CALM + FAULTY) >= TRAINED + CALM) * 1.0
    table = pd.DataFrame(case(np.random.default_rng(0), fault))
    return table[:TRAINED], table[TRAINED:]


def delay(detector, stream):
    onsets = [alarm for alarm in detector.detect(stream) if alarm.kind == "change"]
    assert sum(alarm.index < CALM for alarm in onsets) <= 2
    first = next(alarm for alarm in onsets if alarm.index >= CALM)
    assert "hit" in first.channels[: 1 + ("fixed" in detector.channels)] and "wanted" not in first.channels
    return first.index - CALM + 1


@pytest.mark.parametrize("case", CASES)
def test_the_normal_is_calm_and_the_fault_is_found(case, quick, tmp_path):
    (said, settings), (training, stream) = CASES[case], tables(case)
    scusum.fit(training, **settings, **quick).save(tmp_path / "detector.pt")
    detector = scusum.load(tmp_path / "detector.pt")
    findings = " ".join(detector.metrics["findings"])
    assert (said in findings) if said else ("Counters" not in findings and "Constant" not in findings), (
        findings
    )
    assert delay(detector, stream) <= (100 if case is rare_errors else 40)
    assert len(detector.detect(stream[:CALM], "restart")) <= 4

    first, rest = detector.monitor(), detector.monitor()
    alarms = first.extend(stream[: CALM - 77])
    rest.load_state_dict(json.loads(json.dumps(first.state_dict(), allow_nan=False)))
    rows = stream[CALM - 77 :].to_dict("records")
    assert alarms + [
        alarm for row in rows if (alarm := rest.update(row, row.get("time")))
    ] == detector.detect(stream)


@pytest.mark.parametrize("case", [trend, wrapping_counter, heater, rare_errors, recipe])
def test_recordings_of_the_fault_do_no_harm(case, quick):
    settings, (training, stream) = CASES[case][1] | quick, tables(case)
    faulty = pd.DataFrame(case(np.random.default_rng(1), np.ones(2_000)))
    with_post = scusum.fit(training, faulty, **settings)
    assert delay(with_post, stream) <= delay(scusum.fit(training, **settings), stream) + 3
    assert {alarm.regime for alarm in with_post.detect(stream)} <= {"pre", "post"}


def test_fixed_regimes_are_not_trusted_where_no_channel_has_a_density(quick):
    rng = np.random.default_rng(12)  # here their estimated delay would win

    def leaks(n, chance):
        return (rng.random(n) < chance) * rng.exponential(3, n)

    detector = scusum.fit(leaks(4_000, 0.02), leaks(4_000, 0.1), **quick)
    assert "any change raises the alarm" in " ".join(detector.metrics["findings"])
    assert len(detector.detect(leaks(50_000, 0.02), "restart")) <= 5
    assert detector.detect(leaks(1_000, 0.1))[0].regime == "post"


def test_switches_between_modes_keep_the_run_length(quick):
    rng = np.random.default_rng(4)
    mode = np.repeat(np.cumsum(rng.integers(1, 3, 1_000)) % 3, rng.integers(100, 500, 1_000))[:205_000]
    frames = rng.normal(np.array([[0, 0], [8, 5], [25, 20]])[mode], np.array([[0.2], [1], [2]])[mode])
    assert len(scusum.fit(frames[:5_000], **quick).detect(frames[5_000:], "restart")) <= 2 * 20


def test_a_normal_that_moves_still_gets_the_names_of_its_faults(quick):
    def recording(seed, *stretches):
        fault = np.concatenate([np.full(n, size) for n, size in stretches])
        return pd.DataFrame(trend(np.random.default_rng(seed), fault))

    faults = {"high": recording(1, (1_500, 2.0)), "low": recording(2, (1_500, -2.0))}
    detector = scusum.fit(recording(0, (TRAINED, 0)), faults, adapt=True, **quick)
    alarms = detector.detect(recording(3, (200, 0), (200, -2.0), (200, 0), (200, 2.0)))
    assert [(alarm.regime, alarm.index // 200) for alarm in alarms] == [("low", 1), ("pre", 2), ("high", 3)]


def test_a_steady_channel_that_creeps_is_not_followed(quick):
    rng = np.random.default_rng(0)
    detector, stream = scusum.fit(rng.normal(size=(5_000, 2)), **quick), rng.normal(size=(2_500, 2))
    stream[:, 1] -= np.arange(2_500) / 2_000
    assert detector.detect(stream)[0].channels[0] == "1"


def test_a_checkpoint_remembers_that_its_channel_is_a_counter(quick, tmp_path, cli, kit):
    training, stream = tables(wrapping_counter)
    training.to_csv("normal.csv", index=False)
    assert "Counters: 'hit'" in cli("fit", "pre=normal.csv", "out=first", *kit.quick).out
    assert delay(scusum.fit("first/pre/best.ckpt"), stream) <= 10


def test_arl_and_settle_may_be_durations(quick):
    training = tables(shifts)[0]
    metrics = scusum.fit(training, arl="30d", settle="48h", **quick).metrics
    assert (metrics["arl"], metrics["settle"]) == (720, 48)
    for data, arl, said in (
        (training[["hit"]], "30d", "no time stamps"),
        (training, "3 fortnights", "90min"),
    ):
        with pytest.raises(InputError, match=said):
            scusum.fit(data, arl=arl)
