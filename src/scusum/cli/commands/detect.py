"""`scusum detect`: alarms on standard output, and everything else on standard error."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

from scusum.cli.context import Context
from scusum.cli.warming_up import earlier_detector, warm_up, warmup_settings
from scusum.detection.detector import Detector
from scusum.detection.loading import load_detector
from scusum.detection.options import AFTER_ALARM, check_limits
from scusum.errors import InputError, require_choice, require_positive
from scusum.evaluation.scorecard import label_text
from scusum.io.options import ReadOptions, listed
from scusum.io.paths import expand
from scusum.settings import flag, options, path_setting, required
from scusum.storage.atomic import DRAFTS, remove_abandoned
from scusum.storage.results import write_json
from scusum.streaming.inputs import Chunks, Inputs
from scusum.streaming.records import records
from scusum.streaming.signals import Stopped, stop_requests
from scusum.streaming.state import StateFile
from scusum.streaming.summary import plot, summarise
from scusum.streaming.watching import Watcher

log = logging.getLogger("scusum")


def run(context: Context) -> None:
    """Watch the input until it ends, or a signal comes."""
    settings = context.settings
    warming = warmup_settings(settings)
    if not warming:
        required(
            settings,
            "detector",
            "Give the detector.pt that scusum fit wrote, or learn from the input by warmup=N.",
        )
    entries = listed(required(settings, "input", "Give a file, a folder or a glob, or - for standard input."))
    files = None if entries == ["-"] else expand(entries)
    plotting, tracing = flag(settings, "plot"), flag(settings, "trace")
    _check(settings)
    state = _state(settings, files)
    live = files is None or state is not None
    detector = _saved_detector(settings, warming, state)
    _clear_drafts(context.home)
    with stop_requests() as stop:
        inputs = Inputs(
            files, options(ReadOptions, settings | {"motion": settings["motion"] or "angles"}), state, stop
        )
        if detector is not None:
            recordings, skipped = inputs.for_detector(detector), 0
        else:
            try:
                detector, recordings = warm_up(inputs, warming, context.out)
            except Stopped:
                log.warning("Stopped by a signal during the warm-up, which the next run starts again.")
                return
            detector, skipped = _adjusted(detector, settings), warming["warmup"]
        pre_label = (
            detector.metrics.get("pre_label") if settings["pre"] is None else label_text(settings["pre"])
        )
        failure = None
        with records(context.out, live, tracing) as written:
            watcher = Watcher(detector, settings["after_alarm"], plotting, pre_label, written, state, skipped)
            inputs.while_idle = partial(watcher.save, only_if_due=True)
            try:
                if not _watch(watcher, recordings, inputs):
                    log.warning("Stopped by a signal before the end of the input.")
                    context.status = 128 + stop.signal
            except InputError as error:
                if not (live and watcher.streams):
                    raise
                failure = error  # the rows before it cannot be read again, so their outputs are written first
            watcher.next_input()
            watcher.save()
        metrics, streams = summarise(watcher)
        watcher.save(or_fail=True)
        write_json(context.out / "metrics.json", metrics | {"streams": streams})
        if plotting:
            written.attempt(partial(plot, context.out, watcher.streams), "the plot")
        if failure:
            raise failure
        context.tracker.record(metrics)
    log.info(f"Outputs: {context.home}")


def _check(settings: dict[str, Any]) -> None:
    """A wrong setting must show before the wait for a first row."""
    for name in ("b", "M"):
        if isinstance(settings[name], list):
            if len(settings[name]) != 1:
                raise InputError(
                    f"detect takes one {name}. To try several, write -m {name}=1,2 or use scusum sweep."
                )
            settings[name] = settings[name][0]
    check_limits(settings["b"], settings["M"])
    require_choice("after_alarm", settings["after_alarm"], AFTER_ALARM)


def _saved_detector(
    settings: dict[str, Any], warming: dict[str, Any], state: StateFile | None
) -> Detector | None:
    """The detector, unless it is yet to be made."""
    if not warming:
        saved = load_detector(str(path_setting(settings, "detector")))
    elif state and not state.is_new:
        saved = earlier_detector(state, warming)
    else:
        return None
    detector = _adjusted(saved, settings)
    if state:
        state.check(detector.monitor(settings["after_alarm"]))
    return detector


def _adjusted(detector: Detector, settings: dict[str, Any]) -> Detector:
    if settings["motion"] not in (None, detector.motion):
        raise InputError(
            f"motion={settings['motion']}, but the detector was trained on {detector.motion}. Leave it out."
        )
    settings["motion"] = detector.motion
    detector = detector.with_limits(settings["b"], settings["M"])
    return detector if settings["device"] == "cpu" else detector.to(str(settings["device"]))


def _state(settings: Mapping[str, Any], files: list[Path] | None) -> StateFile | None:
    path = path_setting(settings, "state")
    if path is None:
        return None
    if files is not None and len(files) > 1:
        raise InputError(
            f"state= carries one input on, but there are {len(files)} files. Give them one at a time."
        )
    return StateFile(path, settings["group"], require_positive("save_every", settings["save_every"]))


def _clear_drafts(home: Path) -> None:
    """Remove the unfinished traces of killed runs: those in this folder, and in the default ones beside it."""
    beside = home.parent.glob(f"detect-*/{DRAFTS}") if home.name.startswith("detect-") else ()
    remove_abandoned(chain(home.glob(DRAFTS), home.glob(f"unfinished-*/{DRAFTS}"), beside))


def _watch(watcher: Watcher, recordings: Iterator[Chunks], inputs: Inputs) -> bool:
    """False if a signal cut a file short."""
    is_pipe = inputs.files is None
    with suppress(Stopped):
        for chunks in recordings:
            watcher.next_input()
            for chunk in chunks:
                if not is_pipe and inputs.stop.signal:
                    return False
                # Files are read to their end for alarms.jsonl, but a pipe may never end.
                if not watcher.take(chunk) or (is_pipe and watcher.records.reader_left):
                    break
    return True
