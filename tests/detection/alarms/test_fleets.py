import json

import numpy as np
import pandas as pd
import pytest

import scusum

CHANNELS, LEVELS = ["pressure", "flow", "temp", "vibration"], np.array([4.0, 20.0, 60.0, 1.0])
OFFSETS = np.random.default_rng(0).normal(0, 0.2, (12, 4)) * LEVELS
GAINS = np.resize([0.6, 1.0, 1.6], 12)


@pytest.fixture(scope="module")
def fleet(pump):
    def table(machines, frames, seed, leaking=(), start=400, differ=True):
        parts = []
        for k in machines:
            one = pump(frames, [seed, k], (start, None, {"pressure": -0.6 * (k in leaking)}))
            if differ:
                one[CHANNELS] = LEVELS + OFFSETS[k] + GAINS[k] * (one[CHANNELS] - LEVELS)
            parts.append(one.assign(machine=f"pump-{k}"))
        return pd.concat(parts).sort_values("time", kind="stable").reset_index(drop=True)

    return table


@pytest.fixture(scope="module")
def shared(fleet, fit):
    return fit(fleet(range(8), 600, 0), group="machine")


def test_every_lasting_leak_is_found_and_held_in_its_machines_own_units(shared, fleet, tmp_path, caplog):
    shared.save(tmp_path / "detector.pt")
    detector, leaking = scusum.load(tmp_path / "detector.pt"), (0, 5, 9, 11)
    alarms = detector.detect(fleet(range(12), 900, 1, leaking), group="machine")
    assert detector.machines == [f"pump-{k}" for k in range(8)]
    assert sorted(alarm.source for alarm in alarms) == sorted(f"pump-{k}" for k in leaking)
    assert [alarm.index for alarm in alarms] == sorted(alarm.index for alarm in alarms)
    for alarm in alarms:
        k, evidence = int(alarm.source[5:]), alarm.evidence[0]
        assert 400 <= alarm.index < 412 and evidence["expected"] == pytest.approx(4 + OFFSETS[k, 0], abs=0.06)
        assert evidence["expected"] - evidence["observed"] == pytest.approx(0.6 * GAINS[k], rel=0.35)
    assert "pump-9: is none of the machines" in caplog.text and "pump-7" not in caplog.text


def test_a_new_machine_learns_the_same_baseline_across_a_restart(shared, fleet):
    data = fleet([9], 450, 1, [9]).drop(columns="machine")
    first, second = shared.monitor(source="pump-9"), shared.monitor()
    first.extend(data[:70])
    assert first.learning and first.summary()["unwatched"][0]["to"] is None
    second.load_state_dict(json.loads(json.dumps(first.state_dict(), allow_nan=False)))
    alarms = list(filter(None, map(second.update, data[70:].to_dict("records"))))
    assert len(alarms) == 1 and alarms == shared.detect(data, source="pump-9")
    (stretch,) = second.summary()["unwatched"]
    assert (second.summary()["baseline"], stretch["from"], stretch["to"]) == ("learned", 0, 199)


def test_a_learned_baseline_is_carried_over_to_a_refit(shared, fleet, fit):
    data, old = fleet([11], 700, 1, [11], start=600).drop(columns="machine"), shared.monitor(source="pump-11")
    old.extend(data[:450])
    new = fit(fleet([1, 2, 4, 5], 600, 2), group="machine").monitor()
    new.carry_over(old)
    assert not new.learning and [alarm.index // 10 for alarm in new.extend(data[450:])] == [60]


def test_a_machine_whose_rows_end_is_silent(shared, fleet):
    data = fleet([0, 1], 200, 1)
    (alarm,) = shared.detect(
        data[(data.machine == "pump-0") | (data.index < 200)], group="machine", notices=True
    )
    assert (alarm.kind, alarm.source, alarm.index) == ("silent", "pump-1", 99)


def test_with_post_the_baselines_come_from_the_normal_data(fleet, fit):
    post = fleet([0, 1, 2, 10], 600, 3, range(12), start=0)
    detector = fit(fleet(range(6), 500, 0), post, group="machine", b=16, M=4)
    assert any("'pump-10'; left out" in line for line in detector.metrics["findings"])
    alarms = detector.detect(fleet([3, 4, 9], 600, 1, [4, 9]), group="machine")
    assert sorted((alarm.source, alarm.regime, alarm.index // 10) for alarm in alarms) == [
        ("pump-4", "post", 40), ("pump-9", "post", 40),
    ]  # fmt: skip


def test_groups_that_are_alike_share_one_baseline(fleet, fit):
    detector = fit(fleet(range(5), 400, 0, differ=False), group="machine")
    assert detector.machines == [] and not detector.monitor(source="new").learning
    assert "alike" in detector.metrics["findings"][0]
