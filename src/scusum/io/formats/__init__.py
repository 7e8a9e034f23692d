"""One reader for each file format.

A reader takes a path and a `Request` and yields the file's streams, usually one. A new format is a
module here and a line in `READERS`.
"""

from collections.abc import Callable, Iterator
from importlib import import_module
from pathlib import Path

from scusum.errors import InputError
from scusum.io.request import Request, Stream

# Suffix to module. Each is imported on first use, with the libraries that it needs.
READERS = {
    ".csv": "text",
    ".tsv": "text",
    ".tab": "text",
    ".txt": "text",
    ".dat": "text",
    ".data": "text",
    ".jsonl": "json_lines",
    ".ndjson": "json_lines",
    ".parquet": "parquet",
    ".pq": "parquet",
    ".xlsx": "workbook",
    ".xlsm": "workbook",
    ".npy": "npy",
    ".npz": "npz",
    ".mat": "matlab",
    ".amc": "mocap",
    ".bvh": "mocap",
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
    (".gz", ".bz2", ".xz", ".zst", ".zip"): "this file is compressed; unpack it first",
}


def reader_for(path: Path) -> Callable[[Path, Request], Iterator[Stream]]:
    """The reader for a file's suffix. A file of unknown suffix is tried as text."""
    suffix = path.suffix.lower()
    for suffixes, reason in _REFUSED.items():
        if suffix in suffixes:
            raise InputError(f"{path}: {reason}")
    return import_module(f"{__name__}.{READERS.get(suffix, 'text')}").streams
