"""What an onset, a return and an accepted change do to a monitor's state.

An alarm must not hide the next change. So each channel that it concerns gets an allowance, which covers the
departures that it has shown so far, and the departures go on watching for more than that.
"""

from typing import Any

import numpy as np

from scusum.data.trajectory import Array
from scusum.detection.novelty.departures import (
    COUNT,
    HOLD,
    HORIZONS,
    INNOVATION,
    LEVEL,
    OF_MEMORY,
    ONSET,
    RELATION,
    STUCK,
)
from scusum.detection.novelty.residuals import FRESH_FRAMES
from scusum.detection.novelty.scanning import SILENCE
from scusum.detection.novelty.state import (
    DEAF_TICKS,
    FRAMES,
    LAST_ONSET_AT,
    LEADER,
    LONG_AGO,
    NEXT_TICK,
    ONSET_AT,
    RETURN_AT,
    NoveltyState,
)

TICK = 16  # frames between updates of the allowances
_CEILING, _MAX_CEILING = 2.0, 20.0  # of b: how far the evidence has to fall for a return
# A change that is back so soon had not ended, so the next return needs this much more evidence.
_RELAPSE_FRAMES, _RELAPSE_FACTOR = 64, 5.0
_READINGS = 3  # frames between readings, beyond which a slowly logged channel needs longer to show a return
_DEAF_TICKS = 2  # after an onset, in which a change shows its full size
_DEAF = 1e9  # an allowance that nothing exceeds
_HEADROOM = 2.0  # times its own peak that a channel must reach for a further alarm
_BYSTANDER_ALLOWANCE = 1.3  # in alarm, for what spills over into the other channels
_INVOLVED = 0.8  # thresholds that a channel's departure must reach for the alarm to concern it
_UNUSUAL = 1.5  # or scales, which a channel that is as before seldom reaches in these frames
_BLAMED = 0.25  # or this share of the leading channel's evidence
_ALIKE = 4.0  # times the median channel's peak, beyond which one channel leads and the others only follow
_PEAK_SCATTER = 1.3  # how far above their median the peaks of channels that changed alike often lie
_FADING, _FORGETTING = 0.97, 0.7  # in each tick: of what an allowance covers, and of what counts as lately
_SPILLING = [v * len(HORIZONS) + h for v in (INNOVATION, RELATION) for h in range(1, len(HORIZONS))]
_MIXING = slice(OF_MEMORY.start, STUCK)  # departures in which an accepted change shows in other channels too
_WIDENING = 250  # so that a rough channel may stray by 3 thresholds by the time that any change settles
_OUTGROWN = 1.5  # the least such factor at which an alarm is given up
_GRADUAL_FRAMES = 512
_BACK = 0.4  # of the way to the former baseline that may be left
_MANY_ROUGH = 8  # channels; with fewer, lasting false alarms are rarer, and an alarm is given up more slowly
_ROUGH_RATE = 1 / 32  # as if it wandered as fast as any channel may


def begin(state: NoveltyState, test: int, b: float, index: int, tracking: bool) -> None:
    """A test has called a change at frame `index`. Without `tracking` the tests only start again."""
    episode, statistics, departures = state.episode, state.statistics, state.departures
    clocks, shares = episode.clocks, np.maximum(statistics.blame[test], 0)
    now = clocks[FRAMES]
    if not state.regime[0] and (tracking or now - clocks[LAST_ONSET_AT] > _RELAPSE_FRAMES):
        clocks[ONSET_AT], episode.shares[:], episode.involved[:] = now, 0, False
    clocks[LAST_ONSET_AT] = now
    episode.cause[:] = statistics.blame[test]
    np.maximum(episode.shares, shares / max(shares.max(), 1e-300), out=episode.shares)
    episode.involved[:] |= shares > _BLAMED * shares.max()
    statistics.W[:] = 0
    state.thresholds.note_change()
    departures.drift_frames[0] = min(departures.drift_frames[0], 1)
    departures.drift[:] = departures.smooth
    if not tracking:
        _forget(state)
        return
    if not state.regime[0]:
        relapse = now - clocks[RETURN_AT] <= _RELAPSE_FRAMES
        least = _CEILING * max(episode.interval[shares.argmax()] / _READINGS, 1)
        episode.ceiling[0] = min(_RELAPSE_FACTOR * episode.ceiling[0] if relapse else least, _MAX_CEILING)
        episode.hold[:] = episode.drift[:] = episode.gained[:] = episode.crossed[:] = 0
        episode.accepted[:] = np.where(departures.allowance[ONSET] < _DEAF, departures.allowance[ONSET], 1)
        departures.allowance[HOLD] = episode.accepted
        state.regime[0], state.memory.novelty[:], clocks[LEADER], episode.left_at[0] = 1, -1, test, index + 1
    episode.hold[test], episode.crossed[test] = episode.ceiling[0] * b / (1 if test < COUNT else 2), True
    state.learning[:], departures.allowance[ONSET] = False, _DEAF
    clocks[DEAF_TICKS], clocks[NEXT_TICK] = _DEAF_TICKS, now + TICK


def tick(state: NoveltyState, adapt: bool) -> None:
    """Let the allowances follow the departures, a tick behind, so that a sudden rise stays ahead of them."""
    episode, departures, alarmed = state.episode, state.departures, bool(state.regime[0])
    clocks, (last, earlier, lately), limit = (
        episode.clocks,
        episode.envelope,
        state.thresholds.value[:COUNT, None, None],
    )
    clocks[NEXT_TICK] = clocks[FRAMES] + TICK
    np.maximum(
        earlier if alarmed else _FADING * earlier,
        departures.peak if clocks[DEAF_TICKS] else last,
        out=earlier,
    )
    np.maximum(_FORGETTING * lately, departures.peak, out=lately)
    last[:], departures.peak[:] = departures.peak, 0
    if clocks[DEAF_TICKS]:
        clocks[DEAF_TICKS] -= 1
        if clocks[DEAF_TICKS]:
            return
        if alarmed:
            episode.involved[:] |= (earlier > np.minimum(_INVOLVED * limit, _UNUSUAL) * episode.accepted).any(
                axis=(0, 1)
            )
            state.learning[:] = adapt & ~episode.involved
    if not alarmed:
        episode.excused[:] &= (earlier > _INVOLVED * limit).any(axis=(0, 1))
    allowed = episode.excused | (episode.involved & alarmed)
    needed = earlier * _HEADROOM / limit
    needed[STUCK] = np.where(earlier[STUCK] > 0.5, _DEAF / 2, 1)
    spilled = np.zeros_like(needed)
    spilled[_MIXING] = needed[_MIXING] * (episode.excused.any() and not alarmed)
    together = np.sqrt(max(allowed.sum() / 2, 1))  # the channels that have allowances add up in the norm
    needed = np.where(allowed, needed * together, spilled)
    if alarmed and _changed_alike(episode.involved, earlier[LEVEL * len(HORIZONS)].max(axis=0)):
        # A few frames say little of one channel's peak, so all channels get at least the typical one.
        typical = _PEAK_SCATTER * np.median(needed[:STUCK].max(axis=1)[:, episode.involved], axis=1)
        needed[:STUCK] = np.maximum(needed[:STUCK], typical[:, None, None])
    departures.allowance[ONSET] = np.maximum(
        needed, _BYSTANDER_ALLOWANCE * episode.accepted if alarmed else 1
    )
    # The residual from the memory is zero up to its edge, so a ratio of two of them means nothing.
    departures.allowance[ONSET, OF_MEMORY, :, allowed] = _DEAF / 2
    if alarmed:
        # A fault in one channel enters the one-step residuals of the others, where means would add it up.
        departures.allowance[ONSET, _SPILLING] = _DEAF / 2
        # It also decides which remembered frame is the nearest, however badly that suits the others.
        departures.allowance[ONSET, OF_MEMORY] = _DEAF / 2


def _changed_alike(involved: Array, peaks: Array) -> bool:
    """Whether most channels, and at least three, have left their level by about as much."""
    most = involved.sum() > max(involved.size / 2, 2)
    return bool(most and peaks.max() < _ALIKE * np.median(peaks[involved]))


def needs_ticks(state: NoveltyState) -> bool:
    return bool(state.regime[0] or state.episode.excused.any())


def is_outgrown(state: NoveltyState, b: float, settle: int) -> bool:
    """Whether the change goes on, but is no more than its channels could have wandered since it began.

    Their baselines are held, so they stray from them as a random walk would.
    """
    episode, limit = state.episode, state.thresholds.value[:STUCK]
    leader, age = episode.clocks[LEADER], episode.clocks[FRAMES] - episode.clocks[LAST_ONSET_AT]
    rough = state.departures.rough
    rate = np.maximum(state.level.rate, _ROUGH_RATE * rough) * min(rough.sum() / _MANY_ROUGH, 1)
    wandered = np.sqrt(1 + _WIDENING * rate * age / settle)
    sizes = (episode.envelope[-1] / episode.accepted).max(axis=1)[:STUCK] / wandered * episode.involved
    lasting = leader < STUCK and episode.hold[leader] >= 0.9 * episode.ceiling[0] * b
    return bool(
        lasting
        and wandered[episode.shares.argmax()] > _OUTGROWN
        and (np.linalg.norm(sizes, axis=1) < limit).all()
    )


def is_back(state: NoveltyState) -> bool:
    """Whether this alarm is the stream going back to what was normal before the changes that were accepted."""
    episode, level = state.episode, state.level
    way_back = ((episode.former - level.baseline) / level.unit * episode.shares)[episode.involved]
    gone = (state.departures.smooth[LEVEL] * episode.shares)[episode.involved]
    way_back = np.nan_to_num(way_back)
    return bool(np.square(gone - way_back).sum() < _BACK**2 * np.square(way_back).sum())


def end(state: NoveltyState, adapt: bool) -> None:
    """The stream is back to normal."""
    episode = state.episode
    state.level.release(episode.involved)
    state.innovations.frames[episode.involved & (state.level.rate > 0)] = FRESH_FRAMES
    state.departures.allowance[ONSET] = episode.accepted
    np.minimum(
        episode.envelope,
        episode.accepted * state.thresholds.value[:COUNT, None, None] / _HEADROOM * episode.excused,
        out=episode.envelope,
    )
    episode.clocks[RETURN_AT], episode.clocks[DEAF_TICKS] = episode.clocks[FRAMES], 0
    _resume(state, adapt)


def accept(state: NoveltyState, adapt: bool) -> None:
    """Take what the stream does now as normal: move the baselines, and excuse what that does not explain."""
    episode, level, innovations, departures = state.episode, state.level, state.innovations, state.departures
    recent = state.regime[0] or episode.clocks[FRAMES] - episode.clocks[LAST_ONSET_AT] <= _RELAPSE_FRAMES
    frames = max(departures.drift_frames[0], 1)
    moved: Any = (np.abs(departures.means) > _INVOLVED * state.thresholds.value[:COUNT, None]).any(axis=0)
    moved |= episode.involved & bool(recent)
    counted = moved & np.isfinite(innovations.spread)
    # A rough channel's excursions come and go, so unless it wanders its baseline only drifts after them.
    gradual = moved & departures.rough & (level.rate == 0) & ~level.modes.channels()
    shifted = moved & ~gradual & ~level.modes.channels()
    # A fault may settle in several steps, and its end leads back to where the first began.
    episode.former[:] = (
        np.nan
        if is_back(state)
        else np.where(np.isnan(episode.former) & shifted, level.baseline, episode.former)
    )
    level.frames[gradual] = np.minimum(level.frames[gradual], _GRADUAL_FRAMES)
    level.baseline[shifted] += (departures.drift[LEVEL] * level.unit)[shifted]
    level.home[shifted] = level.baseline[
        shifted
    ]  # so that the memory and the relations hold at the new level
    stood_still = moved & level.constant & np.isfinite(state.rounding.last)
    level.baseline[stood_still] = state.rounding.last[stood_still]
    innovations.centre[counted] += departures.drift[INNOVATION, counted] * innovations.spread[counted]
    level.frames[shifted], innovations.frames[moved], innovations.trusted[moved] = frames, frames, False
    if (moved & ~shifted).any():
        state.memory.keep_waiting(int(frames))
    state.frequencies.accept(moved)
    state.relations.accept()
    state.statistics.silence[COUNT:] = SILENCE
    departures.peak[:] = departures.drift[:] = 0
    if state.regime[0]:
        departures.allowance[ONSET] = episode.accepted
    excuse(state, moved)
    if moved.any():
        departures.allowance[ONSET, _MIXING] = _DEAF
    episode.clocks[ONSET_AT] = episode.clocks[LAST_ONSET_AT] = episode.clocks[RETURN_AT] = LONG_AGO
    _resume(state, adapt)


def excuse(state: NoveltyState, channels: Array) -> None:
    """Give these channels an allowance for whatever they do in the next ticks."""
    episode, departures = state.episode, state.departures
    episode.excused[:] |= channels
    episode.envelope[..., channels], departures.allowance[ONSET, :, :, channels] = 0, _DEAF
    episode.clocks[[DEAF_TICKS, NEXT_TICK]] = _DEAF_TICKS, episode.clocks[FRAMES] + TICK


def _resume(state: NoveltyState, adapt: bool) -> None:
    state.regime[0], state.learning[:], state.episode.involved[:] = 0, adapt, False
    state.statistics.W[:] = 0
    _forget(state)


def _forget(state: NoveltyState) -> None:
    """Drop what the running means hold of a change."""
    state.departures.forget()
    state.tilts.forget()
    state.frequencies.forget()
