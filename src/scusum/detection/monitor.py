"""One stream under scheme, in constant memory."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from scusum.data.channels import channel_order
from scusum.data.pairs import windows
from scusum.data.times import stamp
from scusum.data.trajectory import Array, Trajectory
from scusum.detection.alarm import Alarm
from scusum.detection.blame import level_moves, ranked
from scusum.detection.gate import JUMP, LONG_ABSENCE, MISSING, NO_PAIR, PARTIAL, WHOLE, Gate
from scusum.detection.intake import Intake
from scusum.detection.options import AFTER_ALARM
from scusum.detection.scheme import STOP, Crossing, Scheme
from scusum.errors import InputError, require_choice
from scusum.storage import archive

log = logging.getLogger("scusum")

BLAME_PAIRS = 64  # blame effective_samples at the pairs since the change, up to this many
_SLAB_VALUES = 1 << 18
_NO_BREAK = np.zeros(1, bool)


@dataclass(frozen=True)
class Trace:
    """For each frame from `start` on, the increment, statistic and threshold of the test nearest its threshold."""

    start: int
    increment: Array
    statistic: Array
    threshold: Array


class Monitor:
    """Made by `Detector.monitor`. The alarms are the same however the frames are cut into calls.

    `update`, `extend`, `state_dict`, `load_state_dict`, `summary`, `index`, `regime` and `stopped` are public.
    """

    def __init__(
        self, scheme: Scheme, gate: Gate, intake: Intake, identity: str, after_alarm: str, source: str | None
    ) -> None:
        self._intake, self._identity, self.source = intake, identity, source
        self.after_alarm = require_choice("after_alarm", after_alarm, AFTER_ALARM)
        self.index = 0  # frames seen, and so the index of the next
        self.stopped = False
        self._mode = AFTER_ALARM.index(after_alarm)
        self._gate, self._scheme = gate, scheme
        self._state = self._gate.new_state() | self._scheme.new_state()
        self._order, d = self._gate.order, len(intake.channels)
        self._kept = self._order + int(np.clip(_SLAB_VALUES // 4 // d, 8, BLAME_PAIRS))
        # Twice what is kept, so that a single frame is appended without moving the others.
        self._frames = np.tile(self._gate.centre, (2 * self._kept, 1))
        self._status = np.full(2 * self._kept, NO_PAIR, np.int8)
        self._end = self._kept
        self._one_row = np.empty((1, 3))
        self._places: tuple[list[Any], list[int]] = [], []

    @property
    def regime(self) -> str:
        """The regime that the stream is taken to be in."""
        return self._scheme.names[int(self._state["regime"][0])]

    def update(self, frame: Any, time: Any = None) -> Alarm | None:
        """Take one frame: d numbers by position, or a mapping or Series by name. NaN and None are missing."""
        values = self._values(frame)
        if self.stopped:
            return None
        if self._end == len(self._frames):
            self._keep(self._frames, self._status)
        self._frames[self._end] = values
        self._end += 1
        pairs, gone = self._gate.apply(
            self._frames[self._end - self._order - 1 : self._end], _NO_BREAK, self._state
        )
        self._status[self._end - 1] = pairs.status[0]
        if gone:
            self._report_absence(pairs.status, values[None], 1)
        evidence = self._scheme.evidence(pairs, self._state)
        crossing = self._scheme.scan(
            evidence, pairs.status, self.index, self._mode, self._state, self._one_row
        )
        self.index += 1
        if crossing.row < 0:
            return None
        return self._alarm(
            crossing, self.index - 1, self._frames[: self._end], self._status[: self._end], time
        )

    def extend(self, frames: Any) -> list[Alarm]:
        """Take the next frames of the stream: an (n, d) array, a DataFrame, a trajectory or a file."""
        return [alarm for chunk in self._intake.streams(frames) for alarm in self.advance(chunk)[0]]

    def advance(self, chunk: Trajectory) -> tuple[list[Alarm], Trace]:
        """Take frames that are already in the detector's channels."""
        start, alarms = self.index, []
        breaks, trace = np.zeros(len(chunk), bool), np.empty((len(chunk), 3))
        breaks[chunk.breaks] = True
        rows = max(_SLAB_VALUES // len(chunk.channels), 64)
        for first in range(0, len(chunk), rows):
            if self.stopped:
                break
            slab = slice(first, first + rows)
            time = None if chunk.time is None else chunk.time[slab]
            alarms += self._advance(chunk.frames[slab], breaks[slab], time, trace[slab])
        return alarms, Trace(start, *trace[: self.index - start].T)

    def _advance(self, new: Array, breaks: Array, time: Array | None, trace: Array) -> list[Alarm]:
        kept, start = self._kept, self.index
        before = {name: array.copy() for name, array in self._state.items()} if self._mode == STOP else {}
        frames = np.concatenate([self._frames[self._end - kept : self._end], new])
        pairs, gone = self._gate.apply(frames[kept - self._order :], breaks, self._state)
        status = np.concatenate([self._status[self._end - kept : self._end], pairs.status])
        evidence = self._scheme.evidence(pairs, self._state)
        alarms, done = [], 0
        while done < len(new) and not self.stopped:
            crossing = self._scheme.scan(
                evidence[done:], pairs.status[done:], start + done, self._mode, self._state, trace[done:]
            )
            if crossing.row < 0:
                done = len(new)
                break
            done += crossing.row + 1
            moment = None if time is None else time[done - 1]
            alarms.append(
                self._alarm(crossing, start + done - 1, frames[: kept + done], status[: kept + done], moment)
            )
        if done < len(new):  # the stream ended at an alarm, so the frames after it must not be counted
            gone = self._gate.apply(frames[kept - self._order : kept + done], breaks[:done], before)[1]
            self._state |= {name: before[name] for name in self._gate.new_state()}
        if gone:
            self._report_absence(pairs.status[:done], new[:done], done)
        self.index += done
        self._keep(frames[: kept + done], status[: kept + done])
        return alarms

    def _keep(self, frames: Array, status: Array) -> None:
        self._frames[: self._kept], self._status[: self._kept] = frames[-self._kept :], status[-self._kept :]
        self._end = self._kept

    def _alarm(self, crossing: Crossing, index: int, frames: Array, status: Array, time: Any) -> Alarm:
        self.stopped = self._mode == STOP
        count = min(index - crossing.change_index + 1, self._kept - self._order)
        block, status = frames[-count - self._order :], status[-count:].copy()
        if (status == WHOLE).all() and (np.abs(block - self._gate.centre) <= self._gate.reach).all():
            y, x = windows(block, self._order)
            usable: Any = np.ones(y.shape, bool)
        else:
            y, x, _, usable = self._gate.mend(block, status)
        ranking = ranked(self._scheme.blame(y, x, usable, crossing, self._state))
        channels, models = self._intake.channels, self._scheme.models
        moves = (
            level_moves(y, x, usable, models[crossing.left].profile, ranking)
            if crossing.left < len(models)
            else {}
        )
        return Alarm(
            index=int(index),
            change_index=int(crossing.change_index),
            # Sums come out a rounding error apart in a batch and one at a time; the alarms must be equal.
            statistic=float(f"{crossing.statistic * (1 + 1e-15):.10g}"),
            regime=self._scheme.names[crossing.entered],
            channels=[channels[place] for place in ranking],
            time=stamp(time),
            source=self.source,
            levels={channels[place]: way for place, way in moves.items()},
        )

    def _values(self, frame: Any) -> Array:
        channels = self._intake.channels
        if type(frame) is not np.ndarray and hasattr(frame, "keys") and getattr(frame, "ndim", 1) == 1:
            keys = list(frame.keys())
            if not self._intake.named and len(keys) == len(channels) and set(map(str, keys)) != set(channels):
                self._places = keys, list(range(len(keys)))
            elif keys != self._places[0]:
                self._places = (
                    keys,
                    channel_order([str(key) for key in keys], channels, "The frame", "the detector"),
                )
            frame = [frame[keys[place]] for place in self._places[1]]
        try:
            values = np.asarray(frame, np.float64)
        except (TypeError, ValueError) as error:
            raise InputError(
                f"A frame must be {len(channels)} numbers, with NaN for a missing one: {error}"
            ) from error
        if values.shape == (len(channels),):
            return values
        if values.shape == self._intake.shape or (values.ndim == 0 and len(channels) == 1):
            return values.reshape(-1)
        remedy = (
            "Pass a batch to Monitor.extend or Detector.detect."
            if values.ndim > 1
            else "Give one for each channel."
        )
        raise InputError(
            f"Monitor.update takes one frame of {len(channels)} values, but got shape {values.shape}. {remedy}"
        )

    def _report_absence(self, status: Array, new: Array, count: int) -> None:
        absent = self._state["absent"]
        gone = (absent >= LONG_ABSENCE) | ((~np.isfinite(new)).sum(axis=0) >= LONG_ABSENCE)
        names = [name for name, is_gone in zip(self._intake.channels, gone, strict=True) if is_gone]
        blind = (status[~np.isfinite(new).all(axis=1)] == MISSING).any()
        outcome = (
            "Too little is left to score, so NO CHANGE CAN BE DETECTED while that lasts"
            if blind
            else "Monitoring goes on with the other channels"
        )
        log.warning(
            f"{self.source or 'The stream'}: by frame {self.index + count - 1}, "
            f"{', '.join(map(repr, names[:8])) or 'a channel'} "
            f"had no value for {LONG_ABSENCE} frames or more in a row. {outcome}."
        )

    def summary(self) -> dict[str, Any]:
        """How many frames were seen, how many pairs were not scored in full and why, and what was missing."""
        counts, gaps = self._state["counts"].tolist(), self._state["gaps"].tolist()
        return {
            "frames": self.index,
            "regime": self.regime,
            "scored_pairs": counts[WHOLE],
            "partly_scored_pairs": counts[PARTIAL],
            "skipped_for_missing_values": counts[MISSING],
            "skipped_for_jumps": counts[JUMP],
            "skipped_for_gaps_in_time": max(counts[NO_PAIR] - self._order, 0),
            "missing_values": {name: n for name, n in zip(self._intake.channels, gaps, strict=True) if n},
        }

    def state_dict(self) -> dict[str, Any]:
        """All that is needed to carry on, as plain numbers, strings and lists."""
        recent = slice(self._end - self._kept, self._end)
        arrays = self._state | {"frames": self._frames[recent], "status": self._status[recent]}
        content: dict[str, Any] = {
            "detector": self._identity,
            "after_alarm": self.after_alarm,
            "source": self.source,
        }
        content |= {
            "index": self.index,
            "stopped": self.stopped,
            "arrays": {k: v.tolist() for k, v in arrays.items()},
        }
        return archive.stamped(archive.STATE, content)

    def load_state_dict(self, state: Mapping[str, Any]) -> None:
        """Carry on from a `state_dict` of a monitor of the same detector. On an error nothing changes."""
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
            like = self._state | {"frames": self._frames[: self._kept], "status": self._status[: self._kept]}
            arrays = {
                name: np.array(state["arrays"][name], old.dtype).reshape(old.shape)
                for name, old in like.items()
            }
            if not 0 <= arrays["regime"][0] < len(self._scheme.names):
                raise ValueError("no such regime")
            self.index, self.stopped, self.source = (
                int(state["index"]),
                bool(state["stopped"]),
                self.source or state["source"],
            )
        self._keep(arrays.pop("frames"), arrays.pop("status"))
        self._state = arrays
