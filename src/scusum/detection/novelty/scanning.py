"""The compiled loop: from each frame to its residuals, its increments and the CUSUMs of equation (19)."""

import numpy as np

from scusum.compiled import compiled, jitable
from scusum.cusum.recursion import step
from scusum.data.trajectory import Array
from scusum.detection.novelty.departures import COUNT, HOLD, HORIZONS, ONSET, STUCK, measure_departures
from scusum.detection.novelty.frequencies import frequency_terms
from scusum.detection.novelty.holding import hold_is_over
from scusum.detection.novelty.residuals import TRUSTED, WORK_ROWS, find_residuals, learn
from scusum.detection.novelty.state import DEAF_TICKS, FRAMES, LEADER, NoveltyState, Statistics
from scusum.detection.novelty.thresholds import FIRST_TILT, FREQUENCIES, TESTS, B, Thresholds
from scusum.detection.novelty.tilts import tilt_terms

NOTHING, RETURN = -1, -2  # outcomes of a scan, besides the number of a test that called a change
SILENCE = 256  # frames for which a test must be calm before it counts again after a change is accepted
_DEPARTURE_GAIN = 2 * B / 3  # three frames at 1.22 thresholds raise an alarm, and so do ten at 1.07
_MAX_FALL = B / 25  # of a one-frame departure, so that spikes a few frames apart add up
_ALARM_PACE = 0.2  # of the tilts, which must keep the change in mind for a return to count against it
_HOLD_GAIN = B / 5  # ten ordinary frames end an alarm


@compiled.reordering
def scan(
    rows: Array, index: int, b: float, M: float, guard: bool, trace: Array, state: NoveltyState
) -> tuple[int, int]:
    """Take `residuals.as_rows` up to the first change or return. Gives how many were taken, and the outcome."""
    thresholds, statistics, episode, d = state.thresholds, state.statistics, state.episode, len(state.watched)
    distances, work = np.empty(state.memory.frames.shape[1], np.float32), np.empty((WORK_ROWS, d))
    terms, norms, s = np.zeros((TESTS, d)), np.empty((2, COUNT)), np.empty((2, TESTS))
    for n in range(len(rows)):
        alarmed, tilted = state.regime[0] > 0, False
        find_residuals(state, rows[n], rows[n, -1] > 0 or episode.clocks[FRAMES] == 0, distances, work)
        episode.clocks[FRAMES] += 1
        measure_departures(state.departures, work, thresholds.value, terms, norms)
        for i in range(d):
            tilted |= not np.isnan(work[TRUSTED, i])
        if tilted:
            pace = _ALARM_PACE if alarmed and not episode.clocks[DEAF_TICKS] else 1.0
            tilt_terms(
                state.tilts, work[TRUSTED], state.innovations.before, terms[FIRST_TILT:FREQUENCIES], pace
            )
        frequency_terms(
            state.frequencies, rows[n], state.rounding.quantum, state.learning, terms[FREQUENCIES]
        )
        learn(state, work)

        _departure_increments(norms, thresholds, statistics.top, guard, s)
        _summed_increments(terms, state.innovations.offsets, tilted, thresholds.value, s)
        shown = np.argmax(statistics.W)
        # The tests that sum over all channels cannot tell a further change from the first.
        _advance(statistics, thresholds, s, terms, COUNT if alarmed else TESTS, b, M, index + n)
        lead = np.argmax(statistics.W)
        over = alarmed and hold_is_over(episode, state.departures.means, s[HOLD], b, M, index + n)
        increment, statistic, threshold = s[ONSET, shown], statistics.W[lead], b
        if alarmed and statistic < b:
            leader, threshold = episode.clocks[LEADER], episode.ceiling[0] * b
            increment, statistic = s[HOLD, leader], threshold - episode.hold[leader]
        trace[n, 0], trace[n, 1], trace[n, 2] = (
            0.0 if np.isnan(increment) else increment,
            statistic,
            threshold,
        )
        if statistics.W[lead] >= b or over:
            return n + 1, int(lead) if statistics.W[lead] >= b else RETURN
    return len(rows), NOTHING


@jitable
def _departure_increments(norms: Array, thresholds: Thresholds, top: Array, guard: bool, s: Array) -> None:
    """Fill the departures' part of s, (2, TESTS), and note the block's third largest norm, or else its largest."""
    limit, release, usual, highest = (
        thresholds.value,
        thresholds.release,
        thresholds.usual,
        thresholds.highest,
    )
    for k in range(COUNT):
        norm = norms[ONSET, k]
        s[ONSET, k] = s[HOLD, k] = np.nan
        if np.isnan(norm):
            continue
        onset = _DEPARTURE_GAIN * ((norm / limit[k]) ** 2 - 1) if k < STUCK else B * np.sign(norm - 1)
        s[ONSET, k] = max(onset, -_MAX_FALL if k % len(HORIZONS) == 0 else -B)
        s[HOLD, k] = _HOLD_GAIN * (norms[HOLD, k] ** 2 - release[k] ** 2) / (release[k] ** 2 - usual[k] ** 2)
        for rank in range(len(top) if guard else 1):
            norm, top[rank, k] = min(norm, top[rank, k]), max(norm, top[rank, k])
            highest[k] = top[rank, k]


@jitable
def _summed_increments(terms: Array, offsets: Array, tilted: bool, limit: Array, s: Array) -> None:
    """Fill the part of s for the tilts and the frequencies, from each channel's term. NaN is no evidence."""
    for k in range(COUNT, TESTS):
        total = -offsets[k - FIRST_TILT] if k < FREQUENCIES else 0.0
        for i in range(terms.shape[1]):
            total += terms[k, i]
        counts = limit[k] < np.inf and (tilted or k == FREQUENCIES)
        s[ONSET, k] = s[HOLD, k] = total * B / limit[k] if counts else np.nan


@jitable
def _advance(
    statistics: Statistics,
    thresholds: Thresholds,
    s: Array,
    terms: Array,
    tests: int,
    b: float,
    M: float,
    frame: int,
) -> None:
    """One CUSUM step for each of the first `tests`, with each channel's share kept for blame."""
    W, starts, truncation, _, blame, silence = statistics
    for k in range(TESTS):
        if silence[k] > 0:
            silence[k], s[HOLD, k] = SILENCE if W[k] >= b / 2 else silence[k] - 1, -B
        if k >= tests or np.isnan(s[ONSET, k]):
            continue
        going = W[k] > 0
        starts[k], W[k] = starts[k] if going else frame, step(W[k], s[ONSET, k], M * truncation[k])
        if silence[k] > 0:
            W[k] = min(W[k], 0.9 * b)
        elif k >= COUNT:
            thresholds.highest[k] = max(thresholds.highest[k], W[k] * thresholds.value[k] / B)
        for i in range(terms.shape[1] if W[k] > 0 else 0):
            blame[k, i] = terms[k, i] + (blame[k, i] if going else 0.0)
