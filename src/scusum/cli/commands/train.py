"""`scusum train`: one regime's score network."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from scusum.cli.commands.simulate import simulated
from scusum.cli.context import Context, flag, options, path_setting, required
from scusum.data.pairs import Pairs
from scusum.data.trajectory import Trajectory
from scusum.detection.sources import recordings
from scusum.errors import InputError, require_choice
from scusum.io.options import ReadOptions
from scusum.kernels import kernel_pair
from scusum.scores.model import Model, load_model
from scusum.storage.results import write_json
from scusum.training.recipe import Recipe


def run(context: Context) -> float:
    """Gives the validation loss, for a sweeper to minimise."""
    settings = context.settings
    recipe, kernel, regime = Recipe.of(settings), settings["kernel"], settings["regime"]
    init, resume = path_setting(settings, "init"), path_setting(settings, "resume")
    start = load_model(init) if init else None
    if kernel is not None:
        require_choice("regime", regime, ("pre", "post"))
    if kernel is not None and settings["input"] is None:
        data = [simulated(kernel, regime, settings["frames"], recipe.seed, "training")]
    else:
        paths = required(settings, "input", "Give input=PATHS, or kernel=NAME for simulated data.")
        data = recordings(paths, options(ReadOptions, settings))
    model = train_regime(context, "", data, recipe, context.out, (kernel, regime), start, resume)
    loss = validation_loss(model)
    write_json(context.out / "metrics.json", model.metrics | {"val_loss": loss})
    draw_curves(context, {"": model})
    context.tracker.record(model.metrics)
    print(described(model))
    print(f"Checkpoint: {context.home / 'best.ckpt'}")
    return loss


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


def validation_loss(model: Model) -> float:
    if "val_loss" in model.metrics:
        return float(model.metrics["val_loss"])
    # A model with nothing to learn was never validated.
    return float(model.hyvarinen(*Pairs(model.held_out[0].runs, model.order).spread(10_000)).mean())


def draw_curves(context: Context, models: Mapping[str, Model]) -> list[Path]:
    from scusum.report.curves import plot_training

    histories = {name: model.history for name, model in models.items() if len(model.history) > 1}
    return [plot_training(context.out / "training.png", histories)] if histories else []


def described(model: Model) -> str:
    metrics: Mapping[str, Any] = model.metrics
    text = f"Trained on {metrics['training_pairs']:,} pairs, validated on {metrics['validation_pairs']:,}."
    if "best_epoch" in metrics:
        text += " Best validation loss {val_loss:.5g}, at epoch {best_epoch:.0f} of {epochs:.0f}.".format(
            **metrics
        )
    if "rel_error" in metrics:
        text += " MSE {mse:.3g}, VarScale {var_scale:.4g}, RelError {rel_error:.2%}.".format(**metrics)
    return text
