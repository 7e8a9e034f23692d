"""The commands and their help texts.

A command NAME is two files: `commands/NAME.py`, with a function `run(context)`, and `conf/NAME.yaml`, which starts
with the comments "# Usage: scusum NAME …" and "# Gives ….". Its help is that file and those in its defaults list.
"""

import pkgutil
import re
from pathlib import Path
from typing import NamedTuple

import yaml

from scusum.settings import config_folder, group_options

COMMANDS = [found.name for found in pkgutil.iter_modules([str(Path(__file__).with_name("commands"))])]

_FLAGS = """\
Flags:
  --cfg job         print the composed settings, and stop
  -m, --multirun    a job for each combination, as in -m seed=0,1,2
  --config-dir DIR  also look in DIR for the options of a group; experiment=NAME takes DIR/experiment/NAME.yaml"""


class _Declared(NamedTuple):
    """What a YAML file and those in its defaults list declare."""

    settings: list[str]
    groups: dict[str, str]  # each with its default option
    blocks: list[str]  # the lines of each file, without the settings that an earlier one has


def overview() -> str:
    """The text of `scusum --help`."""
    headings = [_heading(command) for command in COMMANDS]
    width = max(len(usage) for usage, _ in headings)
    rows = "\n".join(f"  {usage:<{width}}  {job}" for usage, job in headings)
    return (
        "scusum: quickest change detection by learned conditional scores\n\n"
        f"Usage: scusum COMMAND [NAME=VALUE ...]\n\nCommands:\n{rows}\n\n{_FLAGS}\n\n"
        "scusum COMMAND --help lists the settings of a command."
    )


def command_help(command: str) -> str:
    """The text of `scusum COMMAND --help`."""
    (usage, job), declared = _heading(command), _declared(command, _Declared([], {}, []))
    settings = re.sub(r"(?m)^(?=.)", "  ", "\n\n".join(filter(None, declared.blocks)))
    parts = [f"Usage: scusum {usage} [NAME=VALUE ...]", f"Gives {job}."]
    parts.append(f"Settings, with their defaults:\n{settings}")
    if declared.groups:
        rows = [
            f"  {name}={one}  # {', '.join(group_options(name))}" for name, one in declared.groups.items()
        ]
        parts.append(
            "Groups (--cfg job shows their settings, such as trainer.max_epochs):\n" + "\n".join(rows)
        )
    return "\n\n".join([*parts, _FLAGS])


def known_settings(command: str) -> list[str]:
    """The top-level settings and the groups of a command."""
    declared = _declared(command, _Declared([], {}, []))
    return [*declared.settings, *declared.groups]


def _text(name: str) -> str:
    return (config_folder() / f"{name}.yaml").read_text("utf-8")


def _heading(command: str) -> tuple[str, str]:
    """How a command is called, and what it gives."""
    found = re.match(r"# Usage: scusum (.*)\n# Gives (.*)\.\n", _text(command))
    return (found[1], found[2]) if found else (command, "")


def _declared(name: str, so_far: _Declared) -> _Declared:
    text = _text(name)
    own = yaml.safe_load(text)
    entries = own.pop("defaults", [])
    body = re.sub(r"\A(# Usage.*\n# Gives.*\n)?(defaults:\n( .*\n)*)?", "", text)
    lines = [line for line in body.strip().splitlines() if line.partition(":")[0] not in so_far.settings]
    so_far.blocks.append("\n".join(lines))
    so_far.settings.extend(setting for setting in own if setting not in so_far.settings)
    for entry in entries:
        if isinstance(entry, dict):
            so_far.groups.update(entry)
        elif entry != "_self_":
            _declared(entry, so_far)
    return so_far
