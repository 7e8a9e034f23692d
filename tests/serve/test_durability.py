import json
import signal
import sqlite3
from contextlib import closing
from pathlib import Path

import polars as pl
import pytest

import scusum
from scusum.serve import stream as stream_module
from scusum.serve.chores import notice_silence, prune, retry_writing
from scusum.serve.intake import Delivery, Intake
from scusum.serve.store import ALARMS, VERDICTS
from scusum.serve.verdicts import judge
from scusum.serve.views import summaries


def table_size(name):
    with closing(sqlite3.connect("plant.db")) as connection:
        return connection.execute(f"SELECT count(*) FROM {name}").fetchone()[0]


def test_acknowledged_rows_survive_a_kill_and_count_once(plant, command, cli):
    rows, settings = plant.rows(900, leak=(400, 650), gap_at=450), [f"detector={plant.file}", "db=plant.db"]
    with command(*settings) as client:
        assert [client.rows("pump", rows[n : n + 150]).json()["accepted"] for n in (0, 150, 300)] == [150] * 3
        assert "in use" in cli("serve", *settings, "port=0", status=2).err
    assert client.process.returncode == -signal.SIGKILL
    with command(*settings) as client:
        assert client.streams()["pump"].items() >= {"frames": 450, "in_alarm": True}.items()
        answer = client.rows("pump", rows[100:]).json()
        assert (answer["accepted"], answer["repeated"]) == (450, 350)
        alarms = client.alarms()
        client.process.terminate()
        assert client.process.wait(60) == 0
    assert plant.bare(alarms) == plant.expected(rows, "pump")
    assert [(one["id"], one["kind"]) for one in alarms] == [(1, "change"), (2, "return")]
    assert table_size("rows") == 0 and not Path("outputs").exists()


@pytest.mark.parametrize("size", [1, 7, 130])
def test_restarts_and_saves_change_no_alarm(plant, fleet_of, monkeypatch, size):
    monkeypatch.setattr(stream_module, "SAVE_ROWS", 80)
    rows = plant.rows(390, leak=(150, 260), gap_at=91)
    rows[91]["flow"] += 30  # would be a jump if the gap, which is at a restart, were missed
    batches = [rows[n : n + size] for n in range(0, len(rows), size)]
    for part in range(0, len(batches), step := max(91 // size, 1)):
        with fleet_of() as fleet:
            for batch in batches[max(part - 1, 0) : part + step]:
                fleet.send("pump", batch)
            alarms, summary = fleet.store.records(ALARMS), fleet.streams["pump"].monitor.summary()
    assert plant.bare(alarms) == plant.expected(rows, "pump") and len(alarms) >= 2
    assert (summary["frames"], summary["skipped_for_gaps_in_time"] > 0) == (390, True)
    assert table_size("rows") <= 80 // size


def test_deliveries_in_one_transaction_each_get_their_own_answer(plant, fleet_of):
    leaking, calm = plant.rows(300, leak=(220, 300)), plant.rows(300, seed=1)
    bodies = [
        ("a", leaking[:200]),
        ("b", calm),
        ("a", "nonsense"),
        ("a", leaking[200:280]),
        ("a", leaking[250:]),
    ]
    with fleet_of() as fleet:
        answers = Intake(fleet).receive([Delivery(name, json.dumps(body).encode()) for name, body in bodies])
    counts = [(one["accepted"], one["repeated"], one["rejected"], len(one["alarms"])) for one in answers]
    assert counts == [(200, 0, 0, 0), (300, 0, 0, 0), (0, 0, 1, 0), (80, 0, 0, 1), (20, 30, 0, 0)]


def test_rows_without_stamps_are_known_by_their_key(plant, fleet_of):
    rows = [{**row, "time": None} for row in plant.rows(5)]
    for accepted in ([5, 0, 5, 5], [0, 0, 0, 5]):
        with fleet_of() as fleet:
            assert [
                fleet.send("pump", rows, key=key)["accepted"] for key in ("x", "x", "y", None)
            ] == accepted


def test_a_full_disk_takes_nothing_and_loses_nothing(plant, fleet_of):
    rows = plant.rows(3000, leak=(400, 650))
    with fleet_of() as fleet:
        fleet.send("pump", rows[:100])
        fleet.store._run("PRAGMA max_page_count = 1")  # it stops at the present size
        assert fleet.send("pump", rows[100:]).status == fleet.send("new", rows).status == 503
        assert [(one["id"], one["frames"]) for one in summaries(fleet)] == [
            ("pump", 100)
        ] and fleet.unwritable
        fleet.store._run("PRAGMA max_page_count = 1000000")
        retry_writing(fleet)
        assert not fleet.unwritable and fleet.send("pump", rows[100:])["accepted"] == 2900
        assert plant.bare(fleet.store.records(ALARMS)) == plant.expected(rows, "pump")


def test_verdicts_outlast_a_kill_and_a_refit(plant, fleet_of):
    rows = plant.rows(1000, leak=(200, 350))
    for row in rows[800:]:
        row["pressure"] -= 6
    refitted = scusum.fit(pl.DataFrame(plant.rows(1500, 98)), model="linear", trainer={"max_epochs": 0})
    with fleet_of() as fleet:
        fleet.send("pump", rows[:300])
        judge(fleet, "pump", "name", None, "leak")
        fleet.send("pump", rows[300:600])
    with pytest.raises(scusum.InputError, match="carry_over=true"), fleet_of(refitted):
        pass
    with pytest.raises(scusum.InputError, match="served with detector="), fleet_of(None, warmup=100):
        pass
    with fleet_of(refitted, carry_over=True):
        pass
    with fleet_of(refitted) as fleet:
        [alarm] = fleet.send("pump", rows[600:])["alarms"]
        assert (alarm["regime"], alarm["incident"], alarm["index"] // 100) == ("leak", 2, 8)
        assert [(one["verdict"], one["incident"]) for one in fleet.store.records(VERDICTS)] == [("name", 1)]


def test_the_history_is_bounded_and_ids_keep_rising(plant, fleet_of):
    with fleet_of(history=3) as fleet:
        for number in range(3):
            fleet.send(f"pump-{number}", plant.rows(400, leak=(100, 200)))
        prune(fleet)
        assert [one["id"] for one in fleet.store.records(ALARMS)] == [4, 5, 6]


@pytest.mark.parametrize(
    "script, says",
    [
        ("PRAGMA user_version = 2", "schema version 2"),
        ("PRAGMA application_id = 0", "another program's"),
        ("UPDATE states SET state = x'00'", "'pump': is damaged"),
        (None, "not a database"),
    ],
)
def test_a_foreign_or_damaged_file_is_refused_and_left_alone(plant, fleet_of, script, says):
    with fleet_of() as fleet:
        fleet.send("pump", plant.rows(5))
        fleet.store._run(script or "SELECT 1")
    if script is None:
        Path("plant.db").write_text("time,flow\n" * 100)
    before = Path("plant.db").read_bytes()
    with pytest.raises(scusum.InputError, match=says), fleet_of():
        pass
    assert Path("plant.db").read_bytes() == before


def test_rows_that_are_only_delayed_are_watched_as_if_they_were_not(plant, fleet_of):
    rows = plant.rows(300, leak=(200, 300))
    with fleet_of() as fleet:
        fleet.send("pump", rows[:201])
        fleet.streams["pump"].arrivals.last -= 3600
        notice_silence(fleet)
        fleet.send("pump", rows[201:])
        silent, resumed, *alarms = plant.bare(fleet.store.records(ALARMS))
        assert fleet.streams["pump"].monitor.summary()["skipped_for_gaps_in_time"] == 0
    assert (silent["kind"], resumed["kind"]) == ("silent", "resumed") and alarms == plant.expected(
        rows, "pump"
    )
