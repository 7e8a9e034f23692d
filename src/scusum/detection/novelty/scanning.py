"""The compiled loop: from each frame to its residuals, its increments and the CUSUMs."""

import numpy as np

from scusum.compiled import compiled, jitable
from scusum.cusum.recursion import step, truncate
from scusum.data.trajectory import Array
from scusum.detection.novelty.departures import (
    COUNT,
    HOLD,
    HORIZONS,
    INNOVATION,
    LEVEL,
    MEMORY,
    ONSET,
    RELATION,
    RESIDUALS,
    STUCK,
    measure_departures,
)
from scusum.detection.novelty.frequencies import frequency_terms
from scusum.detection.novelty.level import CONSTANT_DEPARTURE, certainty, learn_level, level_residuals
from scusum.detection.novelty.memory import memory_residuals
from scusum.detection.novelty.modes import mode_residual
from scusum.detection.novelty.relations import relation_residuals
from scusum.detection.novelty.rounding import observe_rounding
from scusum.detection.novelty.state import DEAF_TICKS, FRAMES, LEADER, Episode, NoveltyState
from scusum.detection.novelty.thresholds import FIRST_TILT, FREQUENCIES, TESTS
from scusum.detection.novelty.tilts import MAX_INNOVATION, tilt_terms

B = 10.0  # the common threshold; each test's increments are scaled to it
NOTHING, RETURN = -1, -2  # outcomes of a scan, besides the number of a test that called a change
SILENCE = 256  # frames
FRESH_COUNT = 8  # frames that the old centre of a wandering channel's innovation is worth after a break
_DEPARTURE_GAIN = 2 * B / 3  # three frames at 1.22 thresholds raise an alarm, and so do ten at 1.07
_MAX_FALL = B / 25  # of a one-frame departure, so that spikes a few frames apart add up
_FALLING, _HASTE = 0.5, 0.85
_HOLD_GAIN = B / 5  # ten ordinary frames end an alarm
_LEAK = B / 400  # for each frame of an alarm, since a tilt that has faded has almost no drift
_DRIFT_RATE = 1 / 32
_MAX_BLUR = 0.3  # by rounding, of an innovation that still counts; it adds a twentieth to its deviation
_PLACE, _RAW_LEVEL, _TRUSTED = range(
    len(RESIDUALS), len(RESIDUALS) + 3
)  # rows of the work, after the residuals


@jitable
def _residuals(state: NoveltyState, row: Array, fresh: bool, distances: Array, work: Array) -> None:
    """Fill the rows of `work`: the residuals, the frame in units, the raw level residual, u for the tilts."""
    level, rounding, innovations, repeats = (
        state.level,
        state.rounding,
        state.innovations,
        state.departures.repeats,
    )
    d = len(repeats)
    y, place = row[:d], work[_PLACE]
    for i in range(d):
        if not np.isnan(y[i]):
            repeats[i] = (
                repeats[i] + 1 if y[i] == rounding.last[i] and not (fresh or rounding.quantum[i]) else 0
            )
    observe_rounding(rounding, y, level.unit, level.constant, level.baseline)
    level_residuals(level, y, row[2 * d], fresh, work[_RAW_LEVEL], place)
    remembering = state.regime[0] == 0 and bool(state.learning.any())
    memory_residuals(state.memory, place, remembering, distances, work[MEMORY])
    relation_residuals(state.relations, place, fresh, remembering, work[RELATION])
    for i in range(d):
        sure = certainty(level.cycle, i)
        work[LEVEL, i] = work[_RAW_LEVEL, i] * sure if sure > 0 else np.nan
        work[LEVEL, i] = mode_residual(level.modes, i, work[LEVEL, i], rounding.quantum[i] / level.unit[i])
        if level.constant[i]:
            work[LEVEL, i] = truncate(work[LEVEL, i], CONSTANT_DEPARTURE)
        for v in (LEVEL, MEMORY):  # what rounding can explain is no residual
            work[v, i] -= truncate(work[v, i], 0.5 * rounding.quantum[i] / level.unit[i])
        if fresh and level.rate[i] > 0:
            innovations.frames[i] = FRESH_COUNT
        u = (row[d + i] - innovations.centre[i]) / innovations.spread[i]
        work[INNOVATION, i] = u if rounding.blur[i] < _MAX_BLUR else np.nan
        work[_TRUSTED, i] = work[INNOVATION, i] if innovations.trusted[i] else np.nan


@jitable
def _learn(state: NoveltyState, work: Array) -> None:
    innovations, learning = state.innovations, state.learning
    learn_level(state.level, work[_RAW_LEVEL], state.departures.smooth[LEVEL], learning)
    for i in range(len(learning)):
        last = (state.rounding.last[i] - innovations.origin[i]) / state.level.unit[i]
        innovations.before[i] = 0.0 if np.isnan(last) else last
        if learning[i] and not np.isnan(work[INNOVATION, i]) and innovations.spread[i] < np.inf:
            innovations.frames[i] += 1
            gain = max(innovations.rate[i], 1 / innovations.frames[i])
            innovations.centre[i] += (
                gain * truncate(work[INNOVATION, i], MAX_INNOVATION) * innovations.spread[i]
            )


@jitable
def _hold(episode: Episode, s: Array, b: float, M: float, frame: int) -> bool:
    """Move the statistics of an alarm by the increments s, and say whether it is over.

    The test with the strongest drift leads, as it is the quickest to see the end. When it has fallen to zero the
    alarm is over, unless another test that had crossed has gained during that fall.
    """
    hold, crossed, drift, gained = episode.hold, episode.crossed, episode.drift, episode.gained
    ceiling, leader = episode.ceiling[0] * b, episode.clocks[LEADER]
    for k in range(TESTS):
        if np.isnan(s[k]):
            continue
        # Half the drift under the change lies midway between it and normal, where the drift is at most zero.
        increment = s[k] - (max(0.5 * drift[k], _LEAK) if k >= FIRST_TILT else 0.0)
        drift[k] += _DRIFT_RATE * (truncate(s[k], min(M, b)) - drift[k])
        hold[k] = min(step(hold[k], increment, M), ceiling)
        gained[k] += truncate(increment, M)
        crossed[k] = hold[k] >= ceiling or (crossed[k] and hold[k] > 0)
    fallen = hold[leader] <= 0
    for k in range(TESTS):
        stronger = hold[k] >= ceiling and drift[k] > drift[leader]
        # A test that pools slight evidence has too little of it in a few frames for their sum to be positive.
        lasting = gained[k] > (0.0 if k < FIRST_TILT else -b / 3) and (
            crossed[k] or (k >= FIRST_TILT and hold[k] > b / 2)
        )
        if stronger or (fallen and lasting and (hold[leader] <= 0 or gained[k] > gained[leader])):
            leader = k
    if hold[leader] <= 0:
        return not episode.clocks[DEAF_TICKS] or leader < FIRST_TILT
    if hold[leader] >= ceiling or leader != episode.clocks[LEADER]:
        episode.clocks[LEADER], episode.left_at[0] = leader, frame + 1
        for k in range(TESTS):
            gained[k] = 0.0
    return False


@compiled.reordering
def scan(
    rows: Array, index: int, b: float, M: float, guard: bool, trace: Array, state: NoveltyState
) -> tuple[int, int]:
    """Take rows up to the first change or return. Gives how many were taken, and the outcome.

    A row is the frame and its innovations, with NaN for what is missing, its time in seconds, and 1 after a break.
    """
    thresholds, episode, d = state.thresholds, state.episode, len(state.watched)
    W, starts, truncation, top, blame, silence = state.statistics
    limit, release, usual, highest = (
        thresholds.value,
        thresholds.release,
        thresholds.usual,
        thresholds.highest,
    )
    distances = np.empty(state.memory.frames.shape[1], np.float32)
    work, terms, norms, s = (
        np.empty((_TRUSTED + 1, d)),
        np.zeros((TESTS, d)),
        np.empty((2, COUNT)),
        np.empty((2, TESTS)),
    )
    for n in range(len(rows)):
        alarmed, scored = state.regime[0] > 0, False
        _residuals(state, rows[n], rows[n, 2 * d + 1] > 0 or episode.clocks[FRAMES] == 0, distances, work)
        episode.clocks[FRAMES] += 1
        measure_departures(state.departures, work, limit, terms, norms)
        for i in range(d):
            scored |= not np.isnan(work[_TRUSTED, i])
        if scored:
            tilt_terms(state.tilts, work[_TRUSTED], state.innovations.before, terms[FIRST_TILT:FREQUENCIES])
        frequency_terms(
            state.frequencies, rows[n], state.rounding.quantum, state.learning, terms[FREQUENCIES]
        )
        _learn(state, work)

        shown = lead = 0
        for k in range(TESTS):
            shown = k if W[k] > W[shown] else shown
        for k in range(TESTS):
            if k < COUNT:
                norm = norms[ONSET, k]
                s[ONSET, k] = (
                    _DEPARTURE_GAIN * ((norm / limit[k]) ** 2 - 1) if k < STUCK else B * np.sign(norm - 1)
                )
                s[HOLD, k] = (
                    _HOLD_GAIN * (norms[HOLD, k] ** 2 - release[k] ** 2) / (release[k] ** 2 - usual[k] ** 2)
                )
                if not np.isnan(norm):
                    for rank in range(len(top) if guard else 1):  # a sorted insertion
                        norm, top[rank, k] = min(norm, top[rank, k]), max(norm, top[rank, k])
                        highest[k] = top[rank, k]
                    s[ONSET, k] = max(s[ONSET, k], -_MAX_FALL if k % len(HORIZONS) == 0 else -B)
            else:
                total = -state.innovations.offsets[k - FIRST_TILT] if k < FREQUENCIES else 0.0
                for i in range(d):
                    total += terms[k, i]
                live = limit[k] < np.inf and (scored or k == FREQUENCIES)
                s[ONSET, k] = s[HOLD, k] = total * B / limit[k] if live else np.nan
                if silence[k] > 0:
                    silence[k], s[HOLD, k] = SILENCE if W[k] >= b / 2 else silence[k] - 1, -B
                if (
                    alarmed
                ):  # these tests pool all channels, so they cannot tell a further change from the first
                    continue
            if not np.isnan(s[ONSET, k]):
                fading = 1.0 if W[k] > 0 else 0.0
                starts[k] = starts[k] if W[k] > 0 else index + n
                W[k] = step(W[k], s[ONSET, k], M * truncation[k])
                if silence[k] > 0:
                    W[k] = min(W[k], 0.9 * b)
                elif k >= COUNT:
                    highest[k] = max(highest[k], W[k] * limit[k] / B)
                for i in range(d if W[k] > 0 else 0):
                    blame[k, i] = fading * blame[k, i] + terms[k, i]
            lead = k if W[k] > W[lead] else lead
        over = alarmed and _hold(episode, s[HOLD], b, M, index + n)
        if (
            alarmed
            and episode.clocks[LEADER] < STUCK
            and episode.hold[episode.clocks[LEADER]] < _FALLING * episode.ceiling[0] * b
        ):
            for k in range(STUCK):  # the running means would otherwise keep a large change for long
                for i in range(d):
                    state.departures.means[k, i] *= _HASTE
        increment, statistic, threshold = s[ONSET, shown], W[lead], b
        if alarmed and W[lead] < b:
            leader, threshold = episode.clocks[LEADER], episode.ceiling[0] * b
            increment, statistic = s[HOLD, leader], threshold - episode.hold[leader]
        trace[n, 0], trace[n, 1], trace[n, 2] = (
            0.0 if np.isnan(increment) else increment,
            statistic,
            threshold,
        )
        if W[lead] >= b or over:
            return n + 1, lead if W[lead] >= b else RETURN
    return len(rows), NOTHING
