"""Reports every failed job of a multirun, where Hydra raises the first failure alone.

A job may run on another machine, so it leaves a note in the multirun's folder.
"""

import json
import sys
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from scusum.errors import InputError


@contextmanager
def noting_failure(root: Path, launch: str, number: int, overrides: Sequence[str]) -> Iterator[None]:
    """Around one job of the multirun in `root`."""
    try:
        yield
    except BrokenPipeError:
        raise
    except Exception as error:
        mistake = isinstance(error, InputError)
        cause = str(error) if mistake else traceback.format_exc().strip()
        note = {
            "number": number,
            "mistake": mistake,
            "text": f"job {number} ({' '.join(overrides)}): {cause}",
        }
        with suppress(OSError):
            (root / f".{launch}.{number}.failed").write_text(json.dumps(note), "utf-8")
        raise


@contextmanager
def reporting_failed_jobs(root: Path, launch: str) -> Iterator[None]:
    """Around the whole multirun. The exit status is 2 if each failure was a user's mistake, and otherwise 1."""
    try:
        yield
    except Exception as error:
        notes = _taken(root, launch)
        if not notes:
            raise
        count = f"{len(notes)} job{'s' * (len(notes) > 1)} failed."
        report = "\n".join([count, *(note["text"] for note in notes)])
        if isinstance(error, InputError) and all(note["mistake"] for note in notes):
            raise InputError(report) from error
        if all(note["mistake"] for note in notes):  # the launcher itself failed too
            report += f"\n{type(error).__name__}: {error}"
        print(f"error: {report}", file=sys.stderr)
        raise SystemExit(1) from error
    finally:
        for note in _taken(root, launch):  # after a signal, or under a sweeper that bears failures
            print(f"warning: {note['text']}", file=sys.stderr)


def _taken(root: Path, launch: str) -> list[dict]:
    notes = []
    for path in root.glob(f".{launch}.*.failed"):
        notes.append(json.loads(path.read_text("utf-8")))
        path.unlink()
    return sorted(notes, key=lambda note: note["number"])
