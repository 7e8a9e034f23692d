"""What the commands print about a model or a detector."""

from collections.abc import Mapping
from typing import Any

from scusum.detection.options import MAX_ARL
from scusum.scores.model import Model

_STATISTICS = {
    "hyvarinen": "hyvarinen, the difference of the Hyvärinen scores",
    "likelihood": "likelihood, the log-ratio of the networks' densities",
    "alternatives": "alternatives, score differences against models built from the stream's own past",
}


def frames_text(frames: float) -> str:
    if not frames <= MAX_ARL:  # the digits of so far an extrapolation mean nothing
        return f"over {MAX_ARL:.0e}"
    return f"{frames:,.0f}" if frames < 1e9 else f"{frames:.1e}"


def calibration_text(metrics: Mapping[str, Any]) -> str:
    low, high = map(frames_text, metrics["arl_interval"])
    interval = low if low == high else f"{low} to {high}"
    truncation = "untruncated" if metrics["M"] is None else f"truncation M = {metrics['M']:.4g}"
    asked = f"; {frames_text(metrics['arl'])} were asked for" if metrics["arl"] else ""
    estimate, delay = frames_text(metrics["arl_estimate"]), metrics["expected_delay"]
    expected = "depends on the change, as there is no post" if delay is None else f"{delay:.1f} frames"
    return (
        f"Statistic: {_STATISTICS[metrics['statistic']]}.\n"
        f"Threshold b = {metrics['b']:.4g}, {truncation}, "
        f"from {metrics['calibration_pairs']:,} held-out pairs.\n"
        f"Frames between false alarms: {estimate} (interval {interval}{asked}).\n"
        f"Expected delay: {expected}."
    ) + (
        f"\nA change that lasts {metrics['settle']:,} frames becomes the new normal."
        if metrics.get("settle")
        else ""
    )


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
    if model.architecture.get("components"):
        text += " The gated network is used."
    if "rel_error" in metrics:
        text += " MSE {mse:.3g}, VarScale {var_scale:.4g}, RelError {rel_error:.2%}.".format(**metrics)
    return text
