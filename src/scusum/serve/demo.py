"""`demo=true`: simulated pumps, which send their rows as any other client would."""

import json
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from scusum.data.trajectory import Array, Trajectory
from scusum.detection.detector import Detector
from scusum.errors import InputError
from scusum.serve.intake import Delivery
from scusum.serve.recent import MAX_FRAMES
from scusum.serve.store import SHARED, Store
from scusum.serve.worker import Worker
from scusum.streaming.portable import detector_from

PUMPS = [f"pump-{number}" for number in range(1, 7)]
LEAKING = PUMPS[3]
CHANNELS = ["flow", "pressure", "current", "temperature"]
PERIOD = 1.0  # seconds between rows
# The leak opens after so many seconds, is repaired, and comes again, so that a name can be seen to stick.
LEAK_START, LEAK_SECONDS, CYCLE_SECONDS = 10.0, 120.0, 180.0

_LEVELS = np.array([42.0, 4.0, 11.5, 58.0])
_LOAD = np.array([0.9, -0.05, 0.22, 0.25])  # what one unit of demand does to each channel
_NOISE = np.array([0.35, 0.03, 0.08, 0.3])
_LEAK = np.array([0.0, -0.45, 0.0, 0.0])
_MEMORY = 0.9  # of the demand, from row to row


class Pumps:
    """Each follows a demand of its own, an AR(1) process."""

    def __init__(self, seed: int, count: int = len(PUMPS)) -> None:
        self._random = np.random.default_rng(seed)
        self._demand = self._random.standard_normal(count)

    def step(self) -> Array:
        """(pumps, channels), the next row of each."""
        shocks = self._random.standard_normal((len(self._demand), 1 + len(CHANNELS)))
        self._demand = _MEMORY * self._demand + np.sqrt(1 - _MEMORY**2) * shocks[:, 0]
        return _LEVELS + self._demand[:, None] * _LOAD + shocks[:, 1:] * _NOISE


def demo_detector(store: Store) -> Detector:
    """Fitted in closed form to one healthy pump, unless an earlier demo left it in the store."""
    if store.fact("demo") == store.fact("detector") and (saved := store.detector(SHARED)):
        return detector_from(saved, str(store.path))
    if store.streams():
        raise InputError(f"{store.path}: holds real streams. Give the demo another db=, or none.")
    from scusum.api import fit

    pump = Pumps(seed=0, count=1)
    healthy = Trajectory(np.concatenate([pump.step() for _ in range(6000)]), CHANNELS, period=PERIOD)
    detector = fit(healthy, arl=5000, settle=None, model="linear", order=2, trainer={"max_epochs": 0})
    store.set_fact("demo", detector.identity)
    return detector.with_limits(2 * detector.b)  # a long run length would take more data, and a slower start


def leak_at(seconds: float) -> float:
    """How far the leak is open, from 0 to 1, so long after the start."""
    since = (seconds - LEAK_START) % CYCLE_SECONDS
    return min(since / 3, 1.0) if seconds >= LEAK_START and since < LEAK_SECONDS else 0.0


@contextmanager
def simulating(worker: Worker) -> Iterator[None]:
    """Send a row of each pump every `PERIOD`. A new database first gets enough of the past to fill the page."""
    pumps, stop = Pumps(seed=1), threading.Event()
    past = 0 if worker.call(lambda: len(worker.fleet.streams)).result() else MAX_FRAMES

    def send(steps: range) -> None:
        rows: dict[str, list[dict[str, float]]] = {name: [] for name in PUMPS}
        for step in steps:
            for name, frame in zip(PUMPS, pumps.step(), strict=True):
                frame = frame + _LEAK * leak_at(step * PERIOD) * (name == LEAKING)
                rows[name].append(
                    dict(zip(CHANNELS, frame.round(3), strict=True), time=start + step * PERIOD)
                )
        worker.deliver([Delivery(name, json.dumps(own).encode()) for name, own in rows.items()]).result()

    def run() -> None:
        step = -past
        while not stop.is_set():
            due = max(int((time.monotonic() - began) / PERIOD) + 1, step + 1)
            send(range(step, due))
            step = due
            stop.wait(began + step * PERIOD - time.monotonic())

    start, began = float(int(time.time())), time.monotonic()
    thread = threading.Thread(target=run, name="scusum demo", daemon=True)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()
