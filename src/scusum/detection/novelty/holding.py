"""The CUSUMs that keep an alarm on while its change lasts, and call the return."""

import numpy as np

from scusum.compiled import jitable
from scusum.cusum.recursion import step, truncate
from scusum.data.trajectory import Array
from scusum.detection.novelty.departures import HORIZONS, STUCK
from scusum.detection.novelty.state import DEAF_TICKS, LEADER, Episode
from scusum.detection.novelty.thresholds import FIRST_TILT, FREQUENCIES, TESTS, B

_LEAK = B / 400  # for each frame, since a tilt that has faded has almost no drift
_DRIFT_RATE = (
    1 / 32
)  # of the increments' running means: quick enough to pick a leader within an alarm's first ticks
_HASTE = 0.85  # on the departures' running means while the leader falls, as they would keep a large change for long


@jitable
def _preference(test: int) -> float:
    """Of departures that are all at their truncation, the one with the shortest horizon should lead."""
    return 1.0 - 0.1 * (test % len(HORIZONS)) if test < STUCK else 1.0


@jitable
def hold_is_over(episode: Episode, means: Array, s: Array, b: float, M: float, frame: int) -> bool:
    """Move the statistics of an alarm by the increments s, and say whether it is over.

    The test with the strongest drift leads, as it is the quickest to see the end. When it has fallen to zero the
    alarm is over, unless another test that had crossed has gained during that fall. `means` are the departures'.
    """
    hold, crossed, drift, gained = episode.hold, episode.crossed, episode.drift, episode.gained
    ceiling, leader = episode.ceiling[0] * b, episode.clocks[LEADER]
    for k in range(TESTS):
        if np.isnan(s[k]):
            continue
        # Half the drift under the change lies midway between it and normal, where the drift is at most zero.
        increment = s[k] - (max(0.5 * drift[k], _LEAK) if k >= FIRST_TILT else 0.0)
        if not crossed[k] or hold[k] > 0.75 * ceiling:  # a fall must not erase the drift that it is judged by
            drift[k] += _DRIFT_RATE * (truncate(s[k], min(M, b)) * _preference(k) - drift[k])
        hold[k] = min(step(hold[k], increment, M), ceiling)
        gained[k] += truncate(increment, M)
        crossed[k] = hold[k] >= ceiling or (crossed[k] and hold[k] > 0)
    fallen = hold[leader] <= 0
    for k in range(TESTS):
        stronger = hold[k] >= ceiling and drift[k] > drift[leader]
        lasting = crossed[k] and gained[k] > (0.0 if k < FIRST_TILT else b / 4)
        # Rare values come too seldom for a few frames to show them.
        lasting |= k == FREQUENCIES and hold[k] > b / 2 and gained[k] > -b / 3
        if stronger or (fallen and lasting and (hold[leader] <= 0 or gained[k] > gained[leader])):
            leader = k
    if fallen and FIRST_TILT <= leader < FREQUENCIES and leader != episode.clocks[LEADER]:
        hold[leader] = min(
            hold[leader], gained[leader]
        )  # the rest of its evidence may be of what has just ended
    if leader < STUCK and hold[leader] < 0.5 * ceiling:
        for k in range(STUCK):
            for i in range(means.shape[1]):
                means[k, i] *= _HASTE
    if hold[leader] <= 0:
        return not episode.clocks[DEAF_TICKS] or leader < FIRST_TILT
    if hold[leader] >= ceiling or leader != episode.clocks[LEADER]:
        episode.clocks[LEADER], episode.left_at[0] = leader, frame + 1
        for k in range(TESTS):
            gained[k] = 0.0
    return False
