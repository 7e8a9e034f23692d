"""What a file's suffix says: which module of `formats` reads it, and whether it is data at all."""

import re
from pathlib import Path

from scusum.data.notes import note, quoted
from scusum.errors import InputError

# Suffix to module. Each is imported on first use, with the libraries that it needs.
READERS = {
    **dict.fromkeys(
        (".csv", ".tsv", ".tab", ".txt", ".dat", ".data", ".lvm", ".trc", ".mot", ".sto"), "text"
    ),
    **dict.fromkeys((".jsonl", ".ndjson", ".json"), "text"),
    **dict.fromkeys((".parquet", ".pq"), "parquet"),
    **dict.fromkeys((".xlsx", ".xlsm"), "workbook"),
    ".npy": "npy",
    ".npz": "npz",
    ".mat": "matlab",
    **dict.fromkeys((".amc", ".bvh"), "mocap"),
    **dict.fromkeys((".gz", ".zst", ".bz2", ".xz", ".zip"), "compressed"),
}

_REFUSED = {
    (
        ".pkl",
        ".pickle",
        ".joblib",
    ): "a pickle can run code, so it is never loaded; save the data as .npy or CSV",
    (".pt", ".pth", ".ckpt"): "this is a saved model or tensor, not a recording; save data as .npy or CSV",
    (".xls", ".ods"): "this kind of workbook is not read; save it as .xlsx or CSV",
    (".asf",): "this is a skeleton without motion; give the .amc file beside it",
}
_PAPERWORK = {"readme", "license", "licence", "copying", "notice", "changelog"}
_NEVER_DATA = {".asf", ".md", ".rst", ".pdf", ".png", ".jpg", ".html", ".py", ".yaml", ".yml"}


def format_of(suffix: str, source: str) -> str:
    """The module that reads files with this suffix. One of unknown suffix is tried as text."""
    for suffixes, reason in _REFUSED.items():
        if suffix.lower() in suffixes:
            raise InputError(f"{source}: {reason}")
    return READERS.get(suffix.lower(), "text")


def recordings_among(files: list[Path], source: str, any_suffix: bool = False) -> list[Path]:
    """The files that hold data, with a note of those of unknown type. `any_suffix` keeps those too."""
    # "~$" marks the lock file of an open workbook.
    files = [f for f in files if f.stem.lower() not in _PAPERWORK and not f.name.startswith("~$")]
    if any_suffix:
        return files
    documents = [f for f in files if _suffix(f) == ".json"]
    if documents and any(_suffix(f) in READERS.keys() - {".json"} for f in files):
        note(source, f"skipped {quoted([f.name for f in documents])}, taken to describe the other files")
        files = [f for f in files if f not in documents]
    unknown = [f.name for f in files if _suffix(f) not in READERS.keys() | _NEVER_DATA]
    if unknown:
        note(source, f"skipped {quoted(unknown)}, of unknown type; name a file to read it as a text table")
    # A packed copy beside the file itself would count its frames twice.
    plain = {name for f in files if not _is_packed(f) for name in (f, f.with_suffix(""))}
    known = [f for f in files if _suffix(f) in READERS]
    if copies := [f for f in known if _is_packed(f) and f.with_suffix("") in plain]:
        note(source, f"skipped {quoted([f.name for f in copies])}, which lies unpacked beside it")
    return [f for f in known if f not in copies]


def _is_packed(file: Path) -> bool:
    return READERS.get(file.suffix.lower()) == "compressed"


def _suffix(file: Path) -> str:
    """The suffix that says what a file holds: ".csv" for a.csv.gz, and for a rotated log such as a.csv.1."""
    name = (file.with_suffix("") if _is_packed(file) and file.suffix.lower() != ".zip" else file).name.lower()
    rotated = re.fullmatch(r".+(\.[a-z]+)[-_.]\d[-_.\d]*", name)
    return rotated[1] if rotated and READERS.get(rotated[1]) == "text" else Path(name).suffix
