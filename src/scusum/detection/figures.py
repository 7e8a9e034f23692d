"""A detector's metrics, and the warnings that go with them."""

import math
from typing import Any

import numpy as np

from scusum.detection.options import FitOptions

Figures = dict[str, Any]  # of one test, with its regimes in "from" and "to"

_ENOUGH = 0.9  # of arl, in held-out pairs
_CLEAR = 2.0  # standard errors by which a drift must have its sign


def detector_metrics(tests: list[Figures], options: FitOptions, findings: list[str]) -> Figures:
    """`options` are in frames. The tests that leave "pre" raise its false alarms between them."""
    leaving = [test for test in tests if test["from"] == "pre"]

    def together(run_lengths: list[float]) -> float:
        rate = sum(1 / run_length for run_length in run_lengths)
        return 1 / rate if rate else math.inf

    delays = [test["expected_delay"] for test in leaving if "expected_delay" in test]
    return {
        "b": leaving[0]["b"],
        "M": leaving[0]["M"],
        "arl": options.arl if options.b is None else None,
        "arl_estimate": together([test["arl_estimate"] for test in leaving]),
        "arl_interval": [together([test["arl_interval"][end] for test in leaving]) for end in (0, 1)],
        "expected_delay": float(np.mean(delays)) if delays else None,
        "calibration_pairs": leaving[0]["calibration_pairs"],
        "statistic": leaving[0].get("statistic", "alternatives"),
        "metric": options.metric,
        "settle": leaving[0].get("settle"),
        "measured_frames": leaving[0].get("measured_frames"),
        "false_alarms": leaving[0].get("false_alarms"),
        "settle_varies": leaving[0].get("settle_varies", False),
        "settles_any_change": options.settle != "auto",
        "findings": findings,
        "warnings": _warnings(tests, options),
        "tests": tests,
    }


def _warnings(tests: list[Figures], options: FitOptions) -> list[str]:
    warnings = []
    for name, pairs in {test["from"]: test["calibration_pairs"] for test in tests}.items():
        if options.b is None and pairs < _ENOUGH * options.arl:
            warnings.append(
                f"The calibration data of {name!r} is too short for arl={options.arl:,.0f}: it has {pairs:,} held-out "
                "pairs. The threshold is an extrapolation, and false alarms may come much sooner than asked. "
                "Give more data of that regime, or a lower arl."
            )
    confused: dict[frozenset[str], str] = {}
    for test in (test for test in tests if "drift_errors" in test):
        before, after, errors = test["drift_before"], test["drift_after"], test["drift_errors"]
        if before > -_CLEAR * errors[0] or after < _CLEAR * errors[1]:
            flaw = (
                "have the wrong sign"
                if before >= 0 or after <= 0
                else "are too close to zero to trust their sign"
            )
            confused.setdefault(
                frozenset((test["from"], test["to"])),
                f"Regimes {test['from']!r} and {test['to']!r} cannot be told apart: the held-out drifts {flaw} "
                f"({before:+.3g} before the change, which should be negative, and {after:+.3g} after, which should "
                "be positive). Alarms between them mean little. Check the inputs, or give more data or a higher order.",
            )
    return warnings + list(confused.values())
