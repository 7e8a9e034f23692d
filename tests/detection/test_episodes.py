"""Without post: further changes, returns, settling and accept()."""

import numpy as np
import pytest

import scusum
from scusum import InputError


@pytest.fixture(scope="module")
def model(quick):
    return scusum.train(np.random.default_rng(0).normal(size=(4_000, 3)), **quick)


@pytest.fixture(scope="module")
def detector(model):
    return scusum.fit(model, settle=500)


def stream(*stretches, seed=1):
    """Each stretch is its frames, the channels' means, and perhaps their deviations."""
    rng = np.random.default_rng(seed)
    return np.concatenate([rng.normal(*law, size=(n, 3)) for n, *law in stretches])


def story(alarms):
    return [(alarm.kind, alarm.channels[0]) for alarm in alarms]


@pytest.mark.parametrize(
    ("first", "second", "blamed"),
    [
        (([2, 0, 0],), ([2, 10, 0],), "1"),
        (([10, 0, 0],), ([10, 0, -3],), "2"),
        (([2, 0, 0],), ([14, 0, 0],), "0"),
        ((0, [4, 1, 1]), ([0, 4, 0], [4, 1, 1]), "1"),
    ],
)
def test_a_further_change_raises_a_further_alarm_that_blames_its_own_channel(detector, first, second, blamed):
    alarms = detector.detect(stream((100, 0), (200, *first), (200, *second), (100, 0)))
    assert story(alarms)[:2] == [("change", "0"), ("change", blamed)]
    assert [alarm.kind for alarm in alarms] == ["change", "change", "return"]
    assert all(at <= alarm.index < at + 40 for at, alarm in zip((100, 300, 500), alarms, strict=True))


def test_a_lasting_fault_raises_no_further_alarm_on_another_channel(quick):
    rng = np.random.default_rng(0)

    def usage(n, factor):
        return np.c_[factor * rng.gamma(4, 0.25, n), rng.normal(size=n)]

    detector = scusum.fit(usage(3_000, 1), **quick)
    runs = [detector.detect(usage(1_500, 2)) for _ in range(30)]
    assert all(runs) and {alarm.channels[0] for run in runs for alarm in run} == {"0"}


@pytest.mark.parametrize("shift", [1, 2, 10])
def test_a_fault_stays_in_alarm_while_it_lasts_and_its_return_is_quick(detector, shift):
    runs = [detector.detect(stream((100, 0), (400, [0, shift, 0]), (150, 0), seed=seed)) for seed in range(9)]
    whole = [run for run in runs if story(run) == [("change", "1"), ("return", "1")] and run[1].index >= 500]
    assert len(whole) >= 8
    assert np.median([run[1].index - 500 for run in whole]) < 40


@pytest.mark.parametrize("law", [([3, 0, 0],), (0, [3, 1, 1])])
def test_a_change_that_lasts_settles_and_the_next_is_found(detector, law):
    later = (np.add(law[0], [0, 0, 2]), *law[1:])
    change, settled, following = detector.detect(stream((100, 0), (1_500, *law), (100, *later)))
    assert (settled.kind, settled.regime, settled.index) == ("settled", "pre", change.index + 500)
    assert (following.kind, following.channels[0]) == ("change", "2") and 1_600 <= following.index < 1_630


def test_leaving_the_new_normal_is_a_change(detector):
    alarms = detector.detect(stream((100, 0), (1_000, [4, 0, 0]), (60, 0)))
    assert [alarm.kind for alarm in alarms] == ["change", "settled", "change"]
    assert alarms[2].levels == {"0": "down"}


@pytest.mark.parametrize("wait", [6, 100])
def test_accept_takes_the_present_as_normal(detector, wait):
    monitor, data = detector.monitor(), stream((100, 0), (1_500, [5, 0, 0]), (40, [10, 0, 0]))
    assert len(monitor.extend(data[: 100 + wait])) == 1 and monitor.regime == "unknown"
    monitor.accept()
    assert monitor.regime == "pre"
    (alarm,) = monitor.extend(data[100 + wait :])
    assert 1_600 <= alarm.index < 1_610 and alarm.channels[0] == "0"


def test_without_adapting_nothing_settles(model):
    assert story(scusum.fit(model, adapt=False).detect(stream((100, 0), (4_000, [3, 0, 0])))) == [
        ("change", "0")
    ]


def test_restart_repeats_the_alarm_until_the_change_settles(detector):
    indices = [alarm.index for alarm in detector.detect(stream((100, 0), (1_500, [5, 0, 0])), "restart")]
    assert len(indices) > 50 and 600 <= max(indices) < 650


def test_fixed_regimes_refuse_what_needs_a_normal_that_moves(model):
    with pytest.raises(InputError, match="fixed regimes"):
        scusum.fit(model, model, b=5, M=1).monitor().accept()
    with pytest.raises(InputError, match="settle"):
        scusum.fit(model, model, settle=100)
