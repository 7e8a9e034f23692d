"""Picks up a daily or weekly pattern that training was too short to show.

An incident that has come at the same time of two days or weeks in a row, on the same channel, and has ended each time,
is expected from then on. It raises an alarm only if it lasts longer or goes further than those did.
"""

import numpy as np

from scusum.data.trajectory import Array
from scusum.detection.adaptive.tables import Settings
from scusum.detection.normals.periods import DAY, HOUR, WEEK

_KEPT = 32  # incidents
_SEEN = 3  # periods of training after which a new pattern is a fault
SECONDS, CHANNEL, FRAMES, PEAK = range(4)


def empty() -> Array:
    """The earlier incidents, the latest first. The first row is for the present one."""
    return np.full((_KEPT, 4), np.nan)


def expected(record: Array, seconds: float, channel: int, settings: Settings) -> Array:
    """Note the start of an incident, and give the most frames and distance that are expected of it: 0 for none."""
    record[0] = seconds, channel, np.nan, np.nan
    for period in (DAY, WEEK):
        near = HOUR + 2 * settings.period  # clocks are changed, and a delay varies
        earlier = [
            (np.abs(seconds - back * period - record[:, SECONDS]) <= near) & (record[:, CHANNEL] == channel)
            for back in (1, 2)
        ]
        if (
            settings.adapt
            and settings.span < _SEEN * period
            and 4 * near < period
            and all(map(np.any, earlier))
        ):
            return record[earlier[0] | earlier[1], FRAMES:].max(axis=0) * 1.5
    return np.zeros(2)


def note_end(record: Array, frames: int, peak: float) -> None:
    """The present incident has ended by a return."""
    record[0, FRAMES:] = frames, peak
    record[1:] = record[:-1].copy()
