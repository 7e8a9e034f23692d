"""How far the residuals of four models of the normal have departed from zero, over three horizons.

For a Gaussian model of a residual r against a wider one, the score difference of equation (3) is proportional to
r² less a constant. A departure is a norm of such residuals, each channel's in units of its own upper tail.
"""

from typing import NamedTuple

import numpy as np

from scusum.compiled import jitable
from scusum.cusum.recursion import truncate
from scusum.data.trajectory import Array
from scusum.detection.novelty.level import MAX_RESIDUAL, median_of_three

RESIDUALS = ("innovation", "level", "memory", "relation")
INNOVATION, LEVEL, MEMORY, RELATION = range(4)
HORIZONS = np.array([1, 4, 16])  # frames in a running mean
STUCK = len(RESIDUALS) * len(
    HORIZONS
)  # the last departure: a value repeated, in units of the longest allowed
COUNT = STUCK + 1
OF_MEMORY = slice(MEMORY * len(HORIZONS), (MEMORY + 1) * len(HORIZONS))
NAMES = (*(f"{residual} over {frames}" for residual in RESIDUALS for frames in HORIZONS), "stuck")
ONSET, HOLD = range(2)
_MAX_MEAN = 1.5  # thresholds: a running mean that went further would be slow to come back
_RECENT_FRAMES = 48
TAIL = 0.9  # the quantile of a channel's block maxima that is its scale
_SCALE_RATE = 0.05
# Of the threshold. Far from its training data the network can be wrong by any amount, and a rough channel goes
# there in the normal course of things. So it takes several of them to raise an alarm through the network.
_ROUGH_SHARE = 0.5


class Departures(NamedTuple):
    """Arrays of shape (COUNT, d) unless stated. An axis of 2 is for residuals below and above zero."""

    scale: Array  # infinite for a channel that does not count
    least_scale: Array  # that of the training data
    rough: Array  # (d,): whether a channel was seen to wander or cycle, or its noise to come and go
    moving: Array  # (d,): whether its scale follows the stream
    spike: Array  # (4, d): the largest residual in the present block, outliers included
    block_peak: Array  # the largest in the present block, but for lone outliers
    means: Array  # running, in units of the scale
    peak: Array  # (COUNT, 2, d): the same since the last tick of an alarm
    allowance: (
        Array  # (2, COUNT, 2, d): what divides a residual, for a new ONSET and for the HOLD of an alarm
    )
    recent: Array  # (4, 2, d): the last residuals
    smooth: Array  # (4, d): the medians of three
    drift: Array  # (4, d): their means since the last onset, or of late
    drift_frames: Array  # (1,)
    repeats: Array  # (d,): frames for which each channel has kept its value

    @classmethod
    def of(cls, rough: Array, adapt: bool) -> "Departures":
        """With scales of 1."""
        d, kinds = len(rough), len(RESIDUALS)
        return cls(
            scale=np.ones((COUNT, d)),
            least_scale=np.ones((COUNT, d)),
            rough=rough,
            moving=rough & adapt,
            spike=np.zeros((kinds, d)),
            block_peak=np.zeros((COUNT, d)),
            means=np.zeros((COUNT, d)),
            peak=np.zeros((COUNT, 2, d)),
            allowance=np.ones((2, COUNT, 2, d)),
            recent=np.zeros((kinds, 2, d)),
            smooth=np.zeros((kinds, d)),
            drift=np.zeros((kinds, d)),
            drift_frames=np.zeros(1),
            repeats=np.zeros(d),
        )

    def close_block(self, learning: Array) -> None:
        """Move the scales of the rough channels among the (d,) `learning` ones towards the TAIL of their maxima."""
        if (moving := learning & self.moving).any():
            scale = self.scale[:STUCK]
            scale *= np.exp(_SCALE_RATE * moving * ((self.block_peak[:STUCK] > 1) - (1 - TAIL)))
            np.maximum(scale, self.least_scale[:STUCK], out=scale)
        self.block_peak[:] = self.spike[:] = 0

    def forget(self) -> None:
        self.means[:] = self.recent[:] = 0


@jitable
def measure_departures(
    departures: Departures, residuals: Array, thresholds: Array, terms: Array, norms: Array
) -> None:
    """From residuals (4, d), fill `norms` (2, COUNT) for ONSET and HOLD, and `terms` with each channel's part.

    A norm is NaN when no channel has a residual.
    """
    (
        scale,
        _,
        rough,
        _,
        spike,
        block_peak,
        means,
        peak,
        allowance,
        recent,
        smooth,
        drift,
        drift_frames,
        repeats,
    ) = departures
    drift_frames[0] = min(drift_frames[0] + 1, _RECENT_FRAMES)
    for v in range(len(RESIDUALS)):
        last = recent[v]
        for i in range(len(repeats)):
            if not np.isnan(residuals[v, i]):
                smooth[v, i] = median_of_three(last, i, residuals[v, i])
                spike[v, i] = max(spike[v, i], abs(residuals[v, i]))
                drift[v, i] += (smooth[v, i] - drift[v, i]) / drift_frames[0]
    for k in range(COUNT):
        v, horizon = min(k // len(HORIZONS), len(RESIDUALS) - 1), HORIZONS[k % len(HORIZONS)]
        onset = hold = 0.0
        present = False
        for i in range(len(repeats)):
            terms[k, i] = 0.0
            if k == STUCK:
                value = guarded = min(repeats[i] / scale[k, i], 2 * _MAX_MEAN)
            elif np.isnan(residuals[v, i]):
                continue
            elif horizon == 1:
                value, guarded = (
                    truncate(residuals[v, i] / scale[k, i], MAX_RESIDUAL),
                    smooth[v, i] / scale[k, i],
                )
            else:
                mean = means[k, i] + (smooth[v, i] / scale[k, i] - means[k, i]) / horizon
                value = guarded = means[k, i] = truncate(mean, _MAX_MEAN * thresholds[k])
            if v == INNOVATION and rough[i]:
                value = truncate(value, _ROUGH_SHARE * thresholds[k])
            side, present = int(value > 0), True
            size = min(abs(guarded), MAX_RESIDUAL)
            block_peak[k, i], peak[k, int(guarded > 0), i] = (
                max(block_peak[k, i], size),
                max(peak[k, int(guarded > 0), i], size),
            )
            terms[k, i] = (value / allowance[ONSET, k, side, i]) ** 2
            held = (value / allowance[HOLD, k, side, i]) ** 2
            # Repeats do not add up across channels.
            onset, hold = (
                (max(onset, terms[k, i]), max(hold, held))
                if k == STUCK
                else (onset + terms[k, i], hold + held)
            )
        norms[ONSET, k] = np.sqrt(onset) if present else np.nan
        norms[HOLD, k] = np.sqrt(hold) if present else np.nan
