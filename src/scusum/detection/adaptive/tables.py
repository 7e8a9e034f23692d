"""What a detector without `post` knows from training, and what each of its monitors keeps.

F is the number of features, H that of the time scales, and S that of the statistics: a test at one scale. An axis of
2 is for below and above zero.
"""

from typing import NamedTuple

import numpy as np

from scusum.data.trajectory import Array
from scusum.detection.tests.base import SCALES

FRAMES_IN_MEAN = np.array(SCALES, np.float64)
DEPTH = 3  # regimes that an incident keeps
SUM, COUNT, SQUARES = range(3)  # places in an array of sums


class Settings(NamedTuple):
    """What the user chose, and what follows from that and the data."""

    b: float
    M: float  # infinite for the untruncated rule
    gain: float  # an increment is gain·(distance² − 1)
    arl: float
    adapt: bool
    order: int  # frames for which the network goes on seeing a fault that has ended
    patience: int  # the least frames that a return takes
    settle: int  # frames; 0 for never
    automatic: bool  # whether only a steady and modest change settles
    wandering: float  # from 0 to 1: how far the time to settle is that of a plant whose channels wander
    period: float  # seconds between frames; NaN without time stamps
    span: float  # seconds that training covered, or 0
    unknown_gap: float  # frames that are taken to have passed at a start or a gap without time stamps
    lowest: float  # that the threshold may become
    highest: float


class Features(NamedTuple):
    """Arrays of shape (F,) unless stated. A feature's own unit is that after its ranking."""

    channel: Array  # that it belongs to
    direct: Array  # whether it reads that channel alone, and not the error of a model
    spoiled: Array  # frames in a row that one outlier can spoil
    bound: Array  # on a value that has passed the guard, in units
    ranking: Array  # its row of `knots`, or −1
    knots: Array  # (ranked features, 2, k): values and their normal scores
    rate: Array  # at which its baseline follows it, for each block; 0 if it was steady
    drift: Array  # the variance that its level gains in a frame
    noise: Array  # the variance of its mean over a block
    speed: Array  # at which the leash lengthens, for each frame
    trend: Array  # the speed that it always had, in one direction
    total: Array  # its deviation over all the training data, in units
    spread: Array  # (H, 2, F): the variance of its running means, in units
    dwell: Array  # (H, F): frames between independent values of those
    lasting: Array  # whether a regime's mean and scatter describe it, so that it can show the same channel get worse
    momentary: Array  # whether it tells of an event, such as a jump, and has no running mean
    hiding: Array  # (d,): the frames for which a channel's normal swings can hide a fault


class Statistics(NamedTuple):
    """Arrays of shape (S,)."""

    first: Array  # its features are those from `first` up to `last`
    last: Array
    scale: Array  # a place in SCALES
    truncation: Array  # its M, as a multiple of the detector's
    single: Array  # the |z| that one feature must reach
    usual: Array  # the norm of all their z on most frames
    together: Array  # and that which it must reach
    alike: Array  # the |sum| of their z that must be reached


class Baselines(NamedTuple):
    """Arrays of shape (F,) in each feature's own unit, unless stated."""

    centre: Array
    doubt: Array  # the variance of the centre's error
    home: Array  # the centre in training, or when a change last settled
    leash: Array  # how far from home the centre may go
    unit: Array  # the deviation from the centre
    least_unit: Array  # the same in training, with any allowance for rounding
    variance: Array  # (H, 2, F): `Features.spread`, with the doubt that is still in each mean
    sums: Array  # (2, 3, F): of the values in units, in this block and the one before


class Incident(NamedTuple):
    """What the stream has done since the onsets of the present incident, in units. Each onset starts a regime."""

    mean: Array  # (DEPTH, F), the first regime first
    scatter: Array  # (DEPTH, H, F): the variance of the running means about that
    recent: Array  # (H, F): running means that start at the last onset
    extent: Array  # (3, F): the largest value of a blamed channel's feature: until two blocks ago, and in each since
    weights: Array  # (F,): the direction in which the return is tested
    since: Array  # (F,): the mean since that test left zero
    window: Array  # (2, 3, F): sums since the last check for settling, and between the two before
    causes: Array  # (DEPTH, d): the channels whose return ends each regime
    blamed: Array  # (d,): the channels behind all its onsets
    involved: Array  # (d,): all that it concerns. They learn nothing while it lasts.


SCALARS = np.dtype(
    [
        ("frames", np.int64),  # seen
        ("seconds", np.float64),  # of the last frame with a time stamp
        ("threshold", np.float64),  # the distance at which increments turn positive
        ("depth", np.int64),  # regimes in the present incident; 0 without one
        ("began", np.int64),  # the count of frames at its first onset
        ("onset", np.int64),  # and at its last
        ("ended", np.int64),  # and at the end of the incident before
        ("peak", np.float64),  # its highest distance
        ("expected", np.float64),  # the distance up to which the timetable expects it, or 0
        ("allowed", np.float64),  # and the frames
        ("age", np.int64),  # frames of the present regime
        ("weight", np.float64),  # the same, with what its first values were worth
        ("leader", np.int64),  # the scale at which the return is tested
        ("size", np.float64),  # the regime's mean along `weights`; 0 if it is no different from normal
        ("scatter", np.float64),  # and its variance
        ("dwell", np.float64),  # frames between independent values
        ("needed", np.float64),  # frames in which the leader will have shown the end, with a margin
        ("direct", np.bool_),  # whether it reads the channels themselves
        ("calm", np.int64),  # frames since the test of the return left zero
        ("evidence", np.float64),  # the most that it has had in them
        ("hits", np.int64),  # those of them that spoke strongly for the fault
        ("hidden", np.bool_),  # whether the last one said nothing, as when a machine is off
        ("shown", np.int64),  # frames in which the fault has shown
        ("paused", np.float64),  # the sum of the squared lengths of the calm stretches between them
        ("patience", np.float64),  # the least frames that a return takes
        ("hiding", np.float64),  # the longest `Features.hiding` of the channels blamed
        ("jumped", np.bool_),  # whether the regime began with a jump
        ("jumped_back", np.bool_),  # and the calm stretch
        ("channel", np.int64),  # most to blame for the first onset
        ("rises", np.int64),  # further onsets in a row that went further out
    ]
)


class Watch(NamedTuple):
    """The part of a monitor's state that the compiled loop works on."""

    scalars: Array  # (1,) of SCALARS
    runs: Array  # (2, F): of the guard
    means: Array  # (H, F): running, in units
    W: Array  # (S + 1,): the CUSUMs; the last is that of the return
    starts: Array  # (S + 1,)
    baselines: Baselines
    incident: Incident

    @classmethod
    def new(cls, baselines: Baselines, statistics: int, channels: int, threshold: float) -> "Watch":
        (H, _, F), scalars = baselines.variance.shape, np.zeros(1, SCALARS)
        scalars["threshold"], scalars["seconds"], scalars["ended"] = threshold, np.nan, -(2**40)
        shapes = (DEPTH, F), (DEPTH, H, F), (H, F), (3, F), (F,), (F,), (2, 3, F)
        incident = Incident._make(
            [
                *map(np.zeros, shapes),
                *(np.zeros(shape, bool) for shape in ((DEPTH, channels), channels, channels)),
            ]
        )
        W, starts = np.zeros(statistics + 1), np.zeros(statistics + 1, np.int64)
        return cls(scalars, np.zeros((2, F)), np.zeros((H, F)), W, starts, baselines, incident)
