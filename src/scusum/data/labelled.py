"""Cuts labelled recordings into one set of trajectories for each label."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from scusum.data.notes import note
from scusum.data.trajectory import Trajectory
from scusum.errors import InputError


def by_label(trajectories: Sequence[Trajectory]) -> dict[str, list[Trajectory]]:
    """Each stretch of one label as a trajectory of its own, so that no pair spans a change."""
    regimes: dict[str, list[Trajectory]] = {}
    for one in trajectories:
        if one.labels is None:
            raise InputError(f"{one.source}: has no label column. Give labelled tables, or use pre=PATHS.")
        if unlabelled := int((one.labels == "").sum()):
            note(str(one.source), f"left out {unlabelled:,} frames that have no label")
        edges = [0, *(np.flatnonzero(one.labels[1:] != one.labels[:-1]) + 1).tolist(), len(one)]
        for start, stop in pairwise(edges):
            if label := str(one.labels[start]):
                first, last = np.searchsorted(one.breaks, [start + 1, stop])
                stretch = replace(
                    one,
                    frames=one.frames[start:stop],
                    breaks=one.breaks[first:last] - start,
                    source=f"{one.source} (label {label!r})",
                    time=None if one.time is None else one.time[start:stop],
                    labels=None,
                    groups=None,
                )
                regimes.setdefault(label, []).append(stretch)
    return regimes
