import csv
import json
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from scusum.cli.entry import main

QUICK = ["model=linear", "trainer.max_epochs=1", "data.cross_fit_below=0", "progress=false"]
# Where calibration is not under test. With b given, arl only sets how long their run length is simulated for.
LIMITS = ["b=6", "M=2", "arl=1000"]
NOISE = {"calm": (1, 1, 1), "loud": (1, 5, 1), "wild": (1, 1, 5)}


@dataclass
class Result:
    status: int
    out: str
    err: str

    @property
    def alarms(self):
        return [json.loads(line) for line in self.out.splitlines()]


def frames_of(*stretches, seed=0):
    """Three AR(1) channels, whose noise is that of each (regime, frames) in turn."""
    noise = np.concatenate([np.tile(NOISE[regime], (count, 1)) for regime, count in stretches])
    frames = noise * np.random.default_rng(seed).standard_normal(noise.shape)
    for n in range(1, len(frames)):
        frames[n] += 0.5 * frames[n - 1]
    return frames.round(5)


def write_table(path, frames, header=("a", "b", "c"), **columns):
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    with open(path, "w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow([*header, *columns])
        writer.writerows(zip(*frames.T, *columns.values(), strict=True))
    return path


def read_table(path):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def read_json(path):
    def refuse(constant):
        raise AssertionError(f"{constant} is not JSON")

    return json.loads(Path(path).read_text(), parse_constant=refuse)


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in Path(folder).rglob("*")}


@pytest.fixture(scope="session")
def kit():
    """Helpers, as a fixture because pytest's importlib mode does not let tests import one another."""
    helpers = {f.__name__: f for f in (frames_of, write_table, read_table, read_json, contents)}
    return SimpleNamespace(quick=QUICK, limits=LIMITS, program=[sys.executable, "-m", "scusum"], **helpers)


@pytest.fixture(autouse=True)
def own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def cli(capsys):
    """Runs a command line in this process, and checks its exit status."""

    def run(*words, status=0):
        capsys.readouterr()
        result = Result(main([str(word) for word in words]), *capsys.readouterr())
        assert result.status == status, result.err
        return result

    return run


@pytest.fixture
def process(kit):
    """The same in a process of its own."""

    def run(*words, status=0, **options):
        done = subprocess.run(
            [*kit.program, *map(str, words)], capture_output=True, text=True, timeout=300, **options
        )
        assert done.returncode == status, done.stderr
        assert "Traceback" not in done.stderr
        return Result(done.returncode, done.stdout, done.stderr)

    return run


@pytest.fixture(scope="session")
def fitted(tmp_path_factory):
    """Recordings of three regimes, and a detector for calm → loud with its checkpoints."""
    folder = tmp_path_factory.mktemp("fitted")
    files = {
        name: write_table(folder / f"{name}.csv", frames_of((name, 4000), seed=n))
        for n, name in enumerate(NOISE)
    }
    out = folder / "fit"
    assert main(["fit", f"pre={files['calm']}", f"post={files['loud']}", *LIMITS, f"out={out}", *QUICK]) == 0
    stream = write_table(
        folder / "stream.csv", frames_of(("calm", 200), ("loud", 200), ("calm", 200), seed=7)
    )
    return SimpleNamespace(
        **files,
        out=out,
        stream=stream,
        detector=out / "detector.pt",
        checkpoints=[f"pre={out / 'pre' / 'best.ckpt'}", f"post={out / 'post' / 'best.ckpt'}"],
        inputs=[f"pre_input={files['calm']}", f"post_input={files['loud']}"],
    )
