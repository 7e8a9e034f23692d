"""A small plant, and the service on a free port of the loopback address."""

import importlib.util
import json
import os
import re
import shutil
import socket
import subprocess
import sys
import threading
import time
from contextlib import ExitStack, contextmanager
from dataclasses import asdict
from pathlib import Path
from types import SimpleNamespace

import httpx
import numpy as np
import polars as pl
import pytest

import scusum
from scusum.serve.fleet import Fleet
from scusum.serve.intake import Delivery, Intake
from scusum.serve.options import ServeOptions
from scusum.serve.running import Connections, bound_socket, service, url_of
from scusum.serve.store import open_store

CHANNELS = ["flow", "pressure", "temp"]
START = np.datetime64("2024-03-15T10:00:00")


def rows(count, seed=0, leak=(0, 0), gap_at=None):
    """One row a second of three AR(1) channels. In the rows of `leak`, the pressure is far too low."""
    frames = np.random.default_rng(seed).standard_normal((count, 3))
    for n in range(1, count):
        frames[n] += 0.5 * frames[n - 1]
    frames[slice(*leak), 1] -= 6
    seconds = np.arange(count) + (0 if gap_at is None else 20 * (np.arange(count) >= gap_at))
    return [
        {"time": str(START + second), **dict(zip(CHANNELS, frame, strict=True))}
        for second, frame in zip(seconds, np.add(frames, [40, 10, 60]).round(4).tolist(), strict=True)
    ]


def until(condition, seconds=120):
    """What `condition` gives, once that is true."""
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "it never came true"
        time.sleep(0.05)
    return result


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def needs(name, module=False):
    """The path of a program. Without it, or without the module, the test is skipped."""
    path = os.pathsep.join([os.environ["PATH"], "/usr/sbin"])
    if found := importlib.util.find_spec(name) if module else shutil.which(name, path=path):
        return found
    stop = pytest.fail if os.environ.get("SCUSUM_SKIP_NOTHING") else pytest.skip
    stop(f"{name} is not installed; .ci/run installs it")


@contextmanager
def program(*words, **options):
    process = subprocess.Popen(list(map(str, words)), **options)
    try:
        yield process
    finally:
        process.kill()
        process.communicate()


def bare(alarms):
    """Without what the service adds."""
    return [{key: value for key, value in one.items() if key not in ("id", "recorded")} for one in alarms]


@pytest.fixture(scope="session")
def detector():
    return scusum.fit(pl.DataFrame(rows(3000, 99)), arl=1e5, model="linear", trainer={"max_epochs": 0})


@pytest.fixture(scope="session")
def plant(detector, tmp_path_factory):
    """Helpers, as a fixture because pytest's importlib mode does not let tests import one another."""

    def expected(records, source, using=detector):
        """The alarms of one undisturbed monitor, through the reader of tables."""
        alarms = using.monitor(source=source, notices=True).extend(pl.DataFrame(records))
        return json.loads(json.dumps(list(map(asdict, alarms))))

    detector.save(file := tmp_path_factory.mktemp("plant") / "detector.pt")
    helpers = {one.__name__: one for one in (rows, until, free_port, needs, program, bare, expected)}
    return SimpleNamespace(file=file, **helpers)


@pytest.fixture
def fleet_of(detector):
    """Opens plant.db. It is closed with no last save, as after a kill."""

    @contextmanager
    def opened(using=detector, path="plant.db", **options):
        with open_store(Path(path)) as store:
            fleet = Fleet(store, using, ServeOptions(**options))
            fleet.send = lambda name, records, **how: Intake(fleet).receive(
                [
                    Delivery(
                        name, records if isinstance(records, bytes) else json.dumps(records).encode(), **how
                    )
                ]
            )[0]
            yield fleet

    return opened


@pytest.fixture
def serving(fleet_of):
    """Runs the service in this process, and gives a client of it."""

    @contextmanager
    def running(token=None, mqtt=None, webhook=None, **options):
        with ExitStack() as stack:
            listener = stack.enter_context(bound_socket("127.0.0.1", 0, token))
            fleet = stack.enter_context(fleet_of(**options))
            worker, server = stack.enter_context(service(fleet, Connections(token, mqtt, webhook)))
            thread = threading.Thread(target=server.run, args=([listener],))
            thread.start()
            stack.callback(thread.join)
            stack.callback(setattr, server, "should_exit", True)
            client = stack.enter_context(Client(url_of(listener)))
            client.worker = worker
            yield client

    return running


@pytest.fixture
def command():
    """Runs `scusum serve` in a process of its own, and gives a client of it."""

    @contextmanager
    def running(*settings):
        words = [sys.executable, "-m", "scusum", "serve", "port=0", *settings]
        with open("serve.log", "w") as log, program(*words, stderr=log) as process:

            def address():
                said = Path("serve.log").read_text()
                assert process.poll() is None, said
                return re.search(r"Serving at (\S+)\n", said)

            with Client(until(address)[1]) as client:
                client.process = process
                yield client

    return running


class Client(httpx.Client):
    def __init__(self, url):
        super().__init__(
            base_url=url, timeout=120, trust_env=False, verify=False
        )  # no TLS, so no certificates

    def rows(self, name, records, **options):
        return self.post(f"/v1/streams/{name}/rows", json=records, **options)

    def verdict(self, stream, verdict, **more):
        return self.post(f"/v1/streams/{stream}/verdicts", json={"verdict": verdict, **more})

    def streams(self):
        return {one["id"]: one for one in self.get("/v1/streams").json()}

    def alarms(self, **query):
        return self.get("/v1/alarms", params=query).json()
