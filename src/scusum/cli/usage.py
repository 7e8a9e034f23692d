"""The help texts. Those of a command are its commented YAML file and the fields of the option classes."""

import difflib
import inspect
import json
import re
from collections.abc import Iterable
from dataclasses import fields
from typing import Any

from scusum.detection.options import FitOptions
from scusum.io.options import ReadOptions
from scusum.settings import config_folder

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
    "gather": ("input=FOLDER", "one table and one plot from a multirun"),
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
    kind, names = SHARED[entry]
    return {
        field.name: getattr(kind(), field.name) for field in fields(kind) if not names or field.name in names
    }


def suggestion(name: str, known: Iterable[str]) -> str:
    close = difflib.get_close_matches(name, list(known), n=1)
    return f"Did you mean {close[0]!r}?" if close else ""


def overview() -> str:
    rows = "\n".join(f"  {f'{name} {usage}':<47}{job}" for name, (usage, job) in COMMANDS.items())
    return (
        "scusum: quickest change detection by learned conditional scores\n\n"
        f"Usage: scusum COMMAND [NAME=VALUE ...]\n\nCommands:\n{rows}\n\n{_FLAGS}\n\n"
        "scusum COMMAND --help lists the settings of a command."
    )


def command_help(command: str) -> str:
    usage, job = COMMANDS[command]
    defaults, _, own = (config_folder() / f"{command}.yaml").read_text("utf-8").partition("\n\n")
    lines = own.splitlines()
    for entry in re.findall(r"^  - (\w+)$", defaults, re.MULTILINE):
        if entry in SHARED:
            lines += ["", *(line for line in _described(entry) if f"\n{line.split()[0]}" not in f"\n{own}")]
        elif entry != "_self_":
            lines += (config_folder() / f"{entry}.yaml").read_text("utf-8").splitlines()
    parts = [f"Usage: scusum {command} {usage} [NAME=VALUE ...]", f"Gives {job}."]
    parts.append("Settings, with their defaults:\n" + "\n".join(f"  {line}".rstrip() for line in lines))
    if groups := re.findall(r"^  - (\w+): (\w+)$", defaults, re.MULTILINE):
        rows = [f"  {group}={chosen}  # {', '.join(_options(group))}" for group, chosen in groups]
        parts.append(
            "Groups (--cfg job shows their settings, such as trainer.max_epochs):\n" + "\n".join(rows)
        )
    return "\n\n".join([*parts, _FLAGS])


def _options(group: str) -> list[str]:
    return sorted(file.stem for file in (config_folder() / group).glob("*.yaml"))


def _described(entry: str) -> list[str]:
    comments = dict(
        re.findall(r"^    (\w+): .*?(  # .*)$", inspect.getsource(SHARED[entry][0]), re.MULTILINE)
    )
    return [
        f"{name}: {value if isinstance(value, str) else json.dumps(value)}{comments.get(name, '')}"
        for name, value in shared_defaults(entry).items()
    ]
