"""The parts of a detector that all its monitors share."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from scusum.data.preparation import Preparation
from scusum.data.trajectory import Array
from scusum.detection.alarms.channels import Channels
from scusum.detection.feed import Feed
from scusum.detection.gate import Gate
from scusum.detection.machines import Fleet
from scusum.detection.scheme import Scheme
from scusum.detection.state import named_arrays


@dataclass(eq=False)
class Shared:
    scheme: Scheme[Any]
    preparation: Preparation
    gate: Gate
    identity: str

    @cached_property
    def channels(self) -> Channels:
        return Channels(self.scheme.models[0], self.preparation, self.scheme.last_training_frames)

    @cached_property
    def fleet(self) -> Fleet | None:
        return Fleet.of_model(self.scheme.models[0].model)

    @cached_property
    def blank(self) -> dict[str, Array]:
        """The arrays of a new stream's state, by name."""
        absent = np.zeros(len(self.gate.centre), np.int64)
        return stream_arrays(Feed(self.preparation, self.gate), self.scheme.new_state(), absent)


def stream_arrays(feed: Feed, state: Any, absent: Array) -> dict[str, Array]:
    """All the arrays of one stream by name; its own, and not copies."""
    return feed.arrays() | named_arrays(state) | {"absent": absent}
