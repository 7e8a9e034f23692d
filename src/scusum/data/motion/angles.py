"""Rotations as ZYX Euler angles that change smoothly from frame to frame.

The rotation Rz(z) Ry(y) Rx(x) is unchanged by adding 360° to any angle, and by going over to the other
branch, (z + 180°, 180° − y, x + 180°). The principal branch has |y| ≤ 90°.
"""

import warnings

import numpy as np
from scipy.spatial.transform import Rotation

from scusum.data.motion.skeleton import Clip
from scusum.data.trajectory import Array

# The precision of the CMU files in BVH. Rounding to it makes a still channel exactly constant, and the
# same from either format.
DECIMALS = 4
# A joint that turns by more degrees than this in one frame has glitched. Which way it went round is
# unknown, so what follows is not made to continue from it.
GLITCH = 90.0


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
    """(n, 3) angles that follow the rotations without a jump, anew after each glitch."""
    quaternions = rotations.as_quat()
    half_step_cosines = np.abs((quaternions[1:] * quaternions[:-1]).sum(axis=1))
    glitches = np.flatnonzero(half_step_cosines < np.cos(np.radians(GLITCH + 1e-3) / 2)) + 1
    return np.concatenate([_follow(stretch) for stretch in np.split(_principal(rotations), glitches)])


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
    """Take the shortest step at each frame, then move the whole path as near the principal one as it goes."""
    other = principal * [1, -1, 1] + 180
    switches = _distance(other[1:], principal[:-1]) < _distance(principal[1:], principal[:-1])
    on_other = np.concatenate([[False], np.logical_xor.accumulate(switches)])
    if on_other.mean() > 0.5:
        on_other = ~on_other
    path = np.unwrap(np.where(on_other[:, None], other, principal), period=360, axis=0)
    # Rounded first, so that an angle which stays at ±180° gets the same sign whatever its last bits are.
    middle = np.median(path, axis=0).round(DECIMALS)
    return path - 360 * np.ceil((middle - 180) / 360)


def _distance(a: Array, b: Array) -> Array:
    return (((a - b + 180) % 360 - 180) ** 2).sum(axis=1)
