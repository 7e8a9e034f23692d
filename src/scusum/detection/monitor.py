"""One stream under watch, in constant memory."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from scusum.data.times import epoch_second, epoch_seconds, stamp
from scusum.data.trajectory import Array, Trajectory
from scusum.detection import migration
from scusum.detection.adaptive.scheme import Adaptive
from scusum.detection.alarm import Alarm
from scusum.detection.blame import level_moves, ranked
from scusum.detection.feed import Arrivals, Feed
from scusum.detection.gate import JUMP, LONG_ABSENCE, MISSING, NO_PAIR, PARTIAL, WHOLE
from scusum.detection.intake import Intake
from scusum.detection.options import AFTER_ALARM
from scusum.detection.scheme import STOP, TRACE_COLUMNS, Crossing, Scheme
from scusum.detection.state import as_lists, named_arrays
from scusum.errors import InputError, require_choice, require_whole
from scusum.storage import archive

log = logging.getLogger("scusum")

SLAB_VALUES = 1 << 18  # scored in one go: enough to dilute the cost of a call, and few enough for the cache


@dataclass(frozen=True)
class Trace:
    """For each frame from `start` on, the test nearest its threshold, and how far the stream is from normal."""

    start: int
    increment: Array
    statistic: Array
    threshold: Array
    distance: Array


class Monitor:
    """Watches one stream, frame by frame or in pieces. Made by `Detector.monitor`.

    The alarms are the same however the frames are cut into calls, and across a save and restore.

    Attributes:
        index: the number of frames seen, and so the index of the next.
        stopped: whether an alarm has ended the stream, under `after_alarm="stop"`.

    Examples:
        >>> import numpy as np, scusum
        >>> rng = np.random.default_rng(0)
        >>> monitor = scusum.fit(rng.normal(size=(2000, 2)), trainer={"max_epochs": 0}).monitor()
        >>> monitor.extend(rng.normal(size=(100, 2)))
        []
        >>> alarms = [alarm for frame in rng.normal([0, 9], size=(50, 2)) if (alarm := monitor.update(frame))]
        >>> [(alarm.kind, alarm.channels[0]) for alarm in alarms], monitor.regime
        ([('change', '1')], 'unknown')
    """

    def __init__(
        self,
        scheme: Scheme[Any],
        feed: Feed,
        intake: Intake,
        identity: str,
        after_alarm: str,
        source: str | None,
    ) -> None:
        self.after_alarm, self.source = require_choice("after_alarm", after_alarm, AFTER_ALARM), source
        self.index, self.stopped = 0, False
        self._scheme, self._feed, self._intake, self._identity = scheme, feed, intake, identity
        self._mode, self._state = AFTER_ALARM.index(after_alarm), scheme.new_state()
        self._one_row = np.empty((1, len(TRACE_COLUMNS)))

    @property
    def regime(self) -> str:
        """The regime that the stream is taken to be in."""
        return self._scheme.names[int(self._state.regime[0])]

    def update(self, frame: Any, time: Any = None) -> Alarm | None:
        """Take one frame.

        Args:
            frame: d values by position, or a mapping or Series by name. NaN and None are missing, and a frame
                of NaN marks a gap in time.
            time: its time stamp, for the alarm, and for a detector that follows the time of day or week.

        Returns:
            The alarm that this frame raises, or None.
        """
        values = self._intake.frame(frame)
        if self.stopped:
            return None
        seconds = np.array([epoch_second(time)]) if self._scheme.uses_clock else None
        arrivals = self._feed.take_one(values, seconds)
        evidence = self._scheme.evidence(arrivals)
        first, alarm = self.index, None
        self.index += 1
        for crossing in self._scheme.scan(
            evidence, arrivals.pairs.status, first, self._mode, self._state, self._one_row
        ):
            alarm = self._alarm(crossing, 0, time)
        if self._feed.long_absence:
            self._report_absence(arrivals)
        return alarm

    def extend(self, frames: Any) -> list[Alarm]:
        """Take the next frames of the stream.

        Args:
            frames: an (n, d) array, a DataFrame, a trajectory or a file.

        Returns:
            The alarms that they raise, in order.
        """
        return [alarm for chunk in self._intake.streams(frames) for alarm in self.advance(chunk)[0]]

    def accept(self) -> None:
        """Take what the stream does now as normal, without waiting for it to settle. No alarm marks it.

        Raises:
            InputError: if the detector has fixed regimes.
        """
        self._scheme.accept(self._state)

    def skip(self, frames: int) -> None:
        """Count frames that were not watched, so that the indices of alarms are those of the whole input."""
        self.index += require_whole("frames", frames, 0)

    def advance(self, chunk: Trajectory) -> tuple[list[Alarm], Trace]:
        """Take frames that are already in the detector's channels."""
        return Monitor.advance_together([self], [chunk])[0]

    @staticmethod
    def advance_together(
        monitors: Sequence["Monitor"], chunks: Sequence[Trajectory]
    ) -> list[tuple[list[Alarm], Trace]]:
        """`advance` for different monitors of one detector, whose frames go through its networks together."""
        starts, traces = (
            [monitor.index for monitor in monitors],
            [np.empty((len(chunk), len(TRACE_COLUMNS))) for chunk in chunks],
        )
        alarms: list[list[Alarm]] = [[] for _ in monitors]
        breaks = [chunk.break_flags() for chunk in chunks]
        for slab in _slabs(chunks):
            slab = [(k, rows) for k, rows in slab if not monitors[k].stopped]
            if not slab:
                continue
            scheme, done = monitors[0]._scheme, 0
            # After an alarm under `stop`, the frames that follow must not be counted.
            before = [monitors[k]._feed.copy() if monitors[k]._mode == STOP else None for k, _ in slab]
            times = [None if (time := chunks[k].time) is None else time[rows] for k, rows in slab]
            arrived = [
                monitors[k]._feed.take(
                    chunks[k].frames[rows],
                    breaks[k][rows],
                    epoch_seconds(time) if scheme.uses_clock else None,
                )
                for (k, rows), time in zip(slab, times, strict=True)
            ]
            evidence = scheme.evidence(Arrivals.joined(arrived))
            for (k, rows), arrivals, time, feed in zip(slab, arrived, times, before, strict=True):
                monitor, count, first = monitors[k], len(arrivals.frames), monitors[k].index
                alarms[k] += monitor._scan(
                    evidence[done : done + count], arrivals.pairs.status, time, traces[k][rows]
                )
                done += count
                if feed is not None and (seen := monitor.index - first) < count:
                    monitor._feed, arrivals = (
                        feed,
                        feed.take(chunks[k].frames[rows][:seen], breaks[k][rows][:seen], None),
                    )
                if monitor._feed.long_absence:
                    monitor._report_absence(arrivals)
                monitor._feed.forget()
        return [
            (found, Trace(start, *trace[: monitor.index - start].T))
            for monitor, found, start, trace in zip(monitors, alarms, starts, traces, strict=True)
        ]

    def _scan(self, evidence: Any, status: Array, time: Array | None, trace: Array) -> list[Alarm]:
        alarms, first = [], self.index
        for crossing in self._scheme.scan(evidence, status, first, self._mode, self._state, trace):
            row, self.index = crossing.row, first + crossing.row + 1
            alarms.append(self._alarm(crossing, len(status) - row - 1, None if time is None else time[row]))
            if self.stopped:
                return alarms
        self.index = first + len(status)
        return alarms

    def _alarm(self, crossing: Crossing, later: int, time: Any) -> Alarm:
        """For the last frame that was counted. The feed has taken `later` more."""
        self.stopped = self._mode == STOP
        pairs = self._feed.recent_pairs(self.index - crossing.change_index, later)
        crossing = self._scheme.named(pairs, crossing, self._state)
        ranking = ranked(self._scheme.blame(pairs, crossing, self._state), ~self._scheme.models[0].context)
        channels, usual = self._intake.channels, self._scheme.usual(pairs, crossing, self._state)
        moves = {} if usual is None else level_moves(pairs, usual, ranking)
        return Alarm(
            index=int(self.index - 1),
            change_index=int(crossing.change_index),
            # Sums come out a rounding error apart in a batch and one at a time; the alarms must be equal.
            statistic=float(f"{crossing.statistic * (1 + 1e-15):.10g}"),
            regime=self._scheme.names[crossing.entered],
            channels=[channels[place] for place in ranking],
            time=stamp(time),
            source=self.source,
            levels={
                channels[place]: way
                for place, way in moves.items()
                if channels[place] not in self._intake.categories
            },
            kind="change" if crossing.entered else "settled" if crossing.settled else "return",
        )

    def _report_absence(self, arrivals: Arrivals) -> None:
        missing = ~np.isfinite(arrivals.frames)
        gone = (self._feed.gated.absent >= LONG_ABSENCE) | (missing.sum(axis=0) >= LONG_ABSENCE)
        names = [name for name, is_gone in zip(self._intake.channels, gone, strict=True) if is_gone]
        blind = arrivals.pairs.status == MISSING if self._scheme.needs_pairs else missing.all(axis=1)
        outcome = (
            "Too little is left to score, so NO CHANGE CAN BE DETECTED while that lasts"
            if (blind & missing.any(axis=1)).any()
            else "Monitoring goes on with the other channels"
        )
        log.warning(
            f"{self.source or 'The stream'}: by frame {self.index - 1}, "
            f"{', '.join(map(repr, names[:8])) or 'a channel'} "
            f"had no value for {LONG_ABSENCE} frames or more in a row. {outcome}."
        )

    def summary(self) -> dict[str, Any]:
        """How much of the stream could be scored.

        Returns:
            `frames` and `regime`; the counts `scored_pairs`, `partly_scored_pairs`, `skipped_for_missing_values`,
                `skipped_for_jumps` and `skipped_for_gaps_in_time`; and `missing_values`, by channel.
        """
        counts, gaps = self._feed.gated.counts.tolist(), self._feed.gated.gaps.tolist()
        return {
            "frames": self.index,
            "regime": self.regime,
            "scored_pairs": counts[WHOLE],
            "partly_scored_pairs": counts[PARTIAL],
            "skipped_for_missing_values": counts[MISSING],
            "skipped_for_jumps": counts[JUMP],
            "skipped_for_gaps_in_time": max(counts[NO_PAIR] - self._feed.order, 0),
            "missing_values": {name: n for name, n in zip(self._intake.channels, gaps, strict=True) if n},
        }

    def state_dict(self, arrays: bool = False) -> dict[str, Any]:
        """All that is needed to carry on, including all that the monitor has learned. Its size is fixed.

        Args:
            arrays: give tensors in place of lists, which is much quicker for a large state.

        Returns:
            Plain numbers, strings, lists and dicts, fit for strict JSON, for `load_state_dict`.
        """
        content = {
            "detector": self._identity,
            "after_alarm": self.after_alarm,
            "source": self.source,
            "index": self.index,
            "stopped": self.stopped,
            "arrays": {
                name: archive.plain(part) if arrays else as_lists(part)
                for name, part in self._arrays().items()
            },
        }
        return archive.stamped(archive.STATE, content)

    def load_state_dict(self, state: Mapping[str, Any]) -> None:
        """Carry on where another monitor of the same detector left off.

        Args:
            state: its `state_dict`.

        Raises:
            InputError: if the state is damaged, or of another detector or `after_alarm`. Nothing changes then.
        """
        archive.check(state, "The state", archive.STATE)
        with archive.unpacking("The state"):
            if state["detector"] != self._identity:
                raise InputError(
                    "belongs to another detector. Use that detector, or start without the state."
                )
            if state["after_alarm"] != self.after_alarm:
                raise InputError(
                    f"was saved with after_alarm={state['after_alarm']}. Carry on with the same."
                )
            own, arrays = self._arrays(), state["arrays"]
            if isinstance(self._scheme, Adaptive) and state["version"] < migration.FIRST_ADAPTIVE_VERSION:
                arrays = dict(arrays) | named_arrays(migration.state_of(arrays, self._scheme))
            saved = {
                name: np.asarray(arrays[name], old.dtype).reshape(old.shape) for name, old in own.items()
            }
            if not 0 <= saved["regime"][0] < len(self._scheme.names):
                raise ValueError("no such regime")
            self.index, self.stopped, self.source = (
                int(state["index"]),
                bool(state["stopped"]),
                self.source or state["source"],
            )
        for name, array in own.items():
            array[...] = saved[name]

    def _arrays(self) -> dict[str, Array]:
        return self._feed.arrays() | named_arrays(self._state)


def _slabs(chunks: Sequence[Trajectory]) -> list[list[tuple[int, slice]]]:
    """The chunks' rows in lots of about SLAB_VALUES. A lot holds at most one slice of each chunk."""
    slabs: list[list[tuple[int, slice]]] = []
    room = 0
    for k, chunk in enumerate(chunks):
        rows = max(SLAB_VALUES // len(chunk.channels), 64)
        for first in range(0, len(chunk), rows):
            count = min(rows, len(chunk) - first)
            if count > room:
                slabs.append([])
                room = rows
            slabs[-1].append((k, slice(first, first + count)))
            room -= count
    return slabs
