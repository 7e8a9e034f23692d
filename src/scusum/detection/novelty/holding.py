"""The CUSUMs that keep an alarm on while its change lasts, and call the return."""

import numpy as np

from scusum.compiled import jitable
from scusum.cusum.recursion import step, truncate
from scusum.data.trajectory import Array
from scusum.detection.novelty.departures import HORIZONS, STUCK
from scusum.detection.novelty.state import DEAF_TICKS, LEADER, Episode
from scusum.detection.novelty.thresholds import FIRST_TILT, FREQUENCIES, TESTS, B
from scusum.detection.novelty.tilts import RATES

# Of the drift under the change: taking it off leaves about as much to climb with as to fall with afterwards.
_OFFSET_SHARE = 0.45
_CLEAR_DRIFT = B / 60  # of a tilt that falls promptly once the change is over
_LEAK = B / 400  # for each frame, since a tilt that has faded has almost no drift
_DRIFT_RATE = (
    1 / 32
)  # of the increments' running means: quick enough to pick a leader within an alarm's first ticks
_HASTE = 0.85  # for each frame, on a running mean that is to forget


@jitable
def _preference(test: int) -> float:
    """Which should lead, of tests with like drifts: the shortest departure, and a tilt that is slow to forget."""
    if test < STUCK:
        return 1.0 - 0.1 * (test % len(HORIZONS))
    return 0.6 if FIRST_TILT <= test < FREQUENCIES and RATES[test - FIRST_TILT] > 0.1 else 1.0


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
        increment = s[k] - (max(_OFFSET_SHARE * drift[k], _LEAK) if k >= FIRST_TILT else 0.0)
        if not crossed[k] or hold[k] > 0.75 * ceiling:  # a fall must not erase the drift that it is judged by
            drift[k] += _DRIFT_RATE * (truncate(s[k], min(M, b)) - drift[k])
        hold[k] = min(step(hold[k], increment, M), ceiling)
        gained[k] += truncate(increment, M)
        crossed[k] = hold[k] >= ceiling or (crossed[k] and hold[k] > 0)
    fallen = hold[leader] <= 0
    # A departure ends at the first lull in a slight change, so the strongest tilt gets the last word.
    successor = FIRST_TILT
    for k in range(FIRST_TILT, FREQUENCIES):
        successor = k if drift[k] * _preference(k) > drift[successor] * _preference(successor) else successor
    successor = successor if leader < FIRST_TILT and drift[successor] > _CLEAR_DRIFT else -1
    for k in range(TESTS):
        stronger = hold[k] >= ceiling and drift[k] * _preference(k) > drift[leader] * _preference(leader)
        # A test of slight evidence gets too little of it in a few frames for their sum to be positive.
        if k in (FREQUENCIES, successor):
            lasting = hold[k] > b / 2 and gained[k] > -b / 3
        else:
            lasting = k < FIRST_TILT and crossed[k] and gained[k] > 0
        if stronger or (fallen and lasting and (hold[leader] <= 0 or gained[k] > gained[leader])):
            leader = k
    if fallen and leader == successor:
        hold[leader] = min(hold[leader], 0.5 * ceiling)  # the departure's fall is evidence of a return too
    # The running means would keep a large change for long after the single frames have stopped showing it.
    for k in range(STUCK):
        if crossed[k] and hold[k] < 0.75 * ceiling and (k == leader or k % len(HORIZONS) == 0):
            first = k - k % len(HORIZONS)
            for row in range(first, first + len(HORIZONS)):
                for i in range(means.shape[1]):
                    means[row, i] *= _HASTE
    if hold[leader] <= 0:
        return not episode.clocks[DEAF_TICKS] or leader < FIRST_TILT
    if hold[leader] >= ceiling or leader != episode.clocks[LEADER]:
        episode.clocks[LEADER], episode.left_at[0] = leader, frame + 1
        for k in range(TESTS):
            gained[k] = 0.0
    return False
