"""What is particular to the CMU database, and to Bruce Hahne's (cgspeed) conversion of it to BVH."""

import logging
from dataclasses import replace
from pathlib import Path

import numpy as np

from scusum.data.trajectory import Array
from scusum.io.motion.skeleton import Clip, Joint

log = logging.getLogger("scusum")

# Each ASF bone, in the conversion's order, with its parent and the BVH joint at its start.
BONES = {
    "root": (None, "Hips"),
    "lhipjoint": ("root", "LHipJoint"),
    "lfemur": ("lhipjoint", "LeftUpLeg"),
    "ltibia": ("lfemur", "LeftLeg"),
    "lfoot": ("ltibia", "LeftFoot"),
    "ltoes": ("lfoot", "LeftToeBase"),
    "rhipjoint": ("root", "RHipJoint"),
    "rfemur": ("rhipjoint", "RightUpLeg"),
    "rtibia": ("rfemur", "RightLeg"),
    "rfoot": ("rtibia", "RightFoot"),
    "rtoes": ("rfoot", "RightToeBase"),
    "lowerback": ("root", "LowerBack"),
    "upperback": ("lowerback", "Spine"),
    "thorax": ("upperback", "Spine1"),
    "lowerneck": ("thorax", "Neck"),
    "upperneck": ("lowerneck", "Neck1"),
    "head": ("upperneck", "Head"),
    "lclavicle": ("thorax", "LeftShoulder"),
    "lhumerus": ("lclavicle", "LeftArm"),
    "lradius": ("lhumerus", "LeftForeArm"),
    "lwrist": ("lradius", "LeftHand"),
    "lhand": ("lwrist", "LeftFingerBase"),
    "lfingers": ("lhand", "LeftHandIndex1"),
    "lthumb": ("lwrist", "LThumb"),
    "rclavicle": ("thorax", "RightShoulder"),
    "rhumerus": ("rclavicle", "RightArm"),
    "rradius": ("rhumerus", "RightForeArm"),
    "rwrist": ("rradius", "RightHand"),
    "rhand": ("rwrist", "RightFingerBase"),
    "rfingers": ("rhand", "RightHandIndex1"),
    "rthumb": ("rwrist", "RThumb"),
}
JOINT_NAMES = [name for _, name in BONES.values()]
# The conversion gives no length to a bone with several children. A BVH file cannot give it back, so
# positions agree between the formats only if the ASF's is dropped too.
COLLAPSED = ("thorax", "lwrist", "rwrist")


def as_converted(joints: list[Joint]) -> list[Joint]:
    """The CMU skeleton with the names, order and offsets of its BVH files; any other as it is."""
    parents = {joint.name: None if joint.parent is None else joints[joint.parent].name for joint in joints}
    if parents != {bone: parent for bone, (parent, _) in BONES.items()}:
        return joints
    by_name = {joint.name: joint for joint in joints}
    return [
        replace(
            by_name[bone],
            name=name,
            parent=None if parent is None else list(BONES).index(parent),
            offset=np.zeros(3) if parent in COLLAPSED else by_name[bone].offset,
        )
        for bone, (parent, name) in BONES.items()
    ]


def without_artefacts(clip: Clip, path: Path) -> Clip:
    """A CMU trial without the added T-pose, and with NaN in the frames that were not captured."""
    if [joint.name for joint in clip.joints] != JOINT_NAMES:
        return clip
    if path.suffix.lower() == ".bvh" and _starts_with_added_pose(clip):
        log.debug("%s: dropped the T-pose that the conversion to BVH added as frame 0.", path)
        clip = replace(clip, values=clip.values[1:])
    blank = _not_captured(clip)
    if blank.any():
        log.info("%s: frames of all zeros count as missing (%d of %d).", path, blank.sum(), len(blank))
        clip = replace(clip, values=np.where(blank[:, None], np.nan, clip.values))
    return clip


def _starts_with_added_pose(clip: Clip) -> bool:
    """Whether frame 0 is set by hand, in whole degrees with the legs drawn together, and frame 1 is not."""
    left, right = (clip.joints[JOINT_NAMES.index(name)].turns for name in ("LeftUpLeg", "RightUpLeg"))
    if len(clip.values) < 2 or "Z" not in left or "Z" not in right:
        return False

    def is_posed(frame: Array) -> bool:
        angles = frame[[column for joint in clip.joints for column in joint.turns.values()]]
        return bool((angles == angles.round()).all() and frame[right["Z"]] == -frame[left["Z"]] > 0)

    return is_posed(clip.values[0]) and not is_posed(clip.values[1])


def _not_captured(clip: Clip) -> Array:
    """(n,) the frames of all zeros, provided that they cannot be a rest pose.

    Zeros put the hips at the origin, which is on the floor. A real rest pose leads into the motion
    around it, so the zeros are kept if any other frame has the hips within half a thigh of there.
    """
    zero = np.abs(clip.values).max(axis=1) < 1e-9
    distance = np.abs(clip.translation(clip.joints[0])[~zero]).max(axis=1)
    thigh = np.abs(clip.joints[JOINT_NAMES.index("LeftLeg")].offset).max()
    return zero & (distance.size > 0 and not (distance <= thigh / 2).any())
