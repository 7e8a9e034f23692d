import json
import pickle
from dataclasses import asdict

import numpy as np
import pandas as pd
import pytest

from scusum.detection.alarms.wording import figures, when


def test_an_alarm_says_what_happened_and_how_much(either, pump):
    severities = []
    for leak in (0.6, 6, 60):
        data = pump(400, 2, (100, 250, {"pressure": -leak}))
        change, back = either.detect(data)
        (evidence,) = change.evidence
        assert change.channels[0] == "pressure"
        assert (change.incident, back.incident, back.kind) == (1, 1, "return")
        assert (evidence["channel"], evidence["cause"], evidence["share"]) == ("pressure", "level", 1)
        assert evidence["expected"] == pytest.approx(4, abs=0.02)
        assert evidence["observed"] == pytest.approx(4 - leak, abs=0.2)
        assert back.evidence[0]["observed"] == pytest.approx(4, abs=0.2) and "back to normal" in back.message
        for alarm in (change, back):
            assert pd.Timestamp(alarm.change_time) == data.time[alarm.change_index]
            json.dumps(asdict(alarm), allow_nan=False)
        assert (
            change.message.startswith("pressure is ")
            and "was expected, since 2024-03-01 01:4" in change.message
        )
        severities.append(change.severity)
    assert severities[0] >= 1 and severities[1] > 4 * severities[0] and severities[2] > 8 * severities[1]


@pytest.mark.parametrize(
    ("moves", "channels", "cause"),
    [
        ({"vibration": lambda values: 1 + 4 * (values - 1)}, ["vibration"], "noise"),
        ({"temp": lambda values: values[0]}, ["temp"], "stuck"),
        ({"flow": lambda values: 40 - values}, ["flow", "pressure"], "relation"),
    ],
)
def test_the_cause_is_named(plain, pump, moves, channels, cause):
    leads = [plain.detect(pump(700, seed, (100, None, moves)))[0].evidence[0] for seed in range(10)]
    assert sum(lead["channel"] in channels and lead["cause"] == cause for lead in leads) >= 7


def test_a_further_change_shares_its_incident_and_the_next_has_another(plain, pump):
    faults = (100, 400, {"pressure": -1}), (250, 400, {"temp": 10}), (600, 700, {"flow": 5})
    alarms = plain.detect(pump(800, 3, *faults))
    assert [(alarm.incident, alarm.kind) for alarm in alarms] == [
        (1, "change"), (1, "change"), (1, "return"), (2, "change"), (2, "return"),
    ]  # fmt: skip
    assert alarms[1].evidence[0]["channel"] == "temp"


def test_what_is_expected_follows_the_cycle_and_a_category_is_counted(pump, fit):
    def plant(frames, seed, *faults, rare=0.1, start=0):
        table = pump(frames, seed, *faults, start=start)
        table["time"] = pd.Timestamp("2024-03-01") + 15 * (table.time - pd.Timestamp("2024-03-01"))
        table["temp"] += 10 * np.sin(2 * np.pi * (start + np.arange(frames)) / 96)
        return table.assign(mode=np.where(np.random.default_rng(seed).random(frames) < rare, "flush", "run"))

    detector = fit(plant(1_920, 0), categories=["mode"])
    data, monitor = plant(200, 1, (118, None, {"temp": -8}), start=1_920), detector.monitor()
    (alarm,), trace = monitor.advance(detector.streams(data)[0], band=True)
    cycle = 60 + 10 * np.sin(2 * np.pi * np.arange(200) / 96)
    assert alarm.evidence[0]["expected"] == pytest.approx(cycle[alarm.index], abs=1)
    assert alarm.evidence[0]["observed"] == pytest.approx(cycle[alarm.index] - 8, abs=2.5)
    observed, expected, low, high = (part[:, 2] for part in trace.band)
    assert np.abs(expected - cycle)[:118].mean() < 0.5 and monitor.band().expected[2] == expected[-1]
    assert ((low < observed) & (observed < high))[:118].mean() > 0.97 and (observed < low)[118:].mean() > 0.9
    evidence = detector.detect(plant(300, 2, rare=0.8, start=1_920))[0].evidence[0]
    assert (evidence["channel"], evidence["cause"]) == ("mode", "frequency")
    assert evidence["expected"] == pytest.approx(0.1, abs=0.05) and evidence["observed"] > 0.6


def test_update_reads_the_time_of_a_row_and_a_used_monitor_is_pickled(either, pump):
    data = pump(500, 4, (100, 300, {"pressure": -0.6})).drop(range(50, 60))
    monitor, alarms = either.monitor(), []
    for k, row in enumerate(data.to_dict("records")):
        monitor = pickle.loads(pickle.dumps(monitor)) if k == 200 else monitor
        alarms += filter(None, [monitor.update(row)])
    assert len(alarms) == 2 and alarms == pickle.loads(pickle.dumps(either)).detect(data)
    assert monitor.time == "2024-03-01T08:19:00" and monitor.summary()["skipped_for_gaps_in_time"] == 1


def test_calm_monitors_share_an_incident_that_stays_empty(plain, pump):
    monitor = plain.monitor()
    assert monitor.extend(pump(400, 2, (100, 250, {"pressure": -1})))
    shared = monitor._stream.state.watch.incident
    assert shared is plain.monitor()._stream.state.watch.incident and not any(map(np.any, shared))


def test_figures_show_their_difference():
    assert figures(101325.2, 101325.9) == ("101325.20", "101325.90")
    assert figures(0.3, 40) == ("0.30", "40") and figures(0, 0) == ("0", "0")
    assert [when(7, time) for time in (None, 2.5, "2024-03-01T10:00:00", "2024-03-01T10:00:00.5")] == [
        "frame 7", "time 2.5", "2024-03-01 10:00", "2024-03-01 10:00:00.5",
    ]  # fmt: skip
