"""All that a monitor keeps of its stream, and how frames go through it."""

import logging
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from scusum.data.times import epoch_seconds, stamp
from scusum.data.trajectory import Array
from scusum.detection.alarm import Alarm, Stamp
from scusum.detection.alarms.announcing import announce
from scusum.detection.alarms.clock import KEPT_STAMPS, Clock, read_time
from scusum.detection.alarms.coverage import Coverage, Stretch
from scusum.detection.alarms.ledger import Ledger
from scusum.detection.alarms.moment import Moment
from scusum.detection.alarms.notices import DRIFT_FRAMES, Notices
from scusum.detection.feed import Arrivals, Feed
from scusum.detection.gate import MISSING
from scusum.detection.learner import Learner
from scusum.detection.machines import Baseline
from scusum.detection.options import AFTER_ALARM, MonitorOptions
from scusum.detection.scheme import RESTART, TRACE_COLUMNS, TRACK, Crossing, Steering
from scusum.detection.shared import Shared
from scusum.detection.trace import Band
from scusum.errors import require_choice

log = logging.getLogger("scusum")

_FLAGS = np.zeros(1, bool), np.ones(1, bool)


class Stream:
    """One stream, from its frames to its alarms.

    Attributes:
        index: the number of frames seen.
        state: the scheme's.
        broken: whether the next frame follows a gap that no reader has marked.
        distance: of the last watched frame.
        waiting: alarms that have not been handed out yet.
        learner: of a new machine's baseline, until that is known.
        origin: of the baseline: "trained", "learning" or "learned"; None without a fleet.
    """

    def __init__(self, shared: Shared, after_alarm: str, source: str | None, options: MonitorOptions) -> None:
        self.shared, self.scheme, self.source, self.options = shared, shared.scheme, source, options
        self.after_alarm = require_choice("after_alarm", after_alarm, AFTER_ALARM)
        # Under "stop" a muted incident is tracked, until one is announced.
        self._mode = RESTART if after_alarm == "restart" else TRACK
        self.period = shared.scheme.models[0].model.period
        self.index, self.stopped, self.broken, self.distance = 0, False, False, 0.0
        self.feed, self.state = Feed(shared.preparation, shared.gate), self.scheme.new_state()
        self.clock, self.notices = Clock(), Notices.of(shared.channels, options, self.period)
        rules = options.rules(shared.channels.names, shared.channels.measured)
        self.ledger = Ledger(after_alarm == "track", after_alarm == "restart", *rules)
        self.waiting: list[Alarm] = []
        self.learner: Learner | None = None
        self.origin: str | None = None
        self._steering, self._one_row = Steering(), np.empty((1, len(TRACE_COLUMNS)))
        if shared.fleet and (baseline := shared.fleet.known(source)):
            self.use(baseline, "trained")
        elif shared.fleet:
            self.learner, self.origin = (
                Learner.new(options.baseline_frames, len(shared.gate.centre)),
                "learning",
            )
            self.coverage.begin(Stretch("learning", None, 0, None))
        self.scheme.trim(self.state)
        self.steer()

    @property
    def coverage(self) -> Coverage:
        return self.notices.coverage

    def anew(self, source: str | None) -> "Stream":
        """One with the same settings, at frame 0."""
        return Stream(self.shared, self.after_alarm, source, self.options)

    def use(self, baseline: Baseline, origin: str) -> None:
        """Take a machine's baseline, before any frame has been watched."""
        self.feed.baseline, self.origin, self.learner = baseline, origin, None
        self.scheme.start_machine(self.state, baseline.frames)
        if learning := self.coverage.find("learning"):
            self.coverage.end(learning, self.index - 1)

    def steer(self) -> None:
        """Bring what the scheme is told up to date."""
        self.ledger.steer(self._steering)
        if self.notices.wanted and self.scheme.followed.any():
            due = self.index + DRIFT_FRAMES - 1 - self.index % DRIFT_FRAMES
            self._steering.look = min(self._steering.look, due)

    def tell(self, alarms: list[Alarm]) -> None:
        """Queue alarms of the present frame."""
        regime = self.ledger.regime
        self.waiting += [
            replace(one, source=self.source, regime=regime if one.is_notice else one.regime) for one in alarms
        ]

    def take_one(self, frame: Array, time: Any) -> None:
        """Take one frame of shape (d,). This is `advance_together` for one row, at a fraction of its cost."""
        index, clock, seconds = self.index, self.clock, np.nan
        if time is None:
            clock.now = None
        else:
            seconds = self._note_time(time)
        if self.notices.coverage.lasting:
            self.tell(self.notices.arrive(index, stamp(time)))
            if self.pass_over(frame[None], np.array([seconds]), _FLAGS[0], clock.stamp_of):
                return
        scheme = self.scheme
        arrivals = self.feed.take_one(
            frame, _FLAGS[self.broken], np.array([seconds]) if scheme.uses_clock else None
        )
        self.broken = False
        if arrivals.pairs.usable is not None:
            self.tell(self._absences(arrivals, 1, index, clock.stamp_of))
        evidence, trace = scheme.evidence(arrivals), self._one_row
        self.index += 1
        for crossing in scheme.scan(
            evidence, arrivals.pairs.status, index, self._mode, self.state, trace, self._steering
        ):
            self._at(crossing, 0, trace[0, 3], clock.stamp_of)
        self.distance = trace[0, 3]

    def _note_time(self, time: Any) -> float:
        """Gives the seconds since 1970, or NaN."""
        clock, index, (now, is_date) = self.clock, self.index, read_time(time)
        if index % KEPT_STAMPS == 0:
            self.forget_stamps()
        self.broken |= clock.is_gap(now, self.period)
        before, clock.stamps[index] = clock.last, time
        if clock.note(time, now) >= self.notices.silence(clock.period(self.period)):
            self.tell(self._stall(index, stamp(before), stamp(time)))
        return now if is_date else np.nan

    def _stall(self, index: int, before: Stamp, time: Stamp) -> list[Alarm]:
        """For a row that comes after a long gap, of which no tick may have told."""
        if self.coverage.find("silent") or self.coverage.find("paused"):
            return []
        return self.notices.stall(index, index, before, time)

    def forget_stamps(self, first: int = 0, times: Array | None = None) -> None:
        """Keep only those that an alarm may still ask for. `times` are the newest, from frame `first` on."""
        absent = self.notices.absent
        needed = self.scheme.pending(self.state, self.index - 1)
        if absent.any():
            needed += (self.index - np.unique(absent[(absent > 0) & (absent < self.notices.frames)])).tolist()
        self.clock.keep(needed, first, times)

    def pass_over(
        self, frames: Array, seconds: Array | None, breaks: Array, stamp_of: Callable[[int], Stamp]
    ) -> int:
        """Count those of the next frames that are paused or go into the baseline, and give their number."""
        stretch, learner = self.coverage.find("paused") or self.coverage.find("learning"), self.learner
        if stretch is None:
            return 0
        if stretch.first == self.index:
            stretch.since = stamp_of(self.index)
        if stretch.reason == "paused" or learner is None or self.shared.fleet is None:
            self.index, self.broken = self.index + len(frames), True
            return len(frames)
        if not len(learner.rows) and stretch.first == self.index:
            log.warning(
                f"{self.source or 'The stream'}: is none of the machines of training, so it learns its baseline from "
                f"its first {learner.needed} frames, which are not watched."
            )
        own = slice(count := learner.wanted(frames))
        prepared = self.feed.prepare(frames[own], breaks[own])
        learner.take(frames[own], prepared, None if seconds is None else seconds[own], breaks[own])
        self.index += count
        if learner.done:
            self.use(learner.baseline(self.shared.fleet, self.scheme), "learned")
        return count

    def take(self, frames: Array, breaks: Array, times: Array | None) -> Arrivals:
        """Give (n, d) frames to the feed, for `scan`."""
        if self.broken:
            breaks, self.broken = np.r_[True, breaks[1:]], False
        return self.feed.take(frames, breaks, epoch_seconds(times) if self.scheme.uses_clock else None)

    def scan(
        self, arrivals: Arrivals, evidence: Any, times: Array | None, trace: Array, band: Array | None
    ) -> None:
        """Watch the frames that the feed has just taken, or those up to an alarm that stops the stream.

        Args:
            trace: (n, 4), for the TRACE_COLUMNS.
            band: (4, n, d), for the fields of a `Band`.
        """
        first, n, told, regime = self.index, len(trace), len(self.waiting), self.ledger.regime
        stamp_of = partial(self.clock.stamp_of, first=first, times=times)
        self._steering.band = None if band is None else band[1:3]
        for crossing in self.scheme.scan(
            evidence, arrivals.pairs.status, first, self._mode, self.state, trace, self._steering
        ):
            self.index = first + crossing.row + 1
            self._at(crossing, n - crossing.row - 1, trace[crossing.row, 3], stamp_of)
            if self.stopped:
                break
        seen = self.index - first if self.stopped else n
        self.index, self.distance, self._steering.band = first + seen, trace[seen - 1, 3], None
        if band is not None:
            band[:, :seen] = self.band(arrivals.frames[:seen], band[1, :seen], band[2, :seen])
        self.note_rows(first, None if times is None else times[:seen], told, regime, arrivals)

    def note_rows(
        self, first: int, times: Array | None, told: int, regime: str, arrivals: Arrivals | None = None
    ) -> None:
        """Note the times and the missing values of the frames from `first` on, which have just been counted.

        Args:
            told: the alarms that were waiting before those frames. Their notices go in among the later ones.
            regime: the one before those frames.
        """
        clock, notices = self.clock, []
        stamp_of = partial(clock.stamp_of, first=first, times=times)
        if self.coverage.lasting:
            notices += self.notices.arrive(first, stamp_of(first))
        if times is None:
            clock.now = None
        else:
            before, was_told = (
                clock.last,
                bool(self.coverage.ended) and self.coverage.ended[-1].first == first,
            )
            steps, periods = clock.note_all(times, self.period)
            for row in np.flatnonzero(steps >= self.notices.silence(periods)).tolist():
                if row or not (was_told and self.coverage.ended[-1].is_gap):
                    time = stamp(times[row])
                    notices += self._stall(first + row, stamp(times[row - 1] if row else before), time)
                    notices += self.notices.arrive(first + row, time)
        if arrivals is not None and arrivals.pairs.usable is not None:
            notices += self._absences(arrivals, self.index - first, first, stamp_of)
        if times is not None:
            self.forget_stamps(first, times)
        if notices:
            merged = sorted(notices + self.waiting[told:], key=lambda alarm: alarm.index)
            del self.waiting[told:]
            for alarm in merged:
                regime = regime if alarm.is_notice or not self.ledger.tracking else alarm.regime
                own = regime if alarm.is_notice else alarm.regime
                self.waiting.append(replace(alarm, source=self.source, regime=own))

    def _absences(
        self, arrivals: Arrivals, count: int, first: int, stamp_of: Callable[[int], Stamp]
    ) -> list[Alarm]:
        frames, status = arrivals.frames[:count], arrivals.pairs.status
        blind = status == MISSING if self.scheme.needs_pairs else ~np.isfinite(frames).any(axis=1)
        return self.notices.missing(frames, np.asarray(blind), first, stamp_of, self.source or "The stream")

    def _at(self, crossing: Crossing, later: int, distance: float, stamp_of: Callable[[int], Stamp]) -> None:
        """Handle a crossing or a look at the last frame that was counted. The feed has taken `later` more."""
        if self.stopped:
            return
        moment = Moment(
            self.scheme, self.state, self.feed, self.shared.channels, crossing, self.index - 1, later,
            float(distance), stamp_of,
        )  # fmt: skip
        alarms = announce(self.ledger, moment)
        if alarms and self.after_alarm == "stop":
            self.stopped, alarms = True, alarms[:1]
        elif (
            crossing.look
            and self.notices.wanted
            and self.index % DRIFT_FRAMES == 0
            and not self.ledger.incident
        ):
            alarms += self.notices.drift(moment)
        self.tell(alarms)
        self.steer()
        if not crossing.look and self.notices.wanted and self.index % DRIFT_FRAMES == 0:
            self._steering.look = min(self._steering.look, self.index - 1)

    def band(self, frames: Array, expected: Array, deviation: Array) -> Band:
        """In the machine's own units, from (n, d) arrays in those of the fleet."""
        baseline, watched = self.feed.baseline, self.shared.channels.watched
        expected = np.where(watched, baseline.own(expected), np.nan)
        return Band.about(baseline.own(frames), expected, deviation * baseline.gain)
