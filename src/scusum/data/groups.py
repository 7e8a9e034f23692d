"""Interleaved streams, told apart by a group column."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from scusum.data.trajectory import Array, Trajectory


def group_rows(groups: Array) -> Iterator[tuple[str, Array]]:
    """Each group's name and rows, in the order in which the groups first appear."""
    names, first, codes = np.unique(groups, return_index=True, return_inverse=True)
    rows = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    for index in np.argsort(first):
        yield str(names[index]), rows[index]


def split_groups(trajectory: Trajectory) -> list[Trajectory]:
    """One trajectory for each group, whose name is in its `groups`. Without groups, the trajectory itself."""
    if trajectory.groups is None:
        return [trajectory]
    broken = trajectory.break_flags()
    return [
        replace(
            trajectory,
            frames=trajectory.frames[rows],
            time=None if trajectory.time is None else trajectory.time[rows],
            breaks=np.flatnonzero(broken[rows]),
            labels=None if trajectory.labels is None else trajectory.labels[rows],
            groups=trajectory.groups[rows],
        )
        for _, rows in group_rows(trajectory.groups)
    ]
