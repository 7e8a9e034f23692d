"""The parameters of a detector without `post`. A saved detector keeps the values that it was fitted with.

Each was set on the grid of normals and faults, the simulated kernels and the labelled streams of docs/results.
"""

from typing import Any, NamedTuple

import numpy as np


# fmt: off
class Parameters(NamedTuple):
    """Sizes are in a feature's deviations, and distances in thresholds, unless stated."""

    # What a series does
    slow: float = 3.0  # variance of sixteenths over that expected: a steady series passes it once in 10,000
    smooth: float = 0.7  # von Neumann's ratio of the sixteenths: 1 if they are independent, 0.2 for a random walk
    very_slow: float = 30.0  # the same variance, beyond which the ratio is not asked; a random walk has about 500
    gap: float = 0.2  # of the range, nearly empty, between modes
    least_switches: int = 4  # with fewer, a channel may just have stepped away
    held: float = 0.85  # of its frames that repeat the last, from which no smooth density suits a channel
    staying: float = 0.2  # of its variance in a step, for a channel that stays in a mode for about ten frames or more

    # The models of the normal
    past_clip: float = 2.5  # on earlier frames in a product, so that a shift in one channel does not swamp the rest
    slow_clip: float = 2.0  # the same for a slow channel, times its step: a large value lasts through a whole mean
    too_slow: float = 0.4  # of a channel's variance in means of 64 frames; a product with it is then just a level
    quick: float = 1.2  # deviations that five frames move a channel which has no use for a test of jumps
    cycle_error: float = 0.75  # of that without the cycle, for a channel to have it
    steady_cycle: float = 0.35  # the same for the best channel, if no clock sets the period: else its phase slips
    switch: float = 18.0  # squared errors that a change of phase must save; chance seldom gives as much
    spell_share: float = 0.05  # of the data: longer spells were seen too seldom to know their law
    memory_frames: int = 2048  # a search then takes under 15 µs
    memory_gap: float = 0.05  # of the data on each side of a training frame, which may not explain it
    neighbours: int = 4  # segments that must come within a remembered frame's bandwidth, besides its own
    least_bandwidth: float = 0.02  # for frames that repeat exactly
    linear_floor: float = 1e-3  # of a channel's variance: no relation is trusted to hold more finely
    linear_shrinkage: float = 0.1  # times inputs/frames, added to that floor for short or wide data

    # The features and their limits
    clip: float = 3.0  # a value that does not last counts as no more than this
    outlier: float = 6.0  # a lone value beyond this counts as 0; estimates of a level or a deviation clip it here
    frequent: float = 3.2  # outliers within about 32 frames, beyond which they are no longer guarded against
    bound: float = 6.0  # on a model's error in a mean, since far from its data a model is wrong by any amount
    least_tail: float = 0.35  # the least slope of a ranking beyond the range, whose end may be sharp by chance
    slow_step: float = 0.05  # deviations; with smaller steps, training saw each end of the range only a few times
    least_spread: float = 0.3  # a mean over h frames has at least h^−this of white noise's variance
    segments: int = 12  # of the data, between which sizes are compared
    agreement: float = 2.5  # standard errors within which a scale is taken to be as the shorter ones predict
    extreme: float = 100.0  # a tail counts as heavy if only one Gaussian series in this many would go as far
    widening: float = 2.0  # standard errors added to a spread
    most_widening: float = 3.0  # so that a plain fault shows even after two or three independent values

    # A plant that is not stationary will do what training has not shown
    uneven: float = 0.1  # relative difference between segments, beyond chance, that marks a feature as irregular
    regular_share: float = 0.03  # of the features, that are irregular by chance
    odd_share: float = 0.35  # of a channel's own, that its rare values or its modes can make so
    irregular_gain: float = 8.0  # the plant's irregularity is 1 when a sixth of its features are
    short: float = 200.0  # frames; in shorter data, irregular features go unnoticed more often than not
    context_irregularity: float = 0.5  # the least with a context, which may take a plant anywhere
    context_unseen: float = 0.15  # the least offset of a model then, whose error differs between operating points
    regular_unseen: float = 0.2  # of a test's own margin, for a test that was as even as white noise

    # Calibration
    b: float = 10.0  # the threshold of every CUSUM, and the log-odds that a return needs
    gain: float = 3.0  # times b, for each unit of distance² beyond 1: three frames at 1.06 raise an alarm
    unguarded_gain: float = 10.0  # the same with guard=false, one frame just beyond its limit must raise the alarm
    chance: float = 0.2  # of a Gaussian limit being passed, over the rate of alarms times a mean's frames
    threshold: float = 1.08  # the least, from short data
    overruling: float = 0.22  # by which long data can lower it
    enough: float = 3.0  # times arl, in frames, that lower it by half of that
    control: float = 0.03  # the threshold's fall in each calm arl, and its rise at a false alarm: half in the rate
    marginal: float = 1.35  # an incident that goes further may be a fault, and so must not raise the threshold
    lowest: float = 0.8  # the range of the threshold in a stream: a factor of about 100 in the rate each way
    highest: float = 1.25

    # Learning
    block: int = 16  # frames in a step of learning, which comes one block late
    leash: float = 1.2  # times the furthest that a wandering baseline was from its mean in training
    speed: float = 2.0  # times its speed over half of the training data, at which that leash lengthens
    drift: float = 0.5  # of a Kalman filter's growth of doubt, since few real channels are free random walks
    unknown_gap: float = 0.25  # of the training data: the time taken to have passed when there are no stamps

    # Incidents
    involved: float = 0.7  # a channel this far out stops learning
    blamed: float = 0.1  # of the largest share, for a channel to be one whose return is awaited
    refractory: int = 32  # frames after an onset in which its regime is learned, and no further alarm comes
    further: float = 1.2  # thresholds that a further change must reach, as the regime is only roughly known
    steady: float = 2.0  # times the normal's scatter, within which a regime is known well enough for any change
    steady_frames: int = 256  # of a regime, before that can be told
    worse: float = 2.0  # times as far out as before, for a feature to raise a further alarm
    most_rises: int = 2  # further alarms in a row on a steady channel, after which it counts as growing
    sudden: float = 0.3  # of a move, that the next longer mean lacks: 0.6 after a step, and under 0.2 in a ramp
    heavy: float = 8.0  # kurtosis, from which a feature's own outliers would pass for further changes
    ending: float = 0.8  # of b: with so much evidence of a return, the blamed channels raise no further alarm
    lesson: float = 2.0  # the most that one frame can teach a regime's scatter, so that a further change stands out
    forgetting: float = 3.0  # a regime's frames weigh as their age to the power of one less than this
    regime_frames: int = 1500  # beyond this age a regime forgets at a fixed rate, so that it keeps up with growth
    pivot: float = 0.8  # of a regime's size, against which the return is tested, so that a smaller rest holds
    hold: float = 0.45  # a regime whose mean is nearer than this is no different from normal
    release: float = 0.65  # the frames since a return began must be nearer than this
    return_frames: int = 14  # the least that a return takes
    patience: int = 56  # the most frames that a return waits for a fault that may only have paused
    stuck: float = 0.25  # of the normal's variance: the least that a regime without scatter is taken to have
    still: float = 0.1  # the deviation below which a regime has none, and the most evidence in a frame of it

    # Pauses of a fault
    hiding: float = 2.2  # times a channel's usual stay on one side of its level: a whole swing, with a margin
    intermittent: float = 4.0  # frames in a usual pause, from which a fault is known to come and go
    jump_frames: int = 4  # for which a jump still shows after the frame that had it
    lull: float = 1.5  # times the longest pause of a fault so far, that its return must last
    longest_lull: float = 72.0  # frames, the most that this asks

    # Settling
    settle_share: float = 0.2  # of arl, on a stationary plant: at most so much time goes to false alarms that last
    least_settle: int = 400  # frames, on such a plant; fewer would not show that a change is growing
    wandering_settle: int = 128  # frames, on one whose channels wander, where modest changes are common
    wandering_share: float = 0.2  # of the channels, from which that holds in full
    lone_wanderer: float = 0.9  # of one channel, that does not count, since one says little of the plant
    usual_gap: float = 4.0  # deviations from the mean of training that take so long; the time grows as their square
    growth: float = 2.5  # standard errors by which the later half must be further out, for a change to be growing
    far: float = 10.0  # deviations of the whole training data, beyond which a change never settles by itself
    stillness: float = 4.0  # times a regime's own variance: if that is less, it is the measure of `far`
    back: float = 4.0  # a regime this near the normal of training settles at once
    settled_scatter: float = 0.65  # the power of the excess variance that widens a unit; 0.5 would leave no margin
    calming_frames: int = 256  # in which a unit that settling widened shrinks again, if the stream allows
    accepted_frames: int = 128  # of a regime, from which `accept` learns it

    def record(self) -> Any:
        """The same as an array of one record, which a compiled function takes in a fraction of the time."""
        return np.array([tuple(self)], list(Parameters.__annotations__.items()))
