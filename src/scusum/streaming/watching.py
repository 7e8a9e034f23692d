"""Watching the inputs of one run: each row goes to its stream's monitor, and the results to the records."""

import logging
import math
import time
from collections.abc import Callable, Sequence
from dataclasses import asdict
from functools import partial

import numpy as np

from scusum.data.channels import check_period
from scusum.data.trajectory import Array, Trajectory
from scusum.io.chunks import rows_of
from scusum.report.chart import Chart
from scusum.streaming.fleet import STOPPED, advance_all
from scusum.streaming.records import Records
from scusum.streaming.roster import ONLY, Raised, Roster
from scusum.streaming.silence import Silence, Ticks
from scusum.streaming.streams import Backlog, Stream
from scusum.streaming.verdicts import Inbox, Verdict

log = logging.getLogger("scusum")

_SECONDS_BETWEEN_TICKS = 0.5


class Watcher:
    """Takes the chunks of one input after another.

    Args:
        roster: the streams of the first input. With a state, all inputs share them.
        new_roster: gives those of each further input.
        tracking: whether the monitors watch for a return.
        plotting: whether to keep a chart of each stream.
        pre_label: the label of normal operation, if it is known.
        records: takes the alarms and the trace.
        warmup: how many rows at the start the detector has learned from. They are counted, and not watched.

    Attributes:
        streams: those that have had rows or alarms in this run.
        rows: how many new rows have come.
        bad_rows: how many rows could not be read.
    """

    def __init__(
        self,
        roster: Roster,
        new_roster: Callable[[], Roster],
        tracking: bool,
        plotting: bool,
        pre_label: str | None,
        records: Records,
        warmup: int = 0,
    ) -> None:
        self._new_roster, self._roster, self.records = new_roster, roster, records
        self.detector, self._state = self._roster.detector, self._roster.state
        self._tracking, self._plotting, self._warmup = tracking, plotting, warmup
        self._backlog = Backlog(self.detector.regimes, pre_label, tracking)
        self._inbox = Inbox(self._state.path) if self._state else None
        self._silence, self._tick_due = Silence(), -math.inf
        self.streams: list[Stream] = []
        self.rows = self.bad_rows = self._repeated = 0
        self._source: str | None = None
        self.next_input()

    @property
    def repeated_rows(self) -> int:
        """How many rows were skipped, as the state had seen them."""
        return self._repeated + (self._state.places.skipped if self._state else 0)

    def next_input(self) -> None:
        """End the input so far."""
        self._backlog.flush(self._roster.streams)
        if self._state is None and self._roster.streams:
            self._tick(self._silence.by_stamps(len(self._roster.streams)))
            self._roster, self._silence = self._new_roster(), Silence()
        self._number_of_group = np.zeros(0, np.int64)
        self._number_in_trace = np.zeros(0, np.int64)
        self._period_checked = False

    def finish(self, is_pipe: bool, is_whole: bool) -> None:
        """End the last input. Only one that was read to its end shows which streams have fallen silent."""
        self._backlog.flush(self._roster.streams)
        count = len(self._roster.streams)
        if is_whole:
            self._tick(self._silence.by_stamps(count))
        if is_whole and self._state and not (is_pipe or self.rows):
            idle = time.time() - self._state.arrived
            self._tick((number, {"idle": idle}) for number in range(count))
        for stream in self._roster.streams:
            if stream.monitor.silent:
                self._enlist(stream)

    def take(self, chunk: Trajectory) -> bool:
        """Watch a chunk. False once the input's only stream has been stopped."""
        self.bad_rows += len(getattr(chunk, "bad_rows", ()))
        if not len(chunk):
            return True
        if chunk.period and not self._period_checked:
            check_period(chunk.period, self.detector.models["pre"].period, chunk.source)
            self._period_checked = True
        self._answer()
        chunk, self._source = self.detector.aligned(chunk), chunk.source
        if self._warmup:
            self._pass_over(rows_of(chunk, 0, count := min(self._warmup, len(chunk))))
            chunk = rows_of(chunk, count, len(chunk))
        if len(chunk):
            self._watch(*self._new_rows(chunk))
        # Alarms go out before the state is saved: a kill in between repeats an alarm, and never loses one.
        self.save(only_if_due=True)
        return chunk.groups is not None or not self._roster.monitors[0].stopped

    def wait(self) -> None:
        """Called often while a pipe has nothing to read."""
        self._answer()
        count = len(self._roster.streams)
        if (start := time.monotonic()) >= self._tick_due:
            self._tick(self._silence.by_stamps(count))
            self._tick(self._silence.by_the_clock(count))
            self._tick_due = start + max(_SECONDS_BETWEEN_TICKS, 20 * (time.monotonic() - start))
        self.save(only_if_due=True)

    def save(self, only_if_due: bool = False, whole: bool = False, or_fail: bool = False) -> None:
        """Save the state, if there is one; `whole` leaves no journal. A full disk is an error only with `or_fail`."""
        # After half a warm-up, the next run would take the other half for frames to watch.
        if self._state is None or self._warmup or (only_if_due and not self._state.is_due()):
            return
        if or_fail:
            self._roster.save(whole)
        else:
            self.records.attempt(partial(self._roster.save, whole), "the state")

    def give(self, raised: Sequence[Raised]) -> None:
        """Put out alarms."""
        streams = [self._roster.streams[number] for number, _ in raised]
        for stream, (_, alarm) in zip(streams, raised, strict=True):
            self._enlist(stream)
            stream.notices += alarm.is_notice
            stream.alarms += not alarm.is_notice
        if raised:
            file = {} if ONLY in self._roster.numbers else {"file": self._source}
            self.records.add_alarms([asdict(alarm) | file for _, alarm in raised])
            self._roster.gave(raised)

    def _tick(self, ticks: Ticks) -> None:
        notices = [(number, self._roster.tick(number, **arguments)) for number, arguments in ticks]
        self.give([(number, notice) for number, notice in notices if notice])

    def _answer(self) -> None:
        if self._inbox and not self._warmup:
            self._inbox.serve(self._apply)

    def _apply(self, verdict: Verdict) -> str:
        self._backlog.flush(self._roster.streams)
        log.info(done := verdict.apply(self._roster))
        for stream in self._roster.streams:
            stream.regime = stream.monitor.regime
            if stream.chart and stream.regime == "pre":
                stream.chart.end_incident(stream.monitor.index)
        return done

    def _new_rows(self, chunk: Trajectory) -> tuple[Trajectory, Array]:
        new, owners = self._roster.new_rows(chunk, self._owners(chunk))
        self.rows, self._repeated = self.rows + len(new), self._repeated + len(chunk) - len(new)
        if len(new):
            self._silence.heard(owners, new.time)
            self._introduce(owners)
        return new, owners

    def _pass_over(self, chunk: Trajectory) -> None:
        self._warmup -= len(chunk)
        counts = np.bincount(self._new_rows(chunk)[1]).tolist()
        for monitor, count in zip(self._roster.monitors, counts, strict=False):
            monitor.skip(count)

    def _watch(self, chunk: Trajectory, owners: Array) -> None:
        if not len(chunk):
            return
        outcome = advance_all(self._roster.monitors, chunk, owners, band=self._plotting)
        self.give([(int(owners[row]), alarm) for row, alarm in outcome.alarms])
        if trace := self.records.trace:
            watched = outcome.index != STOPPED
            rows = slice(None) if watched.all() else watched
            sources = self._number_in_trace[owners[rows]]
            self.records.attempt(
                partial(trace.add, sources, outcome.index[rows], outcome.trace[rows]), "trace.csv"
            )
        self._backlog.add(self._roster.streams, owners, chunk, outcome)

    def _owners(self, chunk: Trajectory) -> Array:
        """(n,) the number of each row's stream. Streams are opened as they show up."""
        groups: Array | None = getattr(chunk, "group_numbers", None)
        if chunk.groups is None or groups is None:
            self._roster.monitors[self._roster.number(ONLY, chunk.source)].source = chunk.source
            return np.zeros(len(chunk), np.int64)
        self._number_of_group = _extended(self._number_of_group, groups)
        for row in _first_rows(groups, self._number_of_group):
            name = str(chunk.groups[row])
            self._number_of_group[groups[row]] = self._roster.number(name, name)
        return self._number_of_group[groups]

    def _introduce(self, owners: Array) -> None:
        """Name the streams that have their first new rows in this input."""
        self._number_in_trace = _extended(self._number_in_trace, owners)
        for number in owners[_first_rows(owners, self._number_in_trace)]:
            stream, trace = self._roster.streams[number], self.records.trace
            self._enlist(stream)
            stream.title = self._title(stream)
            self._number_in_trace[number] = trace.add_source(stream.title) if trace else 0
            if self._plotting and stream.chart is None:
                stream.chart = Chart(self.detector.channels, self._tracking, stream.monitor.incident)
            if stream.monitor.stopped:
                log.warning(f"{stream.title}: ended at an earlier alarm. To watch it again, use a new state.")

    def _enlist(self, stream: Stream) -> None:
        if not stream.title:
            stream.title, stream.first, stream.regime = (
                self._title(stream),
                stream.monitor.index,
                stream.monitor.regime,
            )
            self.streams.append(stream)

    def _title(self, stream: Stream) -> str:
        source = stream.monitor.source if stream.name == ONLY else self._source
        return (
            ": ".join(filter(None, ("standard input" if source == "-" else source, stream.name)))
            or "the stream"
        )


def _extended(numbers: Array, keys: Array) -> Array:
    """With a place for each of the keys. A new one holds -1."""
    more = int(keys.max()) + 1 - len(numbers)
    return np.append(numbers, np.full(more, -1)) if more > 0 else numbers


def _first_rows(keys: Array, numbers: Array) -> Array:
    """The first row of each of the (n,) keys that has no number yet, in order."""
    rows = np.flatnonzero(numbers[keys] < 0)
    return np.sort(rows[np.unique(keys[rows], return_index=True)[1]]) if len(rows) else rows
