"""From files, folders and globs to a list of files."""

import glob
import os
from collections.abc import Iterable
from pathlib import Path

from scusum.data.notes import note, quoted
from scusum.errors import InputError
from scusum.io.suffixes import READERS, recordings_among

PathLike = str | os.PathLike[str]


def expand(paths: PathLike | Iterable[PathLike]) -> list[Path]:
    """The files that `paths` stand for: in the order given, and sorted within a folder or glob."""
    entries = [paths] if isinstance(paths, str | os.PathLike) else list(paths)
    if not entries:
        raise InputError("the list of input files is empty; give a file, a folder or a glob")
    try:
        return [file for entry in entries for file in _expand_one(entry)]
    except OSError as error:
        raise InputError(f"{error.filename}: {error.strerror}") from error


def _expand_one(entry: PathLike) -> list[Path]:
    if not isinstance(entry, str | os.PathLike) or not os.fspath(entry):
        raise InputError(f"{entry!r} is not a path; give a file, a folder or a glob")
    typed = os.fspath(entry)
    name = typed if os.path.lexists(typed) else os.path.expanduser(typed)
    if os.path.isdir(name):
        return _in_folder(Path(name))
    if os.path.exists(name):
        return [Path(name)]
    if not any(sign in name for sign in "*?["):
        raise InputError(f"{typed}: no such file or folder")
    matches = _matches(Path(name))
    if not matches:
        raise InputError(f"{typed}: no file matches this pattern")
    # "*.foo" asks for those files whatever they are; "*" asks for the data among them.
    asked_for = Path(name).suffix[1:].isalnum()
    files = recordings_among([path for path in matches if not path.is_dir()], typed, any_suffix=asked_for)
    if "**" not in name:
        files += [file for path in matches if path.is_dir() for file in _in_folder(path)]
    if not files:
        raise InputError(f"{typed}: no data file matches this pattern")
    return files


def _matches(pattern: Path) -> list[Path]:
    # Folders that exist as typed are literal, so that "run[1]/*.csv" works.
    root = next((parent for parent in pattern.parents if os.path.isdir(parent)), Path())
    found = glob.glob(str(pattern.relative_to(root)), root_dir=root, recursive=True)
    return sorted(root / name for name in found)


def _in_folder(folder: Path) -> list[Path]:
    entries = sorted(path for path in folder.iterdir() if not path.name.startswith("."))
    files = recordings_among([path for path in entries if not path.is_dir()], str(folder))
    inner = [path.name for path in entries if path.is_dir()]
    deeper = f"name one of its folders ({quoted(inner)}), or use a glob such as {folder / '**' / '*'}"
    if not files:
        remedy = deeper if inner else f"the suffixes read from a folder are {' '.join(READERS)}"
        raise InputError(f"{folder}: no data files in this folder; {remedy}")
    if inner:
        note(str(folder), f"folders inside it were not read; {deeper}")
    return files
