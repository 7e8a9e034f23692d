"""A composed config as the plain settings of a job."""

import logging
from collections.abc import Iterable, Mapping
from typing import Any

from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from scusum.cli.quoting import BY_CHANNEL
from scusum.cli.usage import known_settings
from scusum.errors import InputError, suggestion
from scusum.extensions import REGISTERED, import_own, locate
from scusum.io.options import listed
from scusum.settings import group_options

log = logging.getLogger("scusum")


def unknown_setting(command: str, name: str, known: Iterable[str]) -> str:
    """The message for a setting that a command does not have."""
    if name.startswith("trainer."):
        return f"{name} is not set yet. To add an argument of lightning.Trainer, write +{name}=VALUE."
    if name.endswith("._target_"):
        return f"{name} is not set yet. To add it, write +{name}=MODULE.CLASS."
    close = "" if "." in name else suggestion(name, known)
    remedy = close or f"'scusum {command} --cfg job' lists the settings."
    return f"scusum {command} has no setting {name!r}. {remedy}"


def job_settings(command: str, config: DictConfig, typed: Mapping[str, str]) -> dict[str, Any]:
    """Resolve and check a config, and import the modules that it names. `typed` are the overrides."""
    try:
        settings: Any = OmegaConf.to_container(config, resolve=True, throw_on_missing=True)
    except OmegaConfBaseException as error:
        raise InputError(f"{error.full_key}: {str(error).splitlines()[0]}") from error
    known = known_settings(command)
    strays = [name for name in settings if name not in known]
    # One experiment's file serves run, and the commands that do a part of its work.
    of_run = set(known_settings("run")) - typed.keys() if strays and "experiment" in typed else set()
    for name in (name for name in strays if name not in of_run):
        raise InputError(unknown_setting(command, name, known))
    if strays:
        log.info(f"scusum {command} leaves out these settings of the experiment: {', '.join(strays)}.")
        settings = {name: value for name, value in settings.items() if name in known}
    for name in BY_CHANNEL & settings.keys():
        pairs = settings[name]
        if isinstance(pairs, list) and all(isinstance(pair, list) and len(pair) == 2 for pair in pairs):
            settings[name] = dict(pairs)
    for module in listed(settings.get("imports")):
        import_own(module)
    if str(settings.get("device")).startswith("mps"):
        raise InputError("device=mps: Apple's MPS has no float64, which scoring needs. Use device=cpu.")
    for group in {"model", "objective"} & settings.keys():
        settings[group] = _without_strays(command, group, settings[group], typed)
    if settings.get("debug"):
        settings["trainer"] |= {
            key: value for key, value in settings["debug"].items() if f"trainer.{key}" not in typed
        }
    return dict(settings)


def _without_strays(command: str, group: str, choice: Any, typed: Mapping[str, str]) -> Any:
    """A model or objective without the settings that were meant for the one that it replaces."""
    if not isinstance(choice, dict):
        return choice
    from scusum.scores.registering import name_of_target, own_parameters
    from scusum.training.choices import option

    name = choice.get("name")
    kept = {key for key in choice if f"{group}.{key}" in typed} | {"name", "_target_"}
    if "_target_" in choice:
        if name in group_options(group):  # `_target_` was added to a built-in option
            inherited = option(group, name).items()
            choice = {
                k: v for k, v in choice.items() if k != "name" and (k in kept or (k, v) not in inherited)
            }
        name = name_of_target(group, locate(choice["_target_"], group), name)
    if command == "run" and {group, f"{group}._target_"} & typed.keys():
        # An experiment's sizes for its own network mean nothing to one chosen on the command line.
        kept |= set(own_parameters(group, name) if name in REGISTERED[group] else option(group, name))
        choice = {key: value for key, value in choice.items() if key in kept}
    return choice


def given_training_settings(settings: Mapping[str, Any], typed: Mapping[str, str]) -> dict[str, Any]:
    """Those that were typed, or that a YAML file changed from their defaults."""
    from scusum.training.choices import GROUPS, chosen, option

    given = {name: settings.get(name) for name in ("callbacks", "context")}
    if "order" in typed or settings["order"] != 1:
        given["order"] = settings["order"]
    for group in GROUPS.keys() & settings.keys():
        choice, name = settings[group], settings[group].get("name")
        usual = option(group, name) if name in group_options(group) else {} if name else chosen(group, None)
        own = {
            key: value
            for key, value in choice.items()
            if f"{group}.{key}" in typed or usual.get(key) != value
        }
        if name and (group in typed or name != GROUPS[group]):
            own["name"] = name
        if own:
            given[group] = own
    return given
