import json
import subprocess
import sys
from pathlib import Path

import pytest

from scusum.cli.tracking import wandb_mode


@pytest.fixture
def offline(tmp_path, monkeypatch):
    monkeypatch.setenv("WANDB_MODE", "offline")
    monkeypatch.setenv("WANDB_ERROR_REPORTING", "false")
    for name in ("DATA", "CACHE", "CONFIG"):
        monkeypatch.setenv(f"WANDB_{name}_DIR", str(tmp_path / "wandb home"))


def records(job):
    """What an offline run holds, by the kind of record, as W&B's own reader gives it."""
    (run,) = Path(job).glob("wandb/offline-run-*")
    command = [sys.executable, "-m", "wandb", "leet", "inspect", "--json", str(run)]
    found = {}
    for line in subprocess.check_output(command, text=True, timeout=120).splitlines():
        record = json.loads(line)
        found.setdefault(record["type"], []).append(record.get(record["type"]))
    return found


def test_each_job_of_a_multirun_is_a_wandb_run(process, kit, fitted, offline):
    result = process(
        "train", f"input={fitted.calm}", "logger=wandb", "-m", "seed=3,4", "out=o", *kit.quick, input=""
    )
    assert result.err.count("wandb sync") == 2
    jobs = [records(f"o/{job}") for job in (0, 1)]
    runs = [job["run"][0] for job in jobs]
    assert runs[0]["run_id"] != runs[1]["run_id"]
    assert runs[0]["run_group"] == runs[1]["run_group"] != ""
    for seed, run, job in zip((3, 4), runs, jobs, strict=True):
        assert run["config"]["update"]["seed"] == seed
        assert sum("val_loss" in json.dumps(row) for row in job["history"]) == 2
        assert "plots/training" in json.dumps(job["history"])
        assert "best.ckpt" in json.dumps(job["artifact"])


def test_wandb_gets_the_sweep_table(process, fitted, offline):
    process("sweep", *fitted.checkpoints, *fitted.inputs, "b=[1,2,3]", "M=[1,null]", "logger=wandb", "out=o")
    (table,) = Path("o").glob("wandb/offline-run-*/files/media/table/*.json")
    content = json.loads(table.read_text())
    assert (content["columns"][:3], len(content["data"])) == (["b", "M", "arl"], 6)


def test_wandb_goes_online_only_with_credentials(tmp_path):
    assert wandb_mode({}, tmp_path) == wandb_mode({"WANDB_MODE": "online"}, tmp_path) == "offline"
    assert wandb_mode({"WANDB_API_KEY": "made-up"}, tmp_path) == "online"
    assert wandb_mode({"WANDB_API_KEY": "made-up", "WANDB_MODE": "offline"}, tmp_path) == "offline"
    (tmp_path / ".netrc").write_text("default login user password made-up\n")
    assert wandb_mode({}, tmp_path) == "offline"
    (tmp_path / ".netrc").write_text("machine api.wandb.ai login user password made-up\n")
    assert wandb_mode({}, tmp_path) == "online"
    assert wandb_mode({"WANDB_BASE_URL": "https://wandb.example"}, tmp_path) == "offline"


def test_tensorboard_gets_curves_and_plots(cli, kit, fitted):
    from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

    cli("train", f"input={fitted.calm}", "logger=tensorboard", "out=o", *kit.quick)
    events = EventAccumulator("o/tensorboard").Reload()
    written = [float(row["val_loss"]) for row in kit.read_table("o/metrics.csv")]
    assert [event.value for event in events.Scalars("val_loss")] == pytest.approx(written)
    assert events.Tags()["images"] == ["training"]


def test_detect_logs_its_counts_and_keeps_standard_output_for_alarms(process, kit, fitted, offline):
    words = [f"detector={fitted.detector}", f"input={fitted.stream}", "logger=wandb", "seed=1", "out=o"]
    alarms = process("detect", *words).alarms
    assert [alarm["regime"] for alarm in alarms] == ["post", "pre"]
    job = records("o")
    assert "plots/trace" in json.dumps(job["history"])
    assert "scored" in json.dumps(job["summary"])
