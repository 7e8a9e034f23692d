"""What Hydra is told before it composes: scusum's defaults for it, and the options that have no YAML file."""

import inspect
import os
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import takewhile
from pathlib import Path
from typing import Any

import hydra
from hydra.conf import HydraConf, JobConf
from hydra.core.config_store import ConfigStore
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException
from omegaconf import MISSING, OmegaConf
from omegaconf.errors import OmegaConfBaseException
from yaml import YAMLError

from scusum.cli.arguments import CommandLine
from scusum.cli.quoting import PATH_LISTS, PATHS, literal, unquoted
from scusum.cli.usage import SHARED, shared_defaults
from scusum.extensions import REGISTERED
from scusum.settings import config_folder

UNSET = "."  # as hydra.run.dir and hydra.sweep.dir, where it has Hydra make no folder


@contextmanager
def stored_configs(command: str, config_dir: str | None) -> Iterator[None]:
    """Fill Hydra's store for one command line, and give it back its own defaults afterwards."""
    store = ConfigStore.instance()
    try:
        _store_quiet_defaults(store, command)
        for entry in SHARED:
            store.store(name=entry, node=shared_defaults(entry))
        for group in ("model", "objective"):
            for name in REGISTERED[group]:
                if not (config_dir and Path(config_dir, group, f"{name}.yaml").exists()):
                    store.store(group=group, name=name, node=_registered_option(group, name))
        yield
    finally:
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


def swept_settings(overrides: list[str]) -> dict[str, str]:
    """The settings that are given several values, each with the folder that all of those start with."""
    swept = {}
    for one in (one for one in _parsed(overrides) if one.is_sweep_override()):
        name = one.get_key_element().lstrip("+")
        paths = one.sweep_string_iterator() if name in PATHS | PATH_LISTS and one.is_choice_sweep() else ()
        folders = zip(*(unquoted(path).rstrip("/").split("/")[:-1] for path in paths), strict=False)
        swept[name] = "".join(
            f"{parts[0]}/" for parts in takewhile(lambda parts: len(set(parts)) == 1, folders)
        )
    return swept


def _parsed(overrides: list[str]) -> list[Any]:
    try:
        return OverridesParser.create().parse_overrides(overrides)
    except HydraException:  # which composing will report
        return []


def chosen_in_files(command: str, line: CommandLine) -> tuple[bool, str | None]:
    """Whether the user's YAML files ask for a multirun, and the folder that they name for the outputs.

    Both are needed before Hydra starts, so the config is composed once ahead of it.
    """
    if line.config_dir is None or not os.path.isdir(line.config_dir):
        return False, None
    folders = [str(config_folder()), str(Path(line.config_dir).absolute())]
    name = line.flag("--config-name", "-cn") or command
    if not Path(folders[0], name).with_suffix(".yaml").exists():
        folders.reverse()
    overrides = [one.input_line for one in _parsed(line.overrides()) if not one.is_sweep_override()]
    try:
        with hydra.initialize_config_dir(folders[0], job_name=command, version_base="1.3"):
            search = f"hydra.searchpath=[{literal('file://' + folders[1])}]"
            config = hydra.compose(name, [search, *overrides], return_hydra_config=True)
            multirun = getattr(config.hydra.mode, "name", None) == "MULTIRUN"
            folder = config.hydra["sweep" if multirun or line.multirun else "run"].dir
            # Under -m, each job resolves an `out` for itself.
            out = None if multirun or line.multirun else OmegaConf.select(config, "out")
            return multirun, out or (None if folder == UNSET else str(folder))
    except (HydraException, OmegaConfBaseException, YAMLError, ValueError):  # which composing will report
        return False, None
