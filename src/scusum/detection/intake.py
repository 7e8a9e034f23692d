"""Brings whatever a user passes into a detector's own channels."""

from dataclasses import dataclass
from typing import Any

from scusum.data.channels import align, check_period
from scusum.data.trajectory import Trajectory
from scusum.io.options import ReadOptions
from scusum.io.reading import read_all


@dataclass(frozen=True)
class Intake:
    """The form of the frames that a detector was trained on."""

    channels: list[str]
    named: bool  # whether channels are matched by name, and not by position
    shape: tuple[int, ...] | None  # of a frame that is an image
    period: float | None  # the time between frames
    motion: str  # how motion files are read

    def aligned(self, trajectory: Trajectory, name: str = "the detector") -> Trajectory:
        return align(trajectory, self.channels, self.named, name)

    def streams(self, data: Any) -> list[Trajectory]:
        """Each recording in the data, in these channels."""
        found = read_all(data, ReadOptions(motion=self.motion), self.channels if self.named else None)
        for one in found:
            check_period(one.period, self.period, one.source)
        return [self.aligned(one) for one in found]
