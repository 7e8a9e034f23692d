"""A run that cannot read its frames again survives its feed and its disk."""

import errno
from pathlib import Path

import numpy as np
import pytest

from scusum.errors import InputError
from scusum.storage import archive
from scusum.storage.atomic import replacing
from scusum.streaming import records


@pytest.fixture
def detect(cli, fitted, monkeypatch):
    def detect(*words, rows=None, status=0):
        Path("rows").write_text("".join(rows or []))
        with open("rows") as pipe:
            monkeypatch.setattr("sys.stdin", pipe)
            given = ["input=-"] if rows else []
            return cli("detect", f"detector={fitted.detector}", "plot=false", *given, *words, status=status)

    return detect


@pytest.fixture
def lines(fitted):
    return fitted.stream.read_text().splitlines(keepends=True)


def indices(*results):
    return [alarm["index"] for result in results for alarm in result.alarms]


def test_bad_rows_are_counted_and_shift_no_alarm(detect, kit, lines):
    expected = indices(detect(rows=lines))
    lines[50], lines[100], lines[350] = "link down\n", '"' + lines[100], lines[350][:-1] + lines[350]
    result = detect("out=o", rows=lines)
    assert indices(result) == expected and len(expected) == 2
    assert kit.read_json("o/metrics.json")["bad_rows"] == 3
    strict = detect("bad_rows=error", "out=p", "state=state.pt", rows=lines[:50] + lines[101:], status=2)
    assert indices(strict) == [expected[0] - 51] and "line 300: has 5 fields" in strict.err
    assert len(kit.read_table("p/trace.csv")) == archive.read("state.pt", archive.STATE)["rows"] == 298


def test_a_log_caught_in_the_middle_of_a_row(detect, fitted, lines):
    results = []
    for rows, characters in ((0, 2), (1, 0), (300, 3), (300, 22), (len(lines) - 1, 100)):
        Path("log.csv").write_text("".join(lines[:rows]) + lines[rows][:characters])
        results.append(detect("input=log.csv", "state=state.pt"))
    assert indices(*results) == indices(detect(f"input={fitted.stream}"))
    assert not any("no longer begins" in result.err for result in results)


def test_a_long_table_gives_the_alarms_of_the_wide_one(detect, lines):
    cells = [line.strip().split(",") for line in lines]
    rows = [
        f"{n + j / 10},{tag},{row[j]}\n" for n, row in enumerate(cells[1:]) for j, tag in enumerate(cells[0])
    ]
    expected, results = indices(detect(rows=lines)), []
    assert indices(detect(rows=["time,tag,value\n", *rows])) == expected
    for length in (901, len(rows)):
        Path("log.csv").write_text("".join(["time,tag,value\n", *rows[:length]]))
        results.append(detect("input=log.csv", "state=state.pt"))
    assert indices(*results) == expected


def test_drafts_that_a_kill_left_are_cleared(detect, fitted):
    left = [Path(".state.pt.0badf00d.part"), Path("outputs/detect-1/.trace.csv.0badf00d.part")]
    left[1].parent.mkdir(parents=True)
    for draft in (*left, other := Path(".other.pt.0badf00d.part")):
        draft.touch()
    with replacing("outputs/detect-2/trace.csv") as running:
        detect(f"input={fitted.stream}", "state=state.pt")
        running.write(b"whole")
    assert other.exists() and not any(draft.exists() for draft in left)
    assert Path("outputs/detect-2/trace.csv").read_text() == "whole"


def test_a_full_disk_costs_the_trace(detect, kit, lines, monkeypatch):
    expected, write = indices(detect(rows=lines)), archive.write

    def needs_the_traces_room(path, content):
        if list(Path("o").glob(".trace.csv.*")):
            raise InputError("full") from OSError(errno.ENOSPC, "No space left on device")
        write(path, content)

    monkeypatch.setattr(archive, "write", needs_the_traces_room)
    result = detect("out=o", "state=state.pt", rows=lines)
    assert indices(result) == expected and "The trace is given up" in result.err
    assert archive.read("state.pt", archive.STATE)["rows"] == 600
    assert not list(Path("o").glob("*trace*"))


def test_a_trace_that_outgrows_the_disk(detect, kit, lines, monkeypatch):
    resource = pytest.importorskip("resource")
    expected, limits = indices(detect(rows=lines)), resource.getrlimit(resource.RLIMIT_FSIZE)
    monkeypatch.setattr(records, "_BUFFERED_ROWS", 100)
    resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, limits[1]))
    try:
        result = detect("out=o", rows=lines)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert indices(result) == expected and "Could not write trace.csv" in result.err
    assert Path("o/alarms.jsonl").read_text() == result.out
    assert not list(Path("o").glob("*trace*"))


def test_a_fleets_trace_and_labels_are_those_of_its_streams(detect, kit):
    fleet = {
        name: kit.frames_of(("calm", 100 + 50 * n), ("loud", 200 - 50 * n), seed=n)
        for n, name in enumerate("xyz")
    }
    labels = {name: np.where(np.arange(300) < 100 + 50 * n, "ok", "bad") for n, name in enumerate(fleet)}
    names = np.random.default_rng(0).permutation(list(fleet) * 300)
    frames, marks = np.empty((900, 3)), np.empty(900, object)
    for name in fleet:
        frames[names == name], marks[names == name] = fleet[name], labels[name]
    detect(
        f"input={kit.write_table('all.csv', frames, unit=names, y=marks)}", "group=unit", "label=y", "out=all"
    )
    together = {stream["source"][-1]: stream for stream in kit.read_json("all/metrics.json")["streams"]}
    for name in fleet:
        detect(f"input={kit.write_table('one.csv', fleet[name], y=labels[name])}", "label=y", f"out={name}")
        [alone] = kit.read_json(f"{name}/metrics.json")["streams"]
        assert together[name] | {"source": "one.csv"} == alone and alone["delays"]
        rows = [row for row in kit.read_table("all/trace.csv") if row["source"].endswith(name)]
        for column in ("index", "statistic"):
            expected = [float(row[column]) for row in kit.read_table(f"{name}/trace.csv")]
            assert [float(row[column]) for row in rows] == pytest.approx(expected)
