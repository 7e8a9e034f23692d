"""A stream's state as plain values, and back: for the same detector, or carried over to another."""

from collections.abc import Mapping
from copy import deepcopy
from dataclasses import asdict
from typing import Any

import numpy as np

from scusum.detection import migration
from scusum.detection.adaptive.scheme import Adaptive
from scusum.detection.alarm import Alarm
from scusum.detection.alarms.clock import Clock
from scusum.detection.alarms.coverage import Coverage
from scusum.detection.learner import Learner
from scusum.detection.machines import EXACT, Baseline
from scusum.detection.shared import stream_arrays
from scusum.detection.state import loaded_arrays, named_arrays, saved_arrays
from scusum.detection.stream import Stream
from scusum.errors import InputError
from scusum.storage import archive

_WORTH_CARRYING = 0.5  # deviations between a level that was learned and that of the new detector


def saved(stream: Stream, packed: bool) -> dict[str, Any]:
    """The content of `Monitor.state_dict`."""
    stream.forget_stamps()
    baseline, arrays = stream.feed.baseline, stream_arrays(stream.feed, stream.state, stream.notices.absent)
    content = {
        "detector": stream.shared.identity,
        "after_alarm": stream.after_alarm,
        "source": stream.source,
        "index": stream.index,
        "stopped": stream.stopped,
        "broken": bool(stream.broken),
        "distance": min(float(stream.distance), 1e300),
        "clock": stream.clock.to_dict(),
        "coverage": stream.coverage.to_dict(),
        "drifted": list(stream.notices.drifted),
        "incidents": stream.ledger.to_dict(),
        "waiting": list(map(asdict, stream.waiting)),
        "origin": stream.origin,
        "baseline": None if baseline.is_exact else baseline.to_dict(),
        "first_frames": stream.learner and stream.learner.to_list(),
        "learned": _learned(stream),
    }
    return archive.stamped(archive.STATE, content | saved_arrays(arrays, stream.shared.blank, packed))


def _learned(stream: Stream) -> dict[str, Any]:
    """What holds under any detector: by channel and in its own unit."""
    baseline, channels = stream.feed.baseline, stream.shared.channels
    levels, moved = stream.scheme.levels_of(stream.state)
    return {
        "channels": list(channels.names),
        "levels": baseline.own(levels).tolist(),
        "steps": (channels.step * baseline.gain).tolist(),
        "moved": np.flatnonzero(moved | (not baseline.is_exact and stream.origin is None)).tolist(),
        "timetable": stream.scheme.timetable_of(stream.state),
    }


def loaded(like: Stream, state: Mapping[str, Any]) -> Stream:
    """A stream with the settings of another, from a state of the same detector."""
    archive.check(state, "The state", archive.STATE)
    with archive.unpacking("The state"):
        if state["detector"] != like.shared.identity:
            raise InputError(
                "belongs to another detector. Use that detector, start without the state, or keep what it has "
                "learned with Monitor.carry_over."
            )
        if state["after_alarm"] != like.after_alarm:
            raise InputError(f"was saved with after_alarm={state['after_alarm']}. Carry on with the same.")
        stream, scheme = like.anew(like.source or state["source"]), like.scheme
        stream.state, arrays = scheme.new_state(), loaded_arrays(state, like.shared.blank)
        if isinstance(scheme, Adaptive) and state["version"] < migration.FIRST_ADAPTIVE_VERSION:
            arrays |= named_arrays(migration.state_of(arrays, scheme))
        for name, array in stream_arrays(stream.feed, stream.state, stream.notices.absent).items():
            array[...] = np.asarray(arrays[name], array.dtype).reshape(array.shape)
        if not 0 <= (regime := int(stream.state.regime[0])) < len(scheme.names):
            raise ValueError("no such regime")
        stream.index, stream.stopped = int(state["index"]), bool(state["stopped"])
        if "incidents" in state:
            _restore_history(stream, state)
            _restore_baseline(stream, state)
            stream.distance, stream.notices.drifted = float(state["distance"]), list(state["drifted"])
        else:
            # Earlier formats counted absences without noting them, so a silent channel is found anew.
            stream.notices.absent[:] = np.minimum(stream.notices.absent, stream.notices.frames - 1)
            if regime:
                stream.ledger.adopt(scheme.names[regime], stream.index)
    scheme.trim(stream.state)
    stream.steer()
    return stream


def _restore_history(stream: Stream, state: Mapping[str, Any]) -> None:
    stream.broken, stream.clock = bool(state["broken"]), Clock.from_dict(deepcopy(state["clock"]))
    stream.notices.coverage = Coverage.from_dict(deepcopy(state["coverage"]))
    stream.ledger = stream.ledger.restored(state["incidents"])
    stream.waiting = [Alarm(**deepcopy(alarm)) for alarm in state["waiting"]]


def _restore_baseline(stream: Stream, state: Mapping[str, Any]) -> None:
    d, stream.origin, stream.learner = len(stream.notices.absent), state["origin"], None
    stream.feed.baseline = Baseline.from_dict(state["baseline"], d) if state["baseline"] else EXACT
    if state["first_frames"] is not None:
        rows = np.array(state["first_frames"], float).reshape(-1, d + 2)
        stream.learner = Learner(max(stream.options.baseline_frames, len(rows) + 1), rows)


def carried(like: Stream, state: Mapping[str, Any]) -> Stream:
    """A stream with the settings of another, from a state of any detector."""
    archive.check(state, "The state", archive.STATE)
    with archive.unpacking("The state"):
        if (state["detector"], state["after_alarm"]) == (like.shared.identity, like.after_alarm):
            return loaded(like, state)
        stream, channels = like.anew(like.source or state["source"]), like.shared.channels
        learning = stream.coverage.find("learning")
        stream.index = int(state["index"])
        if "incidents" in state:
            if not set(state["learned"]["channels"]) & set(channels.names):
                raise InputError("has none of this detector's channels, so nothing can be carried over.")
            _restore_history(stream, state)
            stream.ledger.carried_to(channels, stream.index)
            # The new detector finds silent channels for itself.
            for stretch in [
                one for one in stream.coverage.lasting if one.channels or one.reason == "learning"
            ]:
                stream.coverage.end(stretch, stream.index - 1)
            _carry_levels(stream, state)
        if learning and stream.learner:
            learning.first = stream.index
            if not stream.coverage.find("learning"):
                stream.coverage.begin(learning)
    stream.steer()
    return stream


def _carry_levels(stream: Stream, state: Mapping[str, Any]) -> None:
    """Shift the frames, so that the levels which the stream had learned are the new detector's normal."""
    learned, channels, fleet = state["learned"], stream.shared.channels, stream.shared.fleet
    places = [channels.places.get(name, -1) for name in learned["channels"]]
    levels, steps, moved = np.full(
        (3, len(channels.names) + 1), np.nan
    )  # the last is for channels that have gone
    levels[places], steps[places], moved[[places[k] for k in learned["moved"]]] = (
        learned["levels"],
        learned["steps"],
        1,
    )
    levels, steps, moved = levels[:-1], steps[:-1], moved[:-1] == 1
    stream.scheme.use_timetable(stream.state, learned["timetable"], places)
    centre, deviation = (
        stream.scheme.levels_of(stream.state)[0],
        stream.scheme.expectation(stream.state, 1)[1],
    )
    if fleet and stream.learner:
        if state["origin"] not in ("trained", "learned") or np.isnan(levels).any():
            return
        gain = np.where(np.isnan(fleet.log_step), 1.0, steps / channels.step)
        level = np.where(fleet.shifted, levels - (centre - fleet.common) * gain, fleet.common)
        stream.use(Baseline(level, gain, fleet.common, state["baseline"]["frames"]), "learned")
    baseline = stream.feed.baseline
    shift = np.nan_to_num(levels - baseline.own(centre)) * (moved & channels.watched & ~channels.is_category)
    shift *= np.abs(shift) > _WORTH_CARRYING * deviation * baseline.gain
    if shift.any():
        stream.feed.baseline = baseline._replace(level=baseline.level + shift)
