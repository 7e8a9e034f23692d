import json

import numpy as np
import pytest

from scusum import InputError

LEAK, DROP, HOT = {"pressure": -0.6, "flow": 3}, {"pressure": -0.6}, {"temp": 6}
BEARING = {"vibration": lambda values: 1 + 5 * (values - 1)}


@pytest.fixture
def live(pump):
    """The alarms of a monitor's next frames, with a fault from their frame 50 to 200."""

    def alarms(monitor, moves, *others, frames=300):
        return monitor.extend(pump(frames, monitor.index, (50, 200, moves), *others, start=monitor.index))

    return alarms


def regimes(alarms):
    return [alarm.regime for alarm in alarms]


def times(moves, size):
    return {name: size * move for name, move in moves.items()}


def test_named_faults_are_recognised_from_one_example_and_others_are_not(plain, live):
    monitor = plain.monitor()
    for name, moves in (("leak", LEAK), ("bearing", BEARING)):
        monitor.name(live(monitor, moves)[0].incident, name)
    faults = LEAK, BEARING, times(LEAK, 5), DROP, times(LEAK, -1), HOT, {"vibration": 0.4}
    assert [regimes(live(monitor, moves)) for moves in faults] == [
        [name, "pre"] for name in ["leak", "bearing", "leak", *["unknown"] * 4]
    ]
    assert monitor.summary()["known"] == {"leak": 1, "bearing": 1}


def test_with_post_a_name_or_a_dismissal_holds_too(with_post, live):
    monitor = with_post.monitor()
    first = live(monitor, DROP)[0]
    monitor.name(first.incident, "leak")
    assert regimes(live(monitor, DROP)) == ["leak", "pre"]
    monitor.dismiss(first.incident)
    assert live(monitor, DROP) == [] and regimes(live(monitor, times(DROP, 4))) == ["post", "pre"]


def test_a_named_fault_does_not_settle(pump, fit):
    detector, data = fit(pump(2_000, 0), arl=2_000), pump(600, 1, (50, None, {"temp": 6}))
    assert detector.detect(data)[-1].kind == "settled"
    monitor = detector.monitor()
    monitor.name(monitor.extend(data[:80])[0].incident, "hot")
    assert monitor.extend(data[80:]) == [] and (monitor.regime, monitor.incident) == ("hot", 1)


def test_a_dismissal_stops_its_like_and_hides_nothing_else(plain, pump, live):
    monitor, data = plain.monitor(), pump(300, 0, (50, 200, HOT))
    monitor.dismiss(monitor.extend(data[:60])[0].incident)
    assert monitor.regime == "pre" and monitor.extend(data[60:]) == []
    assert live(monitor, HOT) == [] and monitor.summary()["muted_incidents"] == 1
    for moves in (times(HOT, 3), times(HOT, -1), LEAK):
        assert regimes(live(monitor, moves)) == ["unknown", "pre"]
    change, back = live(monitor, {}, (50, None, HOT), (300, 450, DROP), frames=700)
    start = monitor.index - 700
    assert 300 <= change.index - start < 320 and 450 <= back.index - start < 560 and back.kind == "return"
    assert [one["channel"] for one in change.evidence] == ["pressure"]
    assert monitor.band().expected[2] == pytest.approx(60, abs=0.3)


def test_direction_and_min_change_mute_only_what_they_name(either, live):
    after = either.regimes[1]
    assert live(either.monitor(direction={"pressure": "up"}), times(DROP, 5)) == []
    assert regimes(live(either.monitor(direction={"Pressure": "down"}), DROP)) == [after, "pre"]
    assert live(either.monitor(min_change={"pressure": 1}), DROP) == []
    assert regimes(live(either.monitor(min_change={"pressure": 1}), times(DROP, 2.5))) == [after, "pre"]
    (grown, _) = live(either.monitor(min_change={"pressure": 1}), DROP, (120, 200, DROP | {"pressure": -0.8}))
    assert 120 <= grown.index < 170 and grown.evidence[0]["expected"] == pytest.approx(4, abs=0.02)


def test_an_allowed_move_that_lasts_blinds_nothing_and_may_end(plain, live):
    def found(*faults):
        alarms = live(
            plain.monitor(direction={"temp": "up"}), {}, (50, 600, {"temp": -8}), *faults, frames=1_200
        )
        return [
            (alarm.index // 100, alarm.evidence[0]["channel"]) for alarm in alarms if alarm.kind == "change"
        ]

    assert found() == []
    assert found((400, 500, BEARING), (900, None, HOT)) == [(4, "vibration"), (9, "temp")]
    creep = (50, None, {"temp": np.linspace(0, 12, 1_150)})
    assert 500 < live(plain.monitor(min_change={"temp": 6}), {}, creep, frames=1_200)[0].index < 850


def test_answers_and_settings_are_in_the_state_however_the_frames_are_cut(either, pump, live):
    taught = either.monitor(min_change={"pressure": 0.7}, notices=True)
    taught.name(live(taught, times(LEAK, 2))[0].incident, "leak")
    taught.dismiss(live(taught, times(DROP, 3))[0].incident)
    faults = (
        (30, 120, DROP),
        (200, 280, times(LEAK, 2)),
        (380, 450, times(DROP, 3)),
        (140, 210, {"temp": np.nan}),
    )
    data, found = pump(560, 9, *faults, start=700), []
    for size in (560, 37, 1):
        state, alarms = taught.state_dict(), []
        for start in range(0, 560, max(size, 37)):
            monitor, part = either.monitor(notices=True), data[start : start + max(size, 37)]
            monitor.load_state_dict(state)
            alarms += (
                monitor.extend(part)
                if size > 1
                else filter(None, map(monitor.update, part.to_dict("records")))
            )
            state = (
                monitor.state_dict(arrays=True) if start % 2 else json.loads(json.dumps(monitor.state_dict()))
            )
        found.append((alarms, monitor.summary()))
    assert found[0] == found[1] == found[2]
    assert [alarm.regime for alarm in alarms if not alarm.is_notice] == ["leak", "pre"]


def test_a_refitted_detector_keeps_answers_levels_and_an_open_incident(plain, pump, fit, live):
    old = plain.monitor(direction={"vibration": "up"})
    old.name(live(old, LEAK)[0].incident, "leak")
    old.dismiss(live(old, {"flow": -3})[0].incident)
    live(old, HOT, frames=200)
    old.accept()
    assert len(live(old, LEAK, (0, None, HOT), frames=100)) == 1
    new = fit(pump(3_000, 5)[["time", "vibration", "temp", "flow", "pressure"]]).monitor()
    with pytest.raises(InputError, match="carry_over"):
        new.load_state_dict(old.state_dict())
    new.carry_over(json.loads(json.dumps(old.state_dict())))
    (back,) = live(new, {}, (0, 100, LEAK), (0, None, HOT))
    assert (back.kind, back.incident, back.index // 100) == ("return", 4, 10)
    assert [regimes(live(new, moves, (0, None, HOT))) for moves in (LEAK, {"flow": -3}, {"vibration": -1})] == [
        ["leak", "pre"], [], [],
    ]  # fmt: skip


def test_only_the_latest_incidents_are_remembered(with_post, pump):
    monitor = with_post.monitor("restart")
    alarms = monitor.extend(pump(100, 0, (0, None, DROP)))
    assert len(alarms) > 17
    monitor.name(alarms[-16].incident, "leak")
    for incident in (alarms[-17].incident, None, True, "1"):
        with pytest.raises(InputError, match="remembers"):
            monitor.dismiss(incident)
    with pytest.raises(InputError, match="cannot name"):
        monitor.name(alarms[-1].incident, "pre")


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({"direction": {"presure": "up"}}, "Did you mean 'pressure'"),
        ({"direction": {"temp": "higher"}}, "up, down"),
        ({"direction": "up"}, "for each channel"),
        ({"min_change": {"temp": -1}}, "above 0"),
        ({"silence": "soon"}, "duration"),
        ({"notice": True}, "Did you mean 'notices'"),
    ],
)
def test_bad_settings_are_refused(plain, settings, said):
    with pytest.raises(InputError, match=said):
        plain.monitor(**settings)
