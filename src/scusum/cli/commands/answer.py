"""`scusum answer`: a verdict for the state of `detect`, whether that is running or not."""

import time
from functools import partial
from pathlib import Path
from typing import Any

from scusum.cli.context import Context
from scusum.detection.loading import load_detector
from scusum.errors import InputError
from scusum.settings import path_setting, required
from scusum.storage.locking import InUse, exclusively
from scusum.streaming.roster import Roster
from scusum.streaming.state import StateFile
from scusum.streaming.verdicts import VERDICTS, Inbox, Verdict

_PATIENCE = 60.0  # seconds
_POLL_SECONDS = 0.05


def run(context: Context) -> None:
    """Give the verdict, and print what was done once it is saved."""
    settings = context.settings
    required(settings, "state", "Give the state= of scusum detect.")
    path = path_setting(settings, "state")
    assert path is not None
    if settings["name"] is None:
        required(settings, "verdict", f"Give one of {', '.join(VERDICTS)}, or name the fault with name=.")
    source, name = (None if settings[key] is None else str(settings[key]) for key in ("source", "name"))
    verdict = Verdict(settings["verdict"] or "name", source, settings["incident"], name)
    print(_directly(verdict, path, settings) or _through_holder(verdict, path, settings))


def _directly(verdict: Verdict, path: Path, settings: dict[str, Any]) -> str | None:
    """None if another process holds the state."""
    if not path.is_file():
        raise InputError(f"{path}: no such file. scusum detect writes it once it has had its first rows.")
    try:
        with exclusively(path):
            state = StateFile(path)
            run, given = state.run, path_setting(settings, "detector")
            if given is None and not Path(run.get("detector", "")).is_file():
                raise InputError(f"{path}: its detector was not found. Give it as detector=.")
            detector = load_detector(str(given or run["detector"])).with_limits(
                run.get("b"), run.get("M", "auto")
            )
            new_monitor = partial(detector.monitor, state.after_alarm, **run.get("options", {}))
            roster = Roster(detector, new_monitor, state)
            roster.restore()
            return verdict.apply(roster)
    except InUse:
        return None


def _through_holder(verdict: Verdict, path: Path, settings: dict[str, Any]) -> str:
    inbox, deadline = Inbox(path), time.monotonic() + _PATIENCE
    request = inbox.ask(verdict)
    try:
        while (done := inbox.reply_to(request)) is None and time.monotonic() < deadline:
            if request.exists() and _is_free(path):
                break
            time.sleep(_POLL_SECONDS)
    finally:
        untouched = inbox.withdraw(request)
    if done := done or (_directly(verdict, path, settings) if untouched else None):
        return done
    outcome = "Nothing was changed" if untouched else "It took the verdict, and may not have saved it"
    raise InputError(f"{path}: the process that holds it did not reply in {_PATIENCE:.0f} s. {outcome}.")


def _is_free(path: Path) -> bool:
    try:
        with exclusively(path):
            return True
    except InUse:
        return False
