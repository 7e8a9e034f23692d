"""scusum's rows, through its public calls and with its own calibration."""

import time
from typing import Any

import numpy as np

import scusum
from scusum.data.trajectory import Array
from scusum.detection.detector import Detector

from .figures import Cell, summarise
from .rows import DETECTION_SETTINGS
from .scenario import CHANGE, LONGEST_DELAY, Scenario

_NO_POST_LEAD_IN = 100  # its alternatives are estimated from recent frames
_CHUNK = 64


def measure_learned(row: str, scenario: Scenario, training: dict[str, Any]) -> Cell:
    pre, post = scenario.training["pre"], None if row == "no_post" else scenario.training["post"]
    settings = training | DETECTION_SETTINGS.get(row, {})
    start = time.process_time()
    detector = scusum.fit(pre, post, arl=scenario.arl, seed=scenario.seed, **settings)
    seconds = time.process_time() - start

    false_alarms = [alarm.index for alarm in detector.detect(scenario.quiet, after_alarm="restart")]
    # With `post`, the statistic is 0 at the change, as the limit's is: the lead-in only fills the memory.
    lead_in = _NO_POST_LEAD_IN if post is None else detector.gate.order - 1
    ends = [_pairs_to_alarm(detector, run[CHANGE - lead_in - 1 :]) for run in scenario.runs]
    delays = [end - lead_in if end else LONGEST_DELAY for end in ends if end is None or end > lead_in]
    return summarise(delays, np.diff([0, *false_alarms]), len(scenario.quiet) - 1) | {
        "fit_seconds": seconds,
        "order": detector.gate.order,
        "settings": settings,
        "reported": {name: value for name, value in detector.metrics.items() if name != "tests"},
    }


def _pairs_to_alarm(detector: Detector, frames: Array) -> int | None:
    monitor = detector.monitor(after_alarm="stop")
    for start in range(0, len(frames), _CHUNK):
        if alarms := monitor.extend(frames[start : start + _CHUNK]):
            return alarms[0].index
    return None
