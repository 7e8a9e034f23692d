"""Sizes beyond which an input is refused, all well above real use."""

from scusum.errors import InputError

MAX_CHANNELS = 1_000_000
MAX_LINE_LENGTH = 32 * 2**20  # characters
MAX_UNPACKED_BYTES = 4 * 2**30  # of an .npz, .mat or .xlsx file, which is unpacked into memory


def check_width(width: int, source: str) -> None:
    if width > MAX_CHANNELS:
        raise InputError(
            f"{source}: {width:,} columns is more than the limit of {MAX_CHANNELS:,}; "
            "if each row is a channel, set transpose=true"
        )


def check_unpacked(size: int, source: str) -> None:
    if size > MAX_UNPACKED_BYTES:
        raise InputError(
            f"{source}: unpacks to {size / 2**30:,.1f} GiB, more than the limit of "
            f"{MAX_UNPACKED_BYTES / 2**30:g} GiB; save it as .npy, Parquet or CSV, which are read in pieces"
        )
