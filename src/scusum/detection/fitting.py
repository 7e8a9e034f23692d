"""From the regimes' models to a calibrated detector."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from scusum.data.channels import align, check_period
from scusum.data.durations import seconds_of
from scusum.data.pairs import complete_runs
from scusum.data.preparation import Preparation
from scusum.data.trajectory import Trajectory
from scusum.detection.choosing import choose_scheme
from scusum.detection.detector import Detector
from scusum.detection.figures import detector_metrics
from scusum.detection.fleets import as_measured
from scusum.detection.gate import Gate
from scusum.detection.held_out import held_out_pairs
from scusum.detection.machines import Fleet
from scusum.detection.options import RESERVED_NAMES, FitOptions
from scusum.detection.regimes.scheme import Regimes, Rule
from scusum.detection.regimes.score_difference import ScoreDifference
from scusum.detection.scheme import Scheme
from scusum.errors import InputError
from scusum.scores.aligned import AlignedModel
from scusum.scores.model import HeldOut, Model
from scusum.storage import archive

log = logging.getLogger("scusum")

MAX_REGIMES = 32  # the tests grow with its square
MIN_CALIBRATION_PAIRS = 30
_LANDMARKS = 512


def check_regime_names(names: Sequence[Any]) -> None:
    """The names of the post-change regimes."""
    for name in names:
        if not isinstance(name, str) or not name or name in RESERVED_NAMES:
            raise InputError(
                f"{name!r} cannot name a post-change regime. Use any text but 'pre' and 'unknown'."
            )
    if len(names) >= MAX_REGIMES:
        raise InputError(
            f"{len(names) + 1} regimes are more than the limit of {MAX_REGIMES}. Merge some of them."
        )


def fit_detector(
    pre: Model,
    post: Mapping[str, Model],
    options: FitOptions,
    seed: int,
    calibration: Sequence[Trajectory] = (),
    recordings: Mapping[str, Sequence[Trajectory]] | None = None,
    findings: Sequence[str] = (),
) -> Detector:
    """Calibrate a detector on its regimes' models.

    Args:
        calibration: pre-change data to use in place of what `pre` kept from validation.
        recordings: by regime, the prepared data that its model was trained on, where that is at hand.
        findings: lines on what was done to that data.
    """
    options.check_for(bool(post))
    check_regime_names(list(post))
    in_time = seconds_of("arl", options.arl) or (
        options.settle not in (None, "auto") and seconds_of("settle", options.settle)
    )
    options, names, data = options.in_frames(pre.period), ["pre", *post], dict(recordings or {})
    if calibration:
        aligned = [align(one, pre.channels, pre.named, "regime 'pre'") for one in calibration]
        aligned = [preparation_of(pre).of_recording(one) for one in aligned]
        aligned = as_measured(aligned, Fleet.of_model(pre), preparation_of(pre))
        pre, data["pre"] = _calibrated_on(pre, aligned), [*data.get("pre", ()), *aligned]
    models = _aligned(pre, post, options)
    _check_held_out(names, models, options)
    gate, preparation = Gate.of(models, options.skip_jumps), preparation_of(pre)
    scheme, tests, found = choose_scheme(names, models, gate, data, preparation.is_category, options, seed)
    metrics = detector_metrics(tests, options, [*findings, *found])
    metrics["period"] = pre.period if in_time else None
    for warning in metrics["warnings"]:
        log.warning(warning)
    return Detector(scheme, preparation, gate, _identity(scheme), metrics)


def uncalibrated(pre: Model, post: Model, options: FitOptions) -> Detector:
    """The plain increments of two models, for a sweep. Its own b and M mean nothing."""
    models = _aligned(pre, {"post": post}, options)
    weighted = all(one.model.network.knows_precision for one in models) and options.metric != "plain"
    statistic = "hyvarinen" if options.statistic == "auto" else options.statistic
    difference = ScoreDifference.of(models[0], models[1], statistic, options.metric, weighted)
    scheme = Regimes(["pre", "post"], models, [difference], dict.fromkeys([(0, 1), (1, 0)], Rule(1.0, None)))
    return Detector(scheme, preparation_of(pre), Gate.of(models, options.skip_jumps), _identity(scheme))


def preparation_of(model: Model) -> Preparation:
    """What was done to the channels before this model was trained on them."""
    return Preparation.from_dict(model.provenance.get("preparation"), len(model.channels))


def _calibrated_on(pre: Model, calibration: Sequence[Trajectory]) -> Model:
    runs = [np.asarray(run, np.float64) for one in calibration for run in complete_runs(one)]
    landmarks = pre.landmarks
    if runs and not len(landmarks):  # the checkpoint was saved without frames
        frames = np.concatenate(runs)
        landmarks = frames[:: -(-len(frames) // _LANDMARKS)].copy()
    return replace(pre, held_out=[HeldOut(runs)], landmarks=landmarks)


def _aligned(pre: Model, post: Mapping[str, Model], options: FitOptions) -> list[AlignedModel]:
    models = [AlignedModel(pre, range(len(pre.channels)))]
    models += [AlignedModel.like(model, name, pre) for name, model in post.items()]
    for name, one in zip(["pre", *post], models, strict=True):
        check_period(one.model.period, pre.period, f"Regime {name!r}", "regime 'pre'")
        if options.statistic == "likelihood" and not (post and one.model.network.has_density_terms):
            raise InputError(
                "statistic=likelihood needs a density before and after the change. "
                "Give post, and train with model=default, linear or truth."
            )
        fleets = [(model.provenance.get("preparation") or {}).get("machines") for model in (one.model, pre)]
        if archive.digest(fleets[0]) != archive.digest(fleets[1]):
            raise InputError(
                f"The checkpoints of {name!r} and 'pre' were not trained with the same baselines of machines. "
                "Give recordings in place of one of them."
            )
        if not preparation_of(one.model).reordered(one.places.tolist()).equals(preparation_of(pre)):
            raise InputError(
                f"The checkpoints of {name!r} and 'pre' treat counters, categories or slowly logged channels "
                "differently. Give recordings in place of one of them."
            )
    return models


def _check_held_out(names: list[str], models: list[AlignedModel], options: FitOptions) -> None:
    gate = Gate.of(models, options.skip_jumps, traced=False)
    for name, model in zip(names, models, strict=True):
        pairs = sum(len(y) for _, y, _ in held_out_pairs(model, gate))
        if pairs < MIN_CALIBRATION_PAIRS:
            remedy = "give calibration=PATHS with more frames" if name == "pre" else "train it on more frames"
            raise InputError(
                f"Regime {name!r} has {pairs} held-out pairs, and calibration needs {MIN_CALIBRATION_PAIRS}. "
                "Use its best.ckpt (a model from a detector, or from a W&B artifact that was logged without "
                f"logger.frames=true, keeps no data), or {remedy}."
            )


def _identity(scheme: Scheme[Any]) -> str:
    models = [
        (one.model.network.state_dict(), asdict(one.model.scaling), one.model.channels)
        for one in scheme.models
    ]
    return archive.digest([scheme.names, models, scheme.to_dict()])
