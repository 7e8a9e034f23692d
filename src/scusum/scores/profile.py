"""What is usual for each channel of a regime: its level, its spread and its steps."""

from dataclasses import dataclass

import numpy as np

from scusum.data.trajectory import Array

MAX_GLITCHES = 6  # a channel that moves no more often is a constant with glitches
_MAX_OUTLIERS = 0.01  # a larger share of the pairs is a heavy tail, not a few outliers
_FEW_OUTLIERS = 12  # pairs that may be outliers however short the data, up to an eighth of it
_CUT_RANGE = 4.0, 1e3  # in usual sizes, of which 4 are 8 Gaussian deviations
_JUMP_FACTOR = 3  # times the largest steps of the training data


@dataclass(frozen=True)
class Profile:
    """Arrays of shape (d,), in the data's units."""

    mean: Array
    deviation: Array  # tiny, never zero, for a constant channel
    constant: Array
    step: Array  # the root mean square of y − x
    jump: Array  # a step larger than this is a jump
    median: Array
    wild_level: Array  # training leaves out pairs further than this from the median
    wild_step: Array  # and pairs with a larger step; both names are those of the saved files

    @classmethod
    def of(cls, y: Array, x: Array) -> "Profile":
        """The profile of pairs without their outliers, from y of shape (n, d) and x of shape (n, order·d)."""
        d = y.shape[1]
        median = np.median(y, axis=0)
        step = np.abs(y - x[:, -d:])
        level = np.maximum(np.abs(y - median), np.abs(x.reshape(len(x), -1, d) - median).max(axis=1))
        usual_level, usual_step = _usual(np.abs(y - median)), _usual(step)
        excess = np.maximum((level / usual_level).max(axis=1), (step / usual_step).max(axis=1))
        spared = len(y) - 1 - min(max(int(_MAX_OUTLIERS * len(y)), _FEW_OUTLIERS), len(y) // 8)
        # Doubling keeps the cut clear of an ordinary tail.
        factor = float(np.clip(2 * np.partition(excess, spared)[spared], *_CUT_RANGE))
        usual = excess <= max(factor, np.median(excess))
        y, step = y[usual], step[usual]
        constant = np.ptp(y, axis=0) <= 8 * np.spacing(np.abs(median))
        deviation = np.where(constant, 1e-6 * np.maximum(np.abs(median), 1), y.std(axis=0))
        jump = _JUMP_FACTOR * np.maximum(
            np.quantile(step, 0.999, axis=0), np.where(constant, deviation, usual_step)
        )
        return cls(
            mean=np.where(constant, median, y.mean(axis=0)),
            deviation=deviation,
            constant=constant,
            step=np.maximum(np.sqrt((step**2).mean(axis=0)), np.where(constant, 1, 1e-9) * deviation),
            jump=jump,
            median=median,
            wild_level=factor * usual_level,
            wild_step=factor * usual_step,
        )

    def is_usual(self, y: Array, x: Array) -> Array:
        """Which pairs hold no outlying frame, (n,), for y of shape (n, d) and x of shape (n, order·d)."""
        d = y.shape[1]
        earlier = np.abs(x.reshape(len(x), -1, d) - self.median) <= self.wild_level
        latest = (np.abs(y - self.median) <= self.wild_level) & (np.abs(y - x[:, -d:]) <= self.wild_step)
        return latest.all(axis=1) & earlier.all(axis=(1, 2))


def _usual(sizes: Array) -> Array:
    """A high quantile of each column that a few outliers cannot move, even if most values are zero."""
    usual = np.quantile(sizes, 0.9, axis=0) * 1.2
    for channel in np.flatnonzero((sizes == 0).mean(axis=0) > 0.5):
        moves = sizes[sizes[:, channel] > 0, channel]
        usual[channel] = 3 * np.median(moves) if len(moves) > MAX_GLITCHES else 0
    return np.maximum(usual, 1e-150)
