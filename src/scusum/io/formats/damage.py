"""Turning a library's failure on a damaged file into the user's error."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from scusum.errors import InputError


@contextmanager
def blamed_on(path: Path, kind: str) -> Iterator[None]:
    """Wraps calls into a format's library, which on damaged bytes may raise nearly anything."""
    try:
        yield
    except (InputError, PermissionError):
        raise
    except BaseException as error:
        # A panic in a Rust library is no Exception.
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
            raise
        reason = str(error).partition("\n")[0][:200] or type(error).__name__
        raise InputError(
            f"{path}: cannot be read as {kind} ({reason}); it may be cut short or of another format"
        ) from error
