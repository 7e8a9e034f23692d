"""The contract of a model of the normal."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Self

from scusum.data.trajectory import Array
from scusum.detection.habits import Habits
from scusum.detection.parameters import Parameters
from scusum.detection.view import View

Arrays = dict[str, Array]


@dataclass
class Training:
    """What a model of the normal is fitted on.

    Attributes:
        view: all the normal frames, with what the models before this one made of them.
        context: (d,), true for the channels that are conditioned on and not watched.
        parameters: the detector's.
    """

    view: View
    context: Array
    parameters: Parameters

    @cached_property
    def habits(self) -> Habits:
        """Of the values, so first to be read once the effect of the context is off them."""
        return Habits.of(self.view.value, self.parameters)


@dataclass
class Normal(ABC):
    """Says what normal frames look like, by filling its own fields of a `View`.

    A model is a dataclass of arrays and numbers, which are saved by name. It never changes. Whatever it keeps
    of a stream is in that stream's state.
    """

    name: ClassVar[str]
    optional: ClassVar[bool] = False  # whether it is fitted only if a test `uses` it

    @classmethod
    @abstractmethod
    def fit(cls, training: Training) -> Self | None:
        """The model, or None if the data has no use for it.

        It fills the training view as it would one of new frames: no frame may be explained by itself.
        """

    @abstractmethod
    def fill(self, view: View, state: Arrays) -> None:
        """Fill in the next frames of a stream. The result must not depend on how they are cut into calls."""

    def new_state(self) -> Arrays:
        """Arrays of fixed size, for a new stream."""
        return {}

    def findings(self) -> list[tuple[str, Array, str]]:
        """What `fit` reports: a kind of behaviour, the (d,) channels that have it, and what is done about it."""
        return []
