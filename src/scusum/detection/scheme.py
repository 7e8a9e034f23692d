"""The contract between a monitor and the tests that it runs."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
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


class Crossing(NamedTuple):
    """A statistic has reached its threshold."""

    row: int  # of the evidence
    change_index: int
    statistic: float
    left: int  # regimes, as places in `Scheme.names`
    entered: int
    settled: bool = False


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
        self, evidence: Any, status: Array, index: int, mode: int, state: State, trace: Array
    ) -> Iterator[Crossing]:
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

    def accept(self, state: State) -> None:
        """Take what the stream does now as normal."""
        raise InputError(
            "This detector has fixed regimes, so it cannot accept a new normal. "
            "Fit one without post, or with adapt=true."
        )

    @abstractmethod
    def to_dict(self) -> dict[str, Any]: ...
