"""`scusum.train`, `scusum.fit`, `scusum.load` and `scusum.simulate`."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import fields, replace
from datetime import timedelta
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from scusum.data.trajectory import Trajectory
from scusum.detection import loading
from scusum.detection.detector import Detector
from scusum.detection.options import FitOptions
from scusum.detection.sources import fit_sources, load_sources, model_from, recordings
from scusum.errors import require_known
from scusum.io.options import ReadOptions
from scusum.kernels.sampling import simulated
from scusum.scores.model import Model
from scusum.settings import options
from scusum.training.artifacts import Downloads
from scusum.training.conflicts import check_nothing_trained, fine_tuning_settings
from scusum.training.recipe import GROUPS, SCALARS, Recipe

Loaded = TypeVar("Loaded")


def train(
    data: Any,
    seed: int = 0,
    *,
    val: Any = None,
    out: str | os.PathLike[str] | None = None,
    init: Model | str | os.PathLike[str] | None = None,
    resume: str | os.PathLike[str] | None = None,
    progress: bool = False,
    callbacks: Any = (),
    logger: Any = None,
    **settings: Any,
) -> Model:
    """Learn one regime's conditional score.

    Args:
        data: an array, DataFrame, trajectory or path, or a list of them.
        seed: decides the folds, the first weights and the batches.
        val: data to validate on, in place of a fold. All of `data` then trains, and only `val` calibrates.
        out: a folder for best.ckpt and last.ckpt.
        init: a model or checkpoint to fine-tune. Its network, order and context are kept.
        resume: a last.ckpt to carry on from.
        progress: whether to show a bar on standard error.
        callbacks: Lightning callbacks, run beside scusum's own.
        logger: a Lightning logger, or a list of them.
        settings: `order` (1, another number, or "auto"), `context` (columns that are only conditioned on),
            any keyword of `read`, and the groups `model`, `objective`, `data` (here
            `data_settings`), `optimizer`, `scheduler` and `trainer`, each a name or a dict: `model="linear"`,
            `trainer={"max_epochs": 5}`. A model, objective, optimiser or scheduler may also be a class.

    Returns:
        The model with the lowest validation loss.

    Examples:
        >>> import scusum
        >>> data = scusum.simulate("paper", frames=2000)
        >>> scusum.train(data, model="linear", trainer={"max_epochs": 0})
        Model(linear, 10 channels, order=1)
    """
    from scusum.training.learning import Job, learn
    from scusum.training.tools import given_callbacks, given_loggers

    start = None if init is None else _fetched(init, model_from)
    if start is not None:
        settings |= fine_tuning_settings(settings, start)
    recipe = _recipe("train", settings, seed, (ReadOptions,))
    read = partial(recordings, options=options(ReadOptions, settings), context=settings.get("context"))
    trajectories, validation = read(data), [] if val is None else read(val)
    with Downloads() as downloads:
        job = Job(
            out=Path(out).expanduser() if out else None,
            progress=progress,
            resume=Path(downloads.local(resume, "last.ckpt")).expanduser() if resume else None,
            init=start,
            validation=validation,
            callbacks=given_callbacks(callbacks),
            loggers=given_loggers(logger, recipe),
        )
        return learn(trajectories, recipe, job)


def fit(
    pre: Any,
    post: Any = None,
    arl: float | str | timedelta = FitOptions.arl,
    seed: int = 0,
    *,
    calibration: Any = None,
    progress: bool = False,
    callbacks: Any = (),
    logger: Any = None,
    **settings: Any,
) -> Detector:
    """Make a detector that raises one false alarm in `arl` frames.

    Args:
        pre: data, a model or a checkpoint of the regime before the change.
        post: the same for after it, a dict of named regimes, or None to watch for any change.
        arl: the mean number of frames between false alarms, or with time stamps a duration such as "30d".
        seed: of the training and the calibration.
        calibration: pre-change data to calibrate on, in place of what was kept from validation.
        progress: whether to show a bar on standard error.
        callbacks: Lightning callbacks, for the training of each regime.
        logger: a Lightning logger, or a list of them. The name of each metric starts with its regime.
        settings: those of `train`, and those of the command `scusum fit`, such as `adapt`, `settle`,
            `context`, `categories`, `guard`, `b`, `M` and `statistic`. Here `order` is "auto" by default.

    Returns:
        The calibrated detector.

    Examples:
        >>> import scusum
        >>> pre, post = (scusum.simulate("paper", regime, frames=2000) for regime in ("pre", "post"))
        >>> detector = scusum.fit(pre, post, arl=1000, model="linear", order=1, trainer={"max_epochs": 0})
        >>> alarm = detector.detect(scusum.simulate("paper", "change", frames=100))[0]
        >>> 50 <= alarm.index < 60
        True
    """
    reading, fitting = options(ReadOptions, settings), replace(options(FitOptions, settings), arl=arl)
    recipe = _recipe("fit", {"order": "auto"} | settings, seed, (ReadOptions, FitOptions))

    def learn(data: Mapping[str, Sequence[Any]]) -> dict[str, Model]:
        from scusum.training.learning import Job
        from scusum.training.regimes import learn_regimes
        from scusum.training.tools import given_callbacks, given_loggers

        tools: Any = {"callbacks": given_callbacks(callbacks), "loggers": given_loggers(logger, recipe)}
        jobs = {name: Job(name, progress=progress, keep_likelier=len(sources) == 1, **tools) for name in data}
        return learn_regimes(data, recipe, jobs)

    context = settings.get("context")
    with Downloads() as downloads:
        sources = load_sources(
            downloads.local(pre), downloads.local(post), reading, fitting.categories, context
        )
    given = settings | {"data": settings.get("data_settings"), "callbacks": callbacks, "logger": logger}
    check_nothing_trained(given, sources)
    return fit_sources(sources, learn, fitting, recipe.seed, reading, calibration, context)


def load(path: str | os.PathLike[str]) -> Detector | Model:
    """Open a saved file. Nothing in it is imported or run.

    Args:
        path: a detector, a checkpoint of scusum's or of your own Trainer, or `wandb://PROJECT/NAME:best`.

    Returns:
        A `Detector` from a detector's file, and a `Model` from a checkpoint.
    """
    return _fetched(path, loading.load)


def simulate(
    kernel: str = "paper", regime: str = "pre", frames: int = 10_000, seed: int = 0, change: int | None = None
) -> Trajectory:
    """A stationary trajectory from a benchmark kernel: the one that `scusum simulate` writes.

    Args:
        kernel: a built-in or registered name.
        regime: "pre", "post", or "change" for one and then the other.
        frames: the length.
        seed: of the noise. The regimes of one seed share none.
        change: with regime="change", the first frame after it. The default is halfway.

    Returns:
        A trajectory whose `frames` are (frames, d).

    Examples:
        >>> import scusum
        >>> scusum.simulate("paper", regime="change", frames=400).frames.shape
        (400, 10)
    """
    return simulated(kernel, regime, frames, seed, "training", change)


def _fetched(source: Any, read: Callable[[Any], Loaded]) -> Loaded:
    with Downloads() as downloads:
        return read(downloads.local(source))


def _recipe(function: str, settings: Mapping[str, Any], seed: int, kinds: Iterable[type]) -> Recipe:
    known = [*SCALARS, "data_settings", *GROUPS, *(field.name for kind in kinds for field in fields(kind))]
    require_known(function, settings, known)
    return Recipe.of({"data": settings.get("data_settings"), **settings, "seed": seed})
