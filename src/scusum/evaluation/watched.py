"""A detector run over labelled streams, with all that the figures and the report need."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from scusum.data.times import stamp
from scusum.data.trajectory import Trajectory
from scusum.detection.alarm import Alarm
from scusum.detection.detector import Detector
from scusum.detection.monitor import Trace
from scusum.evaluation.events import Event, EventScore, event_totals
from scusum.evaluation.labels import Labelling
from scusum.evaluation.scorecard import NOTICES, Scorecard, totals
from scusum.evaluation.streams import stream_title

log = logging.getLogger("scusum")

LEADING_CHANNELS = 3  # of an alarm's ranking; further down, the order is mostly noise
EVENT_COLUMNS = (
    "source", "event", "label", "start", "end", "frames", "start_time", "end_time",
    "found", "alarm_index", "alarm_time", "delay", "regime", "share_in_alarm", "channels",
)  # fmt: skip


@dataclass(frozen=True)
class Watched:
    """One labelled stream, and what a monitor did on it under `track`."""

    title: str
    stream: Trajectory
    alarms: list[Alarm]
    trace: Trace
    card: Scorecard

    @cached_property
    def score(self) -> EventScore:
        """The alarms against the events."""
        return self.card.events()

    @cached_property
    def onsets(self) -> dict[int, Alarm]:
        """The alarms whose regime is not "pre", by frame."""
        return {alarm.index: alarm for alarm in self.alarms if alarm.regime != "pre"}

    def verdicts(self) -> list[str]:
        """What each alarm counted as: "found", "false", "near" an event, or nothing for a return."""
        known = dict.fromkeys(self.score.false_alarms, "false")
        known |= {event.onset: "found" for event in self.score.events if event.onset is not None}
        return ["" if alarm.regime == "pre" else known.get(alarm.index, "near") for alarm in self.alarms]

    def time_of(self, frame: int) -> str | int | float | None:
        """A frame's time stamp, as alarms give it."""
        return None if self.stream.time is None else stamp(self.stream.time[frame])

    def event_rows(self) -> list[dict[str, Any]]:
        """The rows of events.csv, with the keys `EVENT_COLUMNS`."""
        return [self._event_row(number, event) for number, event in enumerate(self.score.events, 1)]

    def _event_row(self, number: int, event: Event) -> dict[str, Any]:
        alarm = None if event.onset is None else self.onsets[event.onset]
        assert self.stream.labels is not None
        return dict.fromkeys(EVENT_COLUMNS) | {
            "source": self.title,
            "event": number,
            "label": str(self.stream.labels[event.start]),
            "start": event.start,
            "end": event.stop - 1,
            "frames": len(event),
            "start_time": self.time_of(event.start),
            "end_time": self.time_of(event.stop - 1),
            "found": alarm is not None,
            "alarm_index": event.onset,
            "alarm_time": alarm and alarm.time,
            "delay": event.delay,
            "regime": alarm and alarm.regime,
            "share_in_alarm": event.frames_in_alarm / len(event),
            "channels": alarm and blamed_text(alarm),
        }


def blamed_text(alarm: Alarm) -> str:
    """The leading channels of an alarm, each with the way in which its level moved."""
    return ", ".join(
        f"{name} ({alarm.levels[name]})" if name in alarm.levels else name
        for name in alarm.channels[:LEADING_CHANNELS]
    )


def watch_labelled(detector: Detector, streams: Sequence[Trajectory], pre: Any = None) -> list[Watched]:
    """Run a new monitor over each stream. The labels have no effect on the alarms.

    Args:
        detector: the detector.
        streams: labelled recordings in its channels.
        pre: the label of normal operation, or None to recognise it.
    """
    labelling, watched = Labelling.of(streams, detector.regimes, pre, detector.metrics.get("pre_label")), []
    for number, stream in enumerate(streams):
        title, monitor = stream_title(stream, number), detector.monitor("track", stream.source)
        alarms, trace = monitor.advance(stream)
        alarms = [alarm for alarm in alarms if alarm.kind not in NOTICES]
        summary = monitor.summary()
        if not summary["scored_pairs"] + summary["partly_scored_pairs"]:
            log.warning(f"{title}: no pair of frames could be scored, so no alarm could be raised.")
        watched.append(Watched(title, stream, alarms, trace, labelling.scorecard(stream, alarms)))
    return watched


def figures_of(watched: Sequence[Watched]) -> dict[str, Any]:
    """What `scusum.evaluate` returns for a detector, and `scusum evaluate` writes to metrics.json."""

    def summed(some: Sequence[Watched]) -> dict[str, Any]:
        figures = event_totals([one.score for one in some]) | {"alarms": sum(len(one.alarms) for one in some)}
        if len(some[0].card.regimes) > 2:  # with several faults to tell apart, the names matter too
            figures["by_regime"] = totals([one.card.figures() for one in some])
        return figures

    return summed(watched) | {"streams": [{"source": one.title} | summed([one]) for one in watched]}
