"""Files packed by gzip, Zstandard, bzip2, xz or zip. Text is unpacked as it is read."""

import bz2
import gzip
import lzma
import tempfile
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path, PurePosixPath
from typing import Any

from scusum.data.notes import quoted
from scusum.errors import InputError
from scusum.io.formats import file_streams, text
from scusum.io.formats.damage import blamed_on
from scusum.io.limits import check_unpacked, temporary_space
from scusum.io.request import Request, Stream
from scusum.io.signatures import compression_of
from scusum.io.suffixes import format_of, recordings_among

_OPENERS: dict[str, Any] = {".gz": gzip.open, ".bz2": bz2.open, ".xz": lzma.open}
_READ_BYTES = 2**16  # little is lost with the read that meets the damage
_ZSTD_BYTES = 512  # of input at a time, which can unpack to at most 16 MiB
_ZSTD_WINDOW = (
    2**31
)  # the largest that `zstd --long` writes; memory is taken only as far as the data fills it


def streams(path: Path, request: Request) -> Iterator[Stream]:
    """The recordings in a packed file. Those of a zip archive are its members, as if it were a folder."""
    kind = compression_of(path) or path.suffix.lower()
    request = replace(request, growing=False)
    if kind != ".zip":
        name = path.stem if path.suffix.lower() == kind else path.name
        yield from _unpacked(partial(_pieces, path, kind, None), name, str(path), request)
        return
    members, key = _members(path), request.options.key
    if key in members:
        members, request = [key], replace(request, options=replace(request.options, key=None))
    elif key is not None and not all(name.lower().endswith((".npz", ".mat")) for name in members):
        raise InputError(f"{path}: key={key} is not among its data files: {quoted(members, 20)}")
    for member in members:
        source = f"{path}:{member}" if len(members) > 1 or key == member else str(path)
        yield from _unpacked(
            partial(_pieces, path, kind, member), PurePosixPath(member).name, source, request
        )


def _members(path: Path) -> list[str]:
    with blamed_on(path, "a .zip file"), zipfile.ZipFile(path) as archive:
        names = sorted(entry.filename for entry in archive.infolist() if not entry.is_dir())
    names = [name for name in names if not PurePosixPath(name).name.startswith(".")]
    kept = set(recordings_among(list(map(Path, names)), str(path), any_suffix=len(names) == 1))
    if not kept:
        raise InputError(f"{path}: holds no data file of a known suffix, but {quoted(names) or 'nothing'}")
    return [name for name in names if Path(name) in kept]


def _unpacked(pieces: text.Pieces, name: str, source: str, request: Request) -> Iterator[Stream]:
    module = format_of(Path(name).suffix, source)
    if module == "compressed":
        raise InputError(f"{source}: is packed twice; unpack it once")
    if module == "text":
        whole = not request.chunked or request.options.transpose
        stream = text.text_stream(
            partial(_limited, pieces, source) if whole else pieces, source, Path(name).suffix, request
        )
        yield _within_limit(stream, source) if whole else stream
        return
    # The other formats are not read from front to back.
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, name)
        with temporary_space(source), copy.open("wb") as file:
            file.writelines(_limited(pieces, source))
        try:
            for stream in file_streams(copy, request):
                yield _renamed(stream, str(copy), source)
        except InputError as error:
            raise InputError(str(error).replace(str(copy), source)) from error


def _renamed(stream: Stream, copy: str, source: str) -> Stream:
    try:
        for chunk in stream:
            yield replace(chunk, source=str(chunk.source).replace(copy, source))
    except InputError as error:
        raise InputError(str(error).replace(copy, source)) from error


def _limited(pieces: text.Pieces, source: str) -> Iterator[bytes]:
    size = 0
    for data in pieces():
        check_unpacked(size := size + len(data), source)
        yield data


def _within_limit(stream: Stream, source: str) -> Stream:
    size = 0
    for chunk in stream:
        check_unpacked(size := size + chunk.frames.nbytes, source)
        yield chunk


def _pieces(path: Path, kind: str, member: str | None) -> Iterator[bytes]:
    """The unpacked bytes in blocks. Where the file is damaged, those before the damage come first."""
    block, reads = bytearray(), _zstd_reads(path) if kind == ".zst" else _reads(path, kind, member)
    while True:
        try:
            with blamed_on(path, f"a {kind} file"):
                data = next(reads, None)
        except InputError:
            yield bytes(block)
            raise
        block += data or b""
        while len(block) >= text.BLOCK_BYTES or (data is None and block):
            yield bytes(block[: text.BLOCK_BYTES])
            del block[: text.BLOCK_BYTES]
        if data is None:
            return


def _reads(path: Path, kind: str, member: str | None) -> Iterator[bytes]:
    if member is None:
        with _OPENERS[kind](path) as file:
            yield from iter(partial(file.read1, _READ_BYTES), b"")
        return
    with zipfile.ZipFile(path) as archive, archive.open(member) as file:
        yield from iter(partial(file.read, _READ_BYTES), b"")


def _zstd_reads(path: Path) -> Iterator[bytes]:
    # The library's own file reader takes a file that is cut short for a whole one.
    import zstandard

    decompressor, frame = zstandard.ZstdDecompressor(max_window_size=_ZSTD_WINDOW), None
    with path.open("rb") as file:
        for data in iter(partial(file.read, _ZSTD_BYTES), b""):
            while data:
                frame = frame or decompressor.decompressobj()
                yield frame.decompress(data)
                data, frame = (frame.unused_data, None) if frame.eof else (b"", frame)
    if frame is not None:
        raise EOFError("it ends in the middle of a frame")
