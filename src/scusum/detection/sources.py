"""A regime's source is data, which gets trained on, or a model, which gets reused."""

import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from scusum.data.channels import align, unify
from scusum.data.incidents import without_incidents
from scusum.data.names import Names
from scusum.data.preparation import Preparation
from scusum.data.survey import findings, survey, without_frozen
from scusum.data.trajectory import Trajectory
from scusum.detection.detector import Detector
from scusum.detection.fitting import check_regime_names, fit_detector, preparation_of
from scusum.detection.fleets import on_one_baseline
from scusum.detection.options import FitOptions
from scusum.errors import InputError
from scusum.io.options import ReadOptions, listed
from scusum.io.reading import read_all, split_groups
from scusum.scores.model import Model, load_model

Source = Model | list[Trajectory]
Learner = Callable[[Mapping[str, Sequence[Trajectory]]], Mapping[str, Model]]

CHECKPOINT_SUFFIXES = (".ckpt", ".pt", ".pth")


def recordings(
    data: Any, options: ReadOptions, categories: Any = None, context: Any = None
) -> list[Trajectory]:
    """Every trajectory in the data, with interleaved groups taken apart. The last two name columns to keep."""
    if isinstance(data, Model | Detector) or _is_checkpoint(data):
        raise InputError(
            f"{data}: is a trained model, but recordings are needed here. To fine-tune it, use init=."
        )
    found = read_all(data, options, None, listed(categories), listed(context))
    return [part for one in found for part in split_groups(one)]


def model_from(source: Model | str | os.PathLike[str]) -> Model:
    return source if isinstance(source, Model) else load_model(source)


def _is_checkpoint(source: Any) -> bool:
    return isinstance(source, str | os.PathLike) and Path(source).suffix.lower() in CHECKPOINT_SUFFIXES


def load_source(source: Any, options: ReadOptions, categories: Any = None, context: Any = None) -> Source:
    if isinstance(source, list | tuple) and len(source) == 1 and _is_checkpoint(source[0]):
        source = source[0]
    return (
        model_from(source)
        if isinstance(source, Model) or _is_checkpoint(source)
        else recordings(source, options, categories, context)
    )


def load_sources(
    pre: Any, post: Any, options: ReadOptions, categories: Any = None, context: Any = None
) -> dict[str, Source]:
    """By regime, "pre" first."""
    if pre is None:
        raise InputError(
            "pre is missing. Give recordings of the regime before the change, or its checkpoint."
        )
    named = {} if post is None else dict(post) if isinstance(post, Mapping) else {"post": post}
    check_regime_names(list(named))
    return {
        name: load_source(source, options, categories, context)
        for name, source in {"pre": pre, **named}.items()
    }


def fit_sources(
    sources: Mapping[str, Source],
    learn: Learner,
    options: FitOptions,
    seed: int,
    reading: ReadOptions,
    calibration: Any = None,
    context: Any = None,
) -> Detector:
    """Whatever can be checked is checked before any training starts."""
    options.check_for(len(sources) > 1)
    extra = [] if calibration is None else recordings(calibration, reading, options.categories, context)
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
    pre = sources["pre"]
    options.in_frames(pre.period if isinstance(pre, Model) else data["pre"][0].period)
    data, found = _prepared(sources, data, listed(options.categories))
    learned = learn(data) if data else {}
    models = {
        name: source if isinstance(source, Model) else learned[name] for name, source in sources.items()
    }
    detector = fit_detector(models.pop("pre"), models, options, seed, extra, data, found)
    detector.motion = reading.motion
    return detector


def _prepared(
    sources: Mapping[str, Source], data: Mapping[str, list[Trajectory]], categories: list[str]
) -> tuple[dict[str, list[Trajectory]], list[str]]:
    """The data as the networks are to see it, and lines on what was done. A checkpoint's own way comes first."""
    model = next((source for source in sources.values() if isinstance(source, Model)), None)
    channels = data["pre"][0].channels if model is None else model.channels
    names = Names(channels, "categories=")
    places = [
        int(name) if (place := names.find(name)) is None else place
        for name in categories
        if names.find(name) is not None or name.isdigit()
    ]
    preparation: Preparation = survey(data["pre"], places) if model is None else preparation_of(model)
    if len(places) < len(categories) or not preparation.is_category[places].all():
        raise InputError(
            f"categories={categories}: the checkpoint was not trained with these. Give recordings instead."
        )
    prepared: dict[str, list[Trajectory]] = {name: [] for name in data}
    frozen: dict[str, None] = {}
    for name, ones in data.items():
        for one in ones:
            # With post, a frozen channel may be the very fault, and both regimes must be treated alike.
            one, stuck = without_frozen(one) if len(sources) == 1 else (one, [])
            prepared[name].append(preparation.of_recording(one))
            frozen |= dict.fromkeys(stuck)
    prepared, machines = on_one_baseline(prepared, preparation, model)
    incidents: list[str] = []
    if len(sources) == 1 and prepared:
        prepared["pre"], incidents = without_incidents(prepared["pre"])
    return prepared, findings(preparation, channels, list(frozen)) + machines + incidents
