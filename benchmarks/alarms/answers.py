"""What a monitor says of each fault, after one example of some has been named or dismissed."""

from collections import Counter
from typing import Any

import numpy as np

import scusum
from scusum import Alarm, Monitor

from .pumps import FAULTS, noise, table, with_fault

NAMED, DISMISSED = ["leak", "bearing", "stuck sensor"], ["hot"]
TRIALS = [(fault, 1.0) for fault in FAULTS] + [("leak", 3.0), ("hot", 3.0)]
_START, _END, _FRAMES = 100, 300, 420


def _changes(monitor: Monitor, fault: str, size: float, random: np.random.Generator) -> list[Alarm]:
    """Those from the start of one more fault on, with its frames counted from there."""
    start = monitor.index + _START
    alarms = monitor.extend(table(with_fault(noise(_FRAMES, random), slice(_START, _END), fault, size)))
    return [alarm for alarm in alarms if alarm.kind == "change" and alarm.index >= start]


def measure(monitors: int, seed: int, **settings: Any) -> list[dict[str, Any]]:
    """A row for each fault and size, over so many monitors that were each taught by examples of their own."""
    random = np.random.default_rng(seed)
    detector = scusum.fit(table(noise(10_000, random)), seed=seed, **settings)
    states = []
    for _ in range(monitors):
        monitor = detector.monitor()
        for fault in NAMED + DISMISSED:
            for alarm in _changes(monitor, fault, 1.0, random)[:1]:
                monitor.name(alarm.incident, fault) if fault in NAMED else monitor.dismiss(alarm.incident)
        states.append(monitor.state_dict(arrays=True))
    rows = []
    for fault, size in TRIALS:
        said, delays = Counter[str](), []
        for state in states:
            monitor = detector.monitor()
            monitor.load_state_dict(state)
            alarms = _changes(monitor, fault, size, random)
            said[alarms[0].regime if alarms else "no alarm"] += 1
            delays += [alarm.index + 1 - state["index"] - _START for alarm in alarms[:1]]
        told = "named" if fault in NAMED else "dismissed" if fault in DISMISSED else "not seen"
        first = ", ".join(f"{regime}: {count}" for regime, count in said.most_common())
        delay = float(np.median(delays)) if delays else "–"
        rows.append(
            {"fault": fault, "size": size, "before": told, "first alarm": first, "median delay": delay}
        )
    return rows
