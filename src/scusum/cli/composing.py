"""Hands a command line to Hydra, and turns Hydra's complaints into a user's mistakes."""

import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig
from omegaconf.errors import OmegaConfBaseException
from yaml import YAMLError

from scusum.cli.arguments import CommandLine
from scusum.cli.composed import unknown_setting
from scusum.cli.console import log_to_standard_error
from scusum.cli.folders import located, multirun_folder, new_name, removed_if_empty
from scusum.cli.hydra_setup import chosen_in_files, stored_configs, swept_settings
from scusum.cli.job import Launch, run_job
from scusum.cli.quoting import literal
from scusum.cli.requeueing import Identity
from scusum.cli.usage import known_settings
from scusum.errors import InputError
from scusum.extensions import import_own
from scusum.settings import config_folder
from scusum.termination import exiting_on_sigterm


def launch(command: str, words: list[str]) -> int:
    """Run the job or jobs of a command line, and give the exit status."""
    line = CommandLine.parse(words)
    line.normalise(command)
    for module in line.imports:  # before composing, so that what they register can be chosen by name
        import_own(module)
    log_to_standard_error()
    name = new_name(command)
    # detect stops between two chunks instead, so that no frame is half counted.
    with (
        stored_configs(command, line.config_dir),
        nullcontext() if command == "detect" else exiting_on_sigterm(),
    ):
        if line.only_shows:
            return _hand_over(Launch(command, name, os.getcwd()), line, [])
        multirun, folder = chosen_in_files(command, line)
        if multirun and not line.multirun:
            line.flags.append("--multirun")
        run = _run_many if line.multirun else _run_one
        return run(Launch(command, name, os.getcwd(), swept_settings(line.overrides())), line, folder)


def _run_one(launch: Launch, line: CommandLine, folder: str | None) -> int:
    if not line.may_configure_hydra:
        return _hand_over(launch, line, [])
    # Whatever Hydra is asked to write belongs in the job's folder, which it then makes before the job.
    typed = line.value("out")
    home = located(typed or folder, launch.name)
    if typed and "${" in typed:
        own = ["hydra.run.dir=${out}"]
    else:
        own = [f"{name}={literal(str(home))}" for name in ("hydra.run.dir", *(() if typed else ("out",)))]
    with removed_if_empty(home):
        return _hand_over(launch, line, own)


def _run_many(launch: Launch, line: CommandLine, folder: str | None) -> int:
    root = line.value("out") or line.value("hydra.sweep.dir")
    if root and "${" in root:
        raise InputError(f"out={root}: under -m, out is one plain folder. Each job gets a folder inside it.")
    line.drop("out", "hydra.sweep.dir")
    overwrite = (line.value("overwrite") or "").lower() == "true"
    try:
        with multirun_folder(
            root or folder, launch.name, overwrite, Identity.of(line.overrides(), None)
        ) as made:
            if status := _hand_over(launch, line, [f"hydra.sweep.dir={literal(str(made))}"]):
                raise SystemExit(status)  # so that the folder is tidied
    except SystemExit as stop:
        return _status(stop)
    return 0


def _hand_over(launch: Launch, line: CommandLine, own: list[str]) -> int:
    mistakes: list[InputError] = []

    def task(config: DictConfig) -> Any:
        try:
            return run_job(launch, config)
        except InputError as error:
            if HydraConfig.get().mode == RunMode.MULTIRUN:
                raise
            # Hydra would head it with the job's overrides, which helps only among many.
            mistakes.append(error)

    try:
        with _as_program([f"scusum {launch.command}", *line.flags, *own, *line.overrides()]):
            hydra.main(str(config_folder()), launch.command, version_base="1.3")(task)()
    except SystemExit as stop:
        return _status(stop)
    except (HydraException, OmegaConfBaseException, YAMLError) as error:
        raise InputError(_explained(launch.command, error)) from error
    except (ValueError, NotImplementedError) as error:
        if not _raised_by_hydra(error):
            raise
        raise InputError(_explained(launch.command, error)) from error
    if mistakes:
        raise mistakes[0]
    return 0


def _status(stop: SystemExit) -> int:
    return stop.code if isinstance(stop.code, int) else 1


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
    """Hydra and its sweepers raise plain exceptions for some mistakes. Those from a command are bugs."""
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
    if found := re.search(r"Could not find '(model|objective)/(.*?)'", message):
        message += f"\nIf {found[2]} is registered by a module of your own, add imports=[MODULE]."
    if error.__cause__ is not None and str(error.__cause__) not in message:
        message += f": {error.__cause__}"
    if override := getattr(error, "override", None):
        return f"{override} cannot be parsed: {message.splitlines()[0]}"
    return message or f"The settings cannot be composed ({type(error).__name__})."
