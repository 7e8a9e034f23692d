"""Shares recordings among folds, of which one validates and the others train."""

from collections.abc import Sequence

import numpy as np

from scusum.data.pairs import Pairs, complete_runs, deal
from scusum.data.trajectory import Array, Trajectory
from scusum.errors import InputError
from scusum.training.recipe import Recipe

MIN_PAIRS = 20
MIN_FOLD_PAIRS = 4


def split(trajectories: Sequence[Trajectory], recipe: Recipe, order: int) -> list[list[Array]]:
    """The runs of complete frames in each fold."""
    recordings = [runs for runs in map(complete_runs, trajectories) if len(Pairs(runs, order))]
    total = sum(len(Pairs(runs, order)) for runs in recordings)
    folds = deal(recordings, recipe.data["folds"], recipe.seed) if recordings else []
    if total >= MIN_PAIRS and _is_starved(folds, order):
        # A fold got only a tiny recording, or frames without a pair. Blocks of all the runs in a row are even.
        runs = Pairs((run for runs in recordings for run in runs), order).runs
        folds = deal([runs], recipe.data["folds"], recipe.seed)
    if total < MIN_PAIRS or _is_starved(folds, order):
        raise InputError(_shortage(trajectories, total, recipe, order))
    return folds


def given_folds(
    training: Sequence[Trajectory], validation: Sequence[Trajectory], order: int
) -> list[list[Array]]:
    """The runs of the recordings that the user chose to validate on, and then those of the others."""
    folds = [[run for one in ones for run in complete_runs(one)] for ones in (validation, training)]
    for fold, ones, least in zip(folds, (validation, training), (MIN_FOLD_PAIRS, MIN_PAIRS), strict=True):
        if (pairs := len(Pairs(fold, order))) < least:
            source = ones[0].source or ("val" if ones is validation else "The data")
            raise InputError(
                f"{source}: has {pairs} complete pairs at order={order}, and {least} are needed."
            )
    return folds


def _is_starved(folds: list[list[Array]], order: int) -> bool:
    return min(len(Pairs(fold, order)) for fold in folds) < MIN_FOLD_PAIRS


def _shortage(trajectories: Sequence[Trajectory], pairs: int, recipe: Recipe, order: int) -> str:
    first = trajectories[0]
    source = (first.source or "The data") + (f" and {len(trajectories) - 1} more" if trajectories[1:] else "")
    frames = sum(map(len, trajectories))
    missing = np.sum([(~np.isfinite(one.frames)).sum(axis=0) for one in trajectories], axis=0)
    message = (
        f"{source}: too few frames. {frames:,} frames give {pairs:,} complete pairs at order={order}, and "
        f"training needs at least {MIN_PAIRS}, with {MIN_FOLD_PAIRS} in each of the {recipe.data['folds']} folds."
    )
    if missing.max() > frames / 10:
        name = first.channels[int(missing.argmax())]
        return f"{message} Channel {name!r} is missing in {int(missing.max()):,} frames; leave it out with ignore=[…]."
    return f"{message} Give a longer recording."
