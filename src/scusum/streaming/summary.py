"""What a run says at its end: a line for each stream, metrics.json and the report."""

import logging
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from scusum.evaluation.scorecard import totals, totals_text
from scusum.report.findings import overview, recent_stretches
from scusum.report.page import Section, write_report
from scusum.streaming.streams import MAX_PLOTS, Stream
from scusum.streaming.watching import Watcher

log = logging.getLogger("scusum")

_COUNTS = ("frames", "new_frames", "alarms", "notices", "unwatched_stretches")
_MAX_LISTED = 30
_MAX_PLANNED = 10  # stretches that were paused or spent on learning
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
    metrics |= {name: sum(stream[name] for stream in streams) for name in (*_COUNTS, *_SKIPPED)}
    metrics |= {"bad_rows": watcher.bad_rows, "repeated_rows": watcher.repeated_rows}
    ranked = sorted(streams, key=lambda stream: (not stream["alarms"], not recent_stretches(stream)))
    for stream in ranked[:_MAX_LISTED]:
        log.info(f"{stream['source']}: {_outcome(stream, [stream])}{_remarks(stream)}")
    _tell_unwatched(streams)
    if len(streams) > 1:
        quiet = sum(not stream["alarms"] for stream in streams)
        log.info(
            f"In all: {len(streams):,} streams, {quiet:,} of them with no alarm; {_outcome(metrics, streams)}"
        )
    if not watcher.rows:
        log.info("No new frames came, so no change was detected.")
    if watcher.repeated_rows:
        log.info(f"Rows already seen, which were skipped: {watcher.repeated_rows:,}.")
    if watcher.bad_rows:
        log.info(f"Bad rows, which count as missing: {watcher.bad_rows:,}.")
    if scored := [stream for stream in streams if "changes" in stream]:
        metrics["labels"] = totals(scored)
        log.info(f"Against the labels: {totals_text(metrics['labels'])}.")
    return metrics, streams


def _outcome(figures: Mapping[str, Any], streams: Sequence[Mapping[str, Any]]) -> str:
    count = figures["alarms"]
    found = f"{count:,} alarm{'s' * (count > 1)}" if count else "no change detected"
    caveat = ", but not all was watched" if any(map(recent_stretches, streams)) else ""
    frames = f"{figures['frames']:,} frames"
    if figures["new_frames"] < figures["frames"]:
        frames = f"{figures['new_frames']:,} new frames ({figures['frames']:,} in all)"
    skipped = [f"{figures[name]:,} {cause}" for name, cause in _SKIPPED.items() if figures[name]]
    return f"{found} in {frames}{caveat}." + (f" Pairs: {', '.join(skipped)}." if skipped else "")


def _remarks(stream: Mapping[str, Any]) -> str:
    still_open = (
        f" Incident {stream['incident']} is still open."
        if stream["regime"] != "pre" and stream["incident"]
        else ""
    )
    muted = stream["muted_incidents"]
    return still_open + (f" Kept quiet by dismiss, direction or min_change: {muted:,}." if muted else "")


def _tell_unwatched(streams: Sequence[Mapping[str, Any]]) -> None:
    """What still lasts comes first, however many streams there are."""
    stretches = [(stream["source"], one) for stream in streams for one in recent_stretches(stream)]
    stretches.sort(key=lambda pair: pair[1]["to"] is not None)
    for silent, tell, most in ((True, log.warning, _MAX_LISTED), (False, log.info, _MAX_PLANNED)):
        chosen = [pair for pair in stretches if (pair[1]["reason"] == "silent") == silent]
        for source, stretch in chosen[:most]:
            tell(f"{source}: {stretch['message']}.")
        if len(chosen) > most:
            tell(f"At least {len(chosen) - most:,} more such stretches were not watched; see metrics.json.")
    if blind := [one["source"] for one in streams if not one["scored_pairs"] + one["partly_scored_pairs"]]:
        log.warning(
            f"No pair of frames could be scored in {len(blind):,} of the streams, such as {blind[0]}."
        )


def write_findings(
    folder: Path,
    streams: Sequence[Stream],
    metrics: Mapping[str, Any],
    figures: Sequence[Mapping[str, Any]],
    settings: str,
) -> None:
    """Write report.html, and trace.png, trace_2.png and so on for the streams that have charts.

    Args:
        folder: to write in, with alarms.jsonl.
        streams: those of the run.
        metrics: the run's figures.
        figures: each stream's.
        settings: the job's config, as YAML.
    """
    sections = overview(metrics, figures, folder / "alarms.jsonl")
    paths = [
        folder / ("trace.png" if number == 1 else f"trace_{number}.png") for number in range(1, MAX_PLOTS + 1)
    ]
    charted = [
        (stream, stream.chart, recent_stretches(own))
        for stream, own in zip(streams, figures, strict=True)
        if stream.chart and len(stream.chart.binned().first)
    ]
    charted.sort(key=lambda one: (not one[0].alarms, -one[1].bins, not one[2]))
    plots, others = Section("Streams"), dict[str, str]()
    for path, (stream, chart, unwatched) in zip(paths, charted, strict=False):
        from scusum.report.stream_plot import plot_stream  # matplotlib is slow to import

        changes = [change.index for change in stream.scorecard.changes] if stream.scorecard else []
        others |= plot_stream(path, stream.title, chart, unwatched, changes)
        plots.plots.append(path)
    if charted:
        for path in paths[len(charted) :]:  # of an earlier run in this folder
            path.unlink(missing_ok=True)
    elif earlier := [path for path in paths if path.exists()]:
        plots = Section("Streams", ["As the last run that drew them left them."], plots=earlier)
    if len(charted) > MAX_PLOTS:
        plots.paragraphs.append(
            f"Plotted {MAX_PLOTS} of the {len(charted):,} streams, those with alarms first."
        )
        log.info(plots.paragraphs[-1])
    if others:
        plots.paragraphs.append(
            f"In the plots, {', '.join(f'{shown} is {name}' for name, shown in others.items())}."
        )
    write_report(folder / "report.html", "scusum detect", sections + [plots] * bool(plots.plots), settings)
