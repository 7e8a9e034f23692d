"""Composes a command line's settings with Hydra, once, and turns Hydra's complaints into a user's mistakes."""

import re
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext

from hydra._internal.hydra import Hydra
from hydra._internal.utils import get_args_parser
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf.errors import OmegaConfBaseException
from yaml import YAMLError

from scusum.cli.arguments import CommandLine
from scusum.cli.composed import unknown_setting
from scusum.cli.console import log_to_standard_error
from scusum.cli.hydra_setup import started_hydra
from scusum.cli.launching import run_many, run_one
from scusum.cli.usage import known_settings
from scusum.errors import InputError
from scusum.extensions import import_own
from scusum.termination import exiting_on_sigterm


def launch(command: str, words: list[str]) -> int:
    """Run the job or jobs of a command line, and give the exit status."""
    line = CommandLine.parse(words)
    line.normalise(command)
    for module in line.imports:  # before composing, so that what they register can be chosen by name
        import_own(module)
    log_to_standard_error()
    try:
        with (
            _as_mistakes(command),
            started_hydra(command, line.config_dir) as hydra,
            # detect stops between two chunks instead, so that no frame is half counted.
            nullcontext() if command == "detect" else exiting_on_sigterm(),
        ):
            _carry_out(hydra, command, line)
    except SystemExit as stop:
        return stop.code if isinstance(stop.code, int) else 1
    return 0


def _carry_out(hydra: Hydra, command: str, line: CommandLine) -> None:
    name, overrides = line.config_name or command, line.overrides()
    if line.only_shows:
        return _show(hydra, name, line)
    if "--resolve" in line.flags:
        raise InputError("--resolve belongs to --cfg job.")
    sweeps = [one for one in OverridesParser.create().parse_overrides(overrides) if one.is_sweep_override()]
    mode = RunMode.MULTIRUN if line.multirun or sweeps else RunMode.RUN
    config = hydra.compose_config(name, overrides, mode, with_log_configuration=True)
    if line.multirun or config.hydra.mode == RunMode.MULTIRUN:
        line.flags.append("--multirun")
        run_many(hydra, config, command, line)
    elif sweeps:
        typed = sweeps[0].input_line
        raise InputError(f"{typed} gives several values. Add -m for a multirun, or write a list as [a,b].")
    else:
        run_one(hydra, config, command)


def _show(hydra: Hydra, name: str, line: CommandLine) -> None:
    part = line.flag("--cfg", "-c")
    if part is None:
        parser = get_args_parser()
        hydra.hydra_help(name, parser, parser.parse_args(line.overrides()))
    elif part in ("job", "hydra", "all"):
        hydra.show_cfg(name, line.overrides(), part, line.flag("--package", "-p"), "--resolve" in line.flags)
    else:
        raise InputError(f"--cfg {part} is unknown. Choose from job, hydra, all.")


@contextmanager
def _as_mistakes(command: str) -> Iterator[None]:
    try:
        yield
    except (HydraException, OmegaConfBaseException, YAMLError) as error:
        raise InputError(_explained(command, error)) from error
    except (ValueError, NotImplementedError) as error:
        if not _raised_by_hydra(error):
            raise
        raise InputError(_explained(command, error)) from error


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
    if re.search(r"Could not find 'experiment/", message):
        message += "\nFor an experiment of your own in DIR/experiment/, add --config-dir DIR."
    if error.__cause__ is not None and str(error.__cause__) not in message:
        message += f": {error.__cause__}"
    if override := getattr(error, "override", None):
        return f"{override} cannot be parsed: {message.splitlines()[0]}"
    return message or f"The settings cannot be composed ({type(error).__name__})."
