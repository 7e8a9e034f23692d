"""Training one regime inside a job, for the commands that train."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from scusum.cli.context import Context
from scusum.data.pairs import Pairs
from scusum.data.trajectory import Trajectory
from scusum.errors import InputError
from scusum.kernels import kernel_pair
from scusum.scores.model import Model
from scusum.settings import flag
from scusum.training.recipe import Recipe


def train_regime(
    context: Context,
    name: str,
    data: Sequence[Trajectory],
    recipe: Recipe,
    folder: Path,
    truth: tuple[str | None, str],
    init: Model | None = None,
    resume: Path | None = None,
) -> Model:
    """`truth` is the kernel that the data is from, or None, and the regime."""
    from scusum.training.learning import Job, learn

    kernel = None if truth[0] is None else kernel_pair(truth[0])[truth[1] == "post"]
    if kernel is not None and kernel.dim != len(data[0].channels):
        raise InputError(
            f"{data[0].source}: has {len(data[0].channels)} channels, but kernel={truth[0]} has {kernel.dim}."
        )
    if recipe.model["name"] == "truth":
        known = {"kernel": recipe.model["kernel"] or truth[0], "regime": recipe.model["regime"] or truth[1]}
        if known["kernel"] is None:
            raise InputError("model=truth needs the kernel that the data is from. Set model.kernel=NAME.")
        recipe = replace(recipe, model=recipe.model | known)
    job = Job(name, folder, context.tracker.loggers, flag(context.settings, "progress"), kernel, resume, init)
    return learn(data, recipe, job)


def train_regimes(
    context: Context, data: Mapping[str, Sequence[Trajectory]], recipe: Recipe, folders: Mapping[str, Path]
) -> dict[str, Model]:
    """The regimes of one detector, each with its checkpoints in its own folder."""
    if recipe.model["name"] == "truth":
        return {
            name: train_regime(context, name, data[name], recipe, folders[name], (None, name))
            for name in data
        }
    from scusum.training.learning import Job
    from scusum.training.regimes import learn_regimes

    progress = flag(context.settings, "progress")
    return learn_regimes(
        data, recipe, {name: Job(name, folders[name], context.tracker.loggers, progress) for name in data}
    )


def validation_loss(model: Model) -> float:
    if "val_loss" in model.metrics:
        return float(model.metrics["val_loss"])
    # A model with nothing to learn was never validated.
    return float(model.hyvarinen(*Pairs(model.held_out[0].runs, model.order).spread(10_000)).mean())


def draw_curves(context: Context, models: Mapping[str, Model]) -> list[Path]:
    from scusum.report.curves import plot_training

    histories = {name: model.history for name, model in models.items() if len(model.history) > 1}
    return [plot_training(context.out / "training.png", histories)] if histories else []
