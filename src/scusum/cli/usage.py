"""The help texts. Those of a command are its commented YAML file and the fields of the option classes."""

import inspect
import json
import re
from dataclasses import fields
from typing import Any

import yaml

from scusum.detection.options import FitOptions
from scusum.io.options import ReadOptions
from scusum.settings import config_folder, group_options

COMMANDS = {
    "run": ("[experiment=NAME]", "a whole experiment, with a report"),
    "train": ("input=PATHS", "one regime's score network"),
    "fit": ("pre=SOURCE [post=SOURCE] [arl=N]", "a calibrated detector"),
    "detect": ("detector=FILE input=PATHS", "alarms, as JSON lines; input=- follows standard input"),
    "evaluate": (
        "detector=FILE input=PATHS label=NAME",
        "alarms scored against labels, or a checkpoint's loss",
    ),
    "sweep": ("pre=CKPT post=CKPT | detector=FILE", "time to false alarm and delay for each (b, M)"),
    "simulate": ("kernel=NAME regime=REGIME frames=N", "a trajectory from a benchmark kernel"),
    "gather": ("input=FOLDER", "a multirun's results, averaged over seeds and ranked"),
}

# Entries of a command's defaults list that stand for the fields of an option class, or for some of them.
SHARED: dict[str, tuple[type, tuple[str, ...] | None]] = {
    "reading": (ReadOptions, None),
    "fitting": (FitOptions, None),
    "scoring": (FitOptions, ("statistic", "metric", "skip_jumps")),
}

_FLAGS = """\
Flags:
  --cfg job         print the composed settings, and stop
  -m, --multirun    a job for each combination, as in -m seed=0,1,2
  --config-dir DIR  also look in DIR for the options of a group"""


def shared_defaults(entry: str) -> dict[str, Any]:
    """The default settings that an entry of `SHARED` stands for."""
    kind, names = SHARED[entry]
    return {
        field.name: getattr(kind(), field.name) for field in fields(kind) if not names or field.name in names
    }


def overview() -> str:
    """The text of `scusum --help`."""
    rows = "\n".join(f"  {f'{name} {usage}':<47}{job}" for name, (usage, job) in COMMANDS.items())
    return (
        "scusum: quickest change detection by learned conditional scores\n\n"
        f"Usage: scusum COMMAND [NAME=VALUE ...]\n\nCommands:\n{rows}\n\n{_FLAGS}\n\n"
        "scusum COMMAND --help lists the settings of a command."
    )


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


def command_help(command: str) -> str:
    """The text of `scusum COMMAND --help`."""
    usage, job = COMMANDS[command]
    defaults, own = _config_text(command)
    lines = own.splitlines()
    for entry in re.findall(r"^  - (\w+)$", defaults, re.MULTILINE):
        if entry in SHARED:
            lines += ["", *(line for line in _described(entry) if f"\n{line.split()[0]}" not in f"\n{own}")]
        elif entry != "_self_":
            further_defaults, text = _config_text(entry)
            defaults += f"\n{further_defaults}"
            lines += [line for line in text.splitlines() if f"\n{line.partition(' ')[0]} " not in f"\n{own}"]
    parts = [f"Usage: scusum {command} {usage} [NAME=VALUE ...]", f"Gives {job}."]
    parts.append("Settings, with their defaults:\n" + "\n".join(f"  {line}".rstrip() for line in lines))
    if groups := re.findall(r"^  - (\w+): (\w+)$", defaults, re.MULTILINE):
        rows = [f"  {group}={chosen}  # {', '.join(group_options(group))}" for group, chosen in groups]
        parts.append(
            "Groups (--cfg job shows their settings, such as trainer.max_epochs):\n" + "\n".join(rows)
        )
    return "\n\n".join([*parts, _FLAGS])


def _config_text(name: str) -> tuple[str, str]:
    """The defaults list of a YAML file, and the rest of it."""
    text = (config_folder() / f"{name}.yaml").read_text("utf-8")
    defaults, _, own = text.partition("\n\n") if text.startswith("defaults:") else ("", "", text)
    return defaults, own


def _described(entry: str) -> list[str]:
    comments = dict(
        re.findall(r"^    (\w+): .*?(  # .*)$", inspect.getsource(SHARED[entry][0]), re.MULTILINE)
    )
    return [
        f"{name}: {value if isinstance(value, str) else json.dumps(value)}{comments.get(name, '')}"
        for name, value in shared_defaults(entry).items()
    ]
