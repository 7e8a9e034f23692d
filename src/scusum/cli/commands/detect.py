"""`scusum detect`: alarms on standard output, and everything else on standard error."""

import logging
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

from scusum.cli.context import Context
from scusum.cli.warming_up import earlier_detector, warm_up, warmup_settings
from scusum.detection.detector import Detector
from scusum.detection.loading import load_detector
from scusum.detection.monitor import Monitor
from scusum.detection.options import AFTER_ALARM, MonitorOptions, check_limits
from scusum.errors import InputError, require_choice, require_positive
from scusum.evaluation.scorecard import label_text
from scusum.io.options import ReadOptions, listed
from scusum.io.paths import expand
from scusum.settings import flag, options, path_setting, required
from scusum.storage.atomic import DRAFTS, remove_abandoned
from scusum.storage.locking import exclusively
from scusum.storage.results import write_json, yaml_text
from scusum.streaming.inputs import Chunks, Inputs
from scusum.streaming.records import records
from scusum.streaming.roster import Roster
from scusum.streaming.signals import Stopped, stop_requests
from scusum.streaming.state import StateFile
from scusum.streaming.summary import summarise, write_findings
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
    _check(settings)
    with _held_state(settings) as state, stop_requests() as stop:
        detector = _saved_detector(settings, warming, state)
        _clear_drafts(context.home)
        reading = options(ReadOptions, settings | {"motion": settings["motion"] or "angles"})
        inputs = Inputs(files, reading, state, stop)
        if detector is not None:
            _detect(context, detector, inputs, inputs.for_detector(detector), 0)
        else:
            try:
                detector, recordings = warm_up(inputs, warming, context.out)
            except Stopped:
                log.warning("Stopped by a signal during the warm-up, which the next run starts again.")
                return
            _detect(context, _adjusted(detector, settings), inputs, recordings, warming["warmup"])
    log.info(f"Outputs: {context.home}")


def _detect(
    context: Context, detector: Detector, inputs: Inputs, recordings: Iterator[Chunks], warmup: int
) -> None:
    """Watch the recordings but for their first `warmup` rows, and write the outputs."""
    settings, state = context.settings, inputs.state
    chosen = vars(options(MonitorOptions, settings))
    new_monitor: Callable[[str | None], Monitor] = partial(
        detector.monitor, settings["after_alarm"], **chosen
    )
    new_monitor(None)  # a wrong setting must show before the wait for a first row
    new_roster = partial(Roster, detector, new_monitor, state, inputs.reading.gap)
    roster = new_roster()
    missed = roster.restore(settings["carry_over"])
    if state:
        if not state.is_new:
            log.info(f"{state.path}: carrying on after {state.rows:,} rows.")
        file = state.detector_path if settings["warmup"] else Path(str(path_setting(settings, "detector")))
        state.run = {name: settings[name] for name in ("group", "after_alarm", "b", "M")}
        state.run |= {"detector": str(file.absolute()), "options": chosen}
    pre_label = detector.metrics.get("pre_label") if settings["pre"] is None else label_text(settings["pre"])
    live, failure, is_whole = inputs.files is None or state is not None, None, False
    messages = sys.stderr.isatty() if settings["messages"] is None else settings["messages"]
    with records(context.out, live, settings["trace"], messages) as written:
        tracking = settings["after_alarm"] == "track"
        watcher = Watcher(roster, new_roster, tracking, settings["plot"], pre_label, written, warmup)
        watcher.give(missed)
        inputs.while_idle = watcher.wait
        try:
            if not (is_whole := _watch(watcher, recordings, inputs)):
                log.warning("Stopped by a signal before the end of the input.")
                context.status = 128 + inputs.stop.signal
        except InputError as error:
            if not (live and watcher.streams):
                raise
            failure = error  # the rows before it cannot be read again, so their outputs are written first
        watcher.finish(inputs.files is None, is_whole)
        watcher.save(whole=True)
    metrics, streams = summarise(watcher)
    watcher.save(whole=True, or_fail=True)
    write_json(context.out / "metrics.json", metrics | {"streams": streams})
    report = partial(write_findings, context.out, watcher.streams, metrics, streams, yaml_text(settings))
    written.attempt(report, "the report")
    if failure:
        raise failure
    context.tracker.record(metrics)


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
    options(MonitorOptions, settings).check()
    for name in ("plot", "trace", "carry_over", *["messages"] * (settings["messages"] is not None)):
        flag(settings, name)
    if settings["carry_over"] and (settings["state"] is None or settings["detector"] is None):
        raise InputError(
            "carry_over=true takes a state over to a refitted detector. Give state= and detector=."
        )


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
    return _adjusted(saved, settings)


def _adjusted(detector: Detector, settings: dict[str, Any]) -> Detector:
    if settings["motion"] not in (None, detector.motion):
        raise InputError(
            f"motion={settings['motion']}, but the detector was trained on {detector.motion}. Leave it out."
        )
    settings["motion"] = detector.motion
    detector = detector.with_limits(settings["b"], settings["M"])
    return detector if settings["device"] == "cpu" else detector.to(str(settings["device"]))


@contextmanager
def _held_state(settings: Mapping[str, Any]) -> Iterator[StateFile | None]:
    """The state, if there is one, which no other process can take meanwhile."""
    if (path := path_setting(settings, "state")) is None:
        yield None
        return
    with exclusively(path):
        state = StateFile(path, require_positive("save_every", settings["save_every"]))
        if not state.is_new and (state.run["group"] is None) != (settings["group"] is None):
            raise InputError(
                f"{path}: was saved with group={state.run['group'] or 'null'}. Carry on with the same."
            )
        yield state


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
