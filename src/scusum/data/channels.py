"""Matching one input's channels and sampling rate to another's."""

import re
from collections import deque
from collections.abc import Sequence
from dataclasses import replace

from scusum.data.names import Names, is_column_number, take
from scusum.data.notes import gathered, note, quoted
from scusum.data.trajectory import Trajectory
from scusum.errors import InputError

PERIOD_TOLERANCE = 1.1  # the ratio of two sampling periods that still counts as the same rate
# Detectors of version 0.1 have OptiTrack's row of types in their channels' names.
_TYPE_PREFIX = re.compile("^(?:Rigid Body Marker|Rigid Body|Bone Marker|Bone|Marker) ")

# The chunks of a stream share one list of channels, so its identity tells a stream that was matched
# before: its notes are not repeated, and the work is not done again.
_recent: deque[tuple[list[str], list[str], bool, list[int]]] = deque(maxlen=16)


def align(trajectory: Trajectory, channels: Sequence[str], named: bool, against: str) -> Trajectory:
    """The trajectory with exactly `channels`, which belong to `against`, in their order.

    Channels are matched by name when both sides are named, and otherwise by position.
    """
    want = list(channels)
    if trajectory.channels == want:
        return trajectory
    for have, wanted, was_named, places in tuple(_recent):
        if have is trajectory.channels and was_named == named and wanted == want:
            return replace(take(trajectory, places), channels=want)
    if named and trajectory.named:
        places = channel_order(trajectory.channels, want, _name(trajectory), against)
    else:
        places = _by_position(trajectory, want, not named and not trajectory.named, against)
    _recent.append((trajectory.channels, want, named, places))
    return replace(take(trajectory, places), channels=want)


def channel_order(have: Sequence[str], want: Sequence[str], source: str, against: str) -> list[int]:
    """The place in `have` of each name in `want`, whatever its letter case or surrounding spaces."""
    places, missing, extra = _compare(have, want, source)
    if missing and len(missing) == len(want) and all(map(_TYPE_PREFIX.match, want)):
        untyped = _compare(have, [_TYPE_PREFIX.sub("", name) for name in want], source)
        places, missing, extra = (places, missing, extra) if untyped[1] else untyped
    if missing:
        raise InputError(
            f"{source}: has no channel {quoted(missing)}, which {against} needs; it has {quoted(have, 20)}. "
            "Add or rename the column, or train without it by ignore="
        )
    if extra:
        note(source, f"left out {quoted(extra)}, which {against} does not use")
    return places


def unify(trajectories: Sequence[Trajectory]) -> list[Trajectory]:
    """Training inputs with the same channels in the same order: those of the first named one."""
    if not trajectories:
        return []
    titles = [t.source or f"input {number}" for number, t in enumerate(trajectories, 1)]
    lead = next((i for i, t in enumerate(trajectories) if t.named), 0)
    timed = next((i for i, t in enumerate(trajectories) if t.period), 0)
    with gathered():
        unified = [
            _like(t, title, trajectories[lead], titles[lead])
            for t, title in zip(trajectories, titles, strict=True)
        ]
        for t, title in zip(trajectories, titles, strict=True):
            check_period(t.period, trajectories[timed].period, title, against=titles[timed])
    return unified


def check_period(
    period: float | None, trained_period: float | None, source: str | None, against: str = "the training data"
) -> None:
    """Report a sampling rate unlike the one that was trained on."""
    if period and trained_period and not 1 / PERIOD_TOLERANCE <= period / trained_period <= PERIOD_TOLERANCE:
        note(
            source or "the data",
            f"the sampling rate differs: the time between frames is {period:.4g}, against "
            f"{trained_period:.4g} in {against}. That alone can look like a change; resample one of them",
        )


def _name(trajectory: Trajectory) -> str:
    return trajectory.source or "the data"


def _compare(have: Sequence[str], want: Sequence[str], source: str) -> tuple[list[int], list[str], list[str]]:
    """The places of the wanted names, the names that are missing, and the names left over."""
    names = Names(have, source)
    found = [names.find(name) for name in want]
    # One column cannot serve as both "t" and "T": it goes to the name that is spelled like it.
    owners: dict[int, int] = {}
    for index, place in enumerate(found):
        if place is not None and (place not in owners or have[place].strip() == want[index].strip()):
            owners[place] = index
    served = set(owners.values())
    return (
        [place for place in found if place is not None],
        [name for index, name in enumerate(want) if index not in served],
        [name for place, name in enumerate(have) if place not in owners],
    )


def _by_position(trajectory: Trajectory, want: list[str], both_unnamed: bool, against: str) -> list[int]:
    have, source = trajectory.channels, _name(trajectory)
    numbered = both_unnamed and all(map(is_column_number, want)) and set(want) <= set(have)
    if len(have) == len(want):
        if not numbered:
            return list(range(len(have)))
        # Training reordered the columns. A file is still in its own order; an array may not be.
        if trajectory.source is None:
            note(source, f"taken as it stands, though {against} was trained with {_setting(want)}")
            return list(range(len(have)))
    elif not numbered or _may_be_another_table(trajectory, want):
        hint = f"; if it is laid out like the training data, set {_setting(want)}" if numbered else ""
        raise _wrong_width(trajectory, source, len(want), against, hint, may_flip=numbered)
    note(source, f"using columns {quoted(want)} of its {len(have)}, as {against} was trained on those")
    place_of = {name: place for place, name in enumerate(have)}
    return [place_of[name] for name in want]


def _may_be_another_table(trajectory: Trajectory, want: list[str]) -> bool:
    """Whether picking columns by number could hide that this is not the kind of table trained on."""
    # Leading columns are no sign of a choice: the training data may just have been narrower.
    if want == trajectory.channels[: len(want)]:
        return True
    # A transposed table has every column number. Standard input is wide only because it is young.
    n, d = trajectory.frames.shape
    return trajectory.source != "-" and max(map(int, want)) < n < d


def _setting(numbers: list[str]) -> str:
    shown = numbers if len(numbers) <= 12 else [*numbers[:3], "…", numbers[-1]]
    return f"columns=[{','.join(shown)}]"


def _wrong_width(
    trajectory: Trajectory, source: str, width: int, against: str, hint: str = "", may_flip: bool = False
) -> InputError:
    n, d = trajectory.frames.shape
    remedy = "without names they are matched by position, so choose them with columns= or ignore=" + hint
    if n == width:
        remedy = f"it has {n} rows, so it may be stored transposed: set transpose=true"
    elif may_flip and width < n < d:
        remedy += "; if each row is a channel, set transpose=true"
    return InputError(f"{source}: has {d} channels, but {against} has {width}; {remedy}")


def _like(trajectory: Trajectory, title: str, lead: Trajectory, lead_title: str) -> Trajectory:
    have, want = trajectory.channels, lead.channels
    if trajectory.shape and lead.shape and trajectory.shape != lead.shape:
        raise InputError(
            f"{title}: its frames have shape {trajectory.shape}, but those of {lead_title} have {lead.shape}"
        )
    if have == want:
        return trajectory
    if trajectory.named and lead.named:
        places, missing, extra = _compare(have, want, title)
        if missing or extra:
            sides = [f"only {t} has {quoted(n)}" for t, n in ((lead_title, missing), (title, extra)) if n]
            raise InputError(
                f"the channels of {title} and {lead_title} differ: {'; '.join(sides)}. "
                "Choose the shared ones with columns=, or leave the others out with ignore="
            )
        return replace(take(trajectory, places), channels=want)
    if len(have) != len(want):
        if len(lead) == len(have) != len(trajectory):  # the first one is the transposed one
            raise _wrong_width(lead, lead_title, len(have), title)
        raise _wrong_width(trajectory, title, len(want), lead_title)
    if lead.named:
        note(title, f"has no channel names, so its columns are taken to be in the order of {lead_title}")
    return replace(trajectory, channels=want, named=lead.named)
