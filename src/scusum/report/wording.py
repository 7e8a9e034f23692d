"""An alarm as a person reads it, from its fields as they stand in alarms.jsonl."""

import re
from collections.abc import Mapping
from typing import Any


def when(alarm: Mapping[str, Any]) -> str:
    """Its time, or else its frame."""
    time = alarm["time"]
    if time is None:
        return f"frame {alarm['index']:,}"
    return re.sub(r"(?<=\d)T(?=\d)", " ", time) if isinstance(time, str) else f"time {time}"


def what(alarm: Mapping[str, Any]) -> str:
    """Its kind, or for a change the name of the fault, if that is known."""
    if alarm["kind"] == "change" and alarm["regime"] not in ("unknown", "post"):
        return str(alarm["regime"])
    return str(alarm["kind"])


def alarm_line(alarm: Mapping[str, Any]) -> str:
    """One line for a terminal. Names come from the data, so control characters are taken out."""
    parts = [when(alarm), "" if alarm["source"] in (None, "-") else alarm["source"]]
    told = f"{what(alarm)}: " + alarm["message"].removeprefix(
        f"{what(alarm)}: "
    )  # a known fault leads its message
    if alarm["incident"] is None:
        parts.append(told)
    else:
        size = f" (severity {alarm['severity']:,.1f})" if alarm["kind"] == "change" else ""
        parts.append(f"incident {alarm['incident']}, {told}{size}")
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", "  ".join(filter(None, parts)))
