"""One job, in whichever process a launcher put it: its settings, its folder and its command."""

import json
import os
from collections.abc import Iterator
from contextlib import chdir, contextmanager
from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from scusum.cli import quoting
from scusum.cli.composed import job_settings
from scusum.cli.console import log_to_standard_error, spell_out_what_cannot_be_encoded
from scusum.cli.context import Context
from scusum.cli.failures import noting_failure
from scusum.cli.folders import CONFIG, job_folder, located
from scusum.cli.inputs import saved_inputs
from scusum.cli.requeueing import Identity
from scusum.cli.tracking import chosen_loggers
from scusum.errors import InputError
from scusum.settings import flag, path_setting
from scusum.storage.atomic import write_text
from scusum.storage.results import write_json, yaml_text

_NO_PART_OF_A_NAME = ("logger", "progress", "overwrite", "imports", *quoting.PATHS, *quoting.PATH_LISTS)


@dataclass(frozen=True)
class Launch:
    """What the jobs of one command line share."""

    command: str
    name: str
    working_folder: str
    swept: dict[str, str] = field(
        default_factory=dict
    )  # each swept setting, with the folder that its values start with


def run_job(launch: Launch, config: DictConfig) -> float | None:
    """Run a command with a composed config, and give the figure that a sweeper minimises."""
    log_to_standard_error()
    spell_out_what_cannot_be_encoded()
    hydra = HydraConfig.get()
    typed = dict(override.lstrip("+").partition("=")[::2] for override in _as_typed(hydra))
    # Paths mean what they meant where they were typed, whatever hydra.job.chdir says.
    with chdir(launch.working_folder):
        if hydra.mode != RunMode.MULTIRUN:
            return _run(launch, config, hydra, typed, None)
        root = Path(hydra.sweep.dir).absolute()
        own = [f"{name}={value}" for name, value in _distinctive(launch, hydra, typed).items()]
        with noting_failure(root, launch.name, hydra.job.num, own):
            return _run(launch, config, hydra, typed, root)


def _run(
    launch: Launch, config: DictConfig, hydra: Any, typed: dict[str, str], root: Path | None
) -> float | None:
    settings = job_settings(launch.command, config, typed)
    if "logger" in settings:
        chosen_loggers(settings["logger"])  # a mistake there must not wait until the work is done
    with _place(launch, settings, hydra, root) as (folder, home, requeued):
        with saved_inputs(settings) as inputs:
            context = Context(
                launch.command,
                settings,
                folder,
                home,
                launch.name,
                root,
                _distinctive(launch, hydra, typed),
                inputs,
                typed=typed,
                requeued=requeued,
                trains_in_folder=bool(hydra.job.chdir),
            )
            with context:
                figure = import_module(f"scusum.cli.commands.{launch.command}").run(context)
        if root is not None:
            record = {"command": launch.command, "launch": launch.name, "number": hydra.job.num}
            write_json(
                folder / "job.json", record | {"overrides": typed, "figure": figure, "table": context.table}
            )
    if context.status:
        raise SystemExit(context.status)
    return figure


@contextmanager
def _place(
    launch: Launch, settings: dict[str, Any], hydra: Any, root: Path | None
) -> Iterator[tuple[Path, Path, bool]]:
    """The folder to write in, that in which the outputs end up, and whether this job began there earlier."""
    if "out" not in settings:  # the command writes nothing
        yield Path(), Path(), False
        return
    out = path_setting(settings, "out")
    if root is None:
        home = located(str(out), launch.name)
    else:  # an `out` here is from a YAML file
        home = Path(hydra.runtime.output_dir) if out is None else out / str(hydra.job.num)
        _check_unshared(home, launch.name, hydra.job.num)
    resume = path_setting(settings, "resume") if "resume" in settings else None
    in_place = resume is not None and os.path.realpath(resume.parent) == os.path.realpath(home)
    # With a state, detect goes on from where it was, and adds to the alarms that it gave before.
    in_place |= bool(settings.get("state")) and (home / "alarms.jsonl").is_file()
    identity = (
        Identity() if settings.get("state") else Identity.of(_as_typed(hydra), launch.name if root else None)
    )
    settings["out"] = str(home)
    overwrite = flag(settings, "overwrite")
    with job_folder(home, overwrite, in_place, identity, _hydra_files(hydra)) as (folder, requeued):
        if not in_place:
            _save_config(folder, settings)
        yield folder, home, requeued
        _save_config(folder, settings)  # with what the command has filled in


def _check_unshared(home: Path, launch: str, number: int) -> None:
    """With overwrite=true, one job would write over another of the same multirun."""
    record = json.loads((home / "job.json").read_text("utf-8")) if (home / "job.json").is_file() else {}
    if record.get("launch") == launch and record["number"] != number:
        raise InputError(
            f"{home}: is the folder of job {record['number']} too. Put every swept setting in its name."
        )


def _as_typed(hydra: Any) -> list[str]:
    """The job's overrides, unresolved: pre=runs/${seed} is the same setting for every seed."""
    return [str(override) for override in OmegaConf.to_container(hydra.overrides.task) or ()]


def _distinctive(launch: Launch, hydra: Any, typed: dict[str, str]) -> dict[str, str]:
    if hydra.mode == RunMode.MULTIRUN:
        swept = {*launch.swept, *(name.lstrip("+") for name in hydra.sweeper.get("params") or ())}
        names = [name for name in typed if name in swept]
    else:
        names = [name for name in typed if name.partition(".")[0].partition("@")[0] not in _NO_PART_OF_A_NAME]
    return {name: quoting.unquoted(typed[name]).removeprefix(launch.swept.get(name, "")) for name in names}


def _hydra_files(hydra: Any) -> set[Path]:
    """What Hydra has been asked to write before the job begins: its configs and its log."""
    handlers = OmegaConf.select(hydra, "job_logging.handlers", default=None) or {}
    logs = [handler["filename"] for handler in handlers.values() if "filename" in handler]
    configs = Path(hydra.output_subdir).parts[:1] if hydra.output_subdir else ()
    return {Path(hydra.runtime.output_dir, name).resolve() for name in (*logs, *configs)}


def _save_config(folder: Path, settings: dict[str, Any]) -> None:
    write_text(folder / CONFIG, yaml_text(settings))
