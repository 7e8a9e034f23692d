"""Notes to the user about how an input was read."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar

_log = logging.getLogger("scusum")
_held: ContextVar[dict[str, list[str]] | None] = ContextVar("held_notes", default=None)


def note(source: str, text: str) -> None:
    held = _held.get()
    if held is None:
        _log.warning("%s: %s", source, text)
    elif source not in held.setdefault(text, []):
        held[text].append(source)


@contextmanager
def gathered() -> Iterator[None]:
    """Hold notes back, so that a cause shared by a folder of files is told once."""
    held: dict[str, list[str]] = {}
    token = _held.set(held)
    try:
        yield
    finally:
        _held.reset(token)
        for text, sources in held.items():
            note(sources[0] + (f" and {len(sources) - 1} more" if len(sources) > 1 else ""), text)


class Notes:
    """The notes of one stream, where a cause may come up again in every chunk."""

    def __init__(self, source: str) -> None:
        self.source = source
        self._told: set[str] = set()

    def once(self, cause: str, text: str) -> None:
        if cause not in self._told:
            self._told.add(cause)
            note(self.source, text)


def quoted(names: Sequence[str], most: int = 8) -> str:
    """Names or cells for a message, cut short where there are many or long ones."""
    shown = ", ".join(repr(name if len(name) <= 60 else name[:57] + "...") for name in names[:most])
    return shown + (f" and {len(names) - most:,} more" if len(names) > most else "")
