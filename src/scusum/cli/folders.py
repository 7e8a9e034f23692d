"""Output folders: each run has its own, and a run that fails leaves things as it found them."""

import logging
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from pathlib import Path

from scusum.errors import InputError
from scusum.storage.atomic import write_bytes

log = logging.getLogger("scusum")

CONFIG = "config.yaml"


def new_name(command: str) -> str:
    return f"{command}-{datetime.now():%Y%m%d-%H%M%S}-{secrets.token_hex(3)}"


def located(out: str | None, name: str) -> Path:
    typed = os.path.join("outputs", name) if out is None else os.path.expanduser(out)
    return Path(os.path.abspath(typed) if typed.startswith("~") else typed)


@contextmanager
def job_folder(home: Path, overwrite: bool, carrying_on: bool) -> Iterator[Path]:
    """Yield the folder to write in.

    Over earlier outputs that is a folder inside `home`, whose files move up once the job has ended well.
    A job that is `carrying_on` from a checkpoint in `home` writes in place.
    """
    made = _missing_folders(home)
    fresh = _claim(home, CONFIG)
    if not (fresh or overwrite or carrying_on):
        raise _occupied(home)
    if carrying_on and not fresh:
        yield home
        return
    folder = home if fresh else home / f"unfinished-{secrets.token_hex(3)}"
    with _writing(home):
        folder.mkdir(exist_ok=True)
    try:
        yield folder
    except BaseException:
        _tidy(folder, made if fresh else [folder])
        raise
    if not fresh:
        with _writing(home):
            _move_into(folder, home)


@contextmanager
def multirun_folder(out: str | None, name: str, overwrite: bool) -> Iterator[Path]:
    """The folder that holds a folder for each job."""
    root = located(out, name).absolute()
    made, record = _missing_folders(root), root / "multirun.yaml"
    fresh = _claim(root, record.name)
    if not (fresh or overwrite):
        raise _occupied(root)
    earlier = record.read_bytes() if not fresh and record.is_file() else None
    try:
        yield root
        if not any(entry.is_dir() and not entry.name.startswith(".") for entry in root.iterdir()):
            raise InputError("The multirun has no jobs: one of its settings sweeps over nothing.")
    except BaseException:
        for entry in root.iterdir():
            if entry.name.isdigit():
                _remove_empty([entry])
        if earlier is not None:
            write_bytes(record, earlier)
        elif not fresh:
            record.unlink(missing_ok=True)
        elif not any(root.glob("*/job.json")):
            _tidy(root, made)
        raise
    log.info(f"The jobs are in {root}")


def _missing_folders(folder: Path) -> list[Path]:
    return [path for path in (folder, *folder.parents) if not os.path.lexists(path)]


def _claim(folder: Path, marker: str) -> bool:
    """Whether the folder was new or empty. Of runs that start together, only one gets to make the marker."""
    with _writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        if any(folder.iterdir()):
            return False
        try:
            (folder / marker).touch(exist_ok=False)
        except FileExistsError:
            return False
    return True


def _occupied(folder: Path) -> InputError:
    return InputError(f"{folder}: is not empty. Choose another out=, or set overwrite=true to write over it.")


@contextmanager
def _writing(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"{folder}: cannot be written in ({error.strerror}). Choose another out=."
        ) from error


def _tidy(folder: Path, made: list[Path]) -> None:
    """After a failure, in a folder that began empty. What would be costly or impossible to redo stays."""
    alarms = [path for path in folder.rglob("alarms.jsonl") if path.stat().st_size]
    if alarms or any(folder.rglob("*.ckpt")):
        log.info(f"What was finished is in {folder}")
        return
    for entry in folder.iterdir():
        if entry.is_dir():
            shutil.rmtree(entry, ignore_errors=True)
        else:
            entry.unlink()
    _remove_empty(made)


def _remove_empty(folders: list[Path]) -> None:
    for folder in folders:
        with suppress(OSError):
            folder.rmdir()


def _move_into(source: Path, target: Path) -> None:
    for entry in source.iterdir():
        if entry.is_dir() and not entry.is_symlink() and (target / entry.name).is_dir():
            _move_into(entry, target / entry.name)
        else:
            os.replace(entry, target / entry.name)
    source.rmdir()
