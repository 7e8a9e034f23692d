"""From the regimes' models to a calibrated detector."""

import logging
import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from itertools import combinations
from typing import Any

import numpy as np

from scusum.data.channels import align, check_period
from scusum.data.pairs import complete, unbroken
from scusum.data.trajectory import Trajectory
from scusum.detection.detector import Detector
from scusum.detection.gate import Gate
from scusum.detection.held_out import held_out_pairs
from scusum.detection.novelty.fitting import fit_novelty
from scusum.detection.options import FitOptions
from scusum.detection.regimes.fitting import TwoRegimeFit
from scusum.detection.regimes.scheme import Regimes, Rule
from scusum.detection.regimes.score_difference import ScoreDifference
from scusum.detection.scheme import Scheme
from scusum.errors import InputError
from scusum.scores.aligned import AlignedModel
from scusum.scores.model import HeldOut, Model
from scusum.storage import archive

log = logging.getLogger("scusum")

MAX_REGIMES = 32
MIN_CALIBRATION_PAIRS = 30
RESERVED_NAMES = ("pre", "unknown")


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
) -> Detector:
    """`calibration` is pre-change data to use in place of what `pre` kept from validation."""
    options.check()
    check_regime_names(list(post))
    if calibration:
        aligned = [align(one, pre.channels, pre.named, "regime 'pre'") for one in calibration]
        runs = [
            np.asarray(run, np.float64) for one in aligned for part in unbroken(one) for run in complete(part)
        ]
        pre = replace(pre, held_out=[HeldOut(runs)])
    names = ["pre", *post]
    views = _views(pre, post, options)
    _check_held_out(names, views, options)
    gate = Gate.of(views, options.skip_jumps)
    scheme: Scheme
    if post:
        scheme, tests = _fit_regimes(names, views, gate, options, seed)
    else:
        scheme, figures = fit_novelty(views[0], gate, options, seed)
        b, M = scheme.limits
        tests = [{"from": "pre", "to": "unknown", "b": b, "M": M, **figures}]
    detector = Detector(scheme, gate, _identity(names, views, scheme), _metrics(tests, options))
    for warning in detector.metrics["warnings"]:
        log.warning(warning)
    return detector


def uncalibrated(pre: Model, post: Model, options: FitOptions) -> Detector:
    """The plain increments of two models, for a sweep. Its own b and M mean nothing."""
    views = _views(pre, {"post": post}, options)
    known = all(view.model.network.knows_precision for view in views)
    statistic = "hyvarinen" if options.statistic == "auto" else options.statistic
    contrast = ScoreDifference.of(
        views[0], views[1], statistic, options.metric, known and options.metric != "plain"
    )
    scheme = Regimes(["pre", "post"], views, [contrast], dict.fromkeys([(0, 1), (1, 0)], Rule(1.0, None)))
    return Detector(scheme, Gate.of(views, options.skip_jumps), _identity(scheme.names, views, scheme))


def _views(pre: Model, post: Mapping[str, Model], options: FitOptions) -> list[AlignedModel]:
    for name, model in {"pre": pre, **post}.items():
        check_period(model.period, pre.period, f"Regime {name!r}", "regime 'pre'")
        if options.statistic == "likelihood" and not (post and model.network.has_density_terms):
            raise InputError(
                "statistic=likelihood needs a density before and after the change. "
                "Give post, and train with model=default, linear or truth."
            )
    return [
        AlignedModel(pre, range(len(pre.channels))),
        *(AlignedModel.like(model, name, pre) for name, model in post.items()),
    ]


def _check_held_out(names: list[str], views: list[AlignedModel], options: FitOptions) -> None:
    gate = Gate.of(views, options.skip_jumps, traced=False)
    for name, view in zip(names, views, strict=True):
        pairs = sum(len(y) for _, y, _ in held_out_pairs(view, gate))
        if pairs < MIN_CALIBRATION_PAIRS:
            remedy = "give calibration=PATHS with more frames" if name == "pre" else "train it on more frames"
            raise InputError(
                f"Regime {name!r} has {pairs} held-out pairs, and calibration needs {MIN_CALIBRATION_PAIRS}. "
                f"Use its best.ckpt (a model taken from a detector keeps no data), or {remedy}."
            )


def _fit_regimes(
    names: list[str], views: list[AlignedModel], gate: Gate, options: FitOptions, seed: int
) -> tuple[Regimes, list[dict[str, Any]]]:
    contrasts, rules, figures = [], {}, {}
    for i, j in combinations(range(len(names)), 2):
        fit = TwoRegimeFit(views[i], views[j], gate, options, options.arl * (len(names) - 1), seed)
        contrast, (rules[i, j], rules[j, i]), (figures[i, j], figures[j, i]) = fit.run()
        contrasts.append(contrast)
    for i, j in rules:
        slowest = max(figures[k, j]["expected_delay"] for k in range(len(names)) if k != j)
        rules[i, j] = replace(rules[i, j], patience=min(30 + 2 * slowest, 500))
    tests = [{"from": names[i], "to": names[j], **figures[i, j]} for i, j in sorted(figures)]
    return Regimes(names, views, contrasts, rules), tests


def _identity(names: list[str], views: list[AlignedModel], scheme: Scheme) -> str:
    models = [
        (view.model.network.state_dict(), asdict(view.model.scaling), view.model.channels) for view in views
    ]
    return archive.digest([names, models, scheme.to_dict()])


def _metrics(tests: list[dict[str, Any]], options: FitOptions) -> dict[str, Any]:
    leaving = [test for test in tests if test["from"] == "pre"]

    def together(run_lengths: list[float]) -> float:
        rate = sum(1 / run_length for run_length in run_lengths)
        return 1 / rate if rate else math.inf

    delays = [test["expected_delay"] for test in leaving if "expected_delay" in test]
    return {
        "b": leaving[0]["b"],
        "M": leaving[0]["M"],
        "arl": options.arl if options.b is None else None,
        "arl_estimate": together([test["arl_estimate"] for test in leaving]),
        "arl_interval": [together([test["arl_interval"][end] for test in leaving]) for end in (0, 1)],
        "expected_delay": float(np.mean(delays)) if delays else None,
        "calibration_pairs": leaving[0]["calibration_pairs"],
        "statistic": leaving[0].get("statistic", "alternatives"),
        "metric": options.metric,
        "warnings": _warnings(tests, options),
        "tests": tests,
    }


def _warnings(tests: list[dict[str, Any]], options: FitOptions) -> list[str]:
    warnings = []
    for name, pairs in {test["from"]: test["calibration_pairs"] for test in tests}.items():
        if options.b is None and pairs < 0.9 * options.arl:
            warnings.append(
                f"The calibration data of {name!r} is too short for arl={options.arl:,.0f}: it has {pairs:,} held-out "
                "pairs. The threshold is an extrapolation, and false alarms may come much sooner than asked. "
                "Give more data of that regime, or a lower arl."
            )
    confused: dict[frozenset[str], str] = {}
    for test in (test for test in tests if "drift_errors" in test):
        before, after, errors = test["drift_before"], test["drift_after"], test["drift_errors"]
        if before > -2 * errors[0] or after < 2 * errors[1]:
            flaw = (
                "have the wrong sign"
                if before >= 0 or after <= 0
                else "are too close to zero to trust their sign"
            )
            confused.setdefault(
                frozenset((test["from"], test["to"])),
                f"Regimes {test['from']!r} and {test['to']!r} cannot be told apart: the held-out drifts {flaw} "
                f"({before:+.3g} before the change, which should be negative, and {after:+.3g} after, which should "
                "be positive). Alarms between them mean little. Check the inputs, or give more data or a higher order.",
            )
    return warnings + list(confused.values())
