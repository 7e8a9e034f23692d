"""Plants whose monitors have learned something, and the recording of their saved files.

`python tests/formats/plants.py tests/formats/vN/plants [NAME ...]` saves NAME.pt, NAME.state.pt and expected.json
with the scusum that it imports. Never run it on a folder that exists, and never change a plant: the files stand for
what users have saved, and the streams are not stored.
"""

import json
import sys
from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch

import scusum

TRAINING, CUT, CHANGE, END = 3_000, 1_500, 3_000, 3_300  # the last three are frames of the stream
FRAMES = TRAINING + END
ARL = 10_000
NETWORK = {"name": "default", "width": 4, "units": 3, "knots": 3}


@dataclass(frozen=True)
class Plant:
    """Normal operation to train on, and the stream that follows it without a gap.

    Attributes:
        training: (TRAINING, d) named channels, and a column "time" where the plant has time stamps.
        stream: (END, d), with the same columns.
        channel: the name of the channel that changes.
        cut: the frames of the stream that the saved monitor has seen.
        change: the first frame of a plain change, which lasts to the end. With `in_alarm`, the first after the fault.
        earlier: the first frame of a change of that channel before the cut, or None.
        in_alarm: whether the saved monitor is in alarm for that earlier change.
        settings: for `scusum.fit`.
    """

    training: pd.DataFrame
    stream: pd.DataFrame
    channel: str
    cut: int = CUT
    change: int = CHANGE
    earlier: int | None = None
    in_alarm: bool = False
    settings: dict[str, Any] = field(default_factory=dict)


def noise(seed: int, channels: int, memory: float = 0.5) -> np.ndarray:
    """(channels, FRAMES) autoregressions of unit variance. NumPy promises that RandomState's numbers never change."""
    path = np.random.RandomState(seed).standard_normal((FRAMES, channels))
    for n in range(1, FRAMES):
        path[n] = memory * path[n - 1] + np.sqrt(1 - memory**2) * path[n]
    return path.T


def step(size: float, start: int = CHANGE, stop: int = END) -> np.ndarray:
    """(FRAMES,): `size` from one frame of the stream up to another, and 0 elsewhere."""
    frames = np.arange(FRAMES) - TRAINING
    return size * ((start <= frames) & (frames < stop))


def plant(columns: dict[str, np.ndarray], channel: str, period: str | None = None, **others: Any) -> Plant:
    """From (FRAMES,) values of each channel. `period` is the time between stamps."""
    table = pd.DataFrame(columns).round(3)
    if period:
        table.insert(0, "time", pd.date_range("2024-03-04", periods=FRAMES, freq=period))
    return Plant(table[:TRAINING], table[TRAINING:].reset_index(drop=True), channel, **others)


def daily() -> Plant:
    """A daily cycle, stamped every 10 minutes. The change stays within the range of the cycle at first."""
    (a, b), day = noise(1, 2), np.sin(2 * np.pi * np.arange(FRAMES) / 144)
    return plant({"load": 50 + 10 * day + a + step(10), "voltage": 230 + b}, "load", "10min")


def cycle() -> Plant:
    """A cycle of 170 frames, without stamps."""
    (a, b), turn = noise(2, 2), np.sin(2 * np.pi * np.arange(FRAMES) / 170)
    return plant({"flow": 20 + 8 * turn + a + step(10), "pressure": 5 + b}, "flow")


def trend() -> Plant:
    """A level that rises by a deviation in 100 frames."""
    a, b = noise(3, 2)
    return plant({"disk": 100 + 0.01 * np.arange(FRAMES) + a + step(12), "load": b}, "disk")


def wandering() -> Plant:
    """A random walk under noise."""
    (a, b), (steps,) = noise(4, 2), noise(104, 1, memory=0)
    return plant({"temperature": 15 + 0.15 * steps.cumsum() + a + step(15), "load": b}, "temperature")


def switching() -> Plant:
    """A pump that is on or off, and a count whose rate rises from 2 to 12."""
    random = np.random.RandomState(5)
    pump = (random.random_sample(FRAMES) < 1 / 30).cumsum() % 2
    return plant({"pump": pump, "errors": random.poisson(2 + step(10))}, "errors")


def driven() -> Plant:
    """A power that follows the weather, which is context."""
    (a, b), (weather,) = noise(6, 2), 10 + 5 * noise(106, 1, memory=0.99)
    columns = {"weather": weather, "power": 80 - 2 * weather + a + step(10), "pressure": 5 + b}
    return plant(columns, "power", settings={"context": ["weather"]})


def settled() -> Plant:
    """A level that shifted at frame 300 and has become the normal. It then shifts further."""
    a, b = noise(7, 2)
    columns = {"level": a + step(8, 300) + step(10), "load": b}
    return plant(columns, "level", earlier=300, settings={"settle": 400})


def steady() -> Plant:
    """Three autoregressions."""
    a, b, c = noise(8, 3)
    return plant({"a": a, "b": b + step(8), "c": c}, "b")


def alarmed() -> Plant:
    """A fault of 400 frames, with the cut in its middle."""
    a, b, c = noise(9, 3)
    start, stop = CUT - 200, CUT + 200
    columns = {"a": a, "b": b + step(8, start, stop), "c": c}
    return plant(columns, "b", change=stop, earlier=start, in_alarm=True)


PLANTS: dict[str, Callable[[], Plant]] = {
    make.__name__: make
    for make in (daily, cycle, trend, wandering, switching, driven, settled, steady, alarmed)
}


def record(name: str, folder: Path) -> dict[str, Any]:
    """Save a plant's detector and its monitor's state at the cut, and return what a monitor does from those files."""
    one = PLANTS[name]()
    settings = {"model": NETWORK, "trainer": {"max_epochs": 0}, **one.settings}
    scusum.fit(one.training, arl=ARL, **settings).save(folder / f"{name}.pt")
    detector = scusum.load(folder / f"{name}.pt")
    monitor = detector.monitor()
    before = monitor.extend(one.stream[: one.cut])
    state = monitor.state_dict()
    torch.save(
        state if state["version"] == 1 else monitor.state_dict(arrays=True), folder / f"{name}.state.pt"
    )
    monitor = detector.monitor()
    monitor.load_state_dict(torch.load(folder / f"{name}.state.pt", weights_only=True))
    return {
        "index": monitor.index,
        "regime": monitor.regime,
        "summary": monitor.summary(),
        "findings": detector.metrics.get("findings", []),
        "alarms_before": [asdict(alarm) for alarm in before],
        "alarms": [asdict(alarm) for alarm in monitor.extend(one.stream[one.cut :])],
        "checksum": checksum(one),
    }


def checksum(one: Plant) -> float:
    """A number that shows whether a plant still gives the frames that were recorded."""
    return float(
        sum(part.select_dtypes("number").abs().to_numpy().sum() for part in (one.training, one.stream))
    )


def main(folder: Path, names: list[str]) -> None:
    """Record the named plants, or else all."""
    folder.mkdir()
    expected = {name: record(name, folder) for name in names or PLANTS}
    (folder / "expected.json").write_text(json.dumps(expected, indent=1) + "\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2:])
