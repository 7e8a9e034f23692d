"""Output folders: each run has its own, and a run that fails leaves things as it found them."""

import logging
import os
import secrets
import shutil
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from pathlib import Path

from scusum.cli.requeueing import Identity
from scusum.errors import InputError
from scusum.storage.atomic import write_bytes

log = logging.getLogger("scusum")

CONFIG = "config.yaml"


def new_name(command: str) -> str:
    """A name for one command line, which no other has."""
    return f"{command}-{datetime.now():%Y%m%d-%H%M%S}-{secrets.token_hex(3)}"


def located(out: str | None, name: str) -> Path:
    """The folder that `out` names, or else one called `name` under outputs/."""
    typed = os.path.join("outputs", name) if out is None else os.path.expanduser(out)
    return Path(os.path.abspath(typed) if typed.startswith("~") else typed)


@contextmanager
def job_folder(
    home: Path, overwrite: bool, in_place: bool, identity: Identity, hydras: Collection[Path] = ()
) -> Iterator[tuple[Path, bool]]:
    """Yield the folder to write in, and whether this same job began there earlier.

    Over earlier outputs that is a folder inside `home`, whose files move up once the job has ended well.

    Args:
        home: where the outputs belong.
        overwrite: whether `home` may hold earlier ones.
        in_place: whether the job carries on from a checkpoint or state in `home`, and so writes there.
        identity: by which a requeued job knows its own folder.
        hydras: what Hydra has put in `home` for this job.
    """
    made = _missing_folders(home)
    begun = next((one for one in (*home.glob("unfinished-*"), home) if identity.began_in(one)), None)
    fresh = begun is None and _claim(home, CONFIG, hydras)
    if not (fresh or begun or overwrite or in_place):
        raise _occupied(home)
    folder = begun or (home if fresh or in_place else home / f"unfinished-{secrets.token_hex(3)}")
    with _writing(home):
        folder.mkdir(exist_ok=True)
        identity.mark(folder)
    try:
        yield folder, begun is not None
    except BaseException:
        if fresh or (begun is None and folder != home):
            _tidy(folder, made if fresh else [folder])
        raise
    with _writing(home):
        identity.release(folder)
        if folder != home:
            _move_into(folder, home)


@contextmanager
def removed_if_empty(folder: Path) -> Iterator[None]:
    """Remove the folder afterwards, if the block made it and left nothing in it."""
    made = _missing_folders(folder)
    with _writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
    try:
        yield
    finally:
        _remove_empty(made)


@contextmanager
def multirun_folder(out: str | None, name: str, overwrite: bool, identity: Identity) -> Iterator[Path]:
    """The folder that holds a folder for each job."""
    root = located(out, name).absolute()
    made, record = _missing_folders(root), root / "multirun.yaml"
    fresh = _claim(root, record.name)
    if not (fresh or overwrite or identity.began_in(root)):
        raise _occupied(root)
    with _writing(root):
        identity.mark(root)
    earlier = record.read_bytes() if not fresh and record.is_file() else None
    try:
        yield root
    except BaseException:
        _remove_empty([entry for entry in root.iterdir() if entry.name.isdigit()])
        if earlier is not None:
            write_bytes(record, earlier)
        elif not fresh:
            record.unlink(missing_ok=True)
        elif not any(root.rglob("job.json")):
            _tidy(root, made)
        raise


def _missing_folders(folder: Path) -> list[Path]:
    return [path for path in (folder, *folder.parents) if not os.path.lexists(path)]


def _claim(folder: Path, marker: str, ignored: Collection[Path] = ()) -> bool:
    """Whether the folder was new or empty. Of runs that start together, only one gets to make the marker."""
    with _writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        if any(entry.resolve() not in ignored for entry in folder.iterdir()):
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
    alarms = list(folder.rglob("alarms.jsonl"))
    may_hold_state = bool(alarms) and any(folder.rglob("*.pt"))
    if may_hold_state or any(path.stat().st_size for path in alarms) or any(folder.rglob("*.ckpt")):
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
