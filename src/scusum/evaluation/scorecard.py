"""The one scoring of a stream's alarms against its labels, for `detect`, `evaluate` and the experiments."""

import re
from array import array
from collections.abc import Collection, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from scusum.data.trajectory import Array
from scusum.detection.alarm import Alarm
from scusum.evaluation.events import EVENT, NORMAL, UNLABELLED, EventScore

NOTICES = ("silent", "resumed", "drift")  # kinds of alarm that make no claim about the regime


def label_text(value: Any) -> str:
    """A label as the readers spell it: "1" for 1.0."""
    text = str(value).strip()
    return str(int(whole[1])) if (whole := re.fullmatch(r"([+-]?\d+)[.,]0*", text)) else text


@dataclass
class Change:
    """A frame whose label is of another regime than the one before, and the delay of its alarm."""

    index: int
    label: str
    delay: int | None = None  # None while it is missed


@dataclass
class Scorecard:
    """Takes a stream's labels and alarms, a chunk at a time, and answers two questions.

    `figures` asks whether each change of regime was called by its name. A change is found by the first alarm
    that names its regime before the next change, and an alarm that names another regime is false.
    `events` asks only whether something was raised when the stream was not normal.

    Attributes:
        regimes: the detector's regimes, "pre" first.
        pre_label: the label of normal operation.
        tracking: whether the monitor watches for a return to "pre".
        truth: the regime of the last labelled frame.
        called: the regime that the monitor takes the stream to be in.
        unlabelled: labels that say nothing about their frames, for `events`.
    """

    regimes: Sequence[str]
    pre_label: str
    tracking: bool
    truth: str = "pre"
    called: str = "pre"
    unlabelled: Collection[str] = ()
    changes: list[Change] = field(default_factory=list)
    false_alarms: int = 0
    _pending: Change | None = None
    _fault_is_normal: bool = False  # the monitor settled into a labelled fault, whose end it sees as a change
    _frames: int = 0
    _labels: list[tuple[int, str]] = field(default_factory=list)  # the first frame of each run of a label
    _onsets: "array[int]" = field(default_factory=lambda: array("q"))
    _returns: "array[int]" = field(default_factory=lambda: array("q"))

    def add(self, start: int, labels: Array, alarms: Sequence[Alarm]) -> None:
        """Take the (n,) labels from frame `start` on, and their alarms. An empty label continues the last."""
        edges = [0, *(np.flatnonzero(labels[1:] != labels[:-1]) + 1).tolist()] if len(labels) else []
        entries: list[tuple[int, Any]] = [(start + edge, str(labels[edge])) for edge in edges if labels[edge]]
        entries += [(alarm.index, alarm) for alarm in alarms if alarm.kind not in NOTICES]
        # The sort is stable, so a change comes before an alarm at the same frame.
        for index, entry in sorted(entries, key=lambda entry: entry[0]):
            if isinstance(entry, Alarm):
                self._take_alarm(entry)
            else:
                self._take_label(index, entry)
        self._frames = start + len(labels)

    def _take_label(self, index: int, label: str) -> None:
        if not self._labels or self._labels[-1][1] != label:
            self._labels.append((index, label))
        regime = self._regime(label)
        if regime == self.truth:
            return
        self.truth, self._pending = regime, None
        if regime != "pre" or self._fault_is_normal or (self.tracking and self.called != "pre"):
            self._pending = Change(index, label)
            self.changes.append(self._pending)

    def _regime(self, label: str) -> str:
        if label == self.pre_label:
            return "pre"
        # A detector with one other regime cannot tell one fault from the next.
        return self.regimes[1] if len(self.regimes) == 2 else label

    def _take_alarm(self, alarm: Alarm) -> None:
        (self._returns if alarm.regime == "pre" else self._onsets).append(alarm.index)
        self.called = alarm.regime
        if alarm.kind == "settled":  # it makes no claim about the regime, and so is neither right nor false
            self._fault_is_normal = self.truth != "pre"
        elif not self._is_right(alarm):
            self.false_alarms += 1
        elif self._pending is not None:
            self._pending.delay = alarm.index - self._pending.index + 1
            self._pending, self._fault_is_normal = None, False

    def _is_right(self, alarm: Alarm) -> bool:
        if self._fault_is_normal and self._pending is not None:
            return True
        return alarm.regime == self.truth or (self.truth not in self.regimes and alarm.regime != "pre")

    def figures(self) -> dict[str, Any]:
        """The figures by changes of regime: `changes`, `delays`, `misses` and `false_alarms`."""
        return {
            "changes": [asdict(change) for change in self.changes],
            "delays": [change.delay for change in self.changes if change.delay is not None],
            "misses": sum(change.delay is None for change in self.changes),
            "false_alarms": self.false_alarms,
        }

    def events(self) -> EventScore:
        """The figures by events, of a stream that was added from frame 0."""
        starts, labels = zip((0, self.pre_label), *self._labels, strict=True)
        meanings = [
            NORMAL if label == self.pre_label else UNLABELLED if label in self.unlabelled else EVENT
            for label in labels
        ]
        truth = np.repeat(np.array(meanings, np.int8), np.diff([*starts, self._frames]))
        return EventScore.of(truth, np.array(self._onsets, np.int64), self.in_alarm())

    def in_alarm(self) -> Array:
        """(n,) whether each frame lies from an onset up to, but not at, the next alarm whose regime is "pre"."""
        calls = np.zeros(self._frames, np.int8)
        calls[np.array(self._returns, np.int64)], calls[np.array(self._onsets, np.int64)] = -1, 1
        frames = np.flatnonzero(calls)
        return np.repeat([False, *(calls[frames] > 0)], np.diff([0, *frames, self._frames]))


def score_events(is_event: Array, alarms: Sequence[Alarm]) -> EventScore:
    """Score one stream whose labels are plain numbers.

    Args:
        is_event: (n,) labels, 0 where the stream is normal and above 0 in an event.
        alarms: its alarms under `after_alarm="track"`.

    Examples:
        >>> from scusum.evaluation.events import event_totals
        >>> labels = np.repeat([0, 1, 0], 100)
        >>> alarms = [Alarm(102, 100, 9.0, "unknown", []), Alarm(204, 200, 9.0, "pre", [])]
        >>> figures = event_totals([score_events(labels, alarms)])
        >>> figures["f1"], figures["delays"], figures["time_in_alarm"]
        (1.0, [3], 0.0)
    """
    card = Scorecard(["pre", "unknown"], "0", tracking=True)
    card.add(0, np.where(np.asarray(is_event, np.float64) > 0, "1", "0"), alarms)
    return card.events()


def totals(figures: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """The `Scorecard.figures` of several streams, summed."""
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
    """`totals` as a line to print."""
    text = f"changes found: {found['found']} of {found['changes']}; missed: {found['misses']}; "
    text += f"false alarms: {found['false_alarms']}"
    if found["found"]:
        text += f"; delay: median {found['median_delay']:g}, longest {found['longest_delay']} frames"
    return text
