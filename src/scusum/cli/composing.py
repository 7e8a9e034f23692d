"""Hands a command line to Hydra, and turns Hydra's complaints into a user's mistakes."""

import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

import hydra
from hydra.core.config_store import ConfigStore
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig
from omegaconf.errors import OmegaConfBaseException
from yaml import YAMLError

from scusum.cli.arguments import CommandLine
from scusum.cli.folders import multirun_folder, new_name
from scusum.cli.job import known_settings, log_to_standard_error, run_job, unknown_setting
from scusum.cli.quoting import literal
from scusum.cli.usage import SHARED, shared_defaults
from scusum.errors import InputError
from scusum.settings import config_folder

# Hydra makes no folder, file or log handler of its own: a job has not been checked yet when it would.
_QUIET = [
    "hydra/job_logging=none",
    "hydra/hydra_logging=none",
    "hydra.run.dir=.",
    "hydra.output_subdir=null",
    "hydra.job.chdir=false",
]


def launch(command: str, words: list[str]) -> int:
    line = CommandLine.parse(words)
    for typed in line.settings:
        if (command, typed.name) == ("run", "experiment"):
            typed.prefix = ""  # many Hydra projects are driven with +experiment=
        if typed.name == "hydra.run.dir":
            typed.name = "out"
    if line.only_shows:
        line.flags = [flag for flag in line.flags if flag not in ("-m", "--multirun")]
    name = new_name(command)
    sweeping = line.multirun and not line.only_shows
    root = line.value("out") or line.value("hydra.sweep.dir")
    if sweeping:
        if root and "${" in root:
            raise InputError(
                f"out={root}: under -m, out is one plain folder. Each job gets a folder inside it."
            )
        line.drop("out", "hydra.sweep.dir")
    overrides = line.overrides()

    mistakes: list[InputError] = []

    def task(config: DictConfig) -> Any:
        try:
            return run_job(command, name, config)
        except InputError as error:
            if HydraConfig.get().mode == RunMode.MULTIRUN:
                raise
            mistakes.append(
                error
            )  # Hydra would head it with the job's overrides, which helps only among many

    for entry in SHARED:
        ConfigStore.instance().store(name=entry, node=shared_defaults(entry))
    log_to_standard_error()
    overwrite = (line.value("overwrite") or "").lower() == "true"
    with multirun_folder(root, name, overwrite) if sweeping else nullcontext(f"outputs/{name}") as folder:
        own = [*_QUIET, f"hydra.job.name={command}", f"hydra.sweep.dir={literal(str(folder))}"]
        try:
            with _as_program([f"scusum {command}", *line.flags, *own, *overrides]):
                hydra.main(str(config_folder()), command, version_base="1.3")(task)()
        except SystemExit as stop:
            return stop.code if isinstance(stop.code, int) else 1
        except (HydraException, OmegaConfBaseException, YAMLError) as error:
            raise InputError(_explained(command, error)) from error
        except (ValueError, NotImplementedError) as error:
            if not _raised_by_hydra(error):
                raise
            raise InputError(_explained(command, error)) from error
    if mistakes:
        raise mistakes[0]
    return 0


@contextmanager
def _as_program(arguments: list[str]) -> Iterator[None]:
    """`hydra.main` reads sys.argv, and only lets an exception through when it is asked for the full error."""
    argv, asked = sys.argv, os.environ.get("HYDRA_FULL_ERROR")
    sys.argv, os.environ["HYDRA_FULL_ERROR"] = arguments, "1"
    try:
        yield
    finally:
        sys.argv = argv
        del os.environ["HYDRA_FULL_ERROR"]
        if asked is not None:
            os.environ["HYDRA_FULL_ERROR"] = asked


def _raised_by_hydra(error: BaseException) -> bool:
    """Hydra and its sweepers raise plain exceptions for some mistakes. Those from a stage are bugs."""
    trace = error.__traceback__
    while trace and trace.tb_next:
        trace = trace.tb_next
    module = trace.tb_frame.f_globals["__name__"] if trace else ""
    # A job's exception is raised again by hydra.core.utils, without its frames if it ran in another process.
    return module.startswith(("hydra.", "hydra_plugins.", "optuna.")) and module != "hydra.core.utils"


def _explained(command: str, error: Exception) -> str:
    message = str(error).split("\nConfig search path:")[0].strip()
    if found := re.match(r"Could not override '([^']+)'", message):
        return unknown_setting(command, found[1], known_settings(command))
    if found := re.search(r"Could not find 'hydra/(?:launcher|sweeper)/(joblib|submitit|optuna)", message):
        return f"The {found[1]} plugin is not installed. Install scusum with its [{found[1]}] extra."
    if error.__cause__ is not None and str(error.__cause__) not in message:
        message += f": {error.__cause__}"
    if override := getattr(error, "override", None):
        return f"{override} cannot be parsed: {message.splitlines()[0]}"
    return message or f"The settings cannot be composed ({type(error).__name__})."
