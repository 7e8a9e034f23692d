"""Detectors and monitor states without post, of formats 1 and 2, carry on in the present engine."""

import json
from pathlib import Path

import pytest
import torch

import scusum
from tests.formats.plants import PLANTS, checksum

SAMPLES = sorted(
    (path.parents[1].name, path.name.removesuffix(".state.pt"))
    for path in Path(__file__).parent.glob("v*/plants/*.state.pt")
)


@pytest.fixture(params=SAMPLES, ids="-".join)
def sample(request):
    version, name = request.param
    folder = Path(__file__).with_name(version) / "plants"
    plant, expected = PLANTS[name](), json.loads((folder / "expected.json").read_text())[name]
    assert checksum(plant) == pytest.approx(expected["checksum"], rel=1e-12)
    return plant, scusum.load(folder / f"{name}.pt"), torch.load(folder / f"{name}.state.pt"), expected


def test_a_monitor_keeps_its_counts_regime_and_baselines_and_finds_its_change(sample, tmp_path):
    plant, detector, state, expected = sample
    monitor = detector.monitor()
    monitor.load_state_dict(state)
    assert (monitor.index, monitor.regime) == (expected["index"], expected["regime"])
    assert {name: monitor.summary()[name] for name in expected["summary"]} == expected["summary"]

    detector.save(tmp_path / "again.pt")
    again = scusum.load(tmp_path / "again.pt").monitor()
    again.load_state_dict(monitor.state_dict())
    alarms = monitor.extend(plant.stream[plant.cut :])
    assert again.extend(plant.stream[plant.cut :]) == alarms
    assert [alarm.kind for alarm in alarms] == ["return" if plant.in_alarm else "change"]
    assert plant.change <= alarms[0].index < plant.change + (100 if plant.in_alarm else 10)
    assert plant.in_alarm or alarms[0].channels[0] == plant.channel


def test_a_new_stream_finds_its_first_change(sample):
    plant, detector, _, _ = sample
    start = plant.earlier or plant.change
    first = detector.detect(plant.stream)[0]
    assert start <= first.index < start + 20 and first.channels[0] == plant.channel
