"""The sections of the report of `detect`: what happened, what was not watched, and the plots."""

import json
import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from scusum.report.page import Section
from scusum.report.tables import Table, number
from scusum.report.wording import what, when

_MAX_ROWS = 500  # of a table
_TAIL_BYTES = 8 << 20

Figures = Mapping[str, Any]


def recent_stretches(stream: Figures) -> list[Figures]:
    """Those in which something was not watched, without those that ended in earlier runs."""
    first = stream["frames"] - stream["new_frames"]
    return [one for one in stream["unwatched"] if one["to"] is None or max(one["from"], one["to"]) >= first]


def overview(metrics: Figures, streams: Sequence[Figures], alarms_file: Path) -> list[Section]:
    """The sections before the plots.

    Args:
        metrics: the run's, as in metrics.json.
        streams: each stream's.
        alarms_file: alarms.jsonl, which may hold the alarms of earlier runs too.
    """
    in_alarm = [one for one in streams if one["regime"] != "pre"]
    blind = [(one["source"], stretch) for one in streams for stretch in one["unwatched"]]
    counts = {
        "streams": len(streams),
        "frames": metrics["frames"],
        "alarms in this run": metrics["alarms"],
        "streams in alarm at the end": len(in_alarm),
        "stretches not watched": sum(one["unwatched_stretches"] for one in streams),
    }
    top = Section("", headlines={caption: f"{count:,}" for caption, count in counts.items()})
    if in_alarm:
        names = "; ".join(f"{one['source']} (incident {one['incident']})" for one in in_alarm[:20])
        top.warnings.append(f"Still in alarm: {names}{'; …' * (len(in_alarm) > 20)}.")
    sections = [top, _incidents(*_latest_alarms(alarms_file), everything_watched=not blind)]
    if blind:
        rows = [[source, stretch["message"]] for source, stretch in blind[:_MAX_ROWS]]
        note = "metrics.json has more." * (len(blind) > _MAX_ROWS)
        sections.append(Section("Not watched", tables=[Table(["Stream", "What"], rows, note)]))
    if len(streams) > 1:
        ranked = sorted(
            streams, key=lambda one: (one["regime"] == "pre", -one["alarms"], not one["unwatched"])
        )
        rows = [
            [one["source"], f"{one['frames']:,}", f"{one['alarms']:,}", _condition(one)]
            for one in ranked[:_MAX_ROWS]
        ]
        table = Table(
            ["Stream", "Frames", "Alarms", "At the end"],
            rows,
            "metrics.json has more." * (len(ranked) > _MAX_ROWS),
        )
        top.details["Each stream, worst first"] = table
    return sections


def _condition(stream: Figures) -> str:
    lasting = [
        one["reason"] + " in part" * bool(one["channels"]) for one in stream["unwatched"] if one["to"] is None
    ]
    return (
        ", ".join(dict.fromkeys([f"incident {stream['incident']}"] * (stream["regime"] != "pre") + lasting))
        or "normal"
    )


def _incidents(alarms: Sequence[Figures], are_all: bool, everything_watched: bool) -> Section:
    if not alarms:
        return Section(
            "Incidents", ["No change was detected" + ("." if everything_watched else " in what was watched.")]
        )
    several = len({alarm["source"] for alarm in alarms}) > 1
    rows = [
        [
            when(alarm),
            *[str(alarm["source"])] * several,
            str(alarm.get("incident") or ""),
            what(alarm),
            number(round(alarm["severity"], 1)) if alarm["kind"] == "change" and "severity" in alarm else "",
            alarm.get("message", ""),
        ]
        for alarm in alarms
    ]
    note = "Severity is the distance from normal, with 1 at the threshold."
    note += "" if are_all else f" These are the latest {len(rows):,} lines of alarms.jsonl."
    header = ["When", *["Stream"] * several, "Incident", "What", "Severity", "Message"]
    return Section("Incidents", tables=[Table(header, rows, note)])


def _latest_alarms(path: Path) -> tuple[list[Figures], bool]:
    """The last ones in the file, and whether those are all."""
    with open(path, "rb") as file:
        start = file.seek(max(file.seek(0, os.SEEK_END) - _TAIL_BYTES, 0))
        lines = file.read().splitlines()
    alarms = []
    for line in lines[-_MAX_ROWS:]:
        with suppress(ValueError, TypeError):  # a line that was cut
            alarms.append({"kind": "change"} | json.loads(line))
    return alarms, not start and len(lines) <= _MAX_ROWS
