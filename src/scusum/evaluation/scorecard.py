"""A stream's alarms against its labels: delays, misses and false alarms."""

import re
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from scusum.data.trajectory import Array
from scusum.detection.alarm import Alarm


def label_text(value: Any) -> str:
    """A label as the readers spell it: "1" for 1.0."""
    text = str(value).strip()
    return str(int(whole[1])) if (whole := re.fullmatch(r"([+-]?\d+)[.,]0*", text)) else text


@dataclass
class Change:
    index: int
    label: str
    delay: int | None = None  # None while it is missed


@dataclass
class Scorecard:
    """A change is found by the first alarm that names its regime before the next change.

    Any other alarm is false, unless it names the regime that the stream is in, as a correction or a repeat.
    """

    regimes: Sequence[str]  # the detector's, "pre" first
    pre_label: str
    tracking: bool  # whether the monitor watches for a return to "pre"
    truth: str = "pre"  # the regime of the last labelled frame
    called: str = "pre"  # the regime that the monitor takes the stream to be in
    changes: list[Change] = field(default_factory=list)
    false_alarms: int = 0
    _pending: Change | None = None

    def add(self, start: int, labels: Array, alarms: Sequence[Alarm]) -> None:
        """Labels from frame `start` on, and their alarms. An empty label continues the one before."""
        edges = [0, *(np.flatnonzero(labels[1:] != labels[:-1]) + 1).tolist()] if len(labels) else []
        events: list[tuple[int, Any]] = [(start + edge, str(labels[edge])) for edge in edges if labels[edge]]
        # The sort is stable, so a change comes before an alarm at the same frame.
        for index, event in sorted(
            [*events, *((alarm.index, alarm) for alarm in alarms)], key=lambda e: e[0]
        ):
            if isinstance(event, Alarm):
                self._alarm(event)
            else:
                self.enter(index, event)

    def enter(self, index: int, label: str) -> None:
        regime = self._regime(label)
        if regime == self.truth:
            return
        self.truth, self._pending = regime, None
        if regime != "pre" or (self.tracking and self.called != "pre"):
            self._pending = Change(index, label)
            self.changes.append(self._pending)

    def _regime(self, label: str) -> str:
        if label == self.pre_label:
            return "pre"
        # A detector with one other regime cannot tell one fault from the next.
        return self.regimes[1] if len(self.regimes) == 2 else label

    def _alarm(self, alarm: Alarm) -> None:
        self.called = alarm.regime
        foreign = self.truth not in self.regimes  # then any name but "pre" will do
        if alarm.regime != self.truth and not (foreign and alarm.regime != "pre"):
            self.false_alarms += 1
        elif self._pending is not None:
            self._pending.delay, self._pending = alarm.index - self._pending.index + 1, None

    def figures(self) -> dict[str, Any]:
        return {
            "changes": [asdict(change) for change in self.changes],
            "delays": [change.delay for change in self.changes if change.delay is not None],
            "misses": sum(change.delay is None for change in self.changes),
            "false_alarms": self.false_alarms,
        }


def totals(figures: Sequence[dict[str, Any]]) -> dict[str, Any]:
    delays = [delay for stream in figures for delay in stream["delays"]]
    return {
        "changes": sum(len(stream["changes"]) for stream in figures),
        "found": len(delays),
        "misses": sum(stream["misses"] for stream in figures),
        "false_alarms": sum(stream["false_alarms"] for stream in figures),
        "mean_delay": float(np.mean(delays)) if delays else None,
        "median_delay": float(np.median(delays)) if delays else None,
        "longest_delay": max(delays, default=None),
    }


def totals_text(found: dict[str, Any]) -> str:
    text = f"changes found: {found['found']} of {found['changes']}; missed: {found['misses']}; "
    text += f"false alarms: {found['false_alarms']}"
    if found["found"]:
        text += f"; delay: median {found['median_delay']:g}, longest {found['longest_delay']} frames"
    return text
