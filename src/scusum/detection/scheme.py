"""The contract between a monitor and the tests that it runs."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Generic, NamedTuple

import numpy as np

from scusum.data.trajectory import Array
from scusum.detection.feed import Arrivals
from scusum.detection.gate import GatedPairs
from scusum.detection.state import State
from scusum.errors import InputError
from scusum.scores.aligned import AlignedModel
from scusum.scores.profile import Profile

TRACK, RESTART, STOP = range(3)  # in the order of options.AFTER_ALARM

TRACE_COLUMNS = ("increment", "statistic", "threshold", "distance")

NEVER = 2**62  # as a frame


class Crossing(NamedTuple):
    """A statistic has reached its threshold, or the scan has stopped for a look that was asked for."""

    row: int  # of the evidence
    change_index: int
    statistic: float
    left: int  # regimes, as places in `Scheme.names`
    entered: int
    settled: bool = False
    further: bool = False  # whether an incident was open already
    look: bool = False  # whether nothing has crossed
    moves: Any = 0.0  # (d,): how far settling has just moved each channel's level
    detail: Any = None  # for the scheme's own `standing`

    @classmethod
    def looking(cls, row: int, index: int, regime: int) -> "Crossing":
        return cls(row, index, 0.0, regime, regime, look=True)


@dataclass(slots=True)
class Steering:
    """What a monitor asks of a scan. It may change this whenever the scan has given a crossing.

    Attributes:
        look: the frame after which to stop for a look.
        frozen: whether the incident must not settle.
        fault: whether it is a known fault, which settles only after a time that the user has set.
        band: (2, n, d), to be filled with each frame's `expectation`.
    """

    look: int = NEVER
    frozen: bool = False
    fault: bool = False
    band: Array | None = None


class Standing(NamedTuple):
    """What a scheme's tests say of each channel, in arrays of shape (d,)."""

    distances: Array | None  # of its own values from normal, with 1 at the threshold; None if it is not known
    causes: Array  # what the test with the most evidence looks for
    subtle: Array  # the same, of the tests of dynamics and relations alone


UNSTEERED = Steering()


class Scheme(ABC, Generic[State]):
    """Turns frames into evidence, which needs no state, and evidence into crossings, which does."""

    kind: str  # its name in a saved detector
    names: list[str]  # of the regimes, "pre" first
    models: list[AlignedModel]
    uses_clock = False  # whether time stamps count as evidence
    needs_pairs = True  # whether a frame that the gate does not pass is no evidence at all

    @property
    @abstractmethod
    def limits(self) -> tuple[float, float | None]:
        """b and M of the first test."""

    @property
    def is_one_cusum(self) -> bool:
        """Whether its alarms under `restart` are those of equation (19) on `increments`, for any b and M."""
        return False

    @abstractmethod
    def with_limits(self, b: float, M: float | None) -> "Scheme[State]":
        """A copy whose first test has this b and M, and whose other tests follow in proportion."""

    @abstractmethod
    def new_state(self) -> State:
        """That of a new stream. Its field `regime`, of shape (1,), is a place in `names`."""

    @abstractmethod
    def evidence(self, arrivals: Arrivals) -> Any:
        """Rows that can be sliced, one for each frame. None depends on another, so they may be of several streams."""

    @abstractmethod
    def scan(
        self, evidence: Any, status: Array, index: int, mode: int, state: State, trace: Array,
        steering: Steering = UNSTEERED,
    ) -> Iterator[Crossing]:  # fmt: skip
        """Run through the rows, and give each crossing while the state is at it. `index` is the first row's frame.

        Each row of `trace` gets the TRACE_COLUMNS. The increment is positive away from "pre", whichever regime
        the stream is in.
        """

    def increments(self, evidence: Any, status: Array, regime: int, state: State) -> Array:
        """(n,): those of the test from "pre" to a regime. Here, of whichever test leads under `restart`."""
        trace = np.empty((len(status), len(TRACE_COLUMNS)))
        list(self.scan(evidence, status, 0, RESTART, state, trace))
        return trace[:, 0]

    @abstractmethod
    def blame(self, pairs: GatedPairs, crossing: Crossing, state: State) -> Array:
        """(d,): each channel's share of the evidence, given the pairs since the change."""

    def named(self, pairs: GatedPairs, crossing: Crossing, state: State) -> Crossing:
        """The crossing with the regime that the pairs since the change point to, if the scan left that open."""
        return crossing

    def usual(self, pairs: GatedPairs, crossing: Crossing, state: State) -> Profile | None:
        """The channels' levels before the crossing, or None if those are not known."""
        return self.models[crossing.left].profile if crossing.left < len(self.models) else None

    @abstractmethod
    def standing(self, crossing: Crossing, state: State) -> Standing: ...

    @abstractmethod
    def pending(self, state: State, index: int) -> list[int]:
        """The frames up to `index` that may yet be a crossing's `change_index`."""

    def expectation(self, state: State, frames: int) -> tuple[Array, Array]:
        """The normal values of so many last frames, (frames, d), and the (d,) deviations from those."""
        profile = self.models[0].profile
        return np.tile(profile.mean, (frames, 1)), profile.deviation

    def levels_of(self, state: State) -> tuple[Array, Array]:
        """(d,): each channel's normal level, and whether the stream has taught it."""
        mean = self.models[0].profile.mean
        return mean, np.zeros(len(mean), bool)

    @cached_property
    def followed(self) -> Array:
        """(d,): whether a channel's normal level follows the stream."""
        return np.zeros(len(self.models[0].context), bool)

    @property
    def last_training_frames(self) -> Array:
        """(k, d), if it keeps any. A model's landmarks lack those that validated it."""
        return np.zeros((0, len(self.followed)))

    def level_errors(self, frames: Array, seconds: Array, breaks: Array) -> Array:
        """(d,): how far the level of (n, d) frames is from normal, for the channels whose normal varies in time."""
        return np.zeros(frames.shape[1])

    def start_machine(self, state: State, frames: int) -> None:
        """Allow for a stream whose baseline was measured on only so many frames."""

    def timetable_of(self, state: State) -> list[list[float]]:
        """The earlier incidents from which a daily or weekly pattern is learned."""
        return []

    def use_timetable(self, state: State, rows: list[list[float]], places: list[int]) -> None:
        """Take that of another detector, whose channels are at these places here, or at −1."""

    def trim(self, state: State) -> None:
        """Let go of the parts of a state that are not in use."""

    def absorb(self, state: State) -> Array | None:
        """Make the present regime the normal now, and give the (d,) moves of the levels. None if that cannot be."""
        return None

    def accept(self, state: State) -> None:
        """Take what the stream does now as normal."""
        raise InputError(
            "This detector has fixed regimes, so it cannot accept a new normal. "
            "Fit one without post, or with adapt=true."
        )

    @abstractmethod
    def to_dict(self) -> dict[str, Any]: ...
