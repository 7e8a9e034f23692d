"""`scusum evaluate`: a detector against labelled events, or a checkpoint's loss on new data."""

from dataclasses import asdict
from typing import Any

from scusum.cli.context import Context
from scusum.detection.loading import load_detector
from scusum.errors import InputError
from scusum.evaluation.evaluating import labelled_streams
from scusum.evaluation.loss import model_figures
from scusum.evaluation.watched import EVENT_COLUMNS, figures_of, watch_labelled
from scusum.io.options import ReadOptions
from scusum.report.evaluation import evaluation_sections, evaluation_text
from scusum.report.page import write_report
from scusum.scores.model import load_model
from scusum.settings import options, path_setting, required
from scusum.storage.atomic import write_text
from scusum.storage.results import json_line, write_csv, write_json, yaml_text

_ONLY_FOR_DETECTORS = {"label": None, "pre": None, "b": None, "M": "auto"}  # with their defaults


def run(context: Context) -> None:
    """Score whichever of `detector` and `checkpoint` is set."""
    settings = context.settings
    if (settings["detector"] is None) == (settings["checkpoint"] is None):
        raise InputError(
            "Give either detector=FILE, to score its alarms against labels, or checkpoint=FILE, for its loss."
        )
    data = required(settings, "input", "Give a file, a folder or a glob.")
    metrics = (_score_checkpoint if settings["detector"] is None else _score_detector)(context, data)
    write_json(context.out / "metrics.json", metrics)
    context.tracker.record(metrics)


def _score_checkpoint(context: Context, data: Any) -> dict[str, Any]:
    settings = context.settings
    for name, default in _ONLY_FOR_DETECTORS.items():
        if settings[name] != default:
            raise InputError(
                f"{name} is for detector=, and has no effect on a checkpoint's loss. Leave it out."
            )
    model = load_model(str(path_setting(settings, "checkpoint")))
    metrics = model_figures(model, data, options(ReadOptions, settings))
    validated = (
        "" if metrics["val_loss"] is None else f" In training, validation gave {metrics['val_loss']:.5g}."
    )
    print(f"Loss {metrics['test_loss']:.5g} on {metrics['pairs']:,} pairs; lower is better.{validated}")
    return metrics


def _score_detector(context: Context, data: Any) -> dict[str, Any]:
    settings, out = context.settings, context.out
    saved = load_detector(str(path_setting(settings, "detector")))
    streams = labelled_streams(saved, data, settings["label"], options(ReadOptions, settings))
    detector = saved.with_limits(settings["b"], settings["M"])
    if "pre_label" in saved.metrics:  # other limits drop the calibration's figures, and this is not one
        detector.metrics["pre_label"] = saved.metrics["pre_label"]
    watched = watch_labelled(detector, streams, settings["pre"])
    metrics = figures_of(watched)
    if rows := [row for one in watched for row in one.event_rows()]:
        write_csv(out / "events.csv", rows)
    else:
        write_text(out / "events.csv", ",".join(EVENT_COLUMNS) + "\r\n")
    alarms = [asdict(alarm) | {"source": one.title} for one in watched for alarm in one.alarms]
    write_text(out / "alarms.jsonl", "".join(map(json_line, alarms)))
    sections = evaluation_sections(out, watched, metrics, detector.metrics.get("arl"))
    config = yaml_text(settings)
    write_report(out / "report.html", "Alarms against labelled events", sections, config)
    print(f"{evaluation_text(metrics)}\nReport: {context.home / 'report.html'}")
    return metrics
