"""Notes to the user about how an input was read."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field

from scusum.errors import InputError


@dataclass(frozen=True)
class Decision:
    """One choice that a reader made.

    Attributes:
        choice: what was chosen, such as a column's role.
        reason: why.
        setting: the setting that would change it.
        warning: for a guess about a column, what to warn of. It names one "{column}", or all such "{columns}".
    """

    choice: str
    reason: str = ""
    setting: str = ""
    warning: str = ""


@dataclass
class Record:
    """The decisions about an input, by their subject or by the column's name, and its notes."""

    layout: dict[str, Decision] = field(default_factory=dict)
    columns: dict[str, Decision] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


_log = logging.getLogger("scusum")
_held: ContextVar[dict[str, list[str]] | None] = ContextVar("held_notes", default=None)
_record: ContextVar[Record | None] = ContextVar("record", default=None)


def note(source: str, text: str) -> None:
    held, record = _held.get(), _record.get()
    if record is not None:
        record.notes.append(text)
    elif held is None:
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


@contextmanager
def recorded() -> Iterator[Record]:
    """Collect the readers' decisions and notes, and log none."""
    token = _record.set(record := Record())
    try:
        yield record
    finally:
        _record.reset(token)


class Notes:
    """The notes of one stream, where a cause may come up again in every chunk.

    Args:
        source: the stream's name.
        silent: whether they go nowhere, as in a first look at what will be read again.
    """

    def __init__(self, source: str = "", silent: bool = False) -> None:
        self.source, self._silent = source, silent
        self._told: set[str] = set()

    @property
    def record(self) -> Record | None:
        """Where decisions go, if anyone has asked for them."""
        return None if self._silent else _record.get()

    def muted(self) -> "Notes":
        """For a first look at the same stream."""
        return Notes(self.source, silent=True)

    def error(self, text: str, where: str = "") -> InputError:
        """An error that names the stream, and the place in it, such as "line 7"."""
        return InputError(f"{self.source}{', ' * bool(where)}{where}: {text}")

    def once(self, text: str, cause: str = "") -> None:
        """Give a note, unless one with this text or `cause` has been given."""
        if (cause or text) not in self._told and not self._silent:
            self._told.add(cause or text)
            note(self.source, text)

    def decided(self, subject: str, choice: str, reason: str, setting: str, given: bool = False) -> None:
        """Record a decision about the whole input. `given` says that the user's `setting` made it."""
        if record := self.record:
            record.layout[subject] = Decision(choice, "as set" if given else reason, setting)

    def columns(self, decisions: dict[str, Decision], noun: str = "column") -> None:
        """Record the decisions about columns, by name, and give their warnings. The `noun` may be empty."""
        if record := self.record:
            record.columns |= decisions
        groups: dict[tuple[str, str], list[str]] = {}
        for name, decision in decisions.items():
            if decision.warning:
                text = "; ".join(filter(None, [decision.warning, decision.setting]))
                groups.setdefault((text, name * ("{column}" in text)), []).append(name)
        for (text, _), names in groups.items():
            kind = f"{noun}{'s' * (len(names) > 1)} " if noun and not names[0].startswith(noun + " ") else ""
            self.once(text.format(column=kind + quoted(names), columns=kind + quoted(names)))


def quoted(names: Sequence[str], most: int = 8) -> str:
    """Names or cells for a message, cut short where there are many or long ones."""
    shown = ", ".join(repr(name if len(name) <= 60 else name[:57] + "...") for name in names[:most])
    return shown + (f" and {len(names) - most:,} more" if len(names) > most else "")
