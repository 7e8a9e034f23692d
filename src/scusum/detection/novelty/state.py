"""All that a monitor without `post` knows and learns."""

from typing import NamedTuple

import numpy as np

from scusum.data.trajectory import Array
from scusum.detection.novelty.departures import COUNT, Departures
from scusum.detection.novelty.frequencies import Frequencies
from scusum.detection.novelty.level import Level
from scusum.detection.novelty.memory import Memory
from scusum.detection.novelty.relations import Relations
from scusum.detection.novelty.rounding import Rounding
from scusum.detection.novelty.thresholds import TESTS, Thresholds
from scusum.detection.novelty.tilts import Tilts

# Places in `Episode.clocks`. All but the first two count frames seen, as FRAMES does.
LEADER, DEAF_TICKS, FRAMES, NEXT_TICK, ONSET_AT, LAST_ONSET_AT, RETURN_AT = range(7)
LONG_AGO = -(2**40)


class Innovations(NamedTuple):
    """How the network's innovations are standardised. Arrays of shape (d,)."""

    centre: Array
    spread: Array  # infinite for a channel whose innovation does not count
    frames: Array  # in the centre
    rate: Array  # at which the centre follows them
    trusted: Array  # whether they were white in training, as the tilts need
    offsets: Array  # (alternatives,): taken off each tilt's increment
    origin: Array  # the mean frame
    before: Array  # the last frame, in units from there


class Statistics(NamedTuple):
    """The CUSUMs that call a change. Arrays of shape (TESTS,) unless stated."""

    W: Array
    starts: Array  # the frame at which each last left zero
    truncation: Array  # each test's M, as a multiple of the detector's
    top: Array  # (3, COUNT): the largest departures in the present block, of which the last counts
    blame: Array  # (TESTS, d): each channel's evidence since `starts`
    silence: Array  # frames for which a test that an accepted change excites stays quiet


class Episode(NamedTuple):
    """The present alarm, if there is one, and what is left of changes that were accepted."""

    hold: Array  # (TESTS,): statistics that stay high while the change lasts
    crossed: Array  # whether each has reached b
    drift: Array  # their increments' running means
    gained: Array  # and sums since the leading test was last at its ceiling
    ceiling: Array  # (1,), in units of b
    left_at: Array  # (1,): the frame after that
    clocks: Array
    cause: Array  # (d,): the channels' shares in the last onset
    shares: Array  # (d,): and in all the onsets of this alarm
    involved: Array  # (d,): channels that it concerns, which do not learn while it lasts
    excused: Array  # (d,): channels that keep an allowance for an accepted change
    envelope: Array  # (3, COUNT, 2, d): peaks of the departures in the last tick, before it, and of late
    interval: Array  # (d,): frames between a channel's readings
    former: Array  # (d,): the baselines before the last accepted change
    accepted: Array  # (COUNT, 2, d): the allowance for what was accepted before this alarm


class NoveltyState(NamedTuple):
    regime: Array  # (1,): 1 in alarm
    watched: Array  # (d,): false for the context
    learning: Array  # (d,)
    level: Level
    memory: Memory
    relations: Relations
    rounding: Rounding
    innovations: Innovations
    departures: Departures
    tilts: Tilts
    frequencies: Frequencies
    thresholds: Thresholds
    statistics: Statistics
    episode: Episode


def new_statistics(truncation: Array, d: int) -> Statistics:
    return Statistics(
        np.zeros(TESTS),
        np.zeros(TESTS, np.int64),
        truncation,
        np.zeros((3, COUNT)),
        np.zeros((TESTS, d)),
        np.zeros(TESTS),
    )


def new_episode(d: int) -> Episode:
    return Episode(
        hold=np.zeros(TESTS),
        crossed=np.zeros(TESTS, bool),
        drift=np.zeros(TESTS),
        gained=np.zeros(TESTS),
        ceiling=np.zeros(1),
        left_at=np.zeros(1, np.int64),
        clocks=np.array([0, 0, 0, 0, LONG_AGO, LONG_AGO, LONG_AGO]),
        cause=np.zeros(d),
        shares=np.zeros(d),
        involved=np.zeros(d, bool),
        excused=np.zeros(d, bool),
        envelope=np.zeros((3, COUNT, 2, d)),
        interval=np.ones(d),
        former=np.full(d, np.nan),
        accepted=np.ones((COUNT, 2, d)),
    )
