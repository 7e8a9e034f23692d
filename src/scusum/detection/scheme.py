"""The contract between a monitor and the tests that it runs."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

from scusum.data.trajectory import Array
from scusum.detection.gate import GatedPairs, State
from scusum.scores.aligned import AlignedModel

TRACK, RESTART, STOP = range(3)  # in the order of options.AFTER_ALARM


class Crossing(NamedTuple):
    row: int  # of the evidence; −1 when no threshold was crossed
    change_index: int
    statistic: float
    left: int  # regimes, as places in `Scheme.names`
    entered: int


class Scheme(ABC):
    """Turns pairs into evidence, and evidence into crossings. Alarms never change the evidence."""

    names: list[str]  # of the regimes, "pre" first
    models: list[AlignedModel]

    @property
    @abstractmethod
    def limits(self) -> tuple[float, float | None]:
        """b and M of the first test."""

    @abstractmethod
    def with_limits(self, b: float, M: float | None) -> "Scheme":
        """A copy whose first test has this b and M, and whose other tests follow in proportion."""

    @abstractmethod
    def new_state(self) -> State:
        """Arrays of a fixed size, among them "regime"."""

    @abstractmethod
    def evidence(self, pairs: GatedPairs, state: State) -> Array:
        """A row for each pair."""

    @abstractmethod
    def scan(
        self, evidence: Array, status: Array, index: int, mode: int, state: State, trace: Array
    ) -> Crossing:
        """Run up to the first crossing. `index` is the first row's frame.

        Each row of `trace` gets the leading test's increment, statistic and threshold.
        """

    @abstractmethod
    def increments(self, evidence: Array, status: Array, regime: int, state: State) -> Array:
        """(n,): those of the test from "pre" to a regime, as `scan` adds them up."""

    @abstractmethod
    def blame(self, y: Array, x: Array, usable: Array, crossing: Crossing, state: State) -> Array:
        """(d,): each channel's share of the evidence in the pairs since the change."""

    @abstractmethod
    def to_dict(self) -> dict[str, Any]: ...
