"""The streams as the page, the API and the metrics show them."""

from typing import Any

from scusum.serve.fleet import Fleet
from scusum.serve.store import ALARMS, VERDICTS
from scusum.serve.stream import STATUSES

_LISTED_RECORDS = 60  # of one stream's alarms, and of its verdicts


def summaries(fleet: Fleet) -> list[dict[str, Any]]:
    """Those of all streams, the worst first."""

    def rank(one: dict[str, Any]) -> tuple[int, float, str]:
        # Among normal streams the distance is noise, and would shuffle the list.
        return STATUSES.index(one["status"]), -one["distance"] * one["in_alarm"], one["id"]

    return sorted((stream.summary() for stream in fleet.streams.values()), key=rank)


def details(fleet: Fleet, name: str) -> dict[str, Any]:
    """A stream's summary, with its recent frames, alarms and verdicts."""
    stream = fleet.stream(name)
    channels = stream.channels if stream.detector is None else stream.detector.channels
    records = {
        table: fleet.store.records(table, after, _LISTED_RECORDS, name, latest=True)
        for table, after in zip((ALARMS, VERDICTS), stream.since, strict=True)
    }
    return stream.summary() | records | {"recent": stream.recent.view(channels)}
