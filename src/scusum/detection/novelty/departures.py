"""How far the residuals of three models of the normal have departed from zero, over three horizons.

For a Gaussian model of a residual r against a wider one, the score difference of equation (3) is proportional to
r² less a constant. A departure is a norm of such residuals, each channel's in units of its own upper tail.
"""

from typing import NamedTuple

import numpy as np

from scusum.compiled import jitable
from scusum.cusum.recursion import truncate
from scusum.data.trajectory import Array
from scusum.detection.novelty.level import MAX_RESIDUAL, median_of_three

RESIDUALS = ("innovation", "level", "memory")
INNOVATION, LEVEL, MEMORY = range(3)
HORIZONS = np.array([1, 4, 16])  # frames in a running mean
STUCK = len(RESIDUALS) * len(
    HORIZONS
)  # the last departure: a value repeated, in units of the longest allowed
COUNT = STUCK + 1
NAMES = (*(f"{residual} over {frames}" for residual in RESIDUALS for frames in HORIZONS), "stuck")
ONSET, HOLD = range(2)
_MAX_MEAN = 1.5  # thresholds: a running mean that went further would be slow to come back
_RECENT_FRAMES = 48


class Departures(NamedTuple):
    """Arrays of shape (COUNT, d) unless stated. An axis of 2 is for residuals below and above zero."""

    scale: Array  # infinite for a channel that does not count
    means: Array  # running, in units of the scale
    peak: Array  # (COUNT, 2, d): the largest since it was last cleared, but for lone outliers
    allowance: (
        Array  # (2, COUNT, 2, d): what divides a residual, for a new ONSET and for the HOLD of an alarm
    )
    recent: Array  # (3, 2, d): the last residuals
    smooth: Array  # (3, d): the medians of three
    drift: Array  # (3, d): their means since the last onset, or of late
    drift_frames: Array  # (1,)
    repeats: Array  # (d,): frames for which each channel has kept its value

    @classmethod
    def of(cls, scale: Array) -> "Departures":
        d = scale.shape[1]
        cells, sided, plain = np.zeros((COUNT, d)), np.zeros((COUNT, 2, d)), np.zeros((3, d))
        return cls(
            scale,
            cells,
            sided,
            np.ones((2, *sided.shape)),
            np.zeros((3, 2, d)),
            plain,
            plain.copy(),
            np.zeros(1),
            np.zeros(d),
        )

    def forget(self) -> None:
        self.means[:] = self.recent[:] = 0


@jitable
def measure_departures(
    departures: Departures, residuals: Array, thresholds: Array, terms: Array, norms: Array
) -> None:
    """From residuals (3, d), fill `norms` (2, COUNT) for ONSET and HOLD, and `terms` with each channel's part.

    The norm is the fourth-power one, which finds one channel among many nearly as the largest would, and still
    gains from several. It is NaN when no channel has a residual.
    """
    scale, means, peak, allowance, recent, smooth, drift, drift_frames, repeats = departures
    drift_frames[0] = min(drift_frames[0] + 1, _RECENT_FRAMES)
    for v in range(len(RESIDUALS)):
        last = recent[v]
        for i in range(len(repeats)):
            if not np.isnan(residuals[v, i]):
                smooth[v, i] = median_of_three(last, i, residuals[v, i])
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
            side, present = int(value > 0), True
            peak[k, int(guarded > 0), i] = max(peak[k, int(guarded > 0), i], min(abs(guarded), MAX_RESIDUAL))
            terms[k, i] = (value / allowance[ONSET, k, side, i]) ** 2
            onset += terms[k, i] ** 2
            hold += (value / allowance[HOLD, k, side, i]) ** 4
        norms[ONSET, k] = np.sqrt(np.sqrt(onset)) if present else np.nan
        norms[HOLD, k] = np.sqrt(np.sqrt(hold)) if present else np.nan
