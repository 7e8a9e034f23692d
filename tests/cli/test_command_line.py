"""Help, settings, paths as typed, mistakes and output folders."""

import os
import shutil
import subprocess
import sys
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pytest
import yaml

import scusum
from scusum.cli.usage import COMMANDS
from scusum.detection.options import FitOptions
from scusum.io.options import ReadOptions
from scusum.kernels import simulate
from scusum.settings import config_folder

pytestmark = pytest.mark.usefixtures("unrendered")

ODD = [
    "with space",
    "a=b",
    "x,y",
    "~tilde",
    "run[1]",
    "[2]",
    "größe 温度",
    "2024_01",
    "1e5",
    "it's",
    "${x}",
    "a\\b",
]


@pytest.mark.parametrize("command", COMMANDS)
def test_help_names_every_setting_and_writes_nothing(cli, command):
    text = cli(command, "--help").out
    for name in yaml.safe_load(cli(command, "--cfg", "job").out):
        assert f"\n  {name}:" in text or f"\n  {name}=" in text
    assert command in cli("--help").out
    assert not os.listdir()


def test_defaults_are_those_of_the_python_calls(cli):
    def declared(name):
        settings = yaml.safe_load((config_folder() / f"{name}.yaml").read_text("utf-8"))
        return {key: value for key, value in settings.items() if key != "defaults"}

    assert declared("reading") == asdict(ReadOptions())
    assert declared("fitting") | declared("scoring") == asdict(FitOptions())
    settings = yaml.safe_load(cli("fit", "--cfg", "job").out)
    assert (asdict(FitOptions()) | asdict(ReadOptions())).items() <= settings.items()


def test_help_and_detection_import_nothing_heavy(fitted):
    code = "import sys; from scusum.cli.entry import main; assert not main(sys.argv[1:]); print(*sys.modules)"

    def imported(*words):
        return set(subprocess.check_output([sys.executable, "-c", code, *words], text=True).split())

    assert not imported("--help") & {"torch", "numpy", "hydra"}
    detection = imported("detect", f"detector={fitted.detector}", f"input={fitted.stream}", "plot=false")
    assert "torch" in detection
    assert not detection & {"lightning", "wandb", "matplotlib", "numba"}


@pytest.mark.parametrize("name", ODD)
def test_paths_work_as_typed(cli, fitted, name):
    os.mkdir(name)
    for copy in (f"{name}/{name}.csv", "plain.csv"):
        shutil.copy(fitted.stream, copy)
    shutil.copy(fitted.detector, f"{name}.pt")
    common = ["detect", f"detector={name}.pt", "plot=false", "after_alarm=stop"]
    for inputs, count in [
        ([f"input={name}"], 1),
        ([f"input=[{name}/*.csv,plain.csv,{name}/{name}.csv]"], 3),
        (["input=plain.csv", f"{name}/{name}.csv"], 2),  # as a shell expands a glob
        (["-m", f"input={name},plain.csv"], 2),
    ]:
        alarms = cli(*common, *inputs).alarms
        assert len(alarms) == count
        assert any(alarm["source"].endswith(f"{name}/{name}.csv") for alarm in alarms)


@pytest.mark.parametrize("name", [name for name in ODD if name != "${x}"])
def test_out_works_as_typed(cli, name):
    cli("simulate", "frames=5", f"out={name}")
    assert os.listdir() == [name]
    shutil.rmtree(name)
    cli("simulate", "frames=5", "seed=0,1", "-m", f"out={name}")
    assert Path(name, "1", "trajectory.csv").is_file()


@pytest.mark.parametrize(
    ("typed", "setting", "value"),
    [
        (["columns=[2024_01, T (°C),a=b,'x,y']"], "columns", ["2024_01", "T (°C)", "a=b", "x,y"]),
        (["ignore=Flow [m3/h]"], "ignore", "Flow [m3/h]"),
        (["pre=007"], "pre", "007"),
        (["label=${x}"], "label", "${x}"),
        (["delimiter=,"], "delimiter", ","),
        (["time=false"], "time", False),
        (["post=null"], "post", None),
        (["pre='a b'"], "pre", "a b"),
        (["post={jump:2024_01,walk:[a b,c=d]}"], "post", {"jump": "2024_01", "walk": ["a b", "c=d"]}),
        (
            ["post=jump:dirA", "post=walk:dirB"],
            "post",
            {"jump": "dirA", "walk": "dirB"},
        ),  # after brace expansion
    ],
)
def test_names_stay_text(cli, typed, setting, value):
    assert yaml.safe_load(cli("fit", *typed, "--cfg", "job", "--resolve").out)[setting] == value


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("detetc", "Did you mean 'detect'"),
        ("fit arll=5", "Did you mean 'arl'"),
        ("fit +arll=5", "no setting 'arll'"),
        ("fit -m arll=5,6", "no setting 'arll'"),
        ("fit model=nothing", "model/nothing"),
        ("fit pre=x model.widht=3", "model.widht"),
        ("fit --quick", "not a flag"),
        ("fit --config-dir nowhere", "nowhere"),
        ("fit arl=[1", "arl=[1"),
        ("fit arl=1,2", "multirun"),
        ("fit arl=${nothing}", "nothing"),
        ("fit arl=-1 pre=x", "arl=-1"),
        ("fit", "pre is missing"),
        ("fit pre=a pre=b", "pre=[a,b]"),
        ("fit pre=nothing.csv", "nothing.csv: no such file"),
        ("fit -m pre=nothing.csv seed=0,1 out=deep/er", "nothing.csv: no such file"),
        ("train input=*.csv out=deep/er", "no file matches"),
        ("train -m input=glob(*)", "glob()"),
        ("train -m kernel=paper model=glob(zzz*)", "no jobs"),
        ("simulate kernel=nothing", "Choose from"),
        ("simulate frames=1.5", "whole number"),
        ("simulate seed=-1", "seed=-1"),
        ("simulate change=3", "regime=change"),
        ("simulate overwrite=no", "true or false"),
        ("simulate -m seed=interval(0,1)", "sweep type"),
        ("run experiment=nothing", "synthetic"),
        ("run sweep.b=-1", "b=-1"),
        ("detect input=x", "detector is missing"),
        ("gather input=.", "no finished job"),
    ],
)
def test_a_mistake_exits_2_and_leaves_nothing(cli, line, message):
    result = cli(*line.split(), status=2)
    assert message in result.err
    assert not result.out
    assert not os.listdir()


@pytest.mark.parametrize("fault", ["missing", "text", "channels", "short", "diverging"])
def test_bad_data_leaves_earlier_outputs_as_they_were(cli, kit, fitted, fault):
    shutil.copytree(fitted.out, "out")
    before, frames, extra = kit.contents("out"), kit.frames_of(("loud", 500)), []
    message = {
        "missing": "post.csv: no such file",
        "text": "line 301",
        "channels": "'d'",
        "short": "too few frames",
        "diverging": "diverged",
    }[fault]
    if fault == "text":
        frames = frames.astype(object)
        frames[299, 1] = "broken"
    if fault == "diverging":
        extra = ["model=mlp", "optimizer.lr=1e4", "trainer.max_epochs=3"]
    if fault != "missing":
        kit.write_table(
            "post.csv", frames[: 9 if fault == "short" else None], "abd" if fault == "channels" else "abc"
        )
    result = cli(
        "fit",
        f"pre={fitted.calm}",
        "post=post.csv",
        "out=out",
        "overwrite=true",
        *kit.quick,
        *extra,
        status=2,
    )
    assert message in result.err
    after = {path: content for path, content in kit.contents("out").items() if "unfinished" not in str(path)}
    assert after == before


@pytest.mark.parametrize("flags", [[], ["-m"]])
def test_an_existing_out_is_only_overwritten_when_asked(cli, kit, flags):
    cli("simulate", "frames=5", "out=out", *flags)
    Path("out/notes.txt").write_text("mine")
    before = kit.contents("out")
    assert "overwrite=true" in cli("simulate", "frames=9", "out=out", *flags, status=2).err
    cli("simulate", "frames=0", "out=out", "overwrite=true", *flags, status=2)
    assert kit.contents("out") == before
    cli("simulate", "frames=9", "out=out", "overwrite=true", *flags)
    assert kit.contents("out").keys() == before.keys()
    assert len(kit.read_table(next(Path("out").rglob("trajectory.csv")))) == 9


def test_an_out_that_is_a_file_is_refused(cli):
    Path("taken").write_text("mine")
    assert "cannot be written in" in cli("simulate", "out=taken", status=2).err
    assert Path("taken").read_text() == "mine"


def test_runs_that_start_together_get_separate_folders(kit):
    runs = [subprocess.Popen([*kit.program, "simulate", "frames=5", f"seed={seed}"]) for seed in range(3)]
    assert [run.wait(120) for run in runs] == [0, 0, 0]
    configs = [yaml.safe_load(path.read_text()) for path in Path("outputs").glob("*/config.yaml")]
    assert sorted(config["seed"] for config in configs) == [0, 1, 2]


def test_simulate_reads_back_exactly(cli):
    assert (
        "Frame 7 "
        in cli("simulate", "kernel=field", "regime=change", "frames=12", "change=7", "seed=3", "out=o").out
    )
    truth = simulate("field", "change", 12, 3, 7).frames
    np.testing.assert_array_equal(scusum.read("o/trajectory.csv").frames, truth)
    np.testing.assert_array_equal(np.load("o/trajectory.npy"), truth.reshape(12, 1, 32, 32))


def test_config_dir_adds_options(cli):
    Path("my conf/model").mkdir(parents=True)
    Path("my conf/model/wide.yaml").write_text("name: mlp\nwidth: 999\ndepth: 2\n")
    shown = cli("train", "model=wide", "--config-dir", "my conf", "--cfg", "job").out
    assert yaml.safe_load(shown)["model"]["width"] == 999


@pytest.mark.parametrize("flags", [[], ["-m"]])
def test_out_is_interpolated_beside_hydras_settings(cli, flags):
    seeds = "seed=3,4" if flags else "seed=3"
    cli("simulate", "frames=5", "out=r_${seed}", "hydra.output_subdir=.hydra", seeds, *flags)
    assert sorted(path.name for path in Path().glob("r_*")) == ["r_3", "r_4"][: 1 + len(flags)]
    assert {".hydra", "trajectory.csv"} <= set(os.listdir("r_3"))


def test_a_jobs_own_folder_may_start_with_a_variable(cli, monkeypatch):
    monkeypatch.setenv("SCRATCH", os.path.abspath("scratch"))
    cli("simulate", "-m", "frames=5", "seed=3,4", "out=${oc.env:SCRATCH}/r_${seed}")
    assert sorted(os.listdir("scratch")) == ["r_3", "r_4"]


def test_jobs_never_share_a_folder(cli):
    words = ["simulate", "-m", "frames=5,6", "seed=1,2", "out=r_${seed}", "overwrite=true"]
    assert "is the folder of job 0 too" in cli(*words, status=2).err


@pytest.mark.parametrize("setting", ["out", "hydra.sweep.dir"])
def test_a_multiruns_folder_is_interpolated_once(cli, setting):
    cli("simulate", "-m", "frames=5", "seed=0,1", setting + "=${kernel}/${now:%H-%M-%S.%f}")
    (folder,) = Path("paper").iterdir()
    assert sorted(os.listdir(folder)) == ["0", "1", "multirun.yaml"] and os.listdir() == ["paper"]


def test_every_failed_job_is_reported(cli):
    message = cli("simulate", "-m", "frames=0,5,1.5", "out=o", status=2).err.partition(
        "error: 2 jobs failed"
    )[2]
    assert "job 0 (frames=0): frames=0" in message and "job 2 (frames=1.5): frames=1.5" in message
    assert sorted(os.listdir("o")) == ["1", "multirun.yaml"]


def test_an_experiments_file_serves_train(cli):
    Path("conf/experiment").mkdir(parents=True)
    text = (
        "# @package _global_\ndefaults: [override /model: linear]\ntitle: Mine\nkernel: paper\nframes: 600\n"
    )
    Path("conf/experiment/mine.yaml").write_text(text)
    words = ["train", "experiment=mine", "--config-dir", "conf", "trainer.max_epochs=0", "order=1"]
    assert "settings of the experiment: title." in cli(*words, "out=o").err
    settings = yaml.safe_load(Path("o/config.yaml").read_text())
    assert (settings["model"], settings["frames"]) == ({"name": "linear"}, 600)
    Path("conf/experiment/mine.yaml").write_text(text + "ordr: 2\n")
    assert "Did you mean 'order'" in cli(*words, status=2).err
