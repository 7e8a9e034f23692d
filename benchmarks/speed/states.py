"""What a fleet's state costs `detect`: the bytes that it writes, and the memory that it holds. Linux only."""

import re
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

import scusum
from benchmarks.speed.commands import SCUSUM
from benchmarks.speed.timing import Row

_START = np.datetime64("2025-01-01T00:00:00")
_CHANNELS = 4


class _Feed:
    """A running `detect` with a state, on a pipe of white noise with a row a second for each stream."""

    def __init__(self, process: Any, state: Path, streams: int) -> None:
        self._process, self.state, self._streams = process, state, streams
        self._rng, self._second = np.random.default_rng(1), 0
        process.stdin.write("time,machine,0,1,2,3\n")

    def send(self, seconds: int) -> None:
        for _ in range(seconds):
            rows = self._rng.standard_normal((self._streams, _CHANNELS)).round(4).tolist()
            stamp, self._second = _START + self._second, self._second + 1
            self._process.stdin.writelines(
                f"{stamp},m{n},{','.join(map(str, row))}\n" for n, row in enumerate(rows)
            )
        self._process.stdin.flush()

    def wait_until_idle(self) -> None:
        """Until it has a state, and has used next to no processor time for 3 s."""
        used = -np.inf
        while (now := int(self._file("stat").split()[13])) > used + 30 or not self.state.exists():
            used = now
            time.sleep(3)

    def figure(self, file: str, name: str) -> int:
        return int(re.findall(rf"{name}:\s+(\d+)", self._file(file))[0])

    def _file(self, name: str) -> str:
        return Path(f"/proc/{self._process.pid}/{name}").read_text()


@contextmanager
def _feed(folder: Path, streams: int) -> Iterator[_Feed]:
    state = folder / f"{streams}.pt"
    words = [
        f"detector={folder / 'detector.pt'}",
        "input=-",
        "group=machine",
        f"state={state}",
        "trace=false",
    ]
    command = [str(SCUSUM), "detect", *words, "plot=false", f"out={folder / str(streams)}"]
    quiet = subprocess.DEVNULL
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=quiet, stderr=quiet, text=True) as process:
        feed = _Feed(process, state, streams)
        feed.send(600)
        feed.wait_until_idle()
        yield feed


def states() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name:
        folder, seconds = Path(name), 120
        normal = np.random.default_rng(0).standard_normal((10_000, _CHANNELS))
        scusum.fit(normal, trainer={"max_epochs": 0}).save(folder / "detector.pt")
        with _feed(folder, 50) as feed:
            for second in range(-5, seconds):  # the first ones use up the allowance of a quiet start
                if not second:
                    before, start = feed.figure("io", "wchar"), time.monotonic()
                feed.send(1)
                time.sleep(1)
            daily = (feed.figure("io", "wchar") - before) * 86_400 / (time.monotonic() - start)
            few = feed.figure("status", "RssAnon")
        work = "written in a day by `detect state=…`, for 50 streams of 4 channels at a row a second"
        yield Row(work, f"{daily / 1e9:.1f} GB", "", "")
        with _feed(folder, 1000) as feed:
            each = (feed.figure("status", "RssAnon") - few) * 1024 / 950
        yield Row("the state file of 1,000 such streams", f"{feed.state.stat().st_size / 1e6:.1f} MB", "", "")
        yield Row("what they add to the process's memory", f"{each / 1e3:.0f} MB", "", "")


if __name__ == "__main__":
    for row in states():
        print(f"| {' | '.join(row)} |", flush=True)
