"""From the recordings of several regimes to a model of each."""

from collections.abc import Mapping, Sequence

from scusum.data.trajectory import Trajectory
from scusum.scores.model import Model
from scusum.training.learning import Job, learn
from scusum.training.recipe import Recipe


def learn_regimes(
    data: Mapping[str, Sequence[Trajectory]], recipe: Recipe, jobs: Mapping[str, Job]
) -> dict[str, Model]:
    """A model for each regime in `data`, trained as its entry in `jobs` says."""
    return {name: learn(trajectories, recipe, jobs[name]) for name, trajectories in data.items()}
