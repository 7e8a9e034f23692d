"""One job, in whichever process a launcher put it: its settings, its folder and its stage."""

import logging
import os
import sys
from collections.abc import Iterable
from importlib import import_module
from pathlib import Path
from typing import Any

import yaml
from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from scusum.cli.context import Context
from scusum.cli.folders import CONFIG, job_folder, located
from scusum.cli.usage import SHARED, shared_defaults, suggestion
from scusum.errors import InputError
from scusum.settings import config_folder, flag, path_setting
from scusum.storage.atomic import write_text
from scusum.storage.results import write_json
from scusum.training.recipe import Recipe


class _StandardError(logging.Handler):
    """Looks sys.stderr up for each record, since a progress bar replaces it."""

    def emit(self, record: logging.LogRecord) -> None:
        prefix = "warning: " if record.levelno >= logging.WARNING else ""
        print(prefix + record.getMessage(), file=sys.stderr, flush=True)


def log_to_standard_error() -> None:
    for name in ("scusum", "hydra", "hydra_plugins"):
        logger = logging.getLogger(name)
        if not any(isinstance(handler, _StandardError) for handler in logger.handlers):
            logger.addHandler(_StandardError())
            logger.setLevel(logging.INFO)


def known_settings(config: str) -> list[str]:
    """The top-level settings of a command, or of an entry in its defaults list."""
    if config in SHARED:
        return list(shared_defaults(config))
    own = yaml.safe_load((config_folder() / f"{config}.yaml").read_text("utf-8"))
    entries = [entry for entry in own.pop("defaults", []) if entry != "_self_"]
    return [
        *own,
        *(name for entry in entries for name in (known_settings(entry) if isinstance(entry, str) else entry)),
    ]


def unknown_setting(command: str, name: str, known: Iterable[str]) -> str:
    if name.startswith("trainer."):
        return f"{name} is not set yet. To add an argument of lightning.Trainer, write +{name}=VALUE."
    close = "" if "." in name else suggestion(name, known)
    remedy = close or f"'scusum {command} --cfg job' lists the settings."
    return f"scusum {command} has no setting {name!r}. {remedy}"


def run_job(command: str, launch: str, config: DictConfig) -> float | None:
    """`launch` names the command line, and so is shared by the jobs of a multirun."""
    log_to_standard_error()
    hydra = HydraConfig.get()
    typed = dict(override.lstrip("+").partition("=")[::2] for override in hydra.overrides.task)
    settings = _resolved(command, config, typed)
    out, root = path_setting(settings, "out"), None
    if hydra.mode == RunMode.MULTIRUN:
        root = Path(hydra.sweep.dir).absolute()
        home = (
            Path(hydra.runtime.output_dir) if out is None else located(str(out), launch) / str(hydra.job.num)
        )
    else:
        home = located(str(out) if out else None, launch)
    resume = path_setting(settings, "resume") if "resume" in settings else None
    carrying_on = resume is not None and os.path.realpath(resume.parent) == os.path.realpath(home)
    settings["out"] = str(home)
    with job_folder(home, flag(settings, "overwrite"), carrying_on) as folder:
        if not carrying_on:
            _save_config(folder, settings)
        with Context(command, settings, folder, home, launch, root) as context:
            figure = import_module(f"scusum.cli.commands.{command}").run(context)
        _save_config(folder, settings)  # with what the stage has filled in
        if root is not None:
            write_json(
                folder / "job.json",
                {"command": command, "launch": launch, "overrides": typed, "figure": figure},
            )
    if context.status:
        raise SystemExit(context.status)
    return figure


def _resolved(command: str, config: DictConfig, typed: dict[str, str]) -> dict[str, Any]:
    try:
        settings: Any = OmegaConf.to_container(config, resolve=True, throw_on_missing=True)
    except OmegaConfBaseException as error:
        raise InputError(f"{error.full_key}: {str(error).splitlines()[0]}") from error
    known = known_settings(command)
    for name in settings.keys() - known:
        raise InputError(unknown_setting(command, name, known))
    for group in {"model", "objective"} & typed.keys() & settings.keys():
        # An experiment's sizes for its own network mean nothing to one chosen on the command line.
        own = getattr(Recipe.of({group: settings[group].get("name")}), group)
        settings[group] = {
            key: value for key, value in settings[group].items() if key in own or f"{group}.{key}" in typed
        }
    return dict(settings)


def _save_config(folder: Path, settings: dict[str, Any]) -> None:
    write_text(folder / CONFIG, yaml.safe_dump(settings, sort_keys=False, allow_unicode=True))
