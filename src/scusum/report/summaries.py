"""What the commands print about a model or a detector."""

from collections.abc import Mapping
from typing import Any

from scusum.detection.options import MAX_ARL
from scusum.scores.model import Model

_STATISTICS = {
    "hyvarinen": "hyvarinen, the difference of the Hyvärinen scores",
    "likelihood": "likelihood, the log-ratio of the networks' densities",
    "alternatives": "alternatives, tests of the channels' levels and steps and of the learned score",
}
_UNITS = (("days", 86_400), ("hours", 3_600), ("minutes", 60), ("seconds", 1))
_COUNTS = ("measured_frames", "false_alarms")
_ENOUGH_ALARMS = 3  # fewer leave an interval that spans a factor of over 50


def frames_text(frames: float) -> str:
    if not frames <= MAX_ARL:  # the digits of so far an extrapolation mean nothing
        return f"over {MAX_ARL:.0e}"
    return f"{frames:,.0f}" if frames < 1e9 else f"{frames:.1e}"


def span_text(frames: float, period: float | None) -> str:
    """A number of frames, or with the seconds between them a duration."""
    if not period or not frames <= MAX_ARL:
        return frames_text(frames)
    seconds = frames * period
    name, size = next((unit for unit in _UNITS if seconds >= 2 * unit[1]), _UNITS[-1])
    return f"{seconds / size:,.{0 if seconds >= 10 * size else 1}f} {name}"


def calibration_text(metrics: Mapping[str, Any]) -> str:
    truncation = "untruncated" if metrics["M"] is None else f"truncation M = {metrics['M']:.4g}"
    delay, period = metrics["expected_delay"], metrics.get("period")
    expected = "depends on the change, as there is no post" if delay is None else f"{delay:.1f} frames"
    lines = [
        f"Statistic: {_STATISTICS[metrics['statistic']]}.",
        f"Threshold b = {metrics['b']:.4g}, {truncation}, from {metrics['calibration_pairs']:,} held-out pairs.",
        f"{'Time' if period else 'Frames'} between false alarms: {_run_length_text(metrics, period)}.",
        f"Expected delay: {expected}{f' ({span_text(delay, period)})' if period and delay else ''}.",
    ]
    if settle := metrics.get("settle"):
        kind = "" if metrics.get("settles_any_change", True) else "steady and modest "
        varies = ": sooner if its values are usual, and later if not" if metrics.get("settle_varies") else ""
        lines.append(
            f"A {kind}change that lasts {span_text(settle, period)}{'' if period else ' frames'} "
            f"becomes the new normal{varies}."
        )
    return "\n".join(lines)


def _run_length_text(metrics: Mapping[str, Any], period: float | None) -> str:
    low, high = (span_text(end, period) for end in metrics["arl_interval"])
    asked = f"; {span_text(metrics['arl'], period)} were asked for" if metrics["arl"] else ""
    estimate, frames, alarms = span_text(metrics["arl_estimate"], period), *map(metrics.get, _COUNTS)
    if frames is None:
        return f"{estimate} (interval {low if low == high else f'{low} to {high}'}{asked})"
    if not frames:
        return f"the data is too short to tell{asked}"
    count = f"{alarms or 'none'} in {span_text(frames, period)}{'' if period else ' frames'} held out"
    if (alarms or 0) >= _ENOUGH_ALARMS:
        return f"{estimate} (interval {low} to {high}, from {count}{asked})"
    verdict = (
        "more than the data can measure"
        if frames >= _ENOUGH_ALARMS * metrics["arl"]
        else "too little data to tell"
    )
    return f"{verdict}, but at least {low} ({count}{asked})"


def _kept_text(model: Model) -> str:
    """Which epoch's weights the model has, and why."""
    metrics = model.metrics
    loss, epoch = (
        f"{metrics['val_loss']:.5g}",
        f"epoch {metrics['best_epoch']:.0f} of {metrics['epochs']:.0f}",
    )
    if not metrics["epochs"]:
        return f"Validation loss {loss} at the start, which is kept, as no epoch was run."
    if "passed_over_epoch" in metrics:
        return (
            f"The start (epoch 0) is kept, with validation loss {loss}. Epoch {metrics['passed_over_epoch']:.0f} of "
            f"{metrics['epochs']:.0f} reached {metrics['passed_over_loss']:.5g}, but made the validation pairs no "
            "likelier."
        )
    text = f"Best validation loss {loss}, at {epoch}."
    if "shared_val_loss" in metrics:
        text = f"Best validation loss over all regimes {metrics['shared_val_loss']:.5g}, at {epoch}; its own is {loss}."
    return text if metrics["best_epoch"] else f"{text} The start is kept, as no epoch beat it."


def described(model: Model) -> str:
    """A line on how a model was trained."""
    metrics: Mapping[str, Any] = model.metrics
    text = f"Trained on {metrics['training_pairs']:,} pairs, validated on {metrics['validation_pairs']:,}."
    if "best_epoch" in metrics:
        text += f" {_kept_text(model)}"
    if model.automatic_order and model.order > 1:
        text += f" It looks {', '.join(map(str, model.lags))} frames back."
    if model.network.title:
        text += f" The {model.network.title} network is used."
    if "rel_error" in metrics:
        text += " MSE {mse:.3g}, VarScale {var_scale:.4g}, RelError {rel_error:.2%}.".format(**metrics)
    return text
