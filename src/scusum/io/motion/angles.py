"""Rotations as ZYX Euler angles that change smoothly from frame to frame.

The rotation Rz(z) Ry(y) Rx(x) is unchanged by adding 360° to any angle, and by going over to the other
branch, (z + 180°, 180° − y, x + 180°). The principal branch has |y| ≤ 90°.
"""

import warnings
from itertools import pairwise, product

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.spatial.transform import Rotation

from scusum.data.trajectory import Array
from scusum.io.motion.skeleton import Clip

# The precision of the CMU files in BVH. Rounding to it makes a still channel exactly constant, and the
# same from either format.
DECIMALS = 4
# A glitch is a turn of more than this many degrees in one frame, and this many times the turns around it.
GLITCH_DEGREES, GLITCH_RATIO, GLITCH_WINDOW = 30.0, 3.0, 15
# What a placing of the stretches between glitches costs, in frames spent 90° outside the principal range:
# the square of each step across a glitch in units of 90°, and this much more if it looks like a wrap.
# It is low, since a larger leap where the data leaps anyway does less harm than a lasting offset.
WRAP_COST = 10.0
PRINCIPAL_RANGE = np.array([180, 90, 180])
WINDINGS = np.array([0, -360, 360])
CHOICES = np.array(list(product(range(len(WINDINGS)), repeat=3)))  # of a winding for each angle


def joint_angles(clip: Clip) -> Array:
    """(n, 3J) each joint's z, y and x angles relative to its parent, in degrees."""
    angles = np.full((len(clip.values), len(clip.joints), 3), np.nan)
    for index, joint in enumerate(clip.joints):
        rotation, known = clip.rotation(joint)
        if known.any():
            angles[known, index] = continuous_angles(rotation[known])
    # Adding zero turns −0.0 into 0.0.
    return angles.reshape(len(angles), -1).round(DECIMALS) + 0.0


def continuous_angles(rotations: Rotation) -> Array:
    """(n, 3) angles that jump only where the rotation itself does."""
    return _join([_follow(stretch) for stretch in np.split(_principal(rotations), _glitches(rotations))])


def _glitches(rotations: Rotation) -> Array:
    """The frames that a joint leaps to. Which way round it went is unknown."""
    quaternions = rotations.as_quat()
    cosines = np.abs((quaternions[1:] * quaternions[:-1]).sum(axis=1))
    # Rounded, so that a step of just the limit falls on the same side of it in either format.
    steps = np.degrees(2 * np.arccos(np.minimum(cosines, 1))).round(1)
    large = np.flatnonzero(steps > GLITCH_DEGREES)
    if not large.size:
        return large
    around = sliding_window_view(np.pad(steps, GLITCH_WINDOW // 2, "reflect"), GLITCH_WINDOW)[large]
    return large[steps[large] > GLITCH_RATIO * np.median(around, axis=1)] + 1


def _principal(rotations: Rotation) -> Array:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Gimbal lock")
        angles = rotations.as_euler("ZYX", degrees=True)
    # At y = ±90° only z ∓ x is determined. Hold x where it last was, or else where it first will be.
    locked = np.abs(angles[:, 1]) > 90 - 10.0**-DECIMALS
    if locked.any() and not locked.all():
        last_free = np.maximum.accumulate(np.where(locked, locked.argmin(), np.arange(len(angles))))
        change = angles[last_free, 2] - angles[:, 2]
        angles[:, 0] += np.sign(angles[:, 1]) * change
        angles[:, 2] += change
    return angles


def _follow(principal: Array) -> Array:
    """(2, n, 3) the paths of shortest steps that start on each branch, with their medians within ±180°."""
    other = principal * [1, -1, 1] + 180
    switches = _distance(other[1:], principal[:-1]) < _distance(principal[1:], principal[:-1])
    switched = np.concatenate([[False], np.logical_xor.accumulate(switches)])
    path = np.unwrap(np.where(switched[:, None], other, principal), period=360, axis=0)
    paths = np.stack([path, path * [1, -1, 1] + 180])
    # Rounded first, so that an angle which stays at ±180° gets the same sign whatever its last bits are.
    middle = np.median(paths, axis=1, keepdims=True).round(DECIMALS)
    return (paths - 360 * np.ceil((middle - 180) / 360)).round(DECIMALS)


def _join(stretches: list[Array]) -> Array:
    """Give each stretch the branch and windings that keep angles principal and steps between them short.

    The choice is made for all stretches together, by the Viterbi recursion: one at a time, a glitch that
    goes full circle would leave the rest of the trial 360° off.
    """
    if len(stretches) == 1:
        (paths,) = stretches
        return paths[(np.abs(paths[:, :, 1]) > 90).sum(axis=1).argmin()]
    cost = _excess(stretches[0])
    best_before = []
    for before, stretch in pairwise(stretches):
        steps = np.abs(_placings(stretch[:, 0]) - _placings(before[:, -1])[:, None])
        total = cost[:, None] + ((steps / 90) ** 2 + WRAP_COST * (steps > 180)).sum(axis=2)
        best_before.append(total.argmin(axis=0))
        cost = total.min(axis=0) + _excess(stretch)
    states = [cost.argmin()]
    for best in reversed(best_before):
        states.append(best[states[-1]])
    placed = []
    for stretch, state in zip(stretches, reversed(states), strict=True):
        branch, choice = divmod(state, len(CHOICES))
        placed.append(stretch[branch] + WINDINGS[CHOICES[choice]])
    return np.concatenate(placed)


def _placings(frame: Array) -> Array:
    """(54, 3) one frame on both branches, under every choice of windings."""
    return (frame[:, None] + WINDINGS[CHOICES]).reshape(-1, 3)


def _excess(stretch: Array) -> Array:
    """(54,) how far each placing lies outside the principal range, summed over frames, in units of 90°."""
    by_winding = [np.maximum(np.abs(stretch + turn) - PRINCIPAL_RANGE, 0).sum(axis=1) for turn in WINDINGS]
    return np.stack(by_winding, axis=1)[:, CHOICES, np.arange(3)].sum(axis=2).ravel() / 90


def _distance(a: Array, b: Array) -> Array:
    return (((a - b + 180) % 360 - 180) ** 2).sum(axis=1)
