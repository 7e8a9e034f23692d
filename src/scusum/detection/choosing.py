"""Chooses between tests of known regimes and tests for any change, so that data of a fault never does harm."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from scusum.data.preparation import Preparation
from scusum.data.trajectory import Array, Trajectory
from scusum.detection.feed import Feed
from scusum.detection.figures import Figures
from scusum.detection.gate import Gate
from scusum.detection.held_out import held_out_pairs
from scusum.detection.named_novelty import LONGEST_TRIAL, NamedNovelty, delays_on
from scusum.detection.novelty.figures import findings, run_length_figures
from scusum.detection.novelty.fitting import fit_novelty
from scusum.detection.novelty.frequencies import Frequencies
from scusum.detection.novelty.history import History
from scusum.detection.novelty.level_fit import fit_level
from scusum.detection.options import FitOptions
from scusum.detection.regimes.fitting import MANY_RECORDINGS, fit_regimes
from scusum.detection.scheme import RESTART, Scheme
from scusum.scores.aligned import AlignedModel

# Fixed regimes take a normal that moves for a change, and their calibration fails on a channel that mostly has one
# value. So they must be this much quicker to be worth it there.
_UNSUITED_FACTOR, _UNSUITED_FRAMES = 3.0, 20.0
_NOISY = 2  # times the alarms that are due, plus one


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
        return History.of(own) if own else History.held_out(models[k], gate)

    pre, allowed = models[0], np.inf
    rival: tuple[Scheme[Any], list[Figures], list[str]] | None = None
    if len(names) > 1 and not options.adapt:
        rival = (*fit_regimes(names, models, gate, options, seed), [])
        if options.adapt is False or (options.b, options.M, options.statistic) != (None, "auto", "auto"):
            return rival
    normal = history(0)
    level = fit_level(normal, pre.context, options.adapt is not False)
    if rival is not None:
        allowed = float(
            np.mean([min(t["expected_delay"], LONGEST_TRIAL) for t in rival[1] if t["from"] == "pre"])
        )
        varying = ~(pre.context | level.constant)
        tables = Frequencies.of(normal.frames, varying, is_category)
        unsuited = level.rate.any() or level.cycle.gain.any() or tables.atomic_channels()
        steps = np.diff(normal.frames[:, ~level.constant], axis=0)
        doubtful = (
            len(tables.channels) or level.modes.channels().any() or ((steps == 0).mean(axis=0) > 0.5).any()
        )
        if 0 < tables.atomic_channels() == varying.sum():
            allowed = LONGEST_TRIAL  # with no density in any channel, their expected delay means nothing
        elif unsuited and len(pre.model.provenance["sources"]) < MANY_RECORDINGS:
            # More recordings would show between them what the normal can do.
            allowed = min(_UNSUITED_FACTOR * allowed + _UNSUITED_FRAMES, LONGEST_TRIAL / 2)
        elif not doubtful or allowed <= 2 * options.guard_ratio(gate.order):
            return rival
    if len(names) > 1 and options.settle == "auto":  # a fault that post describes is no new normal
        options = replace(options, settle=None)
    novelty = fit_novelty(pre, gate, normal, level, is_category, options, seed)
    pairs, (b, M) = sum(len(y) for _, y, _ in held_out_pairs(pre, gate)), novelty.limits
    found = findings(novelty, pre.model.channels, is_category)
    figures = {
        "from": "pre",
        "to": "unknown",
        "b": b,
        "M": M,
        **run_length_figures(novelty, pairs, options.arl),
    }
    if len(names) == 1:
        return novelty, [figures], found
    delays = np.concatenate([delays_on(novelty, gate, history(k)) for k in range(1, len(names))])
    if (
        rival is not None
        and delays.mean() >= allowed
        and not _is_too_noisy(rival[0], gate, normal, options.arl)
    ):
        return rival
    figures |= {
        "to": ", ".join(names[1:]),
        "expected_delay": float(delays.mean()),
        "median_delay": float(np.median(delays)),
    }
    found.append(
        "With post: any change raises the alarm and post names it, as fixed regimes suit these channels less."
    )
    return NamedNovelty(novelty, names, models), [figures], found


def _is_too_noisy(scheme: Scheme[Any], gate: Gate, normal: History, arl: float) -> bool:
    """Whether the finished tests raise far too many alarms on the very data that they were made from."""
    arrivals = Feed(Preparation.none(normal.frames.shape[1]), gate).take(normal.frames, normal.fresh, None)
    evidence, status, state = scheme.evidence(arrivals), arrivals.pairs.status, scheme.new_state()
    trace, done, alarms = np.empty((len(status), 3)), 0, 0
    while crossing := scheme.scan(evidence[done:], status[done:], done, RESTART, state, trace[done:]):
        done, alarms = done + crossing.row + 1, alarms + 1
    return alarms > _NOISY * (len(status) / arl + 1)
