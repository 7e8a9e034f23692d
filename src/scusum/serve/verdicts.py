"""What an operator says of an incident or a stream."""

from typing import Any

from scusum.errors import InputError
from scusum.serve.fleet import Fleet
from scusum.serve.limits import Refused
from scusum.serve.store import VERDICTS


def judge(fleet: Fleet, name: str, verdict: str, incident: int | None, label: str | None) -> dict[str, Any]:
    """Pass a verdict on to a stream's monitor, and store it. The default incident is the open one."""
    stream = fleet.stream(name)
    if (monitor := stream.monitor) is None:
        raise Refused(409, "This stream is still warming up, and has no monitor to take a verdict.")
    if verdict == "accept" and incident not in (None, monitor.incident):
        raise Refused(409, f"Incident {incident} is not open. Only the present state can be accepted.")
    if verdict in ("accept", "dismiss", "name"):
        incident = monitor.incident if incident is None else incident
        if incident is None and verdict != "accept":
            raise Refused(409, f"No incident is open. Say which one to {verdict}.")
    arguments = {"name": (incident, label), "dismiss": (incident,)}.get(verdict, ())
    with fleet.changing([name]):
        try:
            getattr(monitor, verdict)(*arguments)
        except InputError as error:
            raise Refused(409, str(error)) from error
        fleet.save(stream)
        content = {"source": name, "verdict": verdict, "incident": incident, "name": label}
        return fleet.store.record(VERDICTS, name, content | {"index": stream.frames})
