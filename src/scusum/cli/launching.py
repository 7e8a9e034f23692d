"""Starts the job or the jobs of a composed config, each in its folder.

These are the steps of `hydra.main`, with the choice of the folder between composing and running.
"""

import copy
import logging
import os
import re
from collections.abc import Iterable
from contextlib import nullcontext
from functools import partial
from itertools import takewhile
from typing import Any

from hydra._internal.callbacks import Callbacks
from hydra._internal.hydra import Hydra
from hydra.core import utils
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.plugins import Plugins
from hydra.types import HydraContext, RunMode
from omegaconf import MISSING, DictConfig, OmegaConf, read_write
from omegaconf.errors import OmegaConfBaseException

from scusum.cli.arguments import CommandLine
from scusum.cli.failures import reporting_failed_jobs
from scusum.cli.folders import located, multirun_folder, new_name, removed_if_empty
from scusum.cli.hydra_setup import UNSET
from scusum.cli.job import Launch, run_job
from scusum.cli.quoting import PATH_LISTS, PATHS, escaped, literal, quoted, unquoted
from scusum.cli.requeueing import Identity
from scusum.errors import InputError
from scusum.settings import flag, path_setting

log = logging.getLogger("scusum")


def run_one(hydra: Hydra, config: DictConfig, command: str) -> None:
    """One job, in `out`, or else in `hydra.run.dir`, or else in a new folder under outputs/."""
    launch = Launch(command, new_name(command), os.getcwd())
    config.hydra.mode = RunMode.RUN
    home = None
    if "out" in config:
        home = located(_folder(config, "out") or _folder(config, "hydra.run.dir"), launch.name)
        with read_write(config.hydra):
            config.out = config.hydra.run.dir = escaped(str(home))
    callbacks = Callbacks(config)
    callbacks.on_run_start(config=config, config_name=config.hydra.job.config_name)
    # Hydra makes the folder before the job is checked.
    with removed_if_empty(home) if home else nullcontext():
        context = HydraContext(hydra.config_loader, callbacks)
        result = utils.run_job(partial(run_job, launch), config, "hydra.run.dir", None, context)
    callbacks.on_run_end(config=config, config_name=config.hydra.job.config_name, job_return=result)
    if result.status == utils.JobStatus.FAILED:
        raise result._return_value  # `return_value` would print the overrides, which helps only among many


def run_many(hydra: Hydra, config: DictConfig, command: str, line: CommandLine) -> None:
    """A job for each combination, in a folder inside `out` or `hydra.sweep.dir`.

    An `out` that differs between the jobs, such as r_${seed}, is each job's own folder.
    """
    if "out" not in config:
        raise InputError(f"scusum {command} writes no outputs, and so takes no -m.")
    typed_out = line.value("out")
    line.drop("out")
    parsed = OverridesParser.create().parse_overrides(line.overrides())
    arguments = [str(one.input_line) for one in parsed if not one.is_hydra_override()]
    launch = Launch(command, new_name(command), os.getcwd(), _swept(parsed))
    shared = _without(config, [*launch.swept, *(config.hydra.sweeper.get("params") or ())])
    own, root = ["hydra.mode=MULTIRUN"], None
    if typed_out and not _is_shared(shared, "out"):
        own.append(f"hydra.sweep.subdir={quoted(_absolute(shared, typed_out))}")
    elif typed_out:
        root = _folder(shared, "out")
    root = root or _folder(shared, "hydra.sweep.dir")
    OmegaConf.copy_cache(shared, config)  # so that ${now:…} is the same in every job
    identity = Identity.of(arguments, None)
    with multirun_folder(root, launch.name, flag(config, "overwrite"), identity) as made:
        config.hydra.mode, config.hydra.sweep.dir = RunMode.MULTIRUN, escaped(str(made))
        config.hydra.overrides.task = arguments
        config.hydra.overrides.hydra += [*own, f"hydra.sweep.dir={literal(str(made))}"]
        callbacks = Callbacks(config)
        callbacks.on_multirun_start(config=config, config_name=config.hydra.job.config_name)
        sweeper = Plugins.instance().instantiate_sweeper(
            config=config,
            hydra_context=HydraContext(hydra.config_loader, callbacks),
            task_function=partial(run_job, launch),
        )
        with reporting_failed_jobs(made, launch.name):
            batches = sweeper.sweep(arguments=arguments)
        callbacks.on_multirun_end(config=config, config_name=config.hydra.job.config_name)
        if batches is not None and not any(batches):
            raise InputError("The multirun has no jobs: one of its settings sweeps over nothing.")
    log.info(f"The jobs are in {typed_out if len(own) > 1 else made}")


def _folder(config: DictConfig, name: str) -> str | None:
    """A setting that names a folder, with its interpolations resolved."""
    HydraConfig.instance().set_config(config)  # for ${hydra:…}
    try:
        value = OmegaConf.select(config, name, throw_on_missing=True)
    except OmegaConfBaseException as error:
        remedy = " A job's own folder is hydra.sweep.subdir." if name == "hydra.sweep.dir" else ""
        raise InputError(f"{name}: {str(error).splitlines()[0]}.{remedy}") from error
    is_unset = path_setting({name: value}, name) is None or (name != "out" and value == UNSET)
    return None if is_unset else value


def _absolute(shared: DictConfig, out: str) -> str:
    """An `out` with interpolations as an absolute path. One at its start, such as ${oc.env:HOME}, may make it so."""
    start = re.match(r"(\$\{[^{}]*\})?", out)[0]  # type: ignore[index]
    shared.out = start
    if start and _is_shared(shared, "out"):
        out = escaped(str(shared.out)) + out.removeprefix(start)
    return os.path.join(escaped(os.getcwd()), os.path.expanduser(out))


def _without(config: DictConfig, swept: Iterable[str]) -> DictConfig:
    """A copy in which the settings that differ between jobs are missing."""
    shared = copy.deepcopy(config)
    for name in (*swept, "hydra.job.override_dirname"):
        key = name.lstrip("+").rpartition("@")[2]
        OmegaConf.update(shared, key, MISSING, merge=False, force_add=True)
        if key in shared.hydra.runtime.choices:
            shared.hydra.runtime.choices[key] = MISSING
    return shared


def _is_shared(shared: DictConfig, name: str) -> bool:
    try:
        _folder(shared, name)
    except InputError:
        return False
    return True


def _swept(overrides: list[Any]) -> dict[str, str]:
    """The settings that are given several values, each with the folder that all of those start with."""
    swept = {}
    for one in (one for one in overrides if one.is_sweep_override()):
        name = one.get_key_element().lstrip("+")
        paths = one.sweep_string_iterator() if name in PATHS | PATH_LISTS and one.is_choice_sweep() else ()
        folders = zip(*(unquoted(path).rstrip("/").split("/")[:-1] for path in paths), strict=False)
        swept[name] = "".join(
            f"{parts[0]}/" for parts in takewhile(lambda parts: len(set(parts)) == 1, folders)
        )
    return swept
