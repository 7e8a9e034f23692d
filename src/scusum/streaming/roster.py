"""The streams that are being watched, by name, and how they are saved in a state and brought back from it."""

import logging
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from scusum.data.trajectory import Array, Trajectory
from scusum.detection.alarm import Alarm
from scusum.detection.detector import Detector
from scusum.detection.monitor import Monitor
from scusum.errors import InputError
from scusum.io.options import ReadOptions
from scusum.storage import archive
from scusum.streaming.fleet import advance_all, by_owner
from scusum.streaming.seen import SeenRows
from scusum.streaming.state import Event, StateFile
from scusum.streaming.streams import Stream

log = logging.getLogger("scusum")

MAX_GROUPS = 100_000
ONLY = ""  # the name of the stream of an input without groups
_RECENT_OF_ONE, _RECENT_IN_A_FLEET = 256, 64  # rows that are remembered one by one

Raised = tuple[int, Alarm]  # with the number of its stream


class Roster:
    """Streams are numbered from 0, in the order in which they first showed up.

    Args:
        detector: that of all monitors.
        new_monitor: makes one, for a source.
        state: where they are saved, if anywhere.
        gap: a step in time of more than this many usual ones is a gap.

    Attributes:
        streams, monitors: by number.
    """

    def __init__(
        self,
        detector: Detector,
        new_monitor: Callable[[str | None], Monitor],
        state: StateFile | None,
        gap: float = ReadOptions.gap,
    ) -> None:
        self.detector, self.state, self._new_monitor, self._gap = detector, state, new_monitor, gap
        self.streams: list[Stream] = []
        self.monitors: list[Monitor] = []
        self.numbers: dict[str, int] = {}

    def number(self, name: str, source: str | None) -> int:
        """That of a stream, which is opened if it is new. `source` names it in its alarms."""
        if name not in self.numbers:
            if len(self.streams) >= MAX_GROUPS:
                raise InputError(f"The input has more than {MAX_GROUPS:,} groups, the limit. Check group=.")
            recent = _RECENT_OF_ONE if name == ONLY else _RECENT_IN_A_FLEET
            self.numbers[name] = len(self.streams)
            self.monitors.append(self._new_monitor(source))
            self.streams.append(
                Stream(name, self.monitors[-1], SeenRows(recent, self._gap) if self.state else None)
            )
            if self.state:
                self.state.record({"opened": name, "source": source})
        return self.numbers[name]

    def restore(self, carry_over: bool = False) -> list[Raised]:
        """Open the streams of the state, and take the rows of its journal again.

        Args:
            carry_over: whether the state may be that of another detector.

        Returns:
            The alarms that those rows raise now, and did not raise before. Only other settings bring any.
        """
        if (state := self.state) is None or state.is_new:
            return []
        carried, grouped = 0, state.run["group"] is not None
        with archive.unpacking(str(state.path)):
            for name in list(state.streams):
                saved, stream = (
                    state.take_stream(name),
                    self.streams[self.number(name, name if grouped else None)],
                )
                if saved["monitor"]["detector"] == self.detector.identity:
                    stream.monitor.load_state_dict(saved["monitor"])
                elif carry_over:
                    stream.monitor.carry_over(saved["monitor"])
                    carried += 1
                else:
                    raise InputError(
                        "belongs to another detector. Use that one, or set carry_over=true to keep what was "
                        "learned and answered, or start without the state."
                    )
                if stream.seen and "seen" in saved:
                    stream.seen.load_state_dict(saved["seen"])
            events, state.events = state.events, []
            raised = self._replay(events)
        if carried:
            log.info(f"{state.path}: carried {carried:,} stream{'s' * (carried > 1)} over to this detector.")
        for stream in self.streams:
            if stream.seen and state.run.get("channels", self.detector.channels) != self.detector.channels:
                stream.seen.forget_values()
        return raised

    def _replay(self, events: Sequence[Event]) -> list[Raised]:
        assert self.state is not None
        raised, given = list[Raised](), set()
        for event in events:
            if "opened" in event:
                self.number(event["opened"], event["source"])
            elif "silent" in event:
                self.monitors[event["silent"]].tick(**event["tick"])
            elif "alarms" in event:
                given |= set(map(tuple, event["alarms"]))
            else:
                owners = event["owners"]
                chunk = Trajectory(
                    event["frames"], self.state.run["channels"], event["time"], breaks=event["breaks"]
                )
                for stream, rows in self._by_stream(owners):
                    if stream.seen and chunk.time is not None:
                        stream.seen.add(chunk.time[rows], chunk.frames[rows])
                outcome = advance_all(self.monitors, self._in_channels(chunk), owners)
                raised += [(int(owners[row]), alarm) for row, alarm in outcome.alarms]
        return [pair for pair in raised if _key(*pair) not in given]

    def _in_channels(self, chunk: Trajectory) -> Trajectory:
        """A refitted detector may have other channels than the journal. Those that it lacks are missing."""
        places = {name: place for place, name in enumerate(chunk.channels)}
        padded = np.column_stack([chunk.frames, np.full(len(chunk), np.nan)])
        channels = self.detector.channels
        return replace(
            chunk, frames=padded[:, [places.get(name, -1) for name in channels]], channels=channels
        )

    def _by_stream(self, owners: Array) -> Iterator[tuple[Stream, Array]]:
        order, parts = by_owner(owners)
        rows = np.arange(len(owners))[order]
        return ((self.streams[owner], rows[own]) for owner, own in parts)

    def new_rows(self, chunk: Trajectory, owners: Array) -> tuple[Trajectory, Array]:
        """A chunk and its (n,) `owners`, without the rows that the state has seen. The others now count as taken."""
        if (state := self.state) is None:
            return chunk, owners
        within_file = state.places.is_within_file(chunk)
        in_file = state.places.advance(chunk)
        if chunk.time is not None:
            new, breaks = np.ones(len(chunk), bool), chunk.break_flags()
            for stream, rows in self._by_stream(owners):
                assert stream.seen is not None
                continues = stream.input == chunk.source or (within_file and stream.input is None)
                new[rows], breaks[rows] = stream.seen.take(
                    chunk.time[rows], chunk.frames[rows], breaks[rows], continues
                )
                stream.input = chunk.source
            labels = None if chunk.labels is None else chunk.labels[new]
            chunk, owners = Trajectory(
                chunk.frames[new], chunk.channels, chunk.time[new], chunk.source,
                breaks=np.flatnonzero(breaks[new]), labels=labels,
            ), owners[new]  # fmt: skip
        if len(chunk):
            state.rows, state.arrived = state.rows + len(chunk), time.time()
        if in_file:
            state.record(None)
        elif len(chunk):
            rows_taken = {
                "owners": owners,
                "frames": chunk.frames,
                "time": chunk.time,
                "breaks": chunk.breaks,
            }
            state.record(rows_taken, chunk.frames.nbytes)
        return chunk, owners

    def gave(self, raised: Sequence[Raised]) -> None:
        """Note that these alarms went out, so that the journal does not give them again. The save is then due."""
        if self.state:
            self.state.record({"alarms": [_key(*pair) for pair in raised]})
            self.state.hurry()

    def tick(self, number: int, **arguments: Any) -> Alarm | None:
        """`Monitor.tick` for a stream."""
        monitor = self.monitors[number]
        if monitor.silent or monitor.stopped:
            return None
        notice = monitor.tick(**arguments)
        if monitor.silent and self.state:
            self.state.record({"silent": number, "tick": arguments})
        return notice

    def save(self, whole: bool = False) -> None:
        """Bring the state up to date, if there is one. With `whole`, leave no journal."""
        if self.state and self.streams:
            self.state.run["channels"] = self.detector.channels
            self.state.save(self._states, whole)

    def _states(self) -> Iterator[tuple[str, Any]]:
        for stream in self.streams:
            assert stream.seen is not None
            yield (
                stream.name,
                {
                    "monitor": stream.monitor.state_dict(arrays=True),
                    "seen": stream.seen.state_dict(arrays=True),
                },
            )


def _key(number: int, alarm: Alarm) -> tuple[int, int, str]:
    return number, alarm.index, alarm.kind
