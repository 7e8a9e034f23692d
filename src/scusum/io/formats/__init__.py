"""One reader for each file format.

A reader is a function `streams(path, request)` that yields the file's streams, usually one. A new format is
a module here and a line in `suffixes.READERS`.
"""

from collections.abc import Iterator
from importlib import import_module
from pathlib import Path

from scusum.io.request import Request, Stream
from scusum.io.signatures import compression_of
from scusum.io.suffixes import format_of


def file_streams(path: Path, request: Request) -> Iterator[Stream]:
    """The recordings in a file, each as a stream of chunks."""
    module = format_of(path.suffix, str(path))
    if module == "text" and compression_of(path):
        module = "compressed"
    streams: Iterator[Stream] = import_module(f"{__name__}.{module}").streams(path, request)
    return streams
