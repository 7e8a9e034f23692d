"""The scorecard's figures by events: which were found, false alarms, and the time in alarm."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from scusum.data.trajectory import Array

SLACK = 5  # frames by which a label may be early or late
RECOVERY = 30  # frames after an event in which a plant may still be settling back
LASTING = 100  # frames that an event must have to count in `held`
NORMAL, EVENT, UNLABELLED = range(3)  # what a frame's label says


@dataclass(frozen=True)
class Event:
    """A run of frames that are labelled as not normal.

    Attributes:
        start: its first frame.
        stop: the frame after its last.
        onset: the frame of the alarm that found it, or None if it was missed.
        frames_in_alarm: how many of its frames were in alarm.
        wait: its frames before the first that was in alarm; all of them if none was.
    """

    start: int
    stop: int
    onset: int | None
    frames_in_alarm: int
    wait: int

    def __len__(self) -> int:
        return self.stop - self.start

    @property
    def delay(self) -> int | None:
        """Its frames up to and including the alarm: 0 or less for an early one, and None for a miss."""
        return None if self.onset is None else self.onset - self.start + 1


@dataclass(frozen=True)
class EventScore:
    """One stream's alarms against its events.

    Attributes:
        events: the events, in order.
        false_alarms: the frames of the onsets that fell on normal frames.
        frames: the length of the stream.
        normal_frames: frames labelled normal, but for `SLACK` before each event and `RECOVERY` after it.
        normal_frames_in_alarm: how many of those were in alarm.
        negatives: all frames labelled normal.
        true_negatives: how many of those were not in alarm.
    """

    events: list[Event]
    false_alarms: list[int]
    frames: int
    normal_frames: int
    normal_frames_in_alarm: int
    negatives: int
    true_negatives: int

    @classmethod
    def of(cls, truth: Array, onsets: Array, in_alarm: Array) -> "EventScore":
        """Score one stream.

        Args:
            truth: (n,) `NORMAL`, `EVENT` or `UNLABELLED` for each frame.
            onsets: the sorted frames of the alarms whose regime is not "pre".
            in_alarm: (n,) whether each frame is in alarm.
        """
        negative = truth == NORMAL
        normal, events = negative.copy(), []
        for start, stop in runs(truth == EVENT):
            normal[max(start - SLACK, 0) : stop + RECOVERY] = False
            first, last = np.searchsorted(onsets, [start - SLACK, stop + SLACK])
            covered = np.flatnonzero(in_alarm[start:stop])
            wait = int(covered[0]) if len(covered) else stop - start
            events.append(
                Event(start, stop, int(onsets[first]) if last > first else None, len(covered), wait)
            )
        counts = (int(mask.sum()) for mask in (normal, normal & in_alarm, negative, negative & ~in_alarm))
        return cls(events, onsets[normal[onsets]].tolist(), len(truth), *counts)


def runs(mask: Array) -> list[tuple[int, int]]:
    """The (start, stop) of each run of True in an (n,) array."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def event_totals(scores: Sequence[EventScore]) -> dict[str, Any]:
    """The figures of `scusum.evaluate`, from counts that are summed over the streams.

    A figure whose denominator is zero is None.
    """
    events = [event for score in scores for event in score.events]
    delays = [event.delay for event in events if event.delay is not None]
    shares = [event.frames_in_alarm / len(event) for event in events if len(event) >= LASTING]
    false_alarms = sum(len(score.false_alarms) for score in scores)
    normal_frames = sum(score.normal_frames for score in scores)
    return {
        "events": len(events),
        "found": len(delays),
        "false_alarms": false_alarms,
        "f1": _ratio(2 * len(delays), len(delays) + len(events) + false_alarms),
        "time_in_alarm": _ratio(sum(score.normal_frames_in_alarm for score in scores), normal_frames),
        "held": _ratio(sum(shares), len(shares)),
        "lasting_events": len(shares),
        "run_length": normal_frames / max(false_alarms, 1),
        "run_length_is_lower_bound": not false_alarms,
        "delays": delays,
        "median_delay": float(np.median(delays)) if delays else None,
        "batadal_s": _batadal_s(scores, events),
        "frames": sum(score.frames for score in scores),
        "normal_frames": normal_frames,
    }


def _ratio(part: float, whole: float) -> float | None:
    return part / whole if whole else None


def _batadal_s(scores: Sequence[EventScore], events: Sequence[Event]) -> float | None:
    """The ranking score of Taormina et al., "Battle of the Attack Detection Algorithms", 2018."""
    true_positive_rate = _ratio(sum(event.frames_in_alarm for event in events), sum(map(len, events)))
    true_negative_rate = _ratio(sum(s.true_negatives for s in scores), sum(s.negatives for s in scores))
    if true_positive_rate is None or true_negative_rate is None:
        return None
    lateness = float(np.mean([event.wait / len(event) for event in events]))
    return (1 - lateness) / 2 + (true_positive_rate + true_negative_rate) / 4
