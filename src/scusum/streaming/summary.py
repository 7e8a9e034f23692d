"""What a run says at its end: a line for each stream, metrics.json and the plots."""

import logging
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from scusum.evaluation.scorecard import totals, totals_text
from scusum.streaming.streams import Stream
from scusum.streaming.watching import Watcher

log = logging.getLogger("scusum")

MAX_PLOTS = 8
_MAX_LISTED = 30
_SKIPPED = {
    "skipped_for_missing_values": "skipped for missing values",
    "partly_scored_pairs": "scored without some channels",
    "skipped_for_jumps": "skipped as lone jumps",
    "skipped_for_gaps_in_time": "skipped at gaps in time",
}


def summarise(watcher: Watcher) -> tuple[dict[str, Any], list[dict[str, Any]]]:
    """Log the summary, and give the run's figures and each stream's."""
    streams = [stream.figures() for stream in watcher.streams]
    metrics: dict[str, Any] = {"b": watcher.detector.b, "M": watcher.detector.M}
    metrics |= {name: sum(stream[name] for stream in streams) for name in ("frames", "alarms", *_SKIPPED)}
    metrics["bad_rows"] = watcher.bad_rows
    for stream in sorted(streams, key=lambda stream: not stream["alarms"])[:_MAX_LISTED]:
        log.info(f"{stream['source']}: {_outcome(stream)}")
    if blind := [
        stream["source"] for stream in streams if not stream["scored_pairs"] + stream["partly_scored_pairs"]
    ]:
        log.warning(
            f"No pair of frames could be scored in {len(blind):,} of the streams, such as {blind[0]}."
        )
    if len(streams) > 1:
        quiet = sum(not stream["alarms"] for stream in streams)
        log.info(f"In all: {len(streams):,} streams, {quiet:,} of them with no alarm; {_outcome(metrics)}")
    elif not streams:
        log.info("No new frames came, so no change was detected.")
    if watcher.bad_rows:
        log.info(f"Bad rows, which count as missing: {watcher.bad_rows:,}.")
    if scored := [stream for stream in streams if "changes" in stream]:
        metrics["labels"] = totals(scored)
        log.info(f"Against the labels: {totals_text(metrics['labels'])}.")
    return metrics, streams


def _outcome(figures: Mapping[str, Any]) -> str:
    count = figures["alarms"]
    found = f"{count:,} alarm{'s' * (count > 1)}" if count else "no change detected"
    skipped = [f"{figures[name]:,} {cause}" for name, cause in _SKIPPED.items() if figures[name]]
    return f"{found} in {figures['frames']:,} frames." + (f" Pairs: {', '.join(skipped)}." if skipped else "")


def plot(folder: Path, streams: Sequence[Stream]) -> None:
    """Draw trace.png, trace_2.png and so on, for the streams with alarms first."""
    from scusum.report.traces import plot_trace

    for number, stream in enumerate(sorted(streams, key=lambda stream: not stream.alarms)[:MAX_PLOTS], 1):
        if stream.sketch:
            changes = [change.index for change in stream.scorecard.changes] if stream.scorecard else []
            name = "trace.png" if number == 1 else f"trace_{number}.png"
            plot_trace(folder / name, stream.title, stream.sketch, changes)
    if len(streams) > MAX_PLOTS:
        log.info(f"Plotted {MAX_PLOTS} of the {len(streams):,} streams, those with alarms first.")
