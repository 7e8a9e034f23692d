"""Files that earlier releases saved still open, and give the numbers that they gave then."""

import json
import shutil
import subprocess
import sys
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pytest

import scusum
from scusum.storage.archive import VERSIONS


@pytest.fixture(params=range(1, max(VERSIONS.values()) + 1))
def folder(request):
    return Path(__file__).with_name(f"v{request.param}")


@pytest.fixture
def expected(folder):
    return json.loads((folder / "expected.json").read_text())


def assert_same_alarms(found, wanted):
    assert wanted
    assert [{key: alarm[key] for key in wanted[0]} | {"source": None} for alarm in found] == [
        alarm | {"statistic": pytest.approx(alarm["statistic"])} for alarm in wanted
    ]


def check_migrated(detector, state, stream, wanted):
    """A detector without fixed regimes finds the same change, though not at the very same frame."""
    monitor = detector.monitor()
    monitor.load_state_dict(json.loads(state.read_text()))
    first = monitor.extend(stream)[0]
    assert first.regime == wanted[0]["regime"] and first.index <= wanted[0]["index"] + 16


def test_checkpoints(folder, expected):
    for name, saved in expected["checkpoints"].items():
        data = np.array(saved["frames"])
        found = scusum.load(folder / f"{name}.ckpt").hyvarinen(data[1:], data[:-1])
        np.testing.assert_allclose(found, saved["hyvarinen"], rtol=1e-4 if name == "unet" else 1e-9)
    assert scusum.fit(folder / "default.ckpt", arl=500).metrics["calibration_pairs"] == 159


def test_a_last_checkpoint_resumes(folder, expected):
    last = scusum.load(folder / "last.ckpt")
    recipe = last.provenance["recipe"]
    model = scusum.train(
        np.array(expected["training"]), resume=folder / "last.ckpt", trainer={"max_epochs": 3},
        data_settings=recipe["data"], **{group: recipe[group] for group in ("model", "objective", "optimizer")},
    )  # fmt: skip
    assert model.history[:-1] == last.history and model.history[-1]["epoch"] == 3


def test_detectors_and_monitor_states(folder, expected):
    for name, saved in expected["detectors"].items():
        stream = np.array(saved.get("stream", expected["stream"]))
        detector = scusum.load(folder / f"{name}.pt")
        assert [detector.b, detector.M] == saved["limits"]
        if folder.name in ("v1", "v2") and name in ("novelty", "named_novelty", "prepared"):
            check_migrated(
                detector, folder / f"{name}.state.json", stream[expected["cut"] :], saved["alarms"]
            )
            continue
        np.testing.assert_allclose(detector.increments(stream), saved["increments"], rtol=1e-8, atol=1e-8)
        monitor = detector.monitor()
        monitor.load_state_dict(json.loads((folder / f"{name}.state.json").read_text()))
        assert_same_alarms(
            [asdict(alarm) for alarm in monitor.extend(stream[expected["cut"] :])], saved["alarms"]
        )


def test_the_state_file_of_detect(folder, expected, tmp_path):
    shutil.copy(folder / "state.pt", tmp_path)
    rows = "".join(f"{a},{b}\n" for a, b in expected["stream"][expected["cut"] :])
    command = [sys.executable, "-m", "scusum", "detect", f"detector={folder}/regimes.pt", "input=-"]
    printed = subprocess.check_output(
        [*command, "state=state.pt", "plot=false"], input=rows, text=True, cwd=tmp_path
    )
    assert_same_alarms(
        list(map(json.loads, printed.splitlines())), expected["detectors"]["regimes"]["alarms"]
    )
