"""`scusum detect`: alarms on standard output, and everything else on standard error."""

import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, suppress
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

from scusum.cli.context import Context
from scusum.data.channels import check_period
from scusum.data.trajectory import Trajectory
from scusum.detection.detector import Detector
from scusum.detection.loading import load_detector
from scusum.errors import InputError, require_positive
from scusum.evaluation.scorecard import label_text, totals, totals_text
from scusum.io.following import follow
from scusum.io.options import ReadOptions, listed
from scusum.io.paths import expand
from scusum.io.reading import read_chunks
from scusum.settings import flag, options, path_setting, required
from scusum.storage.results import write_json
from scusum.streaming.records import alarm_log, trace_file
from scusum.streaming.signals import StandardInput, Stopped, StopRequest, stop_requests
from scusum.streaming.state import StateFile, after
from scusum.streaming.watching import Stream, Watcher

log = logging.getLogger("scusum")

MAX_PLOTS = 8
_MAX_LISTED = 30
_SKIPPED = {
    "skipped_for_missing_values": "skipped for missing values",
    "partly_scored_pairs": "scored without some channels",
    "skipped_for_jumps": "skipped as lone jumps",
    "skipped_for_gaps_in_time": "skipped at gaps in time",
}

Chunks = Iterator[Trajectory]


def run(context: Context) -> None:
    settings = context.settings
    required(settings, "detector", "Give the detector.pt that scusum fit wrote.")
    entries = listed(required(settings, "input", "Give a file, a folder or a glob, or - for standard input."))
    files = None if entries == ["-"] else expand(entries)
    saved = load_detector(str(path_setting(settings, "detector")))
    detector = _adjusted(saved, settings)
    state = _state(settings, files, detector)
    pre_label = saved.metrics.get("pre_label") if settings["pre"] is None else label_text(settings["pre"])
    plotting, tracing = flag(settings, "plot"), flag(settings, "trace")
    with stop_requests() as request:
        with ExitStack() as stack:
            alarms = stack.enter_context(
                alarm_log(context.out / "alarms.jsonl", live=files is None or bool(state))
            )
            trace = stack.enter_context(trace_file(context.out / "trace.csv")) if tracing else None
            watcher = Watcher(detector, settings["after_alarm"], plotting, pre_label, alarms, trace, state)
            finished = _watch(watcher, files, options(ReadOptions, settings), request)
        if not finished and files is not None:
            log.warning("Stopped by a signal before the end of the input.")
            context.status = 128 + request.signal
        metrics = _summarise(context, watcher)
        if plotting:
            _plot(context.out, watcher.streams)
        context.tracker.record(metrics)
    log.info(f"Outputs: {context.home}")


def _adjusted(detector: Detector, settings: dict[str, Any]) -> Detector:
    for name in ("b", "M"):
        if isinstance(settings[name], list):
            if len(settings[name]) != 1:
                raise InputError(
                    f"detect takes one {name}. To try several, write -m {name}=1,2 or use scusum sweep."
                )
            settings[name] = settings[name][0]
    if settings["motion"] not in (None, detector.motion):
        raise InputError(
            f"motion={settings['motion']}, but the detector was trained on {detector.motion}. Leave it out."
        )
    settings["motion"] = detector.motion
    detector = detector.with_limits(settings["b"], settings["M"])
    detector.monitor(settings["after_alarm"])  # a wrong setting must show before the wait for a first row
    return detector if settings["device"] == "cpu" else detector.to(str(settings["device"]))


def _state(settings: Mapping[str, Any], files: list[Path] | None, detector: Detector) -> StateFile | None:
    path = path_setting(settings, "state")
    if path is None:
        return None
    if files is not None and len(files) > 1:
        raise InputError(
            f"state= carries one input on, but there are {len(files)} files. Give them one at a time."
        )
    state = StateFile(path, settings["group"], require_positive("save_every", settings["save_every"]))
    state.check(detector.monitor(settings["after_alarm"]))
    return state


def _watch(watcher: Watcher, files: list[Path] | None, reading: ReadOptions, request: StopRequest) -> bool:
    """False if a signal cut the input short."""
    state = watcher.state
    with suppress(Stopped):
        for chunks in _inputs(watcher.detector, files, reading, request, state):
            watcher.next_input()
            for chunk in _saving_on_error(chunks, state):
                if files is not None and request.signal:
                    _save(state)
                    return False
                # Files are read to their end for alarms.jsonl, but a pipe may never end.
                if not watcher.take(chunk) or (files is None and watcher.alarm_log.reader_left):
                    break
    _save(state)
    return True


def _save(state: StateFile | None) -> None:
    if state:
        state.save()


def _saving_on_error(chunks: Chunks, state: StateFile | None) -> Chunks:
    """The rows before a bad one have been watched, and their alarms given out."""
    try:
        yield from chunks
    except InputError:
        _save(state)
        raise


def _inputs(
    detector: Detector,
    files: list[Path] | None,
    reading: ReadOptions,
    request: StopRequest,
    state: StateFile | None,
) -> Iterator[Chunks]:
    wanted = detector.channels if detector.named else None
    if files is None:
        idle: Callable[[], None] = state.save_if_due if state else lambda: None
        if state:
            state.rows_to_skip(None, ())
        yield _aligned(detector, follow(StandardInput(request, idle), reading, wanted))
        return
    for file in files:
        streams = partial(read_chunks, file, reading, wanted)
        if state is None:
            yield from (_aligned(detector, stream) for stream in streams())
            continue
        if sum(1 for _ in streams()) > 1:
            raise InputError(
                f"{file}: holds several recordings, and state= carries one on. Choose it with key=."
            )
        seen = state.rows_to_skip(file, _aligned(detector, chain.from_iterable(streams())))
        yield after(_aligned(detector, chain.from_iterable(streams())), seen)


def _aligned(detector: Detector, chunks: Chunks) -> Chunks:
    checked = False
    for chunk in chunks:
        if chunk.period and not checked:
            check_period(chunk.period, detector.models["pre"].period, chunk.source)
            checked = True
        yield detector.aligned(chunk)


def _summarise(context: Context, watcher: Watcher) -> dict[str, Any]:
    streams = [stream.figures() for stream in watcher.streams]
    metrics: dict[str, Any] = {"b": watcher.detector.b, "M": watcher.detector.M}
    metrics |= {name: sum(stream[name] for stream in streams) for name in ("frames", "alarms", *_SKIPPED)}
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
    if scored := [stream for stream in streams if "changes" in stream]:
        metrics["labels"] = totals(scored)
        log.info(f"Against the labels: {totals_text(metrics['labels'])}.")
    write_json(context.out / "metrics.json", metrics | {"streams": streams})
    return metrics


def _outcome(figures: Mapping[str, Any]) -> str:
    count = figures["alarms"]
    found = f"{count:,} alarm{'s' * (count > 1)}" if count else "no change detected"
    skipped = [f"{figures[name]:,} {cause}" for name, cause in _SKIPPED.items() if figures[name]]
    return f"{found} in {figures['frames']:,} frames." + (f" Pairs: {', '.join(skipped)}." if skipped else "")


def _plot(folder: Path, streams: Sequence[Stream]) -> None:
    from scusum.report.traces import plot_trace

    for number, stream in enumerate(sorted(streams, key=lambda stream: not stream.alarms)[:MAX_PLOTS], 1):
        if stream.sketch:
            changes = [change.index for change in stream.scorecard.changes] if stream.scorecard else []
            plot_trace(
                folder / ("trace.png" if number == 1 else f"trace_{number}.png"),
                stream.title,
                stream.sketch,
                changes,
            )
    if len(streams) > MAX_PLOTS:
        log.info(f"Plotted {MAX_PLOTS} of the {len(streams):,} streams, those with alarms first.")
