import json
import os
import shutil
import subprocess
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pytest

import scusum
from scusum.detection.alarm import Alarm
from scusum.evaluation.scorecard import Scorecard


@pytest.fixture
def detect(cli, fitted):
    return lambda *words, **options: cli(
        "detect", f"detector={fitted.detector}", "plot=false", *words, **options
    )


@pytest.mark.parametrize("after_alarm", ["track", "restart", "stop"])
def test_alarms_are_those_of_the_python_call(detect, kit, fitted, after_alarm):
    result = detect(f"input={fitted.stream}", f"after_alarm={after_alarm}", "out=o", "plot=true")
    expected = scusum.load(fitted.detector).detect(fitted.stream, after_alarm)
    assert expected
    assert result.alarms == [asdict(alarm) for alarm in expected]
    assert Path("o/alarms.jsonl").read_text() == result.out
    at_alarm = kit.read_table("o/trace.csv")[expected[0].index]
    assert float(at_alarm["statistic"]) == pytest.approx(expected[0].statistic)
    assert Path("o/trace.png").read_bytes().startswith(b"\x89PNG")


def test_each_file_is_a_stream_of_its_own(detect, fitted):
    alarms = detect(f"input=[{fitted.loud},{fitted.calm},{fitted.stream}]").alarms
    assert [(Path(alarm["source"]).stem, alarm["regime"]) for alarm in alarms] == [
        ("loud", "post"),
        ("stream", "post"),
        ("stream", "pre"),
    ]
    assert 200 <= alarms[1]["index"] < 230


def test_a_file_of_many_chunks_gives_the_same_alarms(detect, kit, fitted):
    frames = np.tile(kit.frames_of(("calm", 49_900), ("loud", 100)), (8, 1))
    np.save("long.npy", frames)
    alarms = detect("input=long.npy", "out=o").alarms
    assert len(alarms) >= 15
    assert [alarm["index"] for alarm in alarms] == [
        alarm.index for alarm in scusum.load(fitted.detector).detect(frames)
    ]
    assert Path("o/trace.csv").read_text().count("\n") == len(frames) + 1


def test_no_change_and_skipped_pairs_are_said_plainly(detect, kit):
    frames = kit.frames_of(("calm", 300), seed=3)
    frames[100] = np.nan
    result = detect(f"input={kit.write_table('quiet.csv', frames)}", "out=o")
    assert result.out == Path("o/alarms.jsonl").read_text() == ""
    assert "no change detected in 300 frames" in result.err
    assert "2 skipped for missing values" in result.err


def test_b_and_m_override_the_detectors_own(detect, fitted):
    alarm = detect(f"input={fitted.stream}", "b=10", "M=0.25").alarms[0]
    assert alarm["index"] - alarm["change_index"] + 1 >= 40
    assert not detect(f"input={fitted.stream}", "b=1e9", "M=null").alarms
    for wrong in ("b=-1", "M=0", "b=[1,2]", "after_alarm=halt", "device=nothing", "motion=positions"):
        assert wrong.partition("=")[0] in detect(f"input={fitted.stream}", wrong, status=2).err


def test_a_multirun_prints_nothing_but_alarms(process, fitted):
    result = process(
        "detect", f"detector={fitted.detector}", f"input={fitted.stream}", "plot=false", "-m", "b=20,30"
    )
    assert [alarm["regime"] for alarm in result.alarms if alarm["regime"] == "post"] == ["post", "post"]


def test_a_closed_pipe_is_no_error(kit, fitted):
    reader, writer = os.pipe()
    os.close(reader)
    words = ["detect", f"detector={fitted.detector}", f"input={fitted.stream}", "plot=false", "out=o"]
    done = subprocess.run(
        [*kit.program, *words], stdout=writer, stderr=subprocess.PIPE, text=True, timeout=120
    )
    os.close(writer)
    assert done.returncode == 0, done.stderr
    assert "BrokenPipe" not in done.stderr
    assert len(Path("o/alarms.jsonl").read_text().splitlines()) == 2


@pytest.mark.parametrize("layout", ["csv", "json"])
def test_standard_input_takes_csv_and_json_lines(detect, fitted, monkeypatch, layout):
    shutil.copy(fitted.stream, "rows")
    if layout == "json":
        rows = [{"c": c, "a": a, "b": b} for a, b, c in scusum.read(fitted.stream).frames.tolist()]
        Path("rows").write_text("".join(json.dumps(row) + "\n" for row in rows))
    expected = [alarm | {"source": "-"} for alarm in detect(f"input={fitted.stream}").alarms]
    with open("rows") as rows:
        monkeypatch.setattr("sys.stdin", rows)
        assert detect("input=-").alarms == expected


def test_each_group_has_a_monitor_and_a_state(detect, kit, fitted):
    fleet = {
        "pump 1": kit.frames_of(("calm", 250), ("loud", 50), seed=1),
        "=pump 2": kit.frames_of(("calm", 300), seed=2),
        "007": kit.frames_of(("calm", 149), ("loud", 151), seed=3),
    }
    frames, names = np.stack(list(fleet.values()), axis=1).reshape(-1, 3), list(fleet) * 300
    kit.write_table("all.csv", frames, machine=names)
    alarms = detect("input=all.csv", "group=machine", "out=o").alarms
    detector = scusum.load(fitted.detector)
    expected = [(name, alarm.index) for name in ("007", "pump 1") for alarm in detector.detect(fleet[name])]
    assert [(alarm["source"], alarm["index"]) for alarm in alarms] == expected
    assert len(expected) == 2

    in_parts = []
    for part in (slice(0, 452), slice(452, None)):
        kit.write_table("all.csv", frames[part], machine=names[part])
        in_parts += detect("input=all.csv", "group=machine", "state=fleet.pt").alarms
    assert in_parts == alarms
    assert "group=machine" in detect("input=all.csv", "state=fleet.pt", status=2).err


def test_a_state_skips_the_rows_that_a_file_had_before(detect, fitted):
    lines = fitted.stream.read_text().splitlines(keepends=True)
    alarms = []
    for length in (202, 202, 350, len(lines)):
        Path("log.csv").write_text("".join(lines[:length]))
        alarms += detect("input=log.csv", "state=state.pt").alarms
    assert len(alarms) == 2
    assert alarms == detect("input=log.csv").alarms


def test_a_wrong_state_is_refused_and_kept(cli, detect, fitted):
    detect(f"input={fitted.stream}", "state=state.pt")
    saved = Path("state.pt").read_bytes()
    cli("fit", *fitted.checkpoints, "b=7", "out=other")
    assert (
        "another detector"
        in detect(f"input={fitted.calm}", "state=state.pt", "detector=other/detector.pt", status=2).err
    )
    assert (
        "after_alarm=track"
        in detect(f"input={fitted.calm}", "state=state.pt", "after_alarm=stop", status=2).err
    )
    assert "one at a time" in detect(f"input=[{fitted.calm},{fitted.loud}]", "state=state.pt", status=2).err
    assert Path("state.pt").read_bytes() == saved
    Path("state.pt").write_bytes(saved[:-50])
    assert "state.pt: is cut short" in detect(f"input={fitted.calm}", "state=state.pt", status=2).err


@pytest.mark.parametrize(
    ("regimes", "tracking", "labels", "alarms", "delays", "false_alarms"),
    [
        (["pre", "post"], True, "nnnfffnnn", {3: "post", 8: "pre"}, [1, 3], 0),
        (["pre", "post"], True, "nnnfffnnn", {}, [None], 0),
        (["pre", "post"], True, "nnnnnnfff", {1: "post", 2: "pre", 7: "post"}, [2], 1),
        (["pre", "post"], True, "nnnffffff", {2: "post"}, [None], 1),
        (["pre", "unknown"], False, "nnffggnnn", {3: "unknown", 5: "unknown", 7: "unknown"}, [2], 1),
        (["pre", "f", "g"], True, "fff ffggg", {1: "g", 4: "f", 6: "g"}, [5, 1], 1),
        (["pre", "f", "g"], True, "nnnxxxxxx", {5: "g"}, [3], 0),
    ],
)
def test_alarms_are_scored_against_labels(regimes, tracking, labels, alarms, delays, false_alarms):
    labels = np.array([label.strip() for label in labels])
    raised = [Alarm(index, index, 1.0, regime, []) for index, regime in alarms.items()]
    for size in (1, 4, 9):
        card = Scorecard(regimes, "n", tracking)
        for start in range(0, len(labels), size):
            card.add(
                start, labels[start : start + size], [a for a in raised if start <= a.index < start + size]
            )
        assert ([change.delay for change in card.changes], card.false_alarms) == (delays, false_alarms)
