"""A regime's source is data, which gets trained on, or a model, which gets reused."""

import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from scusum.data.channels import align, unify
from scusum.data.trajectory import Trajectory
from scusum.detection.detector import Detector
from scusum.detection.fitting import check_regime_names, fit_detector
from scusum.detection.options import FitOptions
from scusum.errors import InputError
from scusum.io.options import ReadOptions
from scusum.io.reading import read_all, split_groups
from scusum.scores.model import Model, load_model

Source = Model | list[Trajectory]
Learner = Callable[[Mapping[str, Sequence[Trajectory]]], Mapping[str, Model]]

CHECKPOINT_SUFFIXES = (".ckpt", ".pt", ".pth")


def recordings(data: Any, options: ReadOptions) -> list[Trajectory]:
    """Every trajectory in the data, with interleaved groups taken apart."""
    if isinstance(data, Model | Detector) or _is_checkpoint(data):
        raise InputError(
            f"{data}: is a trained model, but recordings are needed here. To fine-tune it, use init=."
        )
    found = read_all(data, options)
    return [part for one in found for part in (split_groups(one) if one.groups is not None else [one])]


def model_from(source: Model | str | os.PathLike[str]) -> Model:
    return source if isinstance(source, Model) else load_model(source)


def _is_checkpoint(source: Any) -> bool:
    return isinstance(source, str | os.PathLike) and Path(source).suffix.lower() in CHECKPOINT_SUFFIXES


def load_source(source: Any, options: ReadOptions) -> Source:
    if isinstance(source, list | tuple) and len(source) == 1 and _is_checkpoint(source[0]):
        source = source[0]
    return (
        model_from(source)
        if isinstance(source, Model) or _is_checkpoint(source)
        else recordings(source, options)
    )


def load_sources(pre: Any, post: Any, options: ReadOptions) -> dict[str, Source]:
    """By regime, "pre" first."""
    if pre is None:
        raise InputError(
            "pre is missing. Give recordings of the regime before the change, or its checkpoint."
        )
    named = {} if post is None else dict(post) if isinstance(post, Mapping) else {"post": post}
    check_regime_names(list(named))
    return {name: load_source(source, options) for name, source in {"pre": pre, **named}.items()}


def fit_sources(
    sources: Mapping[str, Source],
    learn: Learner,
    options: FitOptions,
    seed: int,
    reading: ReadOptions,
    calibration: Any = None,
) -> Detector:
    """Whatever can be checked is checked before any training starts."""
    options.check()
    if len(sources) == 1 and (options.b is not None or options.M != "auto"):
        raise InputError(
            "Without post, b and M come from arl. Set arl, or change them afterwards, in detect."
        )
    extra = [] if calibration is None else recordings(calibration, reading)
    together = iter(unify([one for source in sources.values() if isinstance(source, list) for one in source]))
    data = {
        name: [next(together) for _ in source] for name, source in sources.items() if isinstance(source, list)
    }
    for name, model in sources.items():
        if isinstance(model, Model):
            against = f"the checkpoint of regime {name!r}"
            data = {
                key: [align(one, model.channels, model.named, against) for one in ones]
                for key, ones in data.items()
            }
    learned = learn(data) if data else {}
    models = {
        name: source if isinstance(source, Model) else learned[name] for name, source in sources.items()
    }
    detector = fit_detector(models.pop("pre"), models, options, seed, extra)
    detector.motion = reading.motion
    return detector
