"""Motion capture, from ASF/AMC and BVH files, as joint angles or joint positions."""

from pathlib import Path

import numpy as np

from scusum.data.trajectory import Trajectory
from scusum.errors import InputError
from scusum.io.motion import cmu
from scusum.io.motion.amc import read_amc
from scusum.io.motion.angles import joint_angles
from scusum.io.motion.bvh import read_bvh
from scusum.io.motion.positions import joint_positions
from scusum.io.options import ReadOptions

MAX_VALUES = 500_000_000
READERS = {".amc": read_amc, ".bvh": read_bvh}
# For each value of the setting `motion`: what computes it, and how each joint's three channels end.
FEATURES = {
    "angles": (joint_angles, ("rz", "ry", "rx")),
    "positions": (joint_positions, ("x", "y", "z")),
}


def read_motion(path: Path, options: ReadOptions) -> Trajectory:
    """Three channels for each joint, from a BVH file or from an AMC file with its ASF beside it."""
    if not isinstance(options.motion, str) or options.motion not in FEATURES:
        raise InputError(f"motion={options.motion} is not known. Use motion=angles or motion=positions.")
    reader = READERS.get(path.suffix.lower())
    if reader is None:
        raise InputError(f"{path}: not a file of motion. Give the .amc or .bvh file of a trial.")
    clip = cmu.without_artefacts(reader(path), path)
    if 3 * len(clip.joints) * len(clip.values) > MAX_VALUES:
        raise InputError(
            f"{path}: {len(clip.values):,} frames of {len(clip.joints):,} joints are over the limit of "
            f"{MAX_VALUES:,} values. Split the recording into shorter files."
        )
    feature, endings = FEATURES[options.motion]
    frames = feature(clip)
    frames[np.isnan(clip.values).all(axis=1)] = np.nan
    channels = [f"{joint.name}_{ending}" for joint in clip.joints for ending in endings]
    return Trajectory(frames, channels, source=str(path), period=clip.period)
