"""`scusum train`: one regime's score network."""

from functools import partial

from scusum.cli.context import Context
from scusum.cli.regime_training import draw_curves, train_regime, validation_loss
from scusum.detection.sources import recordings
from scusum.errors import InputError, require_choice
from scusum.io.options import ReadOptions
from scusum.kernels.sampling import simulated
from scusum.report.summaries import described
from scusum.scores.model import load_model
from scusum.settings import options, path_setting, required
from scusum.storage.results import write_json
from scusum.training.conflicts import fine_tuning_settings
from scusum.training.recipe import Recipe


def run(context: Context) -> float:
    """Gives the validation loss, for a sweeper to minimise."""
    settings = context.settings
    init, resume = path_setting(settings, "init"), path_setting(settings, "resume")
    start = load_model(init) if init else None
    if start is not None:
        settings |= fine_tuning_settings(context.given, start)  # as config.yaml should say
    recipe, kernel, regime = Recipe.of(settings), settings["kernel"], settings["regime"]
    if kernel is None and (idle := {"regime", "frames"} & context.typed.keys()):
        raise InputError(f"{idle.pop()} has no effect without kernel=NAME.")
    if settings["input"] is not None and "frames" in context.typed:
        raise InputError("frames has no effect with input=, since nothing is simulated.")
    if kernel is not None:
        require_choice("regime", regime, ("pre", "post"))
    read = partial(recordings, options=options(ReadOptions, settings), context=settings.get("context"))
    if kernel is not None and settings["input"] is None:
        data = [simulated(kernel, regime, settings["frames"], recipe.seed, "training")]
    else:
        paths = required(settings, "input", "Give input=PATHS, or kernel=NAME for simulated data.")
        data = read(paths)
    held = [] if settings["val"] is None else read(settings["val"])
    model = train_regime(context, "", data, recipe, context.out, (kernel, regime), start, resume, held)
    loss = validation_loss(model)
    write_json(context.out / "metrics.json", model.metrics | {"val_loss": loss})
    draw_curves(context, {"": model})
    context.tracker.record(model.metrics)
    print(described(model))
    print(f"Checkpoint: {context.home / 'best.ckpt'}")
    return loss
