"""What a monitor made of each frame."""

from dataclasses import dataclass
from typing import NamedTuple

from scusum.data.trajectory import Array

BAND_DEVIATIONS = 3.0


class Band(NamedTuple):
    """Arrays of shape (n, d), or (d,) for one frame, in each channel's own unit. NaN where nothing is watched.

    Attributes:
        observed: the frames as they are watched: a counter by its steps, and a category by its rank.
        expected: the normal level, with its cycle and the effect of the context.
        low: three usual deviations below that. The band is no threshold: a change may stay inside it.
        high: as far above.
    """

    observed: Array
    expected: Array
    low: Array
    high: Array

    @classmethod
    def about(cls, observed: Array, expected: Array, deviation: Array) -> "Band":
        reach = BAND_DEVIATIONS * deviation
        return cls(observed, expected, expected - reach, expected + reach)


@dataclass(frozen=True)
class Trace:
    """For each frame from `start` on, the test nearest its threshold, and how far the stream is from normal.

    The distance is NaN for a frame that was not watched. The band is there if it was asked for.
    """

    start: int
    increment: Array
    statistic: Array
    threshold: Array
    distance: Array
    band: Band | None = None
