"""A tree of joints and the values that move it: what both file formats are read into."""

from array import array
from dataclasses import dataclass, field

import numpy as np
from scipy.spatial.transform import Rotation

from scusum.data.trajectory import Array
from scusum.io.motion.lines import LARGEST, Line

MAX_JOINTS = 2_000
MAX_DEPTH = 200


@dataclass
class Joint:
    """A point of the skeleton, about which everything below it turns.

    Attributes:
        parent: index of the parent, which comes earlier in the list; None for the root.
        offset: (3,) where the joint lies in its parent's frame.
        turns: the column of each rotation by axis ("X", "Y" or "Z"), the leftmost factor first.
        shifts: the column of each translation by axis. It replaces that coordinate of `offset`.
        basis: the rotation C whose axes `turns` refers to, or None for the parent's axes.
    """

    name: str
    parent: int | None
    offset: Array = field(default_factory=lambda: np.zeros(3))
    turns: dict[str, int] = field(default_factory=dict)
    shifts: dict[str, int] = field(default_factory=dict)
    basis: Rotation | None = None


@dataclass(frozen=True)
class Clip:
    """Joints, an (n, columns) table of degrees and lengths, and the seconds between its rows."""

    joints: list[Joint]
    values: Array
    period: float | None

    def rotation(self, joint: Joint) -> tuple[Rotation, Array]:
        """The joint's n rotations C M C⁻¹ relative to its parent, and which of them are known."""
        degrees = self.values[:, list(joint.turns.values())]
        known = np.isnan(degrees).sum(axis=1) == 0
        if not joint.turns:
            return Rotation.identity(len(known)), known
        rotation = Rotation.from_euler("".join(joint.turns), np.nan_to_num(degrees), degrees=True)
        if joint.basis is not None:
            # Conjugating by C turns the axis and keeps the angle.
            quaternions = rotation.as_quat()
            quaternions[:, :3] = quaternions[:, :3] @ joint.basis.as_matrix().T
            rotation = Rotation.from_quat(quaternions)
        return rotation, known

    def translation(self, joint: Joint) -> Array:
        """(n, 3) where the joint lies in its parent's frame."""
        translation = np.tile(joint.offset, (len(self.values), 1))
        for axis, column in joint.shifts.items():
            translation[:, "XYZ".index(axis)] = self.values[:, column]
        return translation


def value_table(values: "array[float]", width: int) -> Array:
    """Values in reading order as rows of `width`, with NaN for every one that is not finite."""
    table = np.frombuffer(values).reshape(-1, width)
    table[np.abs(table) > LARGEST] = np.nan
    return table


def check_limits(line: Line, joints: int, depth: int = 0) -> None:
    """Raise `InputError` at this line for a skeleton with too many joints or levels."""
    remedy = "Export one skeleton alone, without helper joints."
    if joints > MAX_JOINTS:
        raise line.error(f"the skeleton is over the limit of {MAX_JOINTS:,} joints", remedy)
    if depth > MAX_DEPTH:
        raise line.error(f"the skeleton is over the limit of {MAX_DEPTH} levels", remedy)
