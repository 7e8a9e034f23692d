"""`scusum fit`: a calibrated detector."""

from collections.abc import Mapping, Sequence
from typing import Any

from scusum.cli.context import Context
from scusum.cli.regime_training import draw_curves, train_regimes, validation_loss
from scusum.data.labelled import by_label
from scusum.data.notes import quoted
from scusum.data.trajectory import Trajectory
from scusum.detection.fitting import check_regime_names
from scusum.detection.options import FitOptions
from scusum.detection.sources import Source, fit_sources, load_sources, recordings
from scusum.errors import InputError
from scusum.evaluation.scorecard import label_text
from scusum.io.options import ReadOptions
from scusum.progress import activity, now_doing
from scusum.report.summaries import calibration_text, described
from scusum.scores.model import Model
from scusum.settings import flag, options, required
from scusum.storage.results import FileNames, write_json
from scusum.training.conflicts import check_nothing_trained
from scusum.training.recipe import Recipe


def run(context: Context) -> float:
    """Gives the expected delay, or without `post` the validation loss, for a sweeper to minimise."""
    settings = context.settings
    recipe, reading, fitting = (
        Recipe.of(settings),
        options(ReadOptions, settings),
        options(FitOptions, settings),
    )
    fitting.check()
    calibration = (
        None
        if settings["calibration"] is None
        else recordings(settings["calibration"], reading, fitting.categories, settings["context"])
    )
    pre_label = None
    if settings["input"] is None:
        sources = load_sources(
            settings["pre"], _named(settings["post"]), reading, fitting.categories, settings["context"]
        )
    else:
        pre_label = label_text(required(settings, "pre", "With input=, give the label of normal operation."))
        sources = _labelled_sources(settings, pre_label, reading)
        calibration = calibration and _with_label(by_label(calibration), pre_label, reading)
    check_nothing_trained(context.given, sources)
    trained: dict[str, Model] = {}
    folders = FileNames()

    def learn(data: Mapping[str, Sequence[Trajectory]]) -> dict[str, Model]:
        places = {name: context.out / folders.of(name) for name in data}
        trained.update(train_regimes(context, data, recipe, places, without_post=len(sources) == 1))
        for name, model in trained.items():
            print(f"{name}: {described(model)}")
        now_doing("calibrating the detector")
        return trained

    # The calibration data has been read already, so no setting may choose its columns again.
    with activity("making the detector", flag(settings, "progress")):
        detector = fit_sources(
            sources, learn, fitting, recipe.seed, ReadOptions(motion=reading.motion), calibration
        )
    if pre_label is not None:
        detector.metrics["pre_label"] = pre_label
    detector.save(context.out / "detector.pt")
    metrics = detector.metrics | {"regimes": {name: model.metrics for name, model in detector.models.items()}}
    write_json(context.out / "metrics.json", metrics)
    draw_curves(context, trained)
    context.tracker.record(metrics)
    print(*detector.metrics["findings"], calibration_text(detector.metrics), sep="\n")
    print(f"Detector: {context.home / 'detector.pt'}")
    if len(sources) > 1:
        return float(detector.metrics["expected_delay"])
    pre = sources["pre"]
    return validation_loss(pre if isinstance(pre, Model) else trained["pre"])


def _named(post: Any) -> Any:
    """Names that Hydra's grammar cannot spell arrive as [name, source] pairs."""
    if isinstance(post, list) and post and all(isinstance(pair, list) and len(pair) == 2 for pair in post):
        return dict(post)
    return post


def _labelled_sources(settings: Mapping[str, Any], pre_label: str, reading: ReadOptions) -> dict[str, Source]:
    required(settings, "label", "input= is for labelled recordings; give label=COLUMN, or use pre=PATHS.")
    if settings["post"] is not None:
        raise InputError(
            "post cannot be given with input=, where every label but pre is a regime of its own."
        )
    regimes = by_label(recordings(settings["input"], reading, settings["categories"], settings["context"]))
    pre = _with_label(regimes, pre_label, reading)
    del regimes[pre_label]
    check_regime_names(list(regimes))
    return {"pre": pre, **regimes}


def _with_label(
    regimes: Mapping[str, list[Trajectory]], label: str, reading: ReadOptions
) -> list[Trajectory]:
    if label not in regimes:
        raise InputError(
            f"pre={label} is not a value of column {reading.label!r}, which has {quoted(list(regimes))}."
        )
    return regimes[label]
