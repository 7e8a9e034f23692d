"""Telling binary formats by their first bytes, so that none is mistaken for badly encoded text."""

import re
from pathlib import Path

from scusum.errors import InputError

COMPRESSED = {
    b"\x1f\x8b\x08": ".gz",
    b"\x28\xb5\x2f\xfd": ".zst",
    b"\xfd7zXZ\0": ".xz",
    **{b"BZh%d1AY&SY" % level: ".bz2" for level in range(1, 10)},
    b"PK\x03\x04": ".zip",
}
_READ_BY_SUFFIX = COMPRESSED | {b"PAR1\x15": ".parquet", b"\x93NUMPY": ".npy", b"MATLAB 5.0 MAT": ".mat"}
_NOT_READ = {
    b"\x89HDF": "HDF5 or NetCDF",
    b"CDF\x01": "NetCDF",
    b"CDF\x02": "NetCDF",
    b"SQLite format 3": "SQLite",
    b"ARROW1": "Arrow or Feather",
    b"Obj\x01": "Avro",
    b"TDSm": "TDMS",
    b"MDF     ": "MDF",
    b"#ROSBAG": "ROS bag",
    b"\x89MCAP": "MCAP",
    b"RIFF": "WAV or AVI",
    b"\xd0\xcf\x11\xe0": "old Microsoft Office",
    b"7z\xbc\xaf": "7-Zip",
    b"Rar!\x1a": "RAR",
    b"%PDF-": "PDF",
    b"\x89PNG": "PNG",
    b"\xff\xd8\xff": "JPEG",
}
_SAMPLE_BYTES = 4096
_CONTROL = re.compile(rb"[\x01-\x08\x0e-\x19\x1c-\x1e]")
_ZEROS = re.compile(rb"\0+")
# A tenth of random bytes are control characters. Text has none, and a damaged log only a few.
_BINARY_SHARE, _BINARY_COUNT = 0.04, 8


def compression_of(path: Path) -> str | None:
    """The usual suffix of the way in which a file is packed, whatever it is called. None if it is not."""
    if not path.is_file():  # a look would take the bytes out of a pipe
        return None
    with path.open("rb") as file:
        start = file.read(16)
    return next((suffix for signature, suffix in COMPRESSED.items() if start.startswith(signature)), None)


def refuse_binary(start: bytes, source: str, may_hold_zeros: bool) -> None:
    """Raise `InputError` if these first bytes are not those of text.

    Args:
        start: the beginning of the input.
        source: its name, for the message.
        may_hold_zeros: whether the encoding is known, and may be one such as UTF-16.
    """
    for signature, suffix in _READ_BY_SUFFIX.items():
        if start.startswith(signature):
            raise InputError(
                f"{source}: is in the binary format {suffix}, not text; give it as a file with that suffix"
            )
    name = next((name for signature, name in _NOT_READ.items() if start.startswith(signature)), None)
    if start[257:262] == b"ustar":
        raise InputError(
            f"{source}: is a tar archive, a binary format that is not supported; unpack it first"
        )
    sample = start[:_SAMPLE_BYTES]
    signs = 0 if may_hold_zeros else len(_CONTROL.findall(sample)) + len(_ZEROS.findall(sample))
    if name or signs >= max(_BINARY_COUNT, _BINARY_SHARE * len(sample.replace(b"\0", b""))):
        raise InputError(
            f"{source}: is in a binary format{f' ({name})' if name else ''} that is not supported; "
            "export it as CSV, Parquet or .npy"
        )
