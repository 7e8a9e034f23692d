"""Chooses between tests of known regimes and tests for any change, so that data of a fault never does harm."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from scusum.data.trajectory import Array, Trajectory
from scusum.detection.adaptive.figures import findings, run_length_figures
from scusum.detection.adaptive.fitting import AdaptiveFit
from scusum.detection.adaptive.history import History
from scusum.detection.adaptive.scheme import Adaptive
from scusum.detection.figures import Figures
from scusum.detection.gate import Gate
from scusum.detection.normals.base import Training
from scusum.detection.normals.context import Context
from scusum.detection.normals.cycle import Cycle
from scusum.detection.options import FitOptions
from scusum.detection.parameters import Parameters
from scusum.detection.regimes.fitting import MANY_RECORDINGS, fit_regimes
from scusum.detection.scheme import RESTART, TRACE_COLUMNS, TRACK, Crossing, Scheme
from scusum.detection.series import varies
from scusum.detection.view import View
from scusum.scores.aligned import AlignedModel

# Fixed regimes take a normal that moves for a change, and their calibration fails on a channel that mostly has one
# value. So they must be this much quicker to be worth it there.
_UNSUITED_FACTOR, _UNSUITED_FRAMES = 3.0, 20.0
_NOISY = 2  # times the alarms that are due, plus one
_TIED, _MOSTLY = 0.05, 0.45  # of a channel's frames, that have its commonest value
_TRIALS, _LONGEST_TRIAL = 24, 600  # starts in each recording of post, and the frames from each


def choose_scheme(
    names: list[str],
    models: list[AlignedModel],
    gate: Gate,
    recordings: Mapping[str, Sequence[Trajectory]],
    is_category: Array,
    options: FitOptions,
    seed: int,
) -> tuple[Scheme[Any], list[Figures], list[str]]:
    """The scheme, the figures of its tests, and lines on what was found. `options` are in frames."""

    def history(k: int) -> History:
        own = recordings.get(names[k])
        return History.of(own) if own else History.held_out(models[k])

    pre, normal, delay_to_beat = models[0], history(0), np.inf
    fixed: tuple[Scheme[Any], list[Figures], list[str]] | None = None
    if len(names) > 1 and not options.adapt:
        fixed = (*fit_regimes(names, models, gate, options, seed), [])
        if options.adapt is False or (options.b, options.M, options.statistic) != (None, "auto", "auto"):
            return fixed
        delays = [min(test["expected_delay"], _LONGEST_TRIAL) for test in fixed[1] if test["from"] == "pre"]
        delay_to_beat = _delay_to_beat(float(np.mean(delays)), normal, pre, options.guard_ratio(gate.order))
        if not delay_to_beat:
            return fixed
    if len(names) > 1 and options.settle == "auto":  # a fault that post describes is no new normal
        options = replace(options, settle=None)
    fit = AdaptiveFit.of(pre, gate, normal, options)
    scheme = fit.scheme()
    found = findings(fit, scheme, pre.model.channels, is_category)
    figures: Figures = {"from": "pre", "to": "unknown", "b": scheme.limits[0], "M": scheme.limits[1]}
    if len(names) > 1:
        trials = np.concatenate([_delays(scheme, history(k)) for k in range(1, len(names))])
        if (
            fixed
            and trials.mean() >= delay_to_beat
            and not _is_too_noisy(fixed[0], gate, normal, options.arl)
        ):
            return fixed
        scheme = replace(scheme, names=names, models=models)
        figures |= {
            "to": ", ".join(names[1:]),
            "expected_delay": float(trials.mean()),
            "median_delay": float(np.median(trials)),
        }
        found.append(
            "With post: any change raises the alarm and post names it, as fixed regimes suit these channels less."
        )
    return scheme, [figures | run_length_figures(fit, scheme)], found


def _delay_to_beat(delay: float, normal: History, pre: AlignedModel, least_delay: float) -> float:
    """The delay under which the tests for any change replace fixed regimes that have this one. 0 for never."""
    view, p = View.of(*normal), Parameters()
    training = Training(view, pre.context, p)
    Context.fit(training)
    moving = varies(view.frames)
    own = moving & ~pre.context
    commonest = np.array(
        [np.unique(column, return_counts=True, equal_nan=False)[1].max() for column in view.frames[:, own].T]
    )
    mostly, tied = commonest > _MOSTLY * len(view), commonest >= max(_TIED * len(view), 10)
    if own.any() and mostly.all():
        return _LONGEST_TRIAL  # with no density in any channel, their expected delay means nothing
    # More recordings would show between them what the normal can do.
    if len(pre.model.provenance["sources"]) < MANY_RECORDINGS and (
        mostly.any() or training.habits.drifts[own].any() or Cycle.fit(training)
    ):
        return min(_UNSUITED_FACTOR * delay + _UNSUITED_FRAMES, _LONGEST_TRIAL / 2)
    held = (np.diff(view.frames[:, moving], axis=0) == 0).mean(axis=0) > 0.5
    discrete = tied.any() or held.any() or training.habits.switches[own].any()
    return delay if discrete and delay > 2 * least_delay else 0.0


def _crossings(scheme: Scheme[Any], gate: Gate, history: History, mode: int) -> list[Crossing]:
    arrivals, trace = history.arrivals(gate), np.empty((len(history.frames), len(TRACE_COLUMNS)))
    return list(
        scheme.scan(scheme.evidence(arrivals), arrivals.pairs.status, 0, mode, scheme.new_state(), trace)
    )


def _delays(scheme: Adaptive, history: History) -> Array:
    """The frames up to the first alarm, at most _LONGEST_TRIAL, from many starts in a post-change history."""
    n, delays = len(history.frames), []
    for start in np.unique(np.linspace(0, max(n - _LONGEST_TRIAL, n // 2), _TRIALS).astype(int)):
        trial = History(*(part[start : start + _LONGEST_TRIAL] for part in history))
        delays.append(
            min(
                (one.row + 1 for one in _crossings(scheme, scheme.gate, trial, TRACK)), default=_LONGEST_TRIAL
            )
        )
    return np.array(delays)


def _is_too_noisy(scheme: Scheme[Any], gate: Gate, normal: History, arl: float) -> bool:
    """Whether the finished tests raise far too many alarms on the very data that they were made from."""
    return len(_crossings(scheme, gate, normal, RESTART)) > _NOISY * (len(normal.frames) / arl + 1)
