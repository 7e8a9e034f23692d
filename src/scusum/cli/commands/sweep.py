"""`scusum sweep`: the time to false alarm and the delay, for each (b, M)."""

import logging
from collections.abc import Mapping
from typing import Any

from scusum.cli.context import Context
from scusum.data.channels import check_period
from scusum.data.trajectory import Array
from scusum.detection.fitting import uncalibrated
from scusum.detection.options import FitOptions
from scusum.detection.sources import recordings
from scusum.errors import InputError, require_whole
from scusum.evaluation.sweeps.cells import Grid, measure
from scusum.evaluation.sweeps.increments import Scorer
from scusum.io.options import ReadOptions
from scusum.io.paths import expand
from scusum.report.curves import plot_sweep
from scusum.report.tables import sweep_table
from scusum.scores.model import Model, load_model
from scusum.settings import options, path_setting, required
from scusum.storage.results import write_csv, write_json

log = logging.getLogger("scusum")

_MAX_PRINTED_ROWS = 40


def run(context: Context) -> None:
    settings = context.settings
    models = [_checkpoint(settings, regime) for regime in ("pre", "post")]
    grid = Grid.of(
        required(settings, "b", "Give a threshold, or a list such as b=[5,10,20]."),
        settings["M"],
        settings["mu"],
    )
    scoring = options(FitOptions, settings | {"b": None, "M": None})
    scoring.check()
    detector = uncalibrated(models[0], models[1], scoring)
    cache = path_setting(settings, "cache") or (context.multirun and context.multirun / ".increments")
    scorer = Scorer(detector if settings["device"] == "cpu" else detector.to(str(settings["device"])), cache)
    pre, post = _increments(scorer, settings, models[0])
    if scorer.reused:
        log.info(f"Reused the increments of {scorer.reused} streams from {cache}")
    rows = measure(grid, pre, post)
    write_csv(context.out / "sweep.csv", rows)
    plot_sweep(context.out / "sweep.png", rows)
    metrics = {
        "pre_pairs": sum(map(len, pre)),
        "post_pairs": sum(map(len, post)),
        "reused_streams": scorer.reused,
    }
    write_json(context.out / "metrics.json", metrics)
    context.tracker.record(metrics | (rows[0] if len(rows) == 1 else {}), rows)
    if any(row["delta"] <= 0 or row["I"] <= 0 for row in rows):
        log.warning(
            "A mean increment has the wrong sign, so these regimes cannot be told apart. Are they swapped?"
        )
    if len(rows) <= _MAX_PRINTED_ROWS:
        print(sweep_table(rows).as_text())
    print(f"Table: {context.home / 'sweep.csv'}")


def _checkpoint(settings: Mapping[str, Any], regime: str) -> Model:
    files = expand(required(settings, regime, "Give a checkpoint from scusum train or scusum fit."))
    if len(files) > 1:
        raise InputError(
            f"{regime}={settings[regime]} must be one checkpoint. Recordings go in {regime}_input=."
        )
    return load_model(files[0])


def _increments(scorer: Scorer, settings: Mapping[str, Any], pre: Model) -> list[list[Array]]:
    kernel, regimes = settings["kernel"], ("pre", "post")
    if kernel is not None:
        if settings["pre_input"] is not None or settings["post_input"] is not None:
            raise InputError("Give either kernel=NAME or pre_input= and post_input=, not both.")
        frames = [
            require_whole(f"{name}_frames", settings[f"{name}_frames"], pre.order + 100) for name in regimes
        ]
        return [
            scorer.simulated(kernel, name, n, settings["seed"])
            for name, n in zip(regimes, frames, strict=True)
        ]
    remedy = "Give pre_input=PATHS and post_input=PATHS, or kernel=NAME."
    data = [
        recordings(required(settings, f"{name}_input", remedy), options(ReadOptions, settings))
        for name in regimes
    ]
    for one in (*data[0], *data[1]):
        check_period(one.period, pre.period, one.source)
    return [scorer.recorded(trajectories) for trajectories in data]
