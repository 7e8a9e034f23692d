"""Hydra's own settings, schedulers that requeue, signals, and terminals that are not UTF-8."""

import io
import os
import signal
import sys
from pathlib import Path

import pytest

import scusum
from scusum.cli.entry import main

pytestmark = pytest.mark.usefixtures("unrendered")

SIGNALLING = """
import os, pathlib, signal, time
from lightning.pytorch import Callback

class Once(Callback):
    '''Sends a signal in the third epoch of the first start, and notes every epoch that begins.'''
    def __init__(self, name):
        self.name = name
    def on_train_epoch_start(self, trainer, module):
        with open("epochs", "a") as file:
            file.write(str(trainer.current_epoch))
        if pathlib.Path("epochs").read_text() == "012":
            signal.raise_signal(getattr(signal, self.name))
"""


@pytest.fixture
def signalled(fitted, kit, forget_own_code):
    Path("signalling.py").write_text(SIGNALLING)
    words = ["train", f"input={fitted.calm}", *kit.quick, "trainer.max_epochs=4", "out=o"]
    return lambda name: [*words, "+callbacks._target_=signalling.Once", f"+callbacks.name={name}"]


def test_ctrl_c_in_training_exits_with_130(cli, signalled):
    outer = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        cli(*signalled("SIGINT"), status=130)
    finally:
        signal.signal(signal.SIGINT, outer)
    assert scusum.load("o/last.ckpt").history[-1]["epoch"] == 2


@pytest.mark.parametrize(("more", "folder"), [([], "o"), (["-m"], "o/0"), (["overwrite=true"], "o")])
def test_a_script_that_slurm_terminates_and_requeues_resumes(cli, kit, signalled, monkeypatch, more, folder):
    monkeypatch.setenv("SLURM_JOB_ID", "41")
    if "overwrite=true" in more:
        kit.write_table("o/earlier.csv", kit.frames_of(("calm", 3)))
    cli(*signalled("SIGTERM"), *more, status=143)
    monkeypatch.setenv("SLURM_RESTART_COUNT", "1")
    if not more:
        assert "is not empty" in cli(*signalled("SIGTERM"), "seed=1", status=2).err
    cli(*signalled("SIGTERM"), *more)
    assert Path("epochs").read_text() == "01223"
    assert [row["epoch"] for row in kit.read_table(f"{folder}/metrics.csv")] == list("01234")
    assert not list(Path("o").glob("unfinished-*"))


def test_a_job_that_submitit_requeues_resumes(cli, kit, signalled):
    pytest.importorskip("hydra_plugins.hydra_submitit_launcher")
    cli(*signalled("SIGUSR2"), "-m", "hydra/launcher=submitit_local")
    assert Path("epochs").read_text() == "01223"
    assert kit.read_json("o/0/metrics.json")["epochs"] == 4


@pytest.mark.parametrize("multirun", [False, True])
def test_hydras_own_files_go_in_the_jobs_folder(process, kit, multirun):
    own = ["hydra.output_subdir=.hydra", "hydra/job_logging=default", "hydra.job.chdir=true"]
    process("simulate", "frames=10", *own, "out=o", *(["-m", "seed=0,1"] if multirun else []))
    folder = Path("o/1" if multirun else "o")
    assert {".hydra", "simulate.log", "trajectory.csv"} <= set(os.listdir(folder))
    assert os.listdir() == ["o"]


def test_chdir_keeps_the_meaning_of_typed_paths(cli, kit, signalled):
    kit.write_table("near.csv", kit.frames_of(("calm", 500)))
    words = [word for word in signalled("SIGCONT") if not word.startswith("input=")]
    cli(*words, "input=near.csv", "-m", "hydra.job.chdir=true")
    assert Path("o/0/epochs").read_text() == "0123"


def test_folders_and_mode_in_a_yaml_file(cli):
    Path("conf").mkdir()
    start = "defaults: [simulate, _self_]\nframes: 10\nhydra:\n  run: {dir: 'runs/${kernel}'}\n  sweep: {dir: grid}\n"
    Path("conf/one.yaml").write_text(start)
    Path("conf/many.yaml").write_text(start + "  mode: MULTIRUN\n  sweeper: {params: {seed: '0,1'}}\n")
    for name in ("one", "many"):
        cli("simulate", "--config-dir", "conf", "--config-name", name)
    cli("simulate", "--config-dir", "conf", "--config-name", "one", "out=typed")
    cli("simulate", "--config-dir", "conf", "--config-name", "one", "kernel=nope", status=2)
    found = sorted(path.parent.as_posix() for path in Path().rglob("trajectory.csv"))
    assert found == ["grid/0", "grid/1", "runs/paper", "typed"]
    assert sorted(os.listdir()) == ["conf", "grid", "runs", "typed"] and os.listdir("runs") == ["paper"]


def test_output_in_cp1252_spells_out_what_it_lacks(fitted, monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), "cp1252"))
    assert main(["sweep", *fitted.checkpoints, *fitted.inputs, "b=2", "M=1", "out=δ°"]) == 0
    assert "delta°" in sys.stdout.buffer.getvalue().decode("cp1252")


def test_mps_is_refused_before_any_work(cli, fitted):
    assert "float64" in cli("sweep", *fitted.checkpoints, *fitted.inputs, "device=mps", status=2).err
