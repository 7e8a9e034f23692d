"""`scusum.train` and `scusum.fit`."""

import difflib
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import Any, TypeVar

from scusum.detection.detector import Detector
from scusum.detection.options import FitOptions
from scusum.detection.sources import fit_sources, load_sources, model_from, recordings
from scusum.errors import InputError
from scusum.io.options import ReadOptions
from scusum.scores.model import Model
from scusum.training.recipe import GROUPS, Recipe

Options = TypeVar("Options", ReadOptions, FitOptions)


def train(
    data: Any,
    seed: int = 0,
    *,
    out: str | os.PathLike[str] | None = None,
    init: Model | str | os.PathLike[str] | None = None,
    resume: str | os.PathLike[str] | None = None,
    progress: bool = False,
    **settings: Any,
) -> Model:
    """Learn one regime's conditional score.

    Args:
        data: an array, DataFrame, trajectory or path, or a list of them.
        out: a folder for best.ckpt and last.ckpt.
        init: a model or checkpoint to fine-tune.
        resume: a last.ckpt to carry on from.
        settings: `order`, any keyword of `read`, and the groups `model`, `objective`, `data` (here
            `data_settings`), `optimizer` and `trainer`, each a name or a dict: `model="linear"`,
            `trainer={"max_epochs": 5}`.
    """
    from scusum.training.learning import Job, learn

    recipe = _recipe(settings, seed, (ReadOptions,))
    job = Job(
        out=Path(out).expanduser() if out else None,
        progress=progress,
        resume=Path(resume).expanduser() if resume else None,
        init=model_from(init) if init is not None else None,
    )
    return learn(recordings(data, _options(ReadOptions, settings)), recipe, job)


def fit(
    pre: Any,
    post: Any = None,
    arl: float = FitOptions.arl,
    seed: int = 0,
    *,
    calibration: Any = None,
    progress: bool = False,
    **settings: Any,
) -> Detector:
    """Make a detector that raises one false alarm in `arl` frames.

    Args:
        pre: data, a model or a checkpoint.
        post: the same, a dict of named regimes, or None to watch for any change.
        calibration: pre-change data to calibrate on, in place of what was kept from validation.
        settings: those of `train`, and `b`, `M`, `statistic`, `metric`, `level` and `skip_jumps`.
    """
    recipe = _recipe(settings, seed, (ReadOptions, FitOptions))
    reading, options = _options(ReadOptions, settings), replace(_options(FitOptions, settings), arl=arl)

    def learn(data: Mapping[str, Sequence[Any]]) -> dict[str, Model]:
        from scusum.training.learning import Job
        from scusum.training.regimes import learn_regimes

        return learn_regimes(data, recipe, {name: Job(name, progress=progress) for name in data})

    return fit_sources(load_sources(pre, post, reading), learn, options, recipe.seed, reading, calibration)


def _recipe(settings: Mapping[str, Any], seed: int, kinds: Iterable[type]) -> Recipe:
    known = ["order", "data_settings", *GROUPS, *(field.name for kind in kinds for field in fields(kind))]
    for name in settings.keys() - known:
        close = difflib.get_close_matches(name, known, n=1)
        remedy = f"Did you mean {close[0]!r}?" if close else f"The settings are {', '.join(known)}."
        raise InputError(f"There is no setting {name!r}. {remedy}")
    return Recipe.of({"data": settings.get("data_settings"), **settings, "seed": seed})


def _options(kind: type[Options], settings: Mapping[str, Any]) -> Options:
    return kind(**{field.name: settings[field.name] for field in fields(kind) if field.name in settings})
