"""What `fit` reports of a detector without `post`: its measured run length, and what it found."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import gammaincinv

from scusum.data.notes import quoted
from scusum.data.trajectory import Array
from scusum.detection.adaptive.fitting import AdaptiveFit
from scusum.detection.adaptive.scheme import Adaptive
from scusum.detection.scheme import TRACE_COLUMNS, TRACK
from scusum.detection.series import mean_of, switches, varies
from scusum.errors import InputError
from scusum.progress import activity

_LEAST_FRAMES = 100  # in a half; a detector fitted to fewer says nothing of one fitted to all
_CONFIDENCE = 0.99  # of a count. A detector fitted to all the data differs too, which leaves about 90%.


def run_length_figures(fit: AdaptiveFit, scheme: Adaptive) -> dict[str, Any]:
    """Count the false alarms in each half of the held-out frames, of a detector that was fitted to the other half.

    The interval is the exact one of a Poisson count. With no false alarm, the estimate is the frames watched, which
    is a lower bound, and the interval has no upper end.
    """
    scored: Array = np.isfinite(fit.view.score).sum(axis=1) > 0
    first, last = int(scored.argmax()), len(scored) - int(scored[::-1].argmax())
    halves = slice(first, (first + last) // 2), slice((first + last) // 2, last)
    frames = alarms = 0
    for fitted, watched in (halves, halves[::-1]) if last - first >= 2 * _LEAST_FRAMES else ():
        with activity("measuring the run length"):
            try:
                half = fit.scheme(fitted)
            except InputError:  # no test has values in it
                continue
        view = fit.view[watched]
        trace = np.empty((len(view), len(TRACE_COLUMNS)))
        crossings = half.scan(view, view.breaks, 0, TRACK, half.new_state(), trace)
        frames, alarms = frames + len(view), alarms + sum(bool(one.entered) for one in crossings)
    tail = (1 - _CONFIDENCE) / 2
    shares = {name: test.share for name, test in scheme.layout.tests.items()}
    return {
        "arl_estimate": max(frames / max(alarms, 1), 1.0),
        "arl_interval": [
            max(frames / float(gammaincinv(alarms + 1, 1 - tail)), 1.0),
            frames / float(gammaincinv(alarms, tail)) if alarms else math.inf,
        ],
        "measured_frames": frames,
        "false_alarms": alarms,
        "calibration_pairs": int(scored.sum()),
        "settle": round(scheme.incidents.time_to_settle(fit.parameters.usual_gap)) or None,
        "settle_varies": scheme.settings.automatic and scheme.settings.wandering > 0.1,
        "alternatives": {name: share / sum(shares.values()) for name, share in shares.items()},
    }


def findings(fit: AdaptiveFit, scheme: Adaptive, channels: Sequence[str], is_category: Array) -> list[str]:
    """A line for each kind of behaviour that was found, with what is done about it."""
    view, features, watched = fit.view, scheme.features, ~fit.model.context
    followed, switching = np.zeros(len(channels), bool), switches(view.frames, scheme.parameters)
    followed[features.channel[scheme.levels]] = features.rate[scheme.levels] > 0
    followed &= scheme.settings.adapt
    # A trend is a wandering whose eighths all follow one another in one direction.
    steps = np.diff([mean_of(part) for part in np.array_split(view.frames, 8)], axis=0)
    trending = followed & (np.abs(np.sign(steps).sum(axis=0)) == len(steps))
    constant = ~varies(view.frames)
    kinds = [
        *(found for normal in scheme.normals for found in normal.findings()),
        ("Trends", trending, "followed, as fast as they moved"),
        ("Wandering", followed & ~trending, "followed, each as fast as it wandered"),
        ("Several modes", switching & watched & ~is_category, "a stay in one that is too long is a change"),
        ("Constant", constant & watched, "any other value that lasts is a change"),
    ]
    return [
        f"{kind}: {quoted([channels[i] for i in np.flatnonzero(flags).tolist()], 4)}; {action}."
        for kind, flags, action in kinds
        if flags.any()
    ]
