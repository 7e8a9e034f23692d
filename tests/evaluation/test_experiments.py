import json
import os
import re
import shutil
import subprocess
import sys
from html import escape
from pathlib import Path

import numpy as np
import pytest
import yaml

import scusum
from scusum.settings import config_folder

CHECKOUT = Path(__file__).resolve().parents[2]
OUTPUTS = {"config.yaml", "detector.pt", "metrics.json", "alarms.jsonl", "sweep.csv", "report.html"}
SHORT_SWEEP = ["sweep.pre_frames=300", "sweep.post_frames=200"]
BRIEF = ["trainer.max_epochs=1", "data.cross_fit_below=0", "progress=false"]


def test_every_experiment_composes(cli):
    names = [file.stem for file in (config_folder() / "experiment").glob("*.yaml")]
    configs = {name: yaml.safe_load(cli("run", f"experiment={name}", "--cfg", "job").out) for name in names}
    assert configs.keys() >= {"synthetic", "mocap", "paper_gaussian", "paper_mocap", "field", "tep"}
    defaults = yaml.safe_load(cli("fit", "--cfg", "job").out)
    for name in ("synthetic", "mocap", "tep"):
        assert {
            key: configs[name][key] for key in defaults.keys() & configs[name].keys()
        }.items() <= defaults.items()
    assert configs["paper_mocap"]["model"] == {"name": "mlp", "width": 512, "depth": 4}
    for name in configs:
        exact = yaml.safe_load(cli("run", f"experiment={name}", "objective=surrogate", "--cfg", "job").out)
        assert exact["objective"] == {"name": "surrogate"}


def test_the_default_experiment_finds_its_change(cli, kit, rendered):
    paper = ["variants.paper.trainer.max_epochs=2", "variants.paper.data.epoch_pairs=2048"]
    result = cli(
        "run",
        "frames=3000",
        "arl=1000",
        "order=1",
        "out=o",
        *paper,
        *BRIEF,
        "sweep.pre_frames=3000",
        "sweep.post_frames=200",
    )
    assert set(os.listdir("o")) >= OUTPUTS
    first = json.loads(Path("o/alarms.jsonl").read_text().splitlines()[0])
    assert 200 <= first["index"] < 220
    assert f"the first alarm came at frame {first['index']}" in result.out
    assert "o/report.html" in result.out
    assert scusum.load("o/detector.pt").detect("o/trajectory.csv")[0].index == first["index"]
    page = Path("o/report.html").read_text()
    assert page.count('src="data:image/png;base64,') == len(list(Path("o").glob("*.png"))) == 4
    assert all(path.with_suffix(".pdf").read_bytes().startswith(b"%PDF") for path in Path("o").glob("*.png"))
    losses = [epoch["val_loss"] for epoch in scusum.load("o/pre_paper/best.ckpt").history]
    assert losses == sorted(losses, reverse=True) and losses[-1] < losses[0] - 1
    for name in ("sweep", "sweep_paper"):  # the untruncated curve has the run lengths of the truncated one
        curves = [
            [row for row in kit.read_table(f"o/{name}.csv") if bool(row["M"]) == cut] for cut in (True, False)
        ]
        counts = [{int(row["false_alarms"]) for row in curve} for curve in curves]
        assert max(counts[1]) == pytest.approx(max(counts[0]), rel=0.05) and min(counts[1]) <= min(counts[0])
        assert curves[0][-1]["b"] != curves[1][-1]["b"]
    assert not re.search(r'(src|href)="(?!data:)', page)


def test_paper_gaussian_small(cli, kit):
    cli("run", "experiment=paper_gaussian", "frames=1000", "out=o", *BRIEF, *SHORT_SWEEP)
    metrics = kit.read_json("o/metrics.json")
    assert [found["var_scale"] for found in metrics["regimes"].values()] == pytest.approx([222, 80], rel=0.03)
    assert (metrics["b"], metrics["M"], metrics["metric"]) == (1.5e5, None, "plain")
    assert {row["M"] for row in kit.read_table("o/sweep.csv")} == {"600.0", ""}


def test_field_small(cli):
    sizes = [
        "frames=200",
        "trace_frames=20",
        "model.width=2",
        "sweep.pre_frames=101",
        "sweep.post_frames=101",
    ]
    cli("run", "experiment=field", "b=3", "M=1", "out=o", *sizes, *BRIEF)
    assert scusum.load("o/detector.pt").intake.shape == (1, 32, 32)
    assert set(os.listdir("o")) >= OUTPUTS | {"trajectory.npy"}


@pytest.mark.parametrize(
    ("experiment", "hint"), [("mocap", "mocap.cs.cmu.edu"), ("tep", "d00_te.dat (normal")]
)
def test_missing_data_says_where_to_get_it(cli, monkeypatch, experiment, hint):
    monkeypatch.delenv("SCUSUM_DATA", raising=False)
    message = cli("run", f"experiment={experiment}", status=2).err
    assert hint in message
    assert "SCUSUM_DATA" in message
    assert not os.listdir()


@pytest.fixture
def few_trials(public_data):
    """The last few training trials of each activity, and all test data."""
    for folder in (public_data / "cmu").glob("*/t*"):
        trials = sorted(path for path in folder.iterdir() if path.suffix != ".asf")
        target = Path("data/cmu", folder.parent.name, folder.name)
        target.mkdir(parents=True)
        for path in [*trials[-3:], *folder.glob("*.asf")]:
            (target / path.name).symlink_to(path)
    Path("data/cmu/continuous").symlink_to(public_data / "cmu/continuous")
    return "data_dir=data"


def test_mocap_small(cli, kit, few_trials):
    small = ["model=linear", "order=1", "columns=[6,7,8,9,10,11]", "b=5", "M=1", "sweep.b=[2,5]"]
    cli("run", "experiment=mocap", few_trials, "out=o", *small, *BRIEF, "arl=1000", "trainer.max_epochs=0")
    assert set(os.listdir("o")) >= OUTPUTS
    checkpoints = sorted(Path("o").rglob("best.ckpt"))
    assert [path.parent.name for path in checkpoints] == ["basketball", "jumping", "running", "walking"]
    for path in checkpoints:
        assert all("/train/" in part["source"] for part in scusum.load(path).provenance["sources"])
    scenarios = kit.read_json("o/metrics.json")["scenarios"]
    streams = {stream["stream"]: stream for stream in scenarios["running_to_basketball"]["main"]["streams"]}
    assert streams["running 35_26"]["changes"] == []
    assert streams["basketball 06_15"]["changes"][0]["index"] == 0
    joined = streams["35_26 + 06_15"]
    assert joined["changes"][0]["index"] == streams["running 35_26"]["frames"]
    assert joined["skipped_for_gaps_in_time"] == 1
    assert scenarios["tracking"]["main"]["streams"][-1]["changes"][0]["index"] == 550
    assert len({row["scenario"] for row in kit.read_table("o/sweep.csv")}) == 4


def test_paper_mocap_small(cli, few_trials):
    others = [
        f"scenarios.{name}=null"
        for name in ("running_to_basketball", "basketball_to_jumping", "running_to_jumping")
    ]
    cli(
        "run",
        "experiment=paper_mocap",
        few_trials,
        "model.width=8",
        "b=3.5e7",
        "M=1e6",
        "data.folds=3",
        "out=o",
        *others,
        *BRIEF,
    )
    detector = scusum.load("o/detector.pt")
    assert (len(detector.channels), detector.motion, detector.b) == (60, "positions", 3.5e7)
    cli("detect", "detector=o/detector.pt", "input=data/cmu/running/test/35_26.bvh", "plot=false")


def test_tep_small(cli, kit, public_data):
    Path("data/tep").mkdir(parents=True)
    for name in ("d00.dat", "d00_te.dat", "d01_te.dat", "d07_te.dat"):
        Path("data/tep", name).symlink_to(public_data / "tep" / name)
    result = cli("run", "experiment=tep", "data_dir=data", "order=1", "out=o", *BRIEF)
    assert "linear: delay" in result.out
    for found in kit.read_json("o/metrics.json")["scenarios"]["faults"].values():
        assert [stream["stream"] for stream in found["streams"]] == ["d01_te", "d07_te"]
        assert found["found"] == 2
        assert found["longest_delay"] <= 16


@pytest.fixture
def own_experiment(kit):
    """A YAML file, with names that HTML, matplotlib and spreadsheets would each take for code."""
    header = ["a", r"<script>$\x{$</script>", "c"]
    for seed, (regime, use) in enumerate((r, u) for r in ("calm", "loud") for u in ("train", "test")):
        frames = kit.frames_of((regime, 2000 if use == "train" else 200), seed=seed)
        kit.write_table(f"{regime}/{use}/<i>$^${seed}.csv", frames, header)
    experiment = {
        "title": "<b>mine</b>",
        "data_dir": ".",
        "regimes": {
            name: {"train": f"{folder}/train", "test": f"{folder}/test"}
            for name, folder in (("ok", "calm"), ("<u>$_$", "loud"))
        },
        "scenarios": {"=1+1": {"pre": "ok", "post": "<u>$_$"}},
    }
    Path("conf/experiment").mkdir(parents=True)
    Path("conf/experiment/mine.yaml").write_text("# @package _global_\n" + yaml.safe_dump(experiment))
    return ["run", "--config-dir", "conf", "experiment=mine", *kit.limits, *kit.quick]


def test_names_stay_text_in_an_experiment_of_ones_own(cli, kit, own_experiment):
    cli(*own_experiment, "out=o")
    page = Path("o/report.html").read_text()
    for tag in ("<script>", "<b>", "<i>", "<u>"):
        assert tag not in page
        assert escape(tag) in page
    assert {row["scenario"] for row in kit.read_table("o/sweep.csv")} == {"'=1+1"}


def test_an_experiment_gives_the_detector_that_fit_gives(cli, kit, own_experiment):
    cli(*own_experiment, "out=o")
    cli("fit", "pre=calm/train", "post=loud/train", *kit.limits, *kit.quick, "out=f")
    ours, theirs = (scusum.load(f"{out}/detector.pt").increments("loud/test") for out in "of")
    np.testing.assert_array_equal(ours, theirs)


def test_channels_without_a_density_can_be_left_out(cli, kit, own_experiment):
    for seed, path in enumerate(sorted(Path().glob("*/t*/*.csv"))):
        a, b, _ = kit.frames_of((path.parts[0], 400), seed=seed).T
        idle = b * (path.parts[0] == "loud")  # it moves in one regime, and so it stays
        kit.write_table(str(path), np.c_[a, np.ones(400), a, idle], ["a", "still", "copy", "idle"])
    cli(*own_experiment, "drop_still=true", "out=o")
    assert scusum.load("o/detector.pt").channels == ["a", "idle"]
    assert "no effect" in cli("run", "drop_still=true", status=2).err


def test_test_data_cannot_be_trained_on(cli, own_experiment):
    assert "both training and test" in cli(*own_experiment, "regimes.ok.test=calm/train", status=2).err
    assert "no setting 'tset'" in cli(*own_experiment, "+regimes.ok.tset=calm/test", status=2).err


@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_an_installed_package_runs_from_any_folder(tmp_path, kit, origin):
    source = tmp_path / "source"
    for name in ("src", "conf"):
        shutil.copytree(CHECKOUT / name, source / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(CHECKOUT / name, source)
    pip, offline = [sys.executable, "-m", "pip", "-q"], ["--no-deps", "--no-build-isolation", "--no-index"]
    if origin == "wheel":
        subprocess.run([*pip, "wheel", *offline, "-w", "dist", source], check=True)
        (package,) = Path("dist").glob("*.whl")
    else:
        git = ["git", "-C", source, "-c", "user.name=test", "-c", "user.email=test@example.com"]
        for step in (
            ["init", "-q"],
            ["add", "."],
            ["commit", "-q", "--no-verify", "--no-gpg-sign", "-m", "Copy"],
        ):
            subprocess.run([*git, *step], check=True)
        package = f"git+{source.as_uri()}"
    subprocess.run([*pip, "install", *offline, "--target", "site", package], check=True)
    shutil.rmtree(source)
    os.mkdir("elsewhere")
    options = {"cwd": "elsewhere", "env": os.environ | {"PYTHONPATH": str(tmp_path / "site")}, "text": True}
    where = "from scusum.settings import config_folder; print(config_folder())"
    assert subprocess.check_output([sys.executable, "-c", where], **options).startswith(
        str(tmp_path / "site")
    )
    small = ["frames=500", "b=3", "M=1", "variants.paper=null", *kit.quick, *SHORT_SWEEP]
    # Both origins install the same files, so the whole experiment is run for one.
    words, made = (
        (["run", *small, "adapt=false", "order=1"], "report.html")
        if origin == "wheel"
        else (["simulate"], "*.csv")
    )
    subprocess.run([tmp_path / "site/bin/scusum", *words], check=True, **options)
    assert len(list(Path("elsewhere/outputs").glob(f"*/{made}"))) == 1
