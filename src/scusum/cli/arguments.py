"""A command line as flags and overrides that Hydra can take."""

import re
from dataclasses import dataclass, field
from itertools import pairwise

from scusum.cli import quoting
from scusum.errors import InputError
from scusum.settings import group_options

_WITH_VALUE = {"--cfg", "-c", "--package", "-p", "--config-dir", "-cd", "--config-name", "-cn"}
_ALONE = {"--multirun", "-m", "--resolve", "--hydra-help"}
_OVERRIDE = re.compile(r"(\+{0,2}|~)([A-Za-z_][\w./@-]*)=(.*)", re.DOTALL | re.ASCII)


@dataclass
class Typed:
    """One setting, with the further files that a shell's glob put after it."""

    prefix: str
    name: str
    values: list[str]


@dataclass
class CommandLine:
    """The words after the command's name."""

    flags: list[str] = field(default_factory=list)
    settings: list[Typed] = field(default_factory=list)

    @classmethod
    def parse(cls, words: list[str]) -> "CommandLine":
        """Sort words into flags and settings, in whatever order they come."""
        line, remaining = cls(), iter(words)
        for word in remaining:
            if word in _ALONE:
                line.flags.append(word)
            elif word.partition("=")[0] in _WITH_VALUE:
                flag, _, value = word.partition("=")
                line.flags += [flag, value or next(remaining, "")]
                if not line.flags[-1]:
                    raise InputError(f"{flag} needs a value, as in --cfg job or --config-dir DIR.")
            elif word.startswith("-") and not quoting.exists(word):
                raise InputError(f"{word} is not a flag. Settings are written NAME=VALUE; --help lists them.")
            else:
                line._add(word)
        return line

    def _add(self, word: str) -> None:
        found = _OVERRIDE.fullmatch(word)
        last = self.settings[-1] if self.settings else None
        is_setting = found and (found[2] in quoting.TEXT_SETTINGS or not quoting.exists(word))
        if found and is_setting:
            self.settings.append(Typed(found[1], found[2], [found[3]]))
        elif re.fullmatch(r"~[\w.]+", word) and not quoting.exists(word):
            raise InputError(f"{word}: a setting cannot be removed. Give it another value, such as null.")
        elif last and last.name in quoting.PATH_LISTS:
            last.values = [*filter(None, last.values), word]
        else:
            raise InputError(
                f"{word!r} is not a setting. Write NAME=VALUE, and quote a value that has spaces."
            )

    def normalise(self, command: str) -> None:
        """Rewrite the habits of Hydra's users, and lists of options, in the form that scusum's configs need."""
        for typed in list(self.settings):
            if typed.name in ("debug", "callbacks", "scheduler"):
                typed.prefix = ""  # many Hydra projects are driven with +debug=
            if typed.name == "experiment" and (command == "run" or not self.config_name):
                typed.prefix = "" if command == "run" else "+"  # only run has one by default
            if typed.name == "hydra.run.dir":
                typed.name = "out"
            if typed.name in ("logger", "callbacks") and re.fullmatch(
                r"\[[\w\s,/-]*,[\w\s,/-]*\]", typed.values[0]
            ):
                self._keep_apart(typed)
        if self.only_shows:
            self.flags = [flag for flag in self.flags if flag not in ("-m", "--multirun")]

    def _keep_apart(self, typed: Typed) -> None:
        """Hydra merges a list of options into one node, where one `_target_` would replace another."""
        names, group = re.findall(r"[\w/-]+", typed.values[0]), typed.name
        own = [name for name in names if name not in group_options(group)]
        typed.values = [f"[{','.join(name for name in names if name not in own)}]"]
        if len(own) == len(names):
            typed.values = ["csv" if group == "logger" else "none"]
        self.settings += [Typed("+", f"{group}@{group}.{re.sub('[/-]', '_', name)}", [name]) for name in own]

    @property
    def imports(self) -> list[str]:
        """The modules that `imports=` names."""
        return re.findall(r"[^\s,\[\]'\"]+", self.value("imports") or "")

    def flag(self, *spellings: str) -> str | None:
        """The value of a flag."""
        return next((value for flag, value in pairwise(self.flags) if flag in spellings), None)

    @property
    def config_dir(self) -> str | None:
        """The folder of the user's own YAML files."""
        return self.flag("--config-dir", "-cd")

    @property
    def config_name(self) -> str | None:
        """The YAML file to take in place of the command's own."""
        return self.flag("--config-name", "-cn")

    @property
    def multirun(self) -> bool:
        """Whether there is a job for each combination of values."""
        return bool({"-m", "--multirun"} & set(self.flags)) or self.value("hydra.mode") == "MULTIRUN"

    @property
    def only_shows(self) -> bool:
        """Whether Hydra is to print something, and run no job."""
        return bool({"--cfg", "-c", "--hydra-help"} & set(self.flags))

    def value(self, name: str) -> str | None:
        """The last value typed for a setting."""
        values = [typed.values[0] for typed in self.settings if typed.name == name]
        return quoting.unquoted(values[-1]) if values and values[-1] != "null" else None

    def drop(self, *names: str) -> None:
        """Take settings out."""
        self.settings = [typed for typed in self.settings if typed.name not in names]

    def overrides(self) -> list[str]:
        """The settings in Hydra's grammar."""
        spelled = {}
        for place, typed in enumerate(self.settings):
            # Hydra would keep the last of several silently, and so leave data out.
            joined = typed.name in quoting.PATH_LISTS | quoting.BY_CHANNEL
            spelled[typed.name if joined else place] = self._override(typed)
        return list(spelled.values())

    def _override(self, typed: Typed) -> str:
        name, value = typed.name, typed.values[0]
        same = [other.values[0] for other in self.settings if other.name == name]
        if name in quoting.PATH_LISTS and len(same) > 1:
            # A shell turns post={a:A,b:B} into post=a:A post=b:B.
            if name != "post" or not all(":" in piece for piece in same):
                raise InputError(
                    f"{name} is given {len(same)} times. Give it once, as {name}=[{','.join(same)}]."
                )
            value = quoting.named_sources(same)
        elif name in quoting.BY_CHANNEL and not (self.multirun and "}," in value):
            value = quoting.by_channel(same)
        elif len(typed.values) > 1:
            value = quoting.listed(name, typed.values)
        elif name in quoting.TEXT_SETTINGS:
            if value.startswith("glob(") and not quoting.exists(value):
                raise InputError(
                    f"{name}={value}: glob() only picks options of a group. List the values: a,b,c."
                )
            if not value and name in quoting.PATH_LISTS | quoting.PATHS:
                raise InputError(f"{name}= has no value. Give a path.")
            may_sweep = self.multirun and name != "out" and not name.startswith("hydra.")
            value = quoting.spelled(name, value, may_sweep)
        return f"{typed.prefix}{name}={value}"
