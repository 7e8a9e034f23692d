"""Alarms as sentences for an operator."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

from scusum.detection.alarm import Stamp

Evidence = Sequence[Mapping[str, Any]]

_SPELLED_OUT = 2  # channels with their figures in one sentence
_PLAIN = 1.3  # times the usual steps, for their size to be worth telling
_LISTED = 5  # channels by name
_CHANGED = {
    "level": "{name} is {observed}, where {expected} was expected",
    "noise": "the noise of {name} is {observed}, where {expected} was expected",
    "stuck": "{name} is stuck at {observed}",
    "frequency": "{name} averages {observed}, where {expected} was expected",
    "category": "{name} is not at its commonest value in {observed} of the frames, where {expected} was expected",
    "dynamics": "{name} follows its own past in another way, with steps of {observed} where {expected} were usual",
    "subtle dynamics": "{name} follows its own past in another way",
    "relation": "{name} is {observed}, which does not fit the other channels (they suggest {expected})",
}


def when(frame: int, time: Stamp) -> str:
    """A frame as people would find it: by its time stamp if it has one."""
    if time is None:
        return f"frame {frame}"
    if not isinstance(time, str):
        return f"time {time}"
    return re.sub(r"^(\d{4}-\d\d-\d\d)T(\d\d:\d\d)(?::00(?![.\d]))?", r"\1 \2", time)


def listed(names: Sequence[str]) -> str:
    """Such as "flow, level and 3 more"."""
    names = [_name(name) for name in names[:_LISTED]] + [f"{len(names) - _LISTED:,} more"] * (
        len(names) > _LISTED
    )
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def figures(first: float, second: float) -> tuple[str, str]:
    """Two numbers with enough digits to show their difference."""
    size = max(abs(first), abs(second))
    gap = max(abs(first - second), 1e-9 * size) if first != second else size / 10
    return _figure(first, gap, size), _figure(second, gap, size)


def _figure(value: float, gap: float, size: float) -> str:
    if not gap or not 1e-4 <= size < 1e12:
        return f"{value:.4g}"
    # The smaller of two very different numbers keeps some digits of its own.
    decimals = max(1 - math.floor(math.log10(max(min(gap, abs(value)), gap / 100))), 0)
    return f"{round(value, decimals) + 0.0:.{decimals}f}"


def change(evidence: Evidence, regime: str, since: str, kinds: Mapping[str, str]) -> str:
    """Of a change. `kinds` says which channels are a "counter" or a "category"."""
    clauses = [_clause(one, kinds.get(one["channel"])) for one in evidence[:_SPELLED_OUT]]
    others = [one["channel"] for one in evidence[_SPELLED_OUT:]]
    title = "" if regime in ("unknown", "post", "pre") else f"{regime}: "
    return f"{title}{', and '.join(clauses)}, since {since}" + f"; {listed(others)} changed too" * bool(
        others
    )


def returned(evidence: Evidence, since: str) -> str:
    names = [one["channel"] for one in evidence]
    return (
        f"{listed(names) or 'the stream'} {'are' if len(names) > 1 else 'is'} back to normal, since {since}"
    )


def settled(evidence: Evidence, since: str, kinds: Mapping[str, str]) -> str:
    lasting = change(evidence, "pre", since, kinds) if evidence else f"the change has lasted since {since}"
    return f"{lasting}; that is now taken as normal"


def _name(channel: str) -> str:
    return f"channel {channel}" if channel.isdigit() else channel


def _clause(one: Mapping[str, Any], kind: str | None) -> str:
    name, cause = _name(one["channel"]), one["cause"]
    observed, expected = figures(one["observed"], one["expected"])
    if kind == "category":
        cause, observed, expected = kind, f"{one['observed']:.0%}", f"{one['expected']:.0%}"
    if cause == "dynamics" and 1 / _PLAIN < one["observed"] / one["expected"] < _PLAIN:
        cause = "subtle dynamics"
    name = f"the step of {name}" if kind == "counter" else name
    return _CHANGED[cause].format(name=name, observed=observed, expected=expected)
