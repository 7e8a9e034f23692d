"""With a state, each row counts once, and nothing is lost or written over."""

import gzip
import os
import shutil
from pathlib import Path

import pytest

from scusum.storage.journal import read_records
from scusum.storage.locking import exclusively
from scusum.streaming import state

LEAKS = [(200, 260), (500, 560)]
STATE = "state=state.pt"


def told(*results):
    return [
        (alarm["kind"], alarm["index"], alarm["incident"]) for result in results for alarm in result.alarms
    ]


@pytest.fixture
def log(plant):
    return plant.lines(700, leaks=LEAKS)


@pytest.fixture
def expected(watch, log):
    alarms = told(watch(rows=log))
    assert [kind for kind, *_ in alarms] == ["change", "return"] * 2
    return alarms


def test_a_replayed_feed_raises_no_alarm_again_and_adds_to_its_folder(watch, kit, log, expected):
    runs = [
        watch(STATE, "out=o", rows=rows) for rows in (log[:231], log[:231], log[:401], log[:1] + log[150:])
    ]
    assert told(*runs) == expected
    assert "Rows already seen, which were skipped: 251." in runs[-1].err
    assert kit.read_json("o/metrics.json")["repeated_rows"] == 251
    assert Path("o/alarms.jsonl").read_text() == "".join(run.out for run in runs)
    assert [row["index"] for row in kit.read_table("o/trace.csv")] == list(map(str, range(700)))
    assert all(alarm["message"] in Path("o/report.html").read_text() for alarm in runs[0].alarms)


@pytest.mark.parametrize("first", [640, 0, -2000], ids=["set back", "same dates", "earlier dates"])
def test_other_rows_at_earlier_times_are_watched(watch, kit, plant, log, first):
    watch(STATE, rows=log)
    result = watch(STATE, "out=o", rows=plant.lines(300, seed=2, leaks=[(30, 300)], first=first))
    metrics = kit.read_json("o/metrics.json")
    assert (metrics["frames"], metrics["repeated_rows"], metrics["skipped_for_gaps_in_time"] > 0) == (
        1000,
        0,
        True,
    )
    assert 730 <= result.alarms[0]["index"] < 745


@pytest.mark.parametrize("stamped", [True, False])
def test_a_rotated_log_and_its_successor(watch, log, stamped):
    header, *rows = log if stamped else [line.partition(",")[2] for line in log]
    Path("log.csv").write_text("".join([header, *rows[:230]]))
    before = watch(STATE, "input=log.csv*")
    Path("log.csv.2.gz").write_bytes(gzip.compress("".join([header, *rows[:400]]).encode()))
    Path("log.csv.1").write_text("".join([header, *rows[390 if stamped else 400 : 520]]))
    Path("log.csv").write_text("".join([header, *rows[520:]]))
    for age, name in enumerate(("log.csv", "log.csv.1", "log.csv.2.gz")):
        os.utime(name, (1e9 - age, 1e9 - age))
    after = [watch(STATE, "input=log.csv*") for _ in range(2)]
    assert told(before, *after) == told(watch(rows=[header, *rows])) and len(after[0].alarms) == 3


def test_two_machines_files_are_not_taken_for_one_log(watch, plant):
    for seed in (1, 2):
        Path(f"pump{seed}.csv").write_text("".join(plant.lines(100, seed)))
    assert "different rows for the same times" in watch(STATE, "input=pump*.csv", status=2).err


def test_a_second_process_is_refused(watch, log):
    watch(STATE, "out=o", rows=log[:300])
    before = {path: path.read_bytes() for path in (Path("state.pt"), *Path("o").glob("*.*"))}
    with exclusively(Path("state.pt")):
        assert "in use by another process" in watch(STATE, "out=o", rows=log, status=2).err
    assert before == {path: path.read_bytes() for path in before}


def test_the_journal_holds_what_came_since_the_state_was_written(watch, feed, plant, monkeypatch):
    monkeypatch.setattr(state, "_BYTES_A_SECOND", 1e-6)
    logs = [plant.lines(300, seed, leaks=[(205, 250)], machine=f"m{seed}") for seed in (1, 2, 3)]
    header, rows = (
        logs[0][:1],
        [line for lines in zip(*(log[1:] for log in logs), strict=True) for line in lines],
    )
    rows = [row for number, row in enumerate(rows) if number > 610 or "m3" not in row]  # m3 comes late
    words, written = ["group=machine", "save_every=1e-6"], []
    monkeypatch.setattr(state, "_REST", 0)

    def as_a_kill_leaves_it():
        written.append(Path("state.pt").read_bytes())
        for suffix in ("pt", "pt.journal"):
            if Path(f"state.{suffix}").exists():
                shutil.copy(f"state.{suffix}", f"killed.{suffix}")

    steps = [header + rows[:400], as_a_kill_leaves_it, rows[400:420], rows[420:460], as_a_kill_leaves_it]
    first = feed(steps, STATE, *words)
    assert written[0] == written[1] and len(read_records(Path("killed.pt.journal"))) == 2 and first.alarms
    assert not Path("state.pt.journal").exists()
    with open("killed.pt.journal", "ab") as journal:
        journal.write(b"\x40\0\0\0\0\0\0\0half a record")
    rest = watch("state=killed.pt", *words, rows=header + rows)
    assert "carrying on after 460 rows" in rest.err
    assert first.alarms + rest.alarms == watch(*words, rows=header + rows).alarms


def test_a_state_is_carried_over_to_a_refitted_detector(cli, watch, plant, log):
    watch(STATE, rows=log[:401])
    cli("answer", STATE, "incident=1", "name=leak")
    refitted = f"detector={plant.refitted}"
    assert "carry_over=true" in watch(STATE, refitted, rows=log, status=2).err
    for rows, expected in ((log, [("leak", 2), ("pre", 2)]), (log, [])):
        alarms = watch(STATE, refitted, "carry_over=true", rows=rows).alarms
        assert [(alarm["regime"], alarm["incident"]) for alarm in alarms] == expected
    assert "state=" in watch("carry_over=true", rows=log, status=2).err


@pytest.mark.parametrize("order", [[0, 1, 2, 3, 4], [0, 2, 1, 3]], ids=["added", "swapped"])
def test_a_new_header_is_matched_by_name(watch, log, expected, order):
    cells = [[*line.strip().split(","), "7" if number else "extra"] for number, line in enumerate(log)]
    later = [",".join(row[place] for place in order) + "\n" for row in (cells[0], *cells[401:])]
    assert told(watch(rows=log[:401] + later)) == expected
