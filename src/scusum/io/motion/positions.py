"""Forward kinematics."""

import numpy as np
from scipy.spatial.transform import Rotation

from scusum.data.trajectory import Array
from scusum.io.motion.skeleton import Clip

# Far below any capture's precision, in any unit of length, and far above the error of the arithmetic.
DECIMALS = 8


def joint_positions(clip: Clip) -> Array:
    """(n, 3J) each joint's x, y and z less the root's, along the world's axes and in the file's units."""
    positions = np.zeros((len(clip.values), len(clip.joints), 3))
    orientations: list[tuple[Rotation, Array]] = []
    for index, joint in enumerate(clip.joints):
        rotation, known = clip.rotation(joint)
        if joint.parent is not None:
            above, above_known = orientations[joint.parent]
            step = above.apply(clip.translation(joint))
            step[~above_known] = np.nan
            positions[:, index] = positions[:, joint.parent] + step
            rotation, known = above * rotation, above_known & known
        orientations.append((rotation, known))
    # Adding zero turns −0.0 into 0.0.
    return positions.reshape(len(positions), -1).round(DECIMALS) + 0.0
