"""Starts Hydra with scusum's search path, its quiet defaults, and the options that users have registered."""

import inspect
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from hydra import version
from hydra._internal.hydra import Hydra
from hydra._internal.utils import create_config_search_path
from hydra.conf import HydraConf, JobConf
from hydra.core.config_search_path import SearchPathQuery
from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from omegaconf import MISSING

from scusum.errors import InputError
from scusum.extensions import REGISTERED
from scusum.settings import config_folder

UNSET = "."  # as hydra.run.dir and hydra.sweep.dir, where the user has named no folder


@contextmanager
def started_hydra(command: str, config_dir: str | None) -> Iterator[Hydra]:
    """Hydra for one command line. It gets its own defaults back afterwards."""
    search = create_config_search_path(str(config_folder()))
    if config_dir is not None:
        if not os.path.isdir(config_dir):
            raise InputError(f"--config-dir {config_dir}: no such folder.")
        search.prepend("command-line", f"file://{os.path.abspath(config_dir)}", SearchPathQuery("schema"))
    store = ConfigStore.instance()
    try:
        _store_quiet_defaults(store, command)
        for group in ("model", "objective"):
            for name in REGISTERED[group]:
                if not (config_dir and Path(config_dir, group, f"{name}.yaml").exists()):
                    store.store(group=group, name=name, node=_registered_option(group, name))
        version.setbase("1.3")
        yield Hydra.create_main_hydra2(command, search)
    finally:
        GlobalHydra.instance().clear()
        HydraConfig.instance().cfg = None
        store.store(group="hydra", name="config", node=HydraConf(), provider="hydra")


def _store_quiet_defaults(store: ConfigStore, command: str) -> None:
    """Unless a user asks, Hydra makes no folder, file or log handler: a job is not checked yet when it would."""
    output = {"run": {"dir": UNSET}, "sweep": {"dir": UNSET, "subdir": "${hydra.job.num}"}}
    store.store(group="hydra/output", name="scusum", node=output, package="hydra")
    quiet = {"output": "scusum", "hydra_logging": "none", "job_logging": "none"}
    defaults = [
        {group: quiet.get(group, name) for group, name in one.items()} for one in HydraConf().defaults
    ]
    node = HydraConf(defaults=defaults, output_subdir=None, job=JobConf(name=command, chdir=False))
    store.store(group="hydra", name="config", node=node, provider="hydra")


def _registered_option(group: str, name: str) -> dict[str, Any]:
    from scusum.scores.registering import own_parameters

    named = [one for one in own_parameters(group, name).values() if one.kind is not one.VAR_KEYWORD]
    required = {one.name: MISSING for one in named if one.default is inspect.Parameter.empty}
    return {"name": name, **REGISTERED[group][name].defaults, **required}
