"""`scusum.sweep`, and the work of `scusum sweep`."""

import logging
import os
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

from scusum.data.channels import check_period
from scusum.data.trajectory import Trajectory
from scusum.detection.detector import Detector
from scusum.detection.fitting import uncalibrated
from scusum.detection.loading import load_detector
from scusum.detection.options import FitOptions
from scusum.detection.sources import recordings
from scusum.errors import InputError, require_known, require_whole
from scusum.evaluation.streams import read_streams
from scusum.evaluation.sweeps.increments import Scorer
from scusum.evaluation.sweeps.scanning import given_grid, scan, scan_detector
from scusum.io.options import ReadOptions
from scusum.io.paths import expand
from scusum.kernels.sampling import simulated
from scusum.scores.model import Model, load_model
from scusum.settings import options

log = logging.getLogger("scusum")

_SCORING = ("statistic", "metric", "skip_jumps")  # a fitted detector has settled these
_SHARES_OF_B = (0.2, 0.3, 0.4, 0.5, 0.65, 0.8, 1.0, 1.25, 1.5)  # a detector's run length is exponential in b
_REGIMES = ("pre", "post")


@dataclass
class SweepOptions:
    """The settings of a sweep, which conf/sweep.yaml describes."""

    pre: Any = None
    post: Any = None
    detector: Any = None
    b: Any = None
    M: Any = "default"
    pre_input: Any = None
    post_input: Any = None
    kernel: str | None = None
    pre_frames: int = 1_000_000
    post_frames: int = 10_000
    seed: int = 0
    cache: Any = None
    device: str = "cpu"
    mu: Mapping[str, Any] = field(default_factory=dict)


def sweep(
    pre: Any = None, post: Any = None, b: Any = None, M: Any = "default", **settings: Any
) -> list[dict[str, Any]]:
    """Measure the time to false alarm and the delay for each threshold b and truncation level M.

    These are equations (16) and (17) of the paper. The statistic restarts after each alarm.

    Args:
        pre: the model or checkpoint of the regime before the change. Or a fitted detector, whose counts are
            then those of `detector.with_limits(b, M).detect(data, "restart")`.
        post: the model or checkpoint of the regime after it.
        b: one threshold or several. None takes a range that suits the data, or one around the detector's.
        M: one truncation level or several, with None for the untruncated rule. By default it is the
            detector's own. For two models it is None, with two levels beside that if `b` is not given.
        **settings: `pre_input` and `post_input`, each a recording or a list of them, or else `kernel`, with
            `pre_frames`, `post_frames` and `seed`. Also `detector`, `statistic`, `metric`, `skip_jumps`, `mu`,
            `cache`, `device`, and any keyword of `scusum.read`.

    Returns:
        The rows of sweep.csv, with `b`, `M`, `arl`, `false_alarms`, `delay` and `detections` among their keys.

    Examples:
        >>> import numpy as np, scusum
        >>> rng = np.random.default_rng(0)
        >>> calm, loud = rng.normal(size=(4000, 2)), rng.normal(0, 2, size=(4000, 2))
        >>> pre, post = (scusum.train(x[:2000], model="linear", trainer={"max_epochs": 0}) for x in (calm, loud))
        >>> low, high = scusum.sweep(pre, post, b=[1, 4], M=1, pre_input=calm[2000:], post_input=loud[2000:])
        >>> low["arl"] < high["arl"], low["delay"] < high["delay"]
        (True, True)
    """
    known = [option.name for kind in (SweepOptions, ReadOptions) for option in fields(kind)]
    require_known("sweep", settings, [*known, *_SCORING])
    if isinstance(pre, Detector) and settings.get("detector") is None:
        pre, settings = None, settings | {"detector": pre}
    return run_sweep(settings | {"pre": pre, "post": post, "b": b, "M": M})[0]


def run_sweep(settings: Mapping[str, Any]) -> tuple[list[dict[str, Any]], dict[str, Any]]:
    """The rows of sweep.csv and the content of metrics.json, from the settings of `scusum sweep`."""
    asked, reading = options(SweepOptions, settings), options(ReadOptions, settings)
    scoring = FitOptions(**{name: settings[name] for name in _SCORING if name in settings})
    scoring.check()
    if asked.kernel is not None and (asked.pre_input is not None or asked.post_input is not None):
        raise InputError("Give either kernel=NAME or pre_input= and post_input=, not both.")
    if asked.kernel is None and asked.pre_input is None:
        raise InputError("pre_input is missing. Give pre_input=PATHS and post_input=PATHS, or kernel=NAME.")
    rows, metrics = (_sweep_models if asked.detector is None else _sweep_detector)(asked, scoring, reading)
    if metrics["reused_streams"]:
        log.info(f"Reused the increments of {metrics['reused_streams']} streams from {asked.cache}")
    return rows, metrics


def _sweep_models(asked: SweepOptions, scoring: FitOptions, reading: ReadOptions) -> tuple[Any, Any]:
    pre, post = _model("pre", asked.pre), _model("post", asked.post)
    given_grid(asked.b, asked.M, asked.mu)
    scorer = _scorer(uncalibrated(pre, post, scoring), asked)
    if asked.kernel is not None:
        lengths = _lengths(asked, pre.order)
        increments = [scorer.simulated(asked.kernel, name, lengths[name], asked.seed) for name in _REGIMES]
    elif asked.post_input is None:
        raise InputError("post_input is missing. Give recordings of the regime after the change.")
    else:
        kept = scorer.detector.categories, scorer.detector.context
        data = [recordings(given, reading, *kept) for given in (asked.pre_input, asked.post_input)]
        for one in (*data[0], *data[1]):
            check_period(one.period, pre.period, one.source)
        increments = [scorer.recorded(streams) for streams in data]
    before, after = increments
    pairs = [sum(map(len, streams)) for streams in increments]
    return scan(before, after, asked.b, asked.M, mu=asked.mu), _metrics(pairs, scorer.reused)


def _sweep_detector(asked: SweepOptions, scoring: FitOptions, reading: ReadOptions) -> tuple[Any, Any]:
    changed = [name for name in _SCORING if getattr(scoring, name) != getattr(FitOptions, name)]
    for name in (*changed, *(name for name in _REGIMES if getattr(asked, name) is not None)):
        raise InputError(
            f"{name} has no effect with a detector, which brings its own increments. Leave it out."
        )
    scorer = _scorer(_detector(asked.detector), asked)
    pre, post = _detector_streams(scorer.detector, asked, reading)
    rows = scan_detector(scorer, pre, post, asked.b, asked.M, asked.mu, _SHARES_OF_B)
    return rows, _metrics([scorer.pairs(streams) for streams in (pre, post)], scorer.reused)


def _detector_streams(
    detector: Detector, asked: SweepOptions, reading: ReadOptions
) -> list[list[Trajectory]]:
    inputs = {"pre": asked.pre_input, "post": asked.post_input}
    if asked.kernel is not None:
        lengths = _lengths(asked, detector.models["pre"].order)
        inputs = {
            name: simulated(asked.kernel, name, lengths[name], asked.seed, "sweep") for name in _REGIMES
        }
    found = []
    for name, data in inputs.items():
        found.append(
            [] if data is None else [one for one in read_streams(detector, data, reading) if len(one) > 1]
        )
        if data is not None and not found[-1]:
            raise InputError(f"{name}_input has too few frames to make a pair. Give a longer recording.")
    return found


def _metrics(pairs: list[int], reused: int) -> dict[str, Any]:
    return {"pre_pairs": pairs[0], "post_pairs": pairs[1], "reused_streams": reused}


def _lengths(asked: SweepOptions, order: int) -> dict[str, int]:
    return {
        name: require_whole(f"{name}_frames", getattr(asked, f"{name}_frames"), order + 100)
        for name in _REGIMES
    }


def _scorer(detector: Detector, asked: SweepOptions) -> Scorer:
    cache = None if asked.cache is None else Path(asked.cache).expanduser()
    return Scorer(detector if asked.device == "cpu" else detector.to(str(asked.device)), cache)


def _detector(source: Any) -> Detector:
    if not isinstance(source, Detector | str | os.PathLike):
        raise InputError(f"detector must be a detector or its file, not a {type(source).__name__}.")
    return source if isinstance(source, Detector) else load_detector(os.path.expanduser(source))


def _model(regime: str, source: Any) -> Model:
    if isinstance(source, Model):
        return source
    if source is None:
        raise InputError(
            f"{regime} is missing. Give a checkpoint from scusum train or scusum fit, or detector=."
        )
    paths = source if isinstance(source, list) else [source]
    files = expand(paths) if all(isinstance(path, str | os.PathLike) for path in paths) else []
    if len(files) != 1:
        raise InputError(f"{regime} must be one model or checkpoint. Recordings go in {regime}_input=.")
    return load_model(files[0])
