from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import scusum

START = np.datetime64("2025-03-19T00:00:00")


def log_lines(rows, seed=1, leaks=(), first=0, header="time,a,b,c", machine=None):
    """A header, and a row a minute from minute `first` on. Channel b is higher by 8 in each (start, stop)."""
    frames = np.random.default_rng(seed).standard_normal((rows, 3))
    for start, stop in leaks:
        frames[start:stop, 1] += 8
    stamps = START + (first + np.arange(rows)) * np.timedelta64(1, "m")
    end = f",{machine}\n" if machine else "\n"
    lines = [f"{stamp},{a:.4f},{b:.4f},{c:.4f}{end}" for stamp, (a, b, c) in zip(stamps, frames, strict=True)]
    return [header + (",machine\n" if machine else "\n"), *lines]


@pytest.fixture(scope="session")
def plant(tmp_path_factory, quick):
    """A detector without `post` for `log_lines`, and one that was fitted to other rows."""
    folder = tmp_path_factory.mktemp("plant")
    for name, seed in (("detector", 0), ("refitted", 100)):
        (folder / "normal.csv").write_text("".join(log_lines(3000, seed, first=-5000)))
        scusum.fit(folder / "normal.csv", arl=100_000, model="linear", **quick).save(folder / f"{name}.pt")
    return SimpleNamespace(detector=folder / "detector.pt", refitted=folder / "refitted.pt", lines=log_lines)


@pytest.fixture
def watch(cli, plant, monkeypatch):
    """`detect` with the plant's detector. `rows` are lines for standard input."""

    def watch(*words, rows=None, status=0):
        Path("rows").write_text("".join(rows or []), encoding="utf-8")
        with open("rows") as pipe:
            monkeypatch.setattr("sys.stdin", pipe)
            given = ["input=-"] if rows else []
            return cli("detect", f"detector={plant.detector}", "plot=false", *given, *words, status=status)

    return watch


@pytest.fixture
def feed(watch, monkeypatch):
    """`detect` on a pipe that gives each list of lines in turn, and has nothing to read around each function."""

    def feed(steps, *words, status=0):
        remaining = iter(steps)

        def read(pipe, _):
            for step in remaining:
                if not callable(step):
                    return "".join(step).encode()
                pipe._while_idle()
                step()
                pipe._while_idle()
            return b""

        with monkeypatch.context() as patch:
            patch.setattr("scusum.streaming.signals.StandardInput.read", read)
            return watch(*words, rows=["unused"], status=status)

    return feed
