"""Finds the finished jobs of a multirun, and reads their results back."""

import csv
import glob
import json
import logging
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from scusum.errors import InputError
from scusum.io.options import listed
from scusum.storage.results import scalars

log = logging.getLogger("scusum")

_COMMANDS = ("sweep", "fit", "train", "run", "evaluate")
_TEXTS = ("data", "method", "scenario", "source", "kernel", "network", "objective")  # even if all digits


@dataclass(frozen=True)
class Finished:
    """A job's folder, its name within the multirun, and its job.json."""

    folder: Path
    name: str
    command: str
    launch: str
    overrides: dict[str, str]
    figure: float | None
    number: int | None = None
    table: dict[str, Any] = field(default_factory=dict)

    def rows(self, file: str, varied: Sequence[str]) -> list[dict[str, Any]]:
        """The rows of one of its CSV files, each with the settings that varied, under their `columns`."""
        names = ["job", *self.columns(file, varied)]
        settings = dict(zip(names, self._settings(varied).values(), strict=True))
        return [
            settings | {name: cell if name in _TEXTS else _parsed(cell) for name, cell in row.items()}
            for row in self._table(file)
        ]

    def columns(self, file: str, settings: Sequence[str]) -> list[str]:
        """The names of settings beside the file's own columns: the setting arl is not the measured one."""
        same = ("seed", "b", "M") if self.command == "sweep" else ("seed",)
        taken = self._table(file)[0].keys() - same
        return [f"setting.{name}" if name in taken else name for name in settings]

    def _table(self, file: str) -> list[dict[str, str]]:
        with _reading(self.folder), open(self.folder / file, encoding="utf-8", newline="") as lines:
            if not (rows := list(csv.DictReader(lines))):
                raise ValueError(f"{file} is empty")
            return rows

    def figures(self, varied: Sequence[str]) -> dict[str, Any]:
        """One row: the settings that varied, and the numbers of metrics.json."""
        path = self.folder / "metrics.json"
        with _reading(self.folder):
            # A procedure of one's own need not write any.
            metrics = (
                {} if self.command == "run" and not path.exists() else json.loads(path.read_text("utf-8"))
            )
        results = scalars(metrics)
        if interval := metrics.get("arl_interval"):
            results |= {"arl_low": interval[0], "arl_high": interval[1]}
        own = {name: value for name, value in results.items() if name not in varied}
        return self._settings(varied) | {"figure": self.figure} | own

    def _settings(self, varied: Sequence[str]) -> dict[str, Any]:
        return {"job": self.name} | {name: _parsed(self.overrides.get(name, "")) for name in varied}


def finished_jobs(given: Any) -> list[Finished]:
    """The jobs in each folder that is given, or that a glob matches, at any depth."""
    paths = [os.path.expanduser(path) for path in listed(given)]
    roots = [
        Path(one)
        for path in paths
        for one in ([path] if os.path.exists(path) else sorted(glob.glob(path)) or [path])
    ]
    found = {job.folder.resolve(): job for root in roots for job in _jobs_in(root, len(roots) > 1)}
    jobs = sorted(found.values(), key=lambda job: (job.launch, job.number or 0, len(job.name), job.name))
    kinds = sorted({job.command + (f" with {job.table['file']}" if job.table else "") for job in jobs})
    if len(kinds) > 1 or jobs[0].command not in _COMMANDS:
        raise InputError(
            f"{', '.join(paths)}: holds jobs of scusum {' and '.join(kinds)}. gather takes jobs of one kind, "
            f"from {', '.join(_COMMANDS)}."
        )
    return jobs


def _jobs_in(root: Path, among_several: bool) -> list[Finished]:
    records = list(root.rglob("job.json"))
    if not records:
        raise InputError(f"{root}: holds no finished job. Give the folder of a multirun, made with -m.")
    found = []
    for path in records:
        name = path.parent if among_several or path.parent == root else path.parent.relative_to(root)
        with _reading(path.parent):
            found.append(Finished(path.parent, name.as_posix(), **json.loads(path.read_text("utf-8"))))
    # With overwrite=true, a longer multirun may have left jobs behind.
    newest = found[max(range(len(found)), key=lambda place: records[place].stat().st_mtime_ns)]
    jobs = [job for job in found if job.launch == newest.launch]
    begun = {path.parent for path in root.rglob("config.yaml") if not _is_hidden(path.relative_to(root))}
    numbered = {path for path in root.iterdir() if path.name.isdigit()}
    others = [path for path in begun | numbered if not any(_nested(path, job.folder) for job in jobs)]
    if others:
        names = ", ".join(sorted(path.relative_to(root).as_posix() for path in others))
        log.warning(f"{root}: left out jobs {names}, which are unfinished or from an earlier multirun.")
    return jobs


def _is_hidden(path: Path) -> bool:
    return any(part.startswith(".") for part in path.parts)


def _nested(one: Path, other: Path) -> bool:
    return one.is_relative_to(other) or other.is_relative_to(one)


@contextmanager
def _reading(folder: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"{folder}: the results of this job cannot be read ({error}). Run it again."
        ) from error


def _parsed(text: str) -> Any:
    """A number, truth value or null as what it is, and anything else as text."""
    if len(text) >= 2 and text[0] == text[-1] == "'":
        return text[1:-1]
    try:
        value = json.loads(text or "null")
    except ValueError:
        return text
    return text if isinstance(value, list | dict) else value
