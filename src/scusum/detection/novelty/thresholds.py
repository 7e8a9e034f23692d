"""Each test's threshold, from a record of its statistic's maxima in blocks of frames.

The record is filled by running forward through the training data, so it includes drift, and the stream goes on
adding to it. Block maxima have a tail that is close to exponential (Gumbel's law), so two of their quantiles give
the level that is passed once in a run length.
"""

import math
from typing import NamedTuple

import numpy as np

from scusum.data.trajectory import Array
from scusum.detection.novelty import departures, tilts

B = 10.0  # the common threshold b; each test's increments are scaled to it
BLOCK = 32  # frames
FIRST_TILT = departures.COUNT
FREQUENCIES = FIRST_TILT + len(tilts.ALTERNATIVES)
TESTS = FREQUENCIES + 1
NAMES = (*departures.NAMES, *(alternative.name for alternative in tilts.ALTERNATIVES), "frequencies")

RECORD_BLOCKS = 512
_LOWER, _UPPER = 0.6, 0.92  # quantiles; a higher one would follow the faults in the record
_DEPARTURE_SHARE = 0.15  # of the false alarms, for each. They rise together, so they need not add up to 1.
_LONE_DEPARTURE_SHARE = 0.8  # the same when the tilts are off
# A plant that was seen to move will do what its record has not shown. These margins, for all channels wandering and
# for all being rough, were measured on the labelled streams. The second is for each of the departures' residuals:
# the network's is the widest, as its folds saw the data on both sides of what they held out.
_MOVING_MARGIN, _ROUGH_MARGINS = 1.0, (1.2, 0.5, 0.2, 0.1)
_EASING, _MIN_MARGIN = 0.4, 0.9  # in the logarithm of the margins, for each arl of calm beyond the first
# For the innovations of single frames, whose tail is lighter than exponential if they are white.
_BURST_MARGIN = 0.82
_OVERRULING = 2  # times the alarms that all tests together may raise
_MIN_SLOPE = 0.06  # of the upper quantile, for each factor e: less than Gaussian maxima have
_SHORT_MARGIN = 1.0  # over √blocks, on the threshold, for the error of quantiles from a short record
_MAX_ENTRY = 1.1  # thresholds: an alarm may be a fault, so it tells only that the threshold was passed
_RELEASE = 0.6  # of the way from a departure's usual size to its threshold
_CHANCE_EXCESS = 1.8  # by which the record of a test whose law is right may overstate its threshold
_MAX_EXCESS = 3.5  # beyond which its law is taken not to hold, and the test is off


class Thresholds(NamedTuple):
    """Arrays of shape (TESTS,) unless stated."""

    value: Array  # a departure's norm, or another test's statistic; infinite for a test that is off
    floor: Array  # the least value. For a tilt or the frequencies, that which its own law gives.
    rarity: Array  # the chance with which a block may pass it
    calm: Array  # frames since the last change, and the factor by which calm has lowered the margins
    alarms: Array  # (1,): false alarms in a block, of all tests together
    margin: Array  # the factor on what the record gives
    usual: Array  # a departure's size on most frames
    release: Array  # the size below which it counts against an alarm
    highest: Array  # in the present block
    record: Array  # (TESTS, RECORD_BLOCKS), the newest last; NaN where empty
    blocks: Array  # (1,): added since the thresholds were last set

    @classmethod
    def of(cls, floor: Array, shares: Array, arl: float, rough: float, moving: float) -> "Thresholds":
        """With an empty record.

        Args:
            shares: of the false alarms, for the tests after the departures.
            rough: the share of the channels whose innovations are not white.
            moving: the share that wander as well.
        """
        share = (
            _DEPARTURE_SHARE if np.isfinite(floor[FIRST_TILT:FREQUENCIES]).any() else _LONE_DEPARTURE_SHARE
        )
        rarity = np.minimum(np.r_[np.full(FIRST_TILT, share), shares] * BLOCK / arl, 1 - _LOWER)
        margin = np.ones(TESTS)
        margin[: departures.STUCK] = np.repeat(
            1 + _MOVING_MARGIN * moving + np.array(_ROUGH_MARGINS) * rough, len(departures.HORIZONS)
        )
        margin[0] *= _BURST_MARGIN
        return cls(
            value=floor.copy(),
            floor=floor,
            rarity=rarity,
            alarms=np.array([BLOCK / arl]),
            calm=np.array([0.0, 1.0]),
            margin=margin,
            usual=np.zeros(TESTS),
            release=_RELEASE * floor,
            highest=np.zeros(TESTS),
            record=np.full((TESTS, RECORD_BLOCKS), np.nan, np.float32),
            blocks=np.zeros(1, np.int64),
        )

    def close_block(self) -> None:
        self.record[:, :-1] = self.record[:, 1:]
        self.record[:, -1] = np.minimum(self.highest, _MAX_ENTRY * self.value)
        self.blocks[0] += 1
        self.calm[0] += BLOCK
        if self.calm[0] * self.alarms[0] > BLOCK:  # for longer than arl
            self.calm[1] = max(
                self.calm[1] * math.exp(-_EASING * self.alarms[0]), _MIN_MARGIN / self.margin.max()
            )
        # Sorting is the dear part, and one block hardly moves a long record.
        if self.blocks[0] >= 8 or np.isnan(self.record[departures.LEVEL * len(departures.HORIZONS), -64]):
            self.refresh()

    def note_change(self) -> None:
        """Win back the margin that calm takes away, on average, between alarms that come once in `arl`."""
        self.calm[:] = 0, min(self.calm[1] * math.exp(_EASING / math.e), 1)

    def refresh(self) -> None:
        """Set the thresholds from the record."""
        ordered, tests = np.sort(self.record, axis=1).astype(np.float64), np.arange(TESTS)
        count = np.maximum(np.isfinite(ordered).sum(axis=1), 1)

        def quantile(share: float | Array) -> Array:
            return np.nan_to_num(ordered[tests, np.clip(np.rint(share * (count - 1)), 0, None).astype(int)])

        lower, upper = quantile(_LOWER), quantile(_UPPER)
        slope = np.maximum((upper - lower) / math.log((1 - _LOWER) / (1 - _UPPER)), _MIN_SLOPE * upper)
        level = upper + slope * np.log((1 - _UPPER) / self.rarity)
        # The record itself overrules a fitted tail that it passes more often than all the tests together may.
        level = np.maximum(level, quantile(1 - _OVERRULING * self.alarms - 1 / count))
        sized, excess = tests < departures.STUCK, level / (_CHANCE_EXCESS * self.floor)
        lawful = np.where(
            excess * _CHANCE_EXCESS > _MAX_EXCESS, np.inf, np.maximum(excess, 1) ** 2 * self.floor
        )
        margin = np.maximum(self.margin * self.calm[1], np.minimum(self.margin, _MIN_MARGIN))
        margin += _SHORT_MARGIN / np.sqrt(count)
        self.value[:] = np.where(sized, np.maximum(level * margin, self.floor), lawful)
        self.floor[np.isinf(self.value)] = np.inf  # a test that is off adds no more to its record
        self.value[departures.STUCK] = self.floor[departures.STUCK]
        self.usual[:] = np.where(sized, quantile(0.1), 0)
        self.release[:] = self.usual + _RELEASE * (self.value - self.usual)
        self.blocks[0] = 0
