"""Databases that earlier releases saved still open, and carry on as they would have then."""

import json
import shutil
from pathlib import Path

import pytest

import scusum
from scusum.serve.store import ALARMS, SCHEMA_VERSION, VERDICTS, WEBHOOK_POSITION
from scusum.serve.views import details

FORMATS = Path(__file__).parents[1] / "formats" / "v2"


@pytest.mark.parametrize("version", range(1, SCHEMA_VERSION + 1))
def test_a_database_of_each_version_carries_on(fleet_of, version):
    sample = json.loads((FORMATS / "expected.json").read_text())
    rows = [{"time": 1_710_496_800 + n, "0": a, "1": b} for n, (a, b) in enumerate(sample["stream"])]
    shutil.copy(Path(__file__).with_name(f"v{version}") / "sample.sqlite", "plant.db")
    with fleet_of(scusum.load(FORMATS / "regimes.pt")) as fleet:
        before = details(fleet, "pump")
        assert (before["frames"], before["regime"], len(before["alarms"])) == (100, "loud", 1)
        assert before["recent"]["channels"][0]["observed"].tolist() == [row["0"] for row in rows[:100]]
        assert fleet.send("pump", rows[100:], key="first")["accepted"] == 0
        assert fleet.send("pump", rows)["repeated"] == 100
        alarms = fleet.store.records(ALARMS)
        assert [one["verdict"] for one in fleet.store.records(VERDICTS)] == ["resume"]
        assert fleet.store.fact(WEBHOOK_POSITION) == 0
    wanted = sample["detectors"]["regimes"]["alarms"]
    assert [(one["id"], one["index"], one["regime"]) for one in alarms] == [
        (number, one["index"], one["regime"]) for number, one in enumerate(wanted, 1)
    ]
