"""`scusum serve`: the settings, checked before any slow work, and then the service until a signal comes."""

import logging
import os
import tempfile
from collections.abc import Mapping
from contextlib import ExitStack
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

from scusum.cli.context import Context
from scusum.cli.warming_up import warmup_settings
from scusum.detection.loading import load_detector
from scusum.detection.options import MonitorOptions
from scusum.errors import InputError, require_whole
from scusum.io.options import listed
from scusum.serve.options import ServeOptions
from scusum.serve.store import open_store
from scusum.settings import flag, options, path_setting

if TYPE_CHECKING:
    from scusum.serve.running import Connections

log = logging.getLogger("scusum")

_EXTRA = ("fastapi", "uvicorn", "httptools", "paho", "prometheus_client", "httpx")


def run(context: Context) -> None:
    """Serve until SIGTERM or Ctrl-C."""
    if missing := [name for name in _EXTRA if find_spec(name) is None]:
        raise InputError(f"scusum serve needs {missing[0]}. In scusum's folder, run pip install '.[serve]'.")
    import torch

    from scusum.serve import demo
    from scusum.serve.fleet import Fleet
    from scusum.serve.running import bound_socket, run_until_signal, service

    settings = context.settings
    is_demo, chosen, connections = flag(settings, "demo"), _options(settings), _connections(settings)
    port = require_whole("port", settings["port"], 0, 65535)
    torch.set_num_threads(1)  # batches are small, and the other threads need a core
    with ExitStack() as stack:
        listener = stack.enter_context(bound_socket(str(settings["host"]), port, connections.token))
        saved = path_setting(settings, "detector")
        detector = None if saved is None else load_detector(saved)
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()) if is_demo else ".")
        store = stack.enter_context(open_store(path_setting(settings, "db") or folder / "scusum.db"))
        fleet = Fleet(store, demo.demo_detector(store) if is_demo else detector, chosen)
        if fleet.streams:
            log.info(f"{store.path}: carrying on with {len(fleet.streams):,} streams.")
        worker, server = stack.enter_context(service(fleet, connections))
        if is_demo:
            stack.enter_context(demo.simulating(worker))
            log.info(f"{demo.LEAKING} will start to leak in {demo.LEAK_START:g} seconds.")
        run_until_signal(server, listener)
    log.info("Stopped.")


def _options(settings: Mapping[str, Any]) -> ServeOptions:
    fitting = warmup_settings(settings)
    if sum([settings["demo"], settings["detector"] is not None, bool(fitting)]) != 1:
        raise InputError(
            "Give one of detector=FILE, which scusum fit wrote; warmup=N, to learn from each stream's first "
            "rows; and demo=true."
        )
    if settings["seed"] and not fitting:
        raise InputError("seed= is for the training of a warm-up, and watching draws nothing. Leave it out.")
    own = {
        "warmup": fitting.pop("warmup", None),
        "fitting": fitting,
        "monitoring": vars(options(MonitorOptions, settings)),
        "carry_over": flag(settings, "carry_over"),
    }
    return options(ServeOptions, {**settings, **own})


def _connections(settings: Mapping[str, Any]) -> "Connections":
    from scusum.serve.guards import TOKEN_VARIABLE
    from scusum.serve.mqtt import Subscription
    from scusum.serve.running import Connections
    from scusum.serve.webhook import checked_url

    return Connections(
        token=os.environ.get(TOKEN_VARIABLE, "").strip() or None,
        mqtt=None if settings["mqtt"] is None else Subscription.of(str(settings["mqtt"])),
        webhook=None if settings["webhook"] is None else checked_url(str(settings["webhook"])),
        imports=listed(settings["imports"]),
    )
