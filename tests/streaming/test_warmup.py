"""`scusum detect warmup=N`."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import scusum
import scusum.api

QUICK = ["model=linear", "order=1", "trainer.max_epochs=1", "data.cross_fit_below=0", "plot=false"]


@pytest.fixture
def fits(monkeypatch, fitted):
    """Records what would be fitted, and gives a ready detector for it."""
    calls = []

    def fit(recordings, **settings):
        calls.append((recordings, settings))
        return scusum.load(fitted.detector)

    monkeypatch.setattr(scusum.api, "fit", fit)
    return calls


def test_from_a_pipe_with_no_detector(cli, kit, monkeypatch):
    frames = kit.frames_of(("calm", 1300), ("loud", 100), seed=4)
    mode = np.where(np.arange(1400) // 20 % 2, "run", "idle")
    with open(kit.write_table("rows", frames, seq=range(1400), mode=mode, remark=[""] * 1400)) as rows:
        monkeypatch.setattr("sys.stdin", rows)
        result = cli("detect", "input=-", "warmup=1000", "arl=5000", "out=o", *QUICK)
    assert 1300 <= result.alarms[0]["index"] < 1330 and result.alarms[0]["channels"][0] == "b"
    assert scusum.load("o/detector.pt").channels == ["a", "b", "c"]
    assert kit.read_table("o/trace.csv")[0]["index"] == "1000"


def test_a_restart_carries_on_without_warming_up(cli, fitted, fits):
    lines, words = (
        fitted.stream.read_text().splitlines(keepends=True),
        ["detect", "input=log.csv", "warmup=150", *QUICK],
    )
    alarms = []
    for length, status in ((100, 2), (151, 0), (300, 0), (len(lines), 0)):
        Path("log.csv").write_text("".join(lines[:length]))
        alarms += cli(*words, "state=state.pt", status=status).alarms
    [(recordings, settings)] = fits
    assert_array_equal(recordings[0].frames, scusum.read(fitted.stream).frames[:150])
    assert (settings["order"], settings["model"]["name"]) == (1, "linear")
    assert len(alarms) == 2 and alarms == cli(*words).alarms
    assert "warmed up without arl=" in cli(*words, "state=state.pt", "arl=99", status=2).err
    Path("state.detector.pt").unlink()
    assert "has no state.detector.pt" in cli(*words, "state=state.pt", status=2).err


def test_groups_and_files_count_from_their_own_start(cli, kit, fitted, fits):
    frames = np.stack([kit.frames_of(("calm", 200), ("loud", 50), seed=n) for n in range(2)], axis=1)
    kit.write_table("fleet.csv", frames.reshape(-1, 3), unit=["x", "y"] * 250)
    words = ["detect", "input=fleet.csv", "group=unit", "plot=false"]
    alarms = cli(*words, "warmup=201", "out=o").alarms
    assert [alarm["index"] for alarm in alarms] == [
        a["index"] for a in cli(*words, f"detector={fitted.detector}").alarms
    ]
    assert [(row["source"][-1], row["index"]) for row in kit.read_table("o/trace.csv")[:2]] == [
        ("y", "100"),
        ("x", "101"),
    ]
    assert fits[0][0][0].groups.tolist() == ["x", "y"] * 100 + ["x"]
    alarms = cli("detect", f"input=[{fitted.calm},{fitted.stream}]", "warmup=4100", "plot=false").alarms
    assert [len(one) for one in fits[1][0]] == [4000, 100] and 200 <= alarms[0]["index"] < 230


@pytest.mark.parametrize(
    "word", ["arl=100", "adapt=false", "model=linear", "trainer.max_epochs=2", "warmup=100"]
)
def test_a_saved_detector_takes_no_setting_of_fit(cli, fitted, word):
    error = cli("detect", f"detector={fitted.detector}", f"input={fitted.stream}", word, status=2).err
    assert word.partition("=")[0].partition(".")[0] + "=" in error
