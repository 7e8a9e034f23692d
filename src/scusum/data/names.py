"""Finding channels by name, and taking some of them."""

import unicodedata
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

from scusum.data.notes import quoted
from scusum.data.trajectory import Trajectory
from scusum.errors import InputError


def folded(name: str) -> str:
    """A name without its letter case, surrounding spaces or choice of Unicode spelling."""
    return unicodedata.normalize("NFKC", name).strip().casefold()


def is_column_number(name: str) -> bool:
    return name.isascii() and name.isdigit() and len(name) < 10


class Names:
    """The names of a table's columns, for look-up."""

    def __init__(self, names: Sequence[str], source: str) -> None:
        self.names = names
        self.source = source

    @cached_property
    def _exact(self) -> dict[str, int]:
        return {name.strip(): place for place, name in enumerate(self.names)}

    @cached_property
    def _folded(self) -> dict[str, list[int]]:
        places: dict[str, list[int]] = {}
        for place, name in enumerate(self.names):
            places.setdefault(folded(name), []).append(place)
        return places

    def find(self, name: str) -> int | None:
        # The exact spelling comes first: "t" and "T" may well be two columns.
        if name.strip() in self._exact:
            return self._exact[name.strip()]
        places = self._folded.get(folded(name), [])
        if len(places) > 1:
            alike = quoted([self.names[place] for place in places])
            raise InputError(f"{self.source}: {name!r} could be any of {alike}; spell it as in the file")
        return places[0] if places else None


def take(trajectory: Trajectory, places: Sequence[int]) -> Trajectory:
    """These channels, in this order. Neighbouring ones are a view, so a mapped file stays on disk."""
    places = list(places)
    if places == list(range(len(trajectory.channels))):
        return trajectory
    start, stop = places[0], places[0] + len(places)
    adjacent = places == list(range(start, stop))
    frames = trajectory.frames[:, start:stop] if adjacent else trajectory.frames.take(places, axis=1)
    return replace(trajectory, frames=frames, channels=[trajectory.channels[i] for i in places], shape=None)
