import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch

import scusum
from scusum.cli.tracking.wandb_settings import own_settings, wandb_mode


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


STAND_IN = """
import pathlib, shutil, wandb

class Artifact:
    def __init__(self, name):
        self.name = name
    def download(self, root):
        return shutil.copytree(pathlib.Path("store", self.name.replace(":", "/")), root, dirs_exist_ok=True)

class Api:
    artifact = staticmethod(Artifact)

wandb.Api = Api
"""


def staged(artifact):
    """The files of a logged artifact, where W&B keeps them until they are uploaded."""
    return {entry["path"]: Path(entry["local_path"]) for entry in artifact["manifest"]["contents"]}


def holds_a_frame(content, frames):
    if isinstance(content, dict | list):
        parts = content.values() if isinstance(content, dict) else content
        return any(holds_a_frame(part, frames) for part in parts)
    return (
        isinstance(content, torch.Tensor)
        and content.ndim == 2
        and np.isin(content.numpy(), frames[frames != 0]).any()
    )


def test_a_multirun_logs_runs_and_artifacts_that_a_later_job_uses_by_name(process, kit, fitted, offline):
    words = [
        *kit.quick,
        "data.cross_fit_below=20000",
        "logger=[wandb,tensorboard]",
        "logger.tags=[pumps,2024_01]",
    ]
    # W&B stages artifacts in the home folder, which is often read-only. Even root cannot write below a file.
    read_only = {name: value for name, value in os.environ.items() if name != "WANDB_DATA_DIR"}
    read_only["XDG_DATA_HOME"] = f"{fitted.calm}/share"
    words += [f"input={fitted.calm},{fitted.loud}", "logger.artifact=line", "out=o"]
    result = process("train", "-m", *words, input="", env=read_only)
    assert result.err.count("wandb sync") == 2 and list(Path("o/1/tensorboard").glob("events.*"))
    jobs = [records(f"o/{job}") for job in (0, 1)]
    runs = [job["run"][0] for job in jobs]
    assert runs[0]["run_id"] != runs[1]["run_id"]
    assert runs[0]["run_group"] == runs[1]["run_group"] != ""
    addresses = []
    for number, (name, run, job) in enumerate(zip(("calm", "loud"), runs, jobs, strict=True)):
        assert (run["display_name"], run["tags"]) == (f"train input={name}.csv", ["pumps", "2024_01"])
        assert sum("val_loss" in json.dumps(row) for row in job["history"]) == 2
        assert "plots/training" in json.dumps(job["history"])
        (artifact,) = job["artifact"]
        assert artifact["name"] == f"line-input-{name}.csv" and "best" in artifact["aliases"]
        assert json.loads(artifact["metadata"])["model"]["name"] == "linear"
        frames = scusum.read(getattr(fitted, name)).frames
        assert holds_a_frame(torch.load(f"o/{number}/best.ckpt", weights_only=True), frames)
        Path(f"store/scusum/{artifact['name']}/best").mkdir(parents=True)
        for inside, path in staged(artifact).items():
            assert path.is_relative_to(Path(f"o/{number}").absolute())
            assert not holds_a_frame(torch.load(path, weights_only=True), frames)
            shutil.copy(path, f"store/scusum/{artifact['name']}/best/{inside}")
        addresses.append(f"wandb://scusum/{artifact['name']}:best")
        assert addresses[-1] in result.err

    Path("stand_in.py").write_text(STAND_IN)
    words = ["sweep", *fitted.inputs, "b=[1,2,3]", "M=[1,null]", "imports=[stand_in]"]
    process(*words, f"pre={addresses[0]}", "post=o/1/best.ckpt", "logger=wandb", "out=swept")
    job = records("swept")
    config = job["run"][0]["config"]["update"]
    assert config["pre"] == config["inputs"]["pre"]["source"] == addresses[0]
    assert config["model"]["name"] == config["inputs"]["post"]["model"]["name"] == "linear"
    assert config["trainer"]["max_epochs"] == 1
    assert [(one["name"], one["use_after_commit"]) for one in job["artifact"] if one["type"] == "model"] == [
        ("loud-linear-input", True)
    ]
    (table,) = Path("swept").glob("wandb/offline-run-*/files/media/table/*.json")
    content = json.loads(table.read_text())
    assert (content["columns"][:3], len(content["data"])) == (["b", "M", "arl"], 6)


@pytest.fixture
def store(fitted, monkeypatch, offline):
    """Artifacts p/pre:best and p/post:best, without frames, behind a stand-in for the download."""
    import wandb

    from scusum.cli.tracking.wandb_artifacts import checkpoint_artifact

    monkeypatch.setattr(wandb, "Api", None)
    exec(STAND_IN, {})
    for regime in ("pre", "post"):
        files = {name: fitted.out / regime / name for name in ("best.ckpt", "last.ckpt")}
        checkpoint_artifact(regime, files, False, Path(f"store/p/{regime}/best"))
    return ["pre=wandb://p/pre:best", "post=wandb://p/post"]


def test_an_address_serves_wherever_a_checkpoint_does(cli, kit, fitted, store, unrendered):
    for out, checkpoints in {"fetched": store, "local": fitted.checkpoints}.items():
        cli("sweep", *checkpoints, *fitted.inputs, "b=[2,4]", "M=1", f"out={out}")
    assert kit.read_table("fetched/sweep.csv") == kit.read_table("local/sweep.csv")
    assert "pre: wandb://p/pre:best" in Path("fetched/config.yaml").read_text()
    cli("evaluate", "checkpoint=wandb://p/pre:best", f"input={fitted.calm}")
    cli("train", "init=wandb://p/pre:best", f"input={fitted.loud}", *kit.quick)
    assert scusum.load("wandb://p/pre:best").channels == ["a", "b", "c"]
    assert "calibration=" in cli("fit", store[0], fitted.checkpoints[1], status=2).err
    cli("fit", store[0], fitted.checkpoints[1], f"calibration={fitted.calm}", *kit.limits, "out=fit")
    assert 200 <= scusum.load("fit/detector.pt").detect(fitted.stream)[0].index < 220
    assert "cannot be downloaded" in cli("sweep", "pre=wandb://p/absent", store[1], status=2).err
    assert "PROJECT/NAME" in cli("sweep", "pre=wandb://pre", store[1], status=2).err


def test_no_model_inside_a_checkpoint_brings_frames_into_an_artifact(offline, tmp_path):
    from scusum.cli.tracking.wandb_artifacts import checkpoint_artifact

    frames = np.random.default_rng(0).standard_normal((1_500, 2))
    for n in range(3, len(frames)):
        frames[n] += 0.8 * frames[n - 3]
    assert scusum.train(frames, order="auto", trainer={"max_epochs": 0}, out="o").order == 3
    checkpoint_artifact("echo", {"best.ckpt": Path("o/best.ckpt")}, False, tmp_path)
    saved = Path("best.ckpt").read_bytes()
    assert not any(frame.tobytes() in saved for frame in frames)
    assert all(frame.tobytes() in Path("o/best.ckpt").read_bytes() for frame in frames[::100])
    assert scusum.load("best.ckpt").order == 3


def test_frames_go_into_artifacts_when_they_are_asked_for(fitted, offline, tmp_path):
    from scusum.cli.tracking.wandb_artifacts import checkpoint_artifact, detector_artifact

    whole = checkpoint_artifact("pre", {"best.ckpt": fitted.out / "pre/best.ckpt"}, True, tmp_path)
    for artifact in (whole, detector_artifact("läuft/1", fitted.detector)):
        (entry,) = artifact.manifest.entries.values()
        assert artifact.metadata["holds_frames"]
        assert holds_a_frame(torch.load(entry.local_path, weights_only=True), scusum.read(fitted.calm).frames)


def test_wandb_goes_online_only_with_credentials_and_never_against_its_own_settings(tmp_path):
    home, work = tmp_path / "home", tmp_path / "work"
    for folder in (home / ".config/wandb", work / "wandb"):
        folder.mkdir(parents=True)

    def mode(**environment):
        return wandb_mode(environment, home, work)

    assert mode() == mode(WANDB_MODE="online") == "offline"
    assert mode(WANDB_API_KEY="made-up") == "online"
    assert mode(WANDB_API_KEY="made-up", WANDB_MODE="offline") == "offline"
    (home / ".netrc").write_text("default login user password made-up\n")
    assert mode() == "offline"
    (home / ".netrc").write_text("machine wandb.example login user password made-up\n")
    assert (mode(), mode(WANDB_BASE_URL="https://wandb.example")) == ("offline", "online")
    (home / ".config/wandb/settings").write_text(
        "[default]\nbase_url = https://wandb.example\nproject = all\n"
    )
    assert mode() == "online"
    (work / "wandb/settings").write_text("[default]\nmode = offline\nproject = pumps\n")
    assert (mode(), mode(WANDB_MODE="online")) == ("offline", "online")
    assert own_settings({}, home, work)["project"] == "pumps"
    assert own_settings({"WANDB_PROJECT": "fans"}, home, work)["project"] == "fans"


def test_tensorboard_gets_curves_plots_hyperparameters_and_the_sweep(cli, kit, fitted):
    from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
    from tensorboard.plugins.hparams.metadata import parse_session_start_info_plugin_data

    cli("train", f"input={fitted.calm}", "logger=tensorboard", "seed=4", "out=o", *kit.quick)
    events = EventAccumulator("o/tensorboard").Reload()
    written = [float(row["val_loss"]) for row in kit.read_table("o/metrics.csv")]
    assert [event.value for event in events.Scalars("val_loss")] == pytest.approx(written)
    assert events.Tags()["images"] == ["training"]
    start = events.PluginTagToContent("hparams")["_hparams_/session_start_info"]
    shown = parse_session_start_info_plugin_data(start).hparams
    assert (shown["seed"].number_value, shown["model/name"].string_value) == (4, "linear")

    cli("sweep", *fitted.checkpoints, *fitted.inputs, "b=[1,2,3]", "M=1", "logger=tensorboard", "out=swept")
    curve = EventAccumulator("swept/tensorboard").Reload().Scalars("sweep/delay/M 1")
    delays = [float(row["delay"]) for row in kit.read_table("swept/sweep.csv")]
    assert [event.value for event in curve] == pytest.approx(delays)


def test_mlflow_gets_a_finished_run_in_a_local_store(cli, kit, fitted, monkeypatch, unrendered):
    monkeypatch.setenv("MLFLOW_DISABLE_TELEMETRY", "true")
    monkeypatch.delenv("MLFLOW_TRACKING_URI", raising=False)
    mlflow = pytest.importorskip("mlflow")
    regimes = [f"pre={fitted.calm}", f"post={{漏水:{fitted.loud},故障 (A):{fitted.wild}}}", *kit.limits]
    cli("fit", *regimes, "logger=mlflow", "logger.tags=[pumps]", "logger.name=first", "out=o", *kit.quick)
    client = mlflow.MlflowClient(Path("mlruns").absolute().as_uri())
    (run,) = client.search_runs([client.get_experiment_by_name("scusum").experiment_id])
    assert (run.info.status, run.info.run_name, run.data.tags["pumps"]) == ("FINISHED", "first", "true")
    assert (run.data.params["model/name"], run.data.metrics["result/b"]) == ("linear", 6)
    for name in ("漏水", "故障 _A_"):
        assert len(client.get_metric_history(run.info.run_id, f"{name}/val_loss")) == 2


def test_detect_logs_its_counts_and_keeps_standard_output_for_alarms(process, kit, fitted, offline):
    words = [f"detector={fitted.detector}", f"input={fitted.stream}", "logger=wandb", "seed=1", "out=o"]
    alarms = process("detect", *words).alarms
    assert [alarm["regime"] for alarm in alarms] == ["post", "pre"]
    job = records("o")
    assert "plots/trace" in json.dumps(job["history"])
    assert "scored" in json.dumps(job["summary"])
    assert "artifact" not in job  # the detector holds frames
