"""Networks, objectives, kernels, optimisers, callbacks and loggers from the working folder."""

import re
import runpy
import shlex
from pathlib import Path

import pytest
import torch
import yaml

import scusum

pytestmark = pytest.mark.usefixtures("unrendered")

DOCS = Path(__file__).parents[2] / "docs"
SHORT = ["trainer.max_epochs=2", "data.cross_fit_below=0", "progress=false"]

MINE = """
import json, os, pathlib, torch
from lightning.pytorch import Callback
from lightning.pytorch.loggers import Logger

class Affine(torch.nn.Module):
    def __init__(self, dim, order, width=3):
        super().__init__()
        self.mean = torch.nn.Sequential(torch.nn.Linear(dim * order, width), torch.nn.Linear(width, dim))
    def forward(self, y, x):
        return self.mean(x) - y

def constant(network, y, x, value=7.0):
    return 0 * network(y, x).sum() + value

class Note(Callback):
    def __init__(self, file):
        self.file = file
    def on_train_end(self, trainer, module):
        kinds = [trainer.optimizers[0], *(one.scheduler for one in trainer.lr_scheduler_configs)]
        pathlib.Path(self.file).write_text(" ".join(type(one).__name__ for one in kinds))

class Lines(Logger):
    name = version = "lines"
    def __init__(self, save_dir, file="lines"):
        self.path = pathlib.Path(save_dir, file)
    def log_hyperparams(self, params):
        self.log_metrics({"seed": params["seed"]})
    def log_metrics(self, metrics, step=None):
        with open(self.path, "a") as file:
            print(json.dumps(metrics), file=file)
"""


def write(path, text):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_text(text, "utf-8")


@pytest.fixture
def train(cli, fitted, forget_own_code):
    write("mine.py", MINE)
    return lambda *words, **options: cli("train", f"input={fitted.calm}", *SHORT, *words, **options)


def test_the_guide_to_a_network_of_ones_own(cli, kit, forget_own_code):
    page = (DOCS / "guides/own-network.md").read_text("utf-8")
    for path, text in re.findall(r'```\w+ title="(.*?)"\n(.*?)```', page, re.DOTALL):
        write(path, text)
    printed = {}
    for line in "".join(re.findall(r"```sh\n(.*?)```", page, re.DOTALL)).splitlines():
        forget_own_code()
        words = shlex.split(line)[1:]
        printed[words[0]] = cli(*words)
    assert re.search("Lowest RelError: .* model=default", printed["gather"].out)
    assert scusum.load("tried/best.ckpt").architecture == {"name": "gated", "width": 32}
    assert scusum.load("fitted/pre/best.ckpt").architecture == {"name": "gated", "width": 64}
    forget_own_code()
    refused = cli("detect", "detector=fitted/detector.pt", "input=stream/trajectory.csv", status=2)
    assert "gated" in refused.err and "imports=" in refused.err
    first = runpy.run_path("watch.py")["alarms"][0]
    assert 200 <= first.index == printed["detect"].alarms[0]["index"] < 230


def test_the_examples_of_an_objective_and_a_kernel(cli, forget_own_code):
    page = (DOCS / "extending.md").read_text("utf-8")
    write("mine.py", "\n".join(re.findall(r'```python title="mine.py"\n(.*?)```', page, re.DOTALL)))
    words = [
        "imports=[mine]",
        "kernel=sticky",
        "objective=penalised",
        "objective.weight=0.001",
        "frames=5000",
    ]
    cli("train", *words, "model=linear", *SHORT, "out=o")
    model = scusum.load("o/best.ckpt")
    assert model.metrics["rel_error"] < 0.01 and len(model.channels) == 2
    assert model.provenance["recipe"]["objective"] == {"name": "penalised", "weight": 0.001}


def test_a_target_in_each_group_is_what_runs(train, kit):
    write("conf/objective/flat.yaml", "_target_: mine.constant\nvalue: 3.0\n")
    write("conf/optimizer/sgd.yaml", "_target_: torch.optim.SGD\n_partial_: true\nlr: 0.01\n")
    write("conf/scheduler/steps.yaml", "_target_: torch.optim.lr_scheduler.StepLR\nstep_size: 1\n")
    for name in "ab":
        write(f"conf/callbacks/{name}.yaml", f"_target_: mine.Note\nfile: {name}.txt\n")
        write(f"conf/logger/{name}.yaml", f"_target_: mine.Lines\nfile: {name}.jsonl\n")
    groups = [
        "objective=flat",
        "optimizer=sgd",
        "scheduler=steps",
        "callbacks=[a,b]",
        "logger=[a,tensorboard,b]",
    ]
    train("--config-dir", "conf", "+model._target_=mine.Affine", "model.width=64", *groups, "seed=5", "out=o")
    model = scusum.load("o/best.ckpt")
    assert model.architecture == {"name": "Affine", "width": 64}
    assert model.history[1]["train_loss"] == 3
    assert Path("a.txt").read_text() == Path("b.txt").read_text() == "SGD StepLR"
    lines = Path("o/a.jsonl").read_text()
    assert lines == Path("o/b.jsonl").read_text() and '"seed": 5' in lines and lines.count('"val_loss"') == 3
    assert list(Path("o/tensorboard").glob("events.*")) and len(kit.read_table("o/metrics.csv")) == 3
    assert b"mine" not in repr(torch.load("o/last.ckpt", weights_only=True)).encode()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["+model._target_=mine.Missing"], "no class or function 'Missing'"),
        (["+model._target_=mine.constant"], "is not a model"),
        (["+callbacks._target_=mine.Affine"], "cannot be made"),
        (["+callbacks.patience=3"], "no effect"),
        (["+data._target_=mine.Affine"], "no setting '_target_'"),
        (["+logger.tags=[a]"], "no setting 'tags'"),
        (["logger=wandb", "+logger.log_model=all"], "no setting 'log_model'"),
        (["imports=[absent]"], "absent cannot be imported"),
        (["model=gated"], "imports="),
        (["model=mlp", "+model.dropout=0.1"], "no setting 'dropout'"),
        (["frames=100"], "no effect"),
    ],
)
def test_what_would_have_no_effect_is_refused(train, words, message):
    assert message in train(*words, "out=o", status=2).err
    assert not Path("o").exists()


def test_a_checkpoint_decides_the_network(train, cli, fitted):
    init = f"init={fitted.out}/pre/best.ckpt"
    assert "model=mlp cannot be given with init=" in train(init, "model=mlp", status=2).err
    assert "order=2 cannot be given" in train(init, "order=2", status=2).err
    assert "model=mlp has no effect" in cli("fit", *fitted.checkpoints, "model=mlp", status=2).err
    train(init, "out=o")
    assert yaml.safe_load(Path("o/config.yaml").read_text())["model"]["name"] == "linear"


@pytest.mark.parametrize("option", ["default", "fast", "limit", "overfit", "profiler"])
def test_each_debug_option_shortens_the_run(cli, fitted, option):
    cli("train", f"input={fitted.calm}", "model=linear", "data.cross_fit_below=0", f"debug={option}", "out=o")
    assert 1 <= scusum.load("o/best.ckpt").metrics["epochs"] <= (20 if option == "overfit" else 3)
