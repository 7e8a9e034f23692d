"""The service's one SQLite file."""

import json
import sqlite3
import time
import uuid
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from scusum.data.trajectory import Trajectory
from scusum.errors import InputError
from scusum.storage.locking import exclusively
from scusum.storage.results import json_line

SCHEMA_VERSION = 1
APPLICATION_ID = int.from_bytes(b"scus")  # tells this file from another program's database

_SCHEMA = """
CREATE TABLE facts (name TEXT PRIMARY KEY, value);
CREATE TABLE states (stream TEXT PRIMARY KEY, state BLOB NOT NULL);
CREATE TABLE detectors (stream TEXT PRIMARY KEY, detector BLOB NOT NULL);  -- '' is that of all streams
CREATE TABLE rows (
    stream TEXT NOT NULL,
    first INTEGER NOT NULL,  -- the index in its stream of the first of these frames
    count INTEGER NOT NULL,
    frames BLOB NOT NULL,    -- count x d little-endian float64
    time_type TEXT,          -- of NumPy: '<M8[us]' or '<f8'
    time BLOB,
    breaks BLOB NOT NULL,    -- little-endian int64: the frames that come after a gap in time
    key TEXT,                -- by which the same delivery is known again
    received REAL NOT NULL   -- seconds since 1970
);
CREATE INDEX rows_by_stream ON rows (stream, first);
CREATE TABLE alarms (id INTEGER PRIMARY KEY AUTOINCREMENT, stream TEXT NOT NULL, content TEXT NOT NULL);
CREATE INDEX alarms_by_stream ON alarms (stream);
CREATE TABLE verdicts (id INTEGER PRIMARY KEY AUTOINCREMENT, stream TEXT NOT NULL, content TEXT NOT NULL);
CREATE INDEX verdicts_by_stream ON verdicts (stream);
"""
SHARED = ""  # in place of a stream's name, for the detector of all
ALARMS, VERDICTS = "alarms", "verdicts"
WEBHOOK_POSITION = "webhook position"  # the id of the last alarm that was delivered


class Entry(NamedTuple):
    """The rows of one delivery, as they were admitted."""

    first: int
    chunk: Trajectory
    key: str | None
    received: float


@contextmanager
def open_store(path: Path) -> Iterator["Store"]:
    """Open the file, or make it, and keep other services from it."""
    with ExitStack() as stack:
        stack.enter_context(exclusively(path))
        try:
            connection = sqlite3.connect(path, isolation_level=None, check_same_thread=False)
            _prepare(stack.enter_context(closing(connection)), path)
        except sqlite3.Error as error:
            raise InputError(f"{path}: cannot be used as the service's database ({error}).") from error
        yield Store(connection, path)


def _prepare(connection: sqlite3.Connection, path: Path) -> None:
    owner, version = (
        connection.execute(f"PRAGMA {name}").fetchone()[0] for name in ("application_id", "user_version")
    )
    is_new = not owner and not connection.execute("SELECT count(*) FROM sqlite_master").fetchone()[0]
    if not is_new and owner != APPLICATION_ID:
        raise InputError(f"{path}: is another program's database. Give db= a file of its own.")
    if version > SCHEMA_VERSION:
        raise InputError(
            f"{path}: has schema version {version}, and this scusum reads up to {SCHEMA_VERSION}. Upgrade scusum."
        )
    connection.executescript(
        "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA journal_size_limit = 16777216;"
    )
    if is_new:
        connection.executescript(
            f"BEGIN; {_SCHEMA} INSERT INTO facts VALUES ('id', '{uuid.uuid4().hex}');"
            f"PRAGMA application_id = {APPLICATION_ID}; PRAGMA user_version = {SCHEMA_VERSION}; COMMIT;"
        )


class Store:
    """Rows, states, detectors, alarms and verdicts. One thread at a time may use it."""

    def __init__(self, connection: sqlite3.Connection, path: Path) -> None:
        self.path, self._connection, self._run = path, connection, connection.execute

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """All that the block writes is on disk when it ends, or none of it is."""
        self._run("BEGIN IMMEDIATE")
        try:
            yield
            self._run("COMMIT")
        finally:
            if self._connection.in_transaction:
                self._run("ROLLBACK")

    def _one(self, query: str, *values: Any) -> Any:
        row = self._run(query, values).fetchone()
        return None if row is None else row[0]

    def fact(self, name: str) -> Any:
        return self._one("SELECT value FROM facts WHERE name = ?", name)

    def set_fact(self, name: str, value: Any) -> None:
        self._run("REPLACE INTO facts VALUES (?, ?)", (name, value))

    def streams(self) -> list[str]:
        return [name for (name,) in self._run("SELECT stream FROM states ORDER BY stream")]

    def state(self, stream: str) -> bytes | None:
        return self._one("SELECT state FROM states WHERE stream = ?", stream)

    def save_state(self, stream: str, state: bytes, covered: int) -> None:
        """Replace a stream's state, and let go of its rows before frame `covered`."""
        self._run("REPLACE INTO states VALUES (?, ?)", (stream, state))
        self._run("DELETE FROM rows WHERE stream = ? AND first + count <= ?", (stream, covered))

    def detector(self, stream: str) -> bytes | None:
        return self._one("SELECT detector FROM detectors WHERE stream = ?", stream)

    def save_detector(self, stream: str, detector: bytes) -> None:
        self._run("REPLACE INTO detectors VALUES (?, ?)", (stream, detector))

    def remove(self, stream: str) -> None:
        """Forget all of a stream but its alarms and verdicts."""
        for table in ("states", "detectors", "rows"):
            self._run(f"DELETE FROM {table} WHERE stream = ?", (stream,))

    def add_rows(self, stream: str, entry: Entry) -> None:
        chunk, stamps = entry.chunk, entry.chunk.time
        stamped = (None, None) if stamps is None else (stamps.dtype.str, stamps.tobytes())
        frames, breaks = np.asarray(chunk.frames, "<f8").tobytes(), np.asarray(chunk.breaks, "<i8").tobytes()
        self._run(
            "INSERT INTO rows VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)",
            (stream, entry.first, len(chunk), frames, *stamped, breaks, entry.key, entry.received),
        )

    def rows(self, stream: str, channels: list[str], start: int = 0) -> list[Entry]:
        """The entries that reach past frame `start`. Channels that were added after one are missing in it."""
        entries = []
        for first, count, values, time_type, stamps, breaks, key, received in self._run(
            "SELECT first, count, frames, time_type, time, breaks, key, received FROM rows "
            "WHERE stream = ? AND first + count > ? ORDER BY first",
            (stream, start),
        ):
            saved, frames = (
                np.frombuffer(values, "<f8").reshape(count, -1),
                np.full((count, len(channels)), np.nan),
            )
            frames[:, : saved.shape[1]] = saved
            stamps = None if stamps is None else np.frombuffer(stamps, time_type)
            chunk = Trajectory(frames, channels, stamps, breaks=np.frombuffer(breaks, "<i8"))
            entries.append(Entry(first, chunk, key, received))
        return entries

    def record(self, table: str, stream: str, content: Mapping[str, Any]) -> dict[str, Any]:
        """Add to `ALARMS` or `VERDICTS`, and give the record as it will be read, with its id."""
        text = json_line({**content, "recorded": round(time.time(), 3)}).rstrip()
        number = self._run(f"INSERT INTO {table} (stream, content) VALUES (?, ?)", (stream, text)).lastrowid
        return {"id": number, **json.loads(text)}

    def records(
        self, table: str, after: int = 0, limit: int = -1, stream: str | None = None, latest: bool = False
    ) -> list[dict[str, Any]]:
        """The first `limit` records after an id, or the `latest` ones, in order."""
        found = self._run(
            f"SELECT id, content FROM {table} WHERE id > ? {'' if stream is None else 'AND stream = ?'} "
            f"ORDER BY id {'DESC' if latest else ''} LIMIT ?",
            (after, limit) if stream is None else (after, stream, limit),
        )
        return [{"id": number, **json.loads(content)} for number, content in sorted(found)]

    def last_id(self, table: str) -> int:
        return self._one("SELECT seq FROM sqlite_sequence WHERE name = ?", table) or 0

    def prune(self, table: str, through: int) -> None:
        """Delete the records up to an id."""
        if (self._one(f"SELECT min(id) FROM {table}") or through + 1) <= through:
            self._run(f"DELETE FROM {table} WHERE id <= ?", (through,))
