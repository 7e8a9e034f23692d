"""A person's answers to alarms, and how they reach the process that holds a state."""

import json
import secrets
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path

from scusum.errors import InputError, require_choice, require_whole, suggestion
from scusum.storage.atomic import write_text
from scusum.streaming.roster import ONLY, Roster
from scusum.streaming.streams import Stream

VERDICTS = ("name", "dismiss", "accept", "pause", "resume")
_OF_INCIDENTS = ("name", "dismiss")


@dataclass(frozen=True)
class Verdict:
    """A call of one of the methods `VERDICTS` of a monitor.

    Attributes:
        verdict: which.
        source: the stream in a fleet. Without it, `pause` and `resume` go to all.
        incident: for `name` and `dismiss`. None is the open one.
        name: for `name`.
    """

    verdict: str
    source: str | None = None
    incident: int | None = None
    name: str | None = None

    def __post_init__(self) -> None:
        require_choice("verdict", self.verdict, VERDICTS)
        if (self.name is None) == (self.verdict == "name"):
            raise InputError("name= is needed for verdict=name, and has no meaning for another verdict.")
        if self.incident is not None:
            require_whole("incident", self.incident, 1)
            if self.verdict not in _OF_INCIDENTS:
                raise InputError(
                    f"verdict={self.verdict} is about the stream as it is now, so leave out incident=."
                )

    def apply(self, roster: Roster) -> str:
        """Give it to the monitor, save the state, and say what was done."""
        streams, incident = self._streams(roster), self.incident
        if self.verdict in _OF_INCIDENTS and (incident := incident or streams[0].monitor.incident) is None:
            raise InputError("No incident is open. Give the number of an earlier one as incident=.")
        for stream in streams:
            getattr(stream.monitor, self.verdict)(*(one for one in (incident, self.name) if one is not None))
        if roster.state:
            roster.state.record(None)
        roster.save()
        done = {
            "name": f"Incident {incident} is now known as {self.name!r}.",
            "dismiss": f"Incident {incident} is dismissed, and its like raises no alarm again.",
            "accept": "What the stream does now is taken as normal.",
            "pause": "Paused: frames are counted, and neither watched nor learned.",
            "resume": "Watching again.",
        }
        whose = f"All {len(streams):,} streams" if len(streams) > 1 else streams[0].name
        return f"{whose}: {done[self.verdict]}" if whose else done[self.verdict]

    def _streams(self, roster: Roster) -> list[Stream]:
        if not roster.streams:
            raise InputError("The state has had no rows yet, so there is nothing to answer.")
        if self.source in roster.numbers:
            return [roster.streams[roster.numbers[self.source]]]
        if self.source is None and (len(roster.streams) == 1 or self.verdict in ("pause", "resume")):
            return roster.streams
        if self.source is None:
            raise InputError(
                f"The state has {len(roster.streams):,} streams. Name one, as in source={roster.streams[0].name}."
            )
        if list(roster.numbers) == [ONLY]:
            if self.source == roster.monitors[0].source:
                return roster.streams
            raise InputError("The state has one stream, and no groups. Leave out source=.")
        raise InputError(
            f"The state has no stream {self.source!r}. {suggestion(self.source, roster.numbers)}"
        )


class Inbox:
    """A hidden folder beside a state. Whoever may write there may replace the state too, so it opens nothing more.

    A request is NAME.asked. The holder of the state renames it to NAME.taken, and writes NAME.reply.
    """

    def __init__(self, state: Path) -> None:
        state = state.resolve()
        self._folder = state.with_name(f".{state.name}.verdicts")

    def ask(self, verdict: Verdict) -> Path:
        """Leave a request, and give its path."""
        request = self._folder / f"{secrets.token_hex(8)}.asked"
        write_text(request, json.dumps(asdict(verdict)))
        return request

    def reply_to(self, request: Path) -> str | None:
        """What was done, or None if there is no reply yet. Raises `InputError` if the verdict was refused."""
        if not (path := request.with_suffix(".reply")).exists():
            return None
        reply = json.loads(path.read_text("utf-8"))
        if "error" in reply:
            raise InputError(reply["error"])
        return str(reply["done"])

    def withdraw(self, request: Path) -> bool:
        """Remove all trace of a request. False if it had been taken already."""
        waiting = False
        with suppress(OSError):
            request.unlink()
            waiting = True
        with suppress(OSError):
            for suffix in (".taken", ".reply"):
                request.with_suffix(suffix).unlink(missing_ok=True)
            self._folder.rmdir()
        return waiting

    def serve(self, act: Callable[[Verdict], str]) -> None:
        """Answer the requests that are waiting."""
        if not self._folder.is_dir():
            return
        with suppress(OSError, InputError):  # it was withdrawn, or the disk is full; monitoring goes on
            for request in sorted(self._folder.glob("*.asked"), key=lambda path: path.stat().st_mtime_ns):
                taken = request.rename(request.with_suffix(".taken"))
                try:
                    reply = {"done": act(Verdict(**json.loads(taken.read_text("utf-8"))))}
                except (InputError, TypeError, ValueError) as error:
                    reply = {"error": str(error)}
                write_text(request.with_suffix(".reply"), json.dumps(reply))
