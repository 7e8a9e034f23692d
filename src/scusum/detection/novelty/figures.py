"""What `fit` reports of a detector without `post`: how sure its run length is, and what it found."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from scusum.data.notes import quoted
from scusum.data.trajectory import Array
from scusum.detection.novelty.cycles import DAY, WEEK
from scusum.detection.novelty.frequencies import SHARE
from scusum.detection.novelty.scheme import Novelty
from scusum.detection.novelty.thresholds import FIRST_TILT, NAMES
from scusum.detection.novelty.tilts import ALTERNATIVES

_MIN_FACTOR = (
    3.0  # by which the run length may be off with any amount of data, as the tests are calibrated apart
)


def run_length_figures(scheme: Novelty, pairs: int, arl: float) -> dict[str, Any]:
    """The estimate and its interval, which only widen as `pairs` falls.

    n pairs without a false alarm rule out run lengths under n/3 (the rule of three), and say no more. So beyond
    n the estimate is taken halfway, in ratio, between n and what the thresholds were set for.
    """
    estimate = math.sqrt(arl * min(arl, pairs))
    low = min(estimate, pairs) / _MIN_FACTOR
    shares = [*(alternative.share for alternative in ALTERNATIVES), SHARE]
    on = np.isfinite(scheme.start.thresholds.value)
    return {
        "arl_estimate": estimate,
        "arl_interval": [low, arl * estimate / low],
        "calibration_pairs": pairs,
        "settle": scheme.settings.settle,
        "alternatives": {
            NAMES[FIRST_TILT + k]: share for k, share in enumerate(shares) if on[FIRST_TILT + k]
        },
    }


def findings(scheme: Novelty, channels: Sequence[str], is_category: Array) -> list[str]:
    """A line for each kind of behaviour that was found, with what is done about it."""
    level, watched = scheme.start.level, scheme.start.watched
    frames, seconds = level.cycle.period
    cycle = {DAY: "A daily cycle", WEEK: "A weekly cycle"}.get(seconds, f"A cycle of {frames:.4g} frames")
    source = "expected by the clock" if seconds else "each stream teaches it anew, in its first period"
    kinds = (
        ("Context", ~watched, "conditioned on, and not watched"),
        ("Trends", level.slope != 0, "followed"),
        ("Wandering", (level.rate > 0) & (level.slope == 0), "followed, each as fast as it wandered"),
        (cycle, level.cycle.gain > 0, source),
        (
            "Several modes",
            level.modes.channels() & ~is_category,
            "each has a level and a noise of its own",
        ),
        ("Constant", level.constant & watched, "any other value is a change"),
    )
    return [
        f"{kind}: {quoted([channels[i] for i in np.flatnonzero(flags).tolist()], 4)}; {action}."
        for kind, flags, action in kinds
        if flags.any()
    ]
