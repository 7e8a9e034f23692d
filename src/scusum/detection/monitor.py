"""One stream under watch, in bounded memory."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from scusum.data.times import epoch_seconds, stamp
from scusum.data.trajectory import Trajectory
from scusum.detection import saving
from scusum.detection.alarm import Alarm, Stamp
from scusum.detection.alarms.clock import read_time
from scusum.detection.alarms.coverage import Stretch
from scusum.detection.gate import JUMP, MISSING, NO_PAIR, PARTIAL, WHOLE
from scusum.detection.intake import Intake
from scusum.detection.options import RESERVED_NAMES
from scusum.detection.stream import Stream
from scusum.detection.together import advance_together
from scusum.detection.trace import Band, Trace
from scusum.errors import InputError, require_whole

__all__ = ["Monitor", "Trace"]


class Monitor:
    """Watches one stream, frame by frame or in pieces. Made by `Detector.monitor`.

    The alarms are the same however the frames are cut into calls, and across a save and restore.

    Examples:
        >>> import numpy as np, scusum
        >>> rng = np.random.default_rng(0)
        >>> monitor = scusum.fit(rng.normal(size=(2000, 2)), trainer={"max_epochs": 0}).monitor()
        >>> monitor.extend(rng.normal(size=(100, 2)))
        []
        >>> alarms = [alarm for frame in rng.normal([0, 9], size=(50, 2)) if (alarm := monitor.update(frame))]
        >>> [(alarm.kind, alarm.channels[0]) for alarm in alarms], monitor.regime
        ([('change', '1')], 'unknown')
        >>> monitor.name(alarms[0].incident, "leak")
        >>> again = rng.normal(np.repeat([[0, 0], [0, 7]], 100, axis=0))
        >>> [(alarm.kind, alarm.incident, alarm.regime) for alarm in monitor.extend(again)]
        [('return', 1, 'pre'), ('change', 2, 'leak')]
    """

    def __init__(self, stream: Stream, intake: Intake) -> None:
        self._stream, self._intake = stream, intake

    @property
    def index(self) -> int:
        """The number of frames seen, and so the index of the next."""
        return self._stream.index

    @property
    def stopped(self) -> bool:
        """Whether an alarm has ended the stream, under `after_alarm="stop"`."""
        return self._stream.stopped

    @property
    def after_alarm(self) -> str:
        return self._stream.after_alarm

    @property
    def source(self) -> str | None:
        """The stream's name in its alarms."""
        return self._stream.source

    @source.setter
    def source(self, source: str | None) -> None:
        self._stream.source = source

    @property
    def regime(self) -> str:
        """The regime that the stream is taken to be in."""
        return self._stream.ledger.regime

    @property
    def incident(self) -> int | None:
        """The number of the open incident, or None."""
        return self._stream.ledger.incident

    @property
    def distance(self) -> float:
        """How far the last watched frame was from normal, with 1 at the threshold."""
        return min(float(self._stream.distance), 1e300)

    @property
    def time(self) -> Stamp:
        """The last time stamp that was seen."""
        return stamp(self._stream.clock.last)

    @property
    def paused(self) -> bool:
        return self._stream.coverage.find("paused") is not None

    @property
    def learning(self) -> bool:
        """Whether this is a new machine that is still learning its baseline, and so is not watched yet."""
        return self._stream.learner is not None

    @property
    def silent(self) -> bool:
        """Whether no rows are coming, or none with any value."""
        gone = len(self.silent_channels) == len(self._intake.channels)
        return gone or self._stream.coverage.find("silent") is not None

    @property
    def silent_channels(self) -> list[str]:
        return [name for stretch in self._stream.coverage.lasting for name in stretch.channels or ()]

    def update(self, frame: Any, time: Any = None) -> Alarm | None:
        """Take one frame.

        Args:
            frame: d values by position, or a mapping or Series by name. NaN and None are missing.
            time: its time stamp; by default the frame's own `time`. It stamps the alarms, gives the phase of a daily
                or weekly cycle, and shows gaps. Without stamps, mark a gap with a frame of NaN.

        Returns:
            The alarm that this frame raises, or None. If it raises several, the next calls give the others.
        """
        values, own = self._intake.frame(frame)
        stream = self._stream
        if not stream.stopped:
            stream.take_one(values, own if time is None else time)
        return stream.waiting.pop(0) if stream.waiting else None

    def extend(self, frames: Any) -> list[Alarm]:
        """Take the next frames of the stream.

        Args:
            frames: an (n, d) array, a DataFrame, a trajectory or a file.

        Returns:
            The alarms that they raise, in order.
        """
        alarms, stream = [], self._stream
        for chunk in self._intake.streams(frames):
            if chunk.time is not None and len(chunk):  # the reader has not seen the frame before
                first = chunk.time[0] if (seconds := epoch_seconds(chunk.time[:1])) is None else seconds[0]
                now = read_time(first)[0] if seconds is None else float(first)
                stream.broken |= stream.clock.is_gap(now, stream.period)
            alarms += self.advance(chunk)[0]
        return alarms

    def advance(self, chunk: Trajectory, band: bool = False) -> tuple[list[Alarm], Trace]:
        """Take frames that are already in the detector's channels. With `band`, the trace has what was expected."""
        return advance_together([self._stream], [chunk], band)[0]

    @staticmethod
    def advance_together(
        monitors: Sequence["Monitor"], chunks: Sequence[Trajectory], band: bool = False
    ) -> list[tuple[list[Alarm], Trace]]:
        """`advance` for different monitors of one detector, whose frames go through its networks together."""
        return advance_together([monitor._stream for monitor in monitors], chunks, band)

    def tick(
        self, time: Any = None, *, idle: float | None = None, period: float | None = None
    ) -> Alarm | None:
        """Say that time has passed with no rows.

        Args:
            time: the present, on the clock of the stream's own stamps.
            idle: in place of that, the seconds since the last row.
            period: the seconds between rows, for a stream without dates whose `silence` is in frames.

        Returns:
            With `notices`, one `silent` alarm once `silence` has passed. Else None.
        """
        if (time is None) == (idle is None):
            raise InputError(
                "Monitor.tick takes either the present time, or the seconds for which it was idle."
            )
        stream, clock = self._stream, self._stream.clock
        if idle is None:
            if (now := read_time(time)[0]) != now:
                raise InputError(f"time={time!r} is no time. Give a date, ISO 8601 text or a number.")
            idle = 0.0 if clock.now is None else now - clock.now
        # Stamps that are plain numbers need not be in seconds, as `idle` is.
        comparable = time is not None or read_time(clock.last)[1]
        silence = stream.notices.silence(
            clock.period(stream.period or period) if comparable else period or math.inf
        )
        if (
            idle >= silence
            and stream.index
            and not (stream.stopped or self.paused or stream.coverage.find("silent"))
        ):
            stream.broken |= (
                clock.now is None
            )  # stamps show a gap by themselves, and the rows may only be late
            stream.tell(stream.notices.stall(stream.index - 1, stream.index, self.time, stamp(time)))
        return stream.waiting.pop(0) if stream.waiting else None

    def name(self, incident: int, name: str) -> None:
        """Make a fault known. When its like comes again, at any size, the alarm's `regime` is this name.

        Args:
            incident: that of one of the latest alarms, open or ended.
            name: any text but "pre" and "unknown". Several incidents may have the same.

        Raises:
            InputError: if the monitor does not remember the incident.
        """
        if not isinstance(name, str) or not name.strip() or name in RESERVED_NAMES or len(name) > 200:
            raise InputError(
                f"{name!r} cannot name a fault. Use up to 200 characters, but not 'pre' or 'unknown'."
            )
        self._stream.ledger.name(incident, name, self.index)
        self._stream.steer()

    def dismiss(self, incident: int) -> None:
        """Say that an incident was no fault. Its like raises no alarm again, unless it is half as large again.

        The normal stays where it is. If the incident is open it ends at once, and no alarm marks that.

        Args:
            incident: as in `name`.

        Raises:
            InputError: if the monitor does not remember the incident.
        """
        self._stream.ledger.dismiss(incident, self.index)
        self._stream.steer()

    def accept(self) -> None:
        """Take what the stream does now as normal, without waiting for it to settle. No alarm marks it.

        Raises:
            InputError: if the detector has fixed regimes.
        """
        self._stream.scheme.accept(self._stream.state)
        self._stream.ledger.accept()
        self._stream.steer()

    def pause(self) -> None:
        """Until `resume`, count the frames, and neither watch them nor learn from them."""
        if not self.paused:
            if stall := self._stream.coverage.find("silent"):
                self._stream.coverage.end(stall, self.index - 1)
            self._stream.coverage.begin(Stretch("paused", None, self.index, None))

    def resume(self) -> None:
        """Watch again. The pause counts as a gap in time, and an open incident goes on."""
        stream = self._stream
        if pause := stream.coverage.find("paused"):
            stream.coverage.end(pause, self.index - 1)
            stream.clock.now = None

    def skip(self, frames: int) -> None:
        """Count frames that were not watched, so that the indices of alarms are those of the whole input."""
        if frames := require_whole("frames", frames, 0):
            self._stream.coverage.skip(self.index, frames)
            self._stream.index += frames

    def band(self) -> Band:
        """What was expected of the last watched frame, in arrays of shape (d,)."""
        stream = self._stream
        frames = stream.feed.recent_frames()[-1:]
        if not len(frames):
            return Band(*np.full((4, len(self._intake.channels)), np.nan))
        return Band(*(part[0] for part in stream.band(frames, *stream.scheme.expectation(stream.state, 1))))

    def summary(self) -> dict[str, Any]:
        """How much of the stream was watched, and what was found.

        Returns:
            `frames`, `regime` and `paused`; the counts `scored_pairs`, `partly_scored_pairs`,
                `skipped_for_missing_values`, `skipped_for_jumps` and `skipped_for_gaps_in_time`; `missing_values`, by
                channel; `unwatched`, the latest stretches in which something was not watched, out of
                `unwatched_stretches`; the counts `incidents`, `muted_incidents` and `dismissed`; `known`, the examples
                of each named fault; and `baseline`: "trained", "learning", "learned", or None without a fleet.
        """
        stream, casebook = self._stream, self._stream.ledger.casebook
        counts, gaps = stream.feed.gated.counts.tolist(), stream.feed.gated.gaps.tolist()
        names = [case.name for case in casebook.answered if not case.dismissed]
        return {
            "frames": self.index,
            "regime": self.regime,
            "paused": self.paused,
            "scored_pairs": counts[WHOLE],
            "partly_scored_pairs": counts[PARTIAL],
            "skipped_for_missing_values": counts[MISSING],
            "skipped_for_jumps": counts[JUMP],
            "skipped_for_gaps_in_time": max(counts[NO_PAIR] - stream.feed.order, 0),
            "missing_values": {name: n for name, n in zip(self._intake.channels, gaps, strict=True) if n},
            "unwatched": stream.coverage.summary(),
            "unwatched_stretches": stream.coverage.count,
            "incidents": casebook.count,
            "muted_incidents": stream.ledger.muted,
            "dismissed": len(casebook.answered) - len(names),
            "known": {name: names.count(name) for name in names},
            "baseline": stream.origin,
        }

    def state_dict(self, arrays: bool = False) -> dict[str, Any]:
        """All that is needed to carry on, including all that was learned and answered. Its size is bounded.

        Args:
            arrays: give one tensor in place of many lists, which is smaller and much quicker.

        Returns:
            Plain numbers, strings, lists and dicts, fit for strict JSON, for `load_state_dict` or `carry_over`.
        """
        return saving.saved(self._stream, arrays)

    def load_state_dict(self, state: Mapping[str, Any]) -> None:
        """Carry on where another monitor of the same detector left off.

        Args:
            state: its `state_dict`.

        Raises:
            InputError: if the state is damaged, or of another detector or `after_alarm`. Nothing changes then.
        """
        self._stream = saving.loaded(self._stream, state)

    def carry_over(self, other: "Monitor | Mapping[str, Any]") -> None:
        """Carry on from a monitor of another detector, such as the one before a refit.

        This takes its count of frames, its incidents with their names and dismissals, its `direction`, `min_change`
        and pause, and the levels and timetable that it had learned. Channels are matched by name.

        Args:
            other: that monitor, or its `state_dict`.

        Raises:
            InputError: if the state is damaged, or has none of this detector's channels. Nothing changes then.
        """
        state = other.state_dict(arrays=True) if isinstance(other, Monitor) else other
        self._stream = saving.carried(self._stream, state)
