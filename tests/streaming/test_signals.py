"""What docs/streams.md promises after SIGTERM and after SIGKILL."""

import json
import select
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import torch

from scusum.streaming.watching import Watcher

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")


class Follower:
    """`scusum detect input=-` with a state, whose pipe stays open."""

    def __init__(self, kit, fitted, *words):
        self.words = ["detect", f"detector={fitted.detector}", "input=-", "state=state.pt", "plot=false"]
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        self.process = subprocess.Popen([*kit.program, *self.words, "out=first", *words], text=True, **pipes)
        self.header, *self.rows = fitted.stream.read_text().splitlines(keepends=True)

    def send(self, *lines):
        self.process.stdin.write("".join(lines))
        self.process.stdin.flush()

    def next_alarm(self):
        assert select.select([self.process.stdout], [], [], 120)[0], "no alarm came while the pipe was open"
        return json.loads(self.process.stdout.readline())

    def carry_on(self, cli, monkeypatch, row):
        Path("rest").write_text("".join([self.header, *self.rows[row:]]))
        with open("rest") as rest:
            monkeypatch.setattr("sys.stdin", rest)
            return cli(*self.words)


@pytest.fixture
def follow(kit, fitted):
    started = []
    yield lambda *words: started.append(Follower(kit, fitted, *words)) or started[-1]
    for follower in started:
        follower.process.kill()
        follower.process.communicate()


@pytest.fixture
def uninterrupted(cli, fitted):
    alarms = cli("detect", f"detector={fitted.detector}", f"input={fitted.stream}", "plot=false").alarms
    return [alarm | {"source": "-"} for alarm in alarms]


def wait_for_saved_rows(rows):
    deadline = time.monotonic() + 120
    while not Path("state.pt").exists() or torch.load("state.pt", weights_only=True)["rows"] < rows:
        assert time.monotonic() < deadline
        time.sleep(0.02)


def test_sigterm_keeps_every_complete_row(follow, cli, monkeypatch, uninterrupted):
    cut = uninterrupted[1]["index"]  # one frame short of the second alarm
    follower = follow("save_every=1000")
    follower.send(follower.header, *follower.rows[:300])
    first = follower.next_alarm()
    follower.send(*follower.rows[300:cut], follower.rows[cut][:12])
    follower.process.send_signal(signal.SIGTERM)
    assert follower.process.wait(120) == 0
    assert len(Path("first/trace.csv").read_text().splitlines()) == cut + 1
    rest = follower.carry_on(cli, monkeypatch, cut)
    assert f"carrying on after {cut} rows" in rest.err
    assert [first, *rest.alarms] == uninterrupted


def test_sigkill_goes_back_to_the_last_save(follow, cli, monkeypatch, uninterrupted):
    follower = follow("save_every=1000")
    follower.send(follower.header, *follower.rows[:300])
    first = follower.next_alarm()
    wait_for_saved_rows(first["index"] + 1)  # an alarm forces a save
    follower.send(*follower.rows[300:350])
    follower.process.kill()
    follower.process.wait(120)
    assert json.loads(Path("first/alarms.jsonl").read_text()) == first
    saved = torch.load("state.pt", weights_only=True)["rows"]
    assert first["index"] < saved <= 300
    assert [first, *follower.carry_on(cli, monkeypatch, saved).alarms] == uninterrupted


def test_an_idle_stream_is_saved(feed, plant):
    log, saved = plant.lines(60), []

    def look():
        saved.append(torch.load("state.pt", weights_only=True)["rows"])

    feed([log[:51], look, log[51:], lambda: time.sleep(1), look], "state=state.pt", "save_every=0.5")
    assert saved == [50, 60]


def test_a_fleet_that_comes_in_bulk_is_gathered_and_none_of_it_is_lost(watch, plant, monkeypatch):
    logs = [plant.lines(300, seed, leaks=[(250, 300)], machine=f"m{seed}") for seed in range(4)]
    rows, sizes, take = logs[0][:1] + sorted(line for log in logs for line in log[1:]), [], Watcher.take
    monkeypatch.setattr("scusum.io.following.CHUNK_BYTES", 5000)
    monkeypatch.setattr(Watcher, "take", lambda self, chunk: sizes.append(len(chunk)) or take(self, chunk))
    assert len(watch("group=machine", rows=rows).alarms) == 4
    assert sum(sizes) == 1200 and max(sizes) > 200


def test_sigterm_in_a_file_carries_on_from_the_same_command(cli, kit, fitted, monkeypatch):
    np.save("long.npy", np.tile(kit.frames_of(("calm", 49_900), ("loud", 100)), (8, 1)))
    words = ["detect", f"detector={fitted.detector}", "input=long.npy", "plot=false", "trace=false"]
    whole, take = cli(*words).alarms, Watcher.take
    with monkeypatch.context() as patch:
        patch.setattr(
            Watcher, "take", lambda *arguments: signal.raise_signal(signal.SIGTERM) or take(*arguments)
        )
        first = cli(*words, "state=state.pt", status=143).alarms
    assert 0 < len(first) < len(whole)
    assert first + cli(*words, "state=state.pt").alarms == whole
