"""Training one regime inside a job, for the commands that train."""

from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager, chdir, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from scusum.cli.context import Context
from scusum.cli.targets import built, targets
from scusum.data.pairs import Pairs
from scusum.data.trajectory import Trajectory
from scusum.errors import InputError
from scusum.kernels import kernel_pair
from scusum.kernels.base import Kernel
from scusum.scores.model import Model
from scusum.scores.networks import declared_class
from scusum.settings import flag
from scusum.storage import archive
from scusum.training.recipe import Recipe

if TYPE_CHECKING:
    from scusum.training.learning import Job


def train_regime(
    context: Context,
    name: str,
    data: Sequence[Trajectory],
    recipe: Recipe,
    folder: Path,
    truth: tuple[str | None, str],
    init: Model | None = None,
    resume: Path | None = None,
    validation: Sequence[Trajectory] = (),
) -> Model:
    """One regime, with its checkpoints in `folder`. `truth` is the kernel of the data, or None, and the regime."""
    from scusum.training.learning import learn

    job = _job(context, name, folder, _kernel(data, *truth))
    job = replace(job, init=init, resume=job.resume or (resume and resume.absolute()), validation=validation)
    with _working_folder(context):
        return learn(data, _for_source(recipe, *truth), job)


def train_regimes(
    context: Context,
    data: Mapping[str, Sequence[Trajectory]],
    recipe: Recipe,
    folders: Mapping[str, Path],
    kernel: str | None = None,
    without_post: bool = False,
) -> dict[str, Model]:
    """The regimes of one detector, each with its checkpoints in its own folder.

    With `kernel`, the first entry of `data` is from its regime before the change, and the second from after it.
    """
    from scusum.training.regimes import learn_regimes

    regimes = dict(zip(data, ("pre", "post") if kernel else data, strict=False))
    if any(_for_source(recipe, kernel, regime) != recipe for regime in regimes.values()):
        return {
            name: train_regime(context, name, data[name], recipe, folders[name], (kernel, regimes[name]))
            for name in data
        }
    jobs = {
        name: _job(context, name, folders[name], _kernel(data[name], kernel, regimes[name]), without_post)
        for name in data
    }
    with _working_folder(context):
        return learn_regimes(data, recipe, jobs)


def _for_source(recipe: Recipe, kernel: str | None, regime: str) -> Recipe:
    return replace(recipe, model=declared_class(recipe.model).for_source(recipe.model, kernel, regime))


def _kernel(data: Sequence[Trajectory], name: str | None, regime: str) -> Kernel | None:
    kernel = None if name is None else kernel_pair(name)[regime == "post"]
    if kernel is not None and kernel.dim != len(data[0].channels):
        raise InputError(
            f"{data[0].source}: has {len(data[0].channels)} channels, but kernel={name} has {kernel.dim}."
        )
    return kernel


def _job(
    context: Context, name: str, folder: Path, kernel: Kernel | None, without_post: bool = False
) -> "Job":
    from lightning.pytorch import Callback

    from scusum.training.learning import Job

    progress, folder = flag(context.settings, "progress"), folder.absolute()
    chosen = targets("callbacks", context.settings.get("callbacks"))
    callbacks = [built(*one, Callback, dirpath=str(folder / "checkpoints")) for one in chosen]
    context.trains = True
    resume = folder / "last.ckpt" if context.requeued and _has_training_state(folder / "last.ckpt") else None
    return Job(
        name,
        folder,
        context.tracker.loggers,
        progress,
        kernel,
        resume,
        callbacks=callbacks,
        keep_likelier=without_post,
    )


def _has_training_state(path: Path) -> bool:
    return path.exists() and "optimizer_states" in archive.read(path, archive.CHECKPOINT)


def _working_folder(context: Context) -> AbstractContextManager[object]:
    """With hydra.job.chdir, a user's networks and callbacks run in the job's folder."""
    return chdir(context.out) if context.trains_in_folder else nullcontext()


def validation_loss(model: Model) -> float:
    """The best validation loss of a model that was trained in this job."""
    if "val_loss" in model.metrics:
        return float(model.metrics["val_loss"])
    # A model with nothing to learn was never validated.
    return float(model.hyvarinen(*Pairs(model.held_out[0].runs, model.order).spread(10_000)).mean())


def draw_curves(context: Context, models: Mapping[str, Model]) -> list[Path]:
    """Plot training.png, if any of the models took a step."""
    from scusum.report.curves import plot_training

    trained = {name: model for name, model in models.items() if len(model.history) > 1}
    return [plot_training(context.out / "training.png", trained)] if trained else []
