"""One reader for each file format.

A reader is a function `streams(path, request)` that yields the file's streams, usually one. A new format is
a module here and a line in `READERS`.
"""

from collections.abc import Iterator
from importlib import import_module
from pathlib import Path

from scusum.errors import InputError
from scusum.io.request import Request, Stream
from scusum.io.signatures import compression_of

# Suffix to module. Each is imported on first use, with the libraries that it needs.
READERS = {
    **dict.fromkeys(
        (".csv", ".tsv", ".tab", ".txt", ".dat", ".data", ".lvm", ".trc", ".mot", ".sto"), "text"
    ),
    **dict.fromkeys((".jsonl", ".ndjson"), "text"),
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


def format_of(suffix: str, source: str) -> str:
    """The module that reads files with this suffix. One of unknown suffix is tried as text."""
    for suffixes, reason in _REFUSED.items():
        if suffix.lower() in suffixes:
            raise InputError(f"{source}: {reason}")
    return READERS.get(suffix.lower(), "text")


def file_streams(path: Path, request: Request) -> Iterator[Stream]:
    """The recordings in a file, each as a stream of chunks."""
    module = format_of(path.suffix, str(path))
    if module == "text" and compression_of(path):
        module = "compressed"
    streams: Iterator[Stream] = import_module(f"{__name__}.{module}").streams(path, request)
    return streams
