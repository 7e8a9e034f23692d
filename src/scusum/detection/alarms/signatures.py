"""What a fault looks like, in terms that outlast the detector, and whether a new change is its like.

A signature is a vector k: each channel's move in its deviations, and twice the logarithm of its change of noise. A
new change u is its like if u ≈ a·k for some a > 0, within the standard errors of both.
"""

import math
from typing import Any, Literal, NamedTuple

import numpy as np

from scusum.data.trajectory import Array
from scusum.detection.alarms.findings import OF_LEVEL, Findings

Signature = dict[
    str, Any
]  # plain values: `frames`, `strength`, `distance`, and a `Mark` for each of its `channels`
Verdict = Literal["like", "likely", "unclear", "unlike"]

_NOISE_WEIGHT = 2.0  # so that tripled noise counts as a move of two deviations
_MISFIT = 0.35  # of the fault's size
_ALLOWED = 3.0  # standard errors by which any coordinate may differ
STUCK = 0.1  # of the usual steps
_FEW_FRAMES = 8  # in which the errors are themselves unsure
_SEEN, _SURE = 2.5, 6.0  # standard errors of the size: for a match at all, and for one that need not wait
_RELATED = 0.4  # of the leading share, for a channel that might lead the next time


class Mark(NamedTuple):
    """One channel's part of a signature."""

    move: float  # in its own unit; 0 if none was shown
    error: float
    noise: float  # its steps over the usual; 1 if no change was shown
    noise_error: float


class Match(NamedTuple):
    verdict: Verdict
    misfit: float  # the sum of squares that the signature leaves, in standard errors


def signature_of(findings: Findings, distance: float, earlier: list[int]) -> Signature:
    """Of the present regime, without the channels that `earlier` regimes of its incident had changed."""
    departure, marks, strength = findings.departure, {}, 0.0
    chosen = findings.shown | (findings.shares >= _RELATED * findings.shares[findings.lead])
    chosen[findings.places] = True
    chosen[earlier] = False
    chosen[findings.lead] = True
    for place in findings.by_share(chosen & findings.channels.watched):
        cause, shown = findings.cause(place), place in findings.places or findings.shown[place]
        moved = departure.moved[place] or (shown and cause in OF_LEVEL)
        noisy = shown and cause not in OF_LEVEL and (departure.noisy[place] or cause == "stuck")
        move, noise = departure.move[place] * moved, departure.noise[place] if noisy else 1.0
        mark = Mark(move, departure.error[place], noise, departure.noise_error[place])
        strength += (mark.move / mark.error) ** 2 + (math.log(mark.noise) / mark.noise_error) ** 2
        marks[findings.channels.names[place]] = [float(f"{value:.4g}") for value in mark]
    figures = {"frames": departure.frames, "strength": float(f"{strength**0.5:.4g}"), "distance": distance}
    return {"channels": marks} | figures


def marks_of(signature: Signature, places: dict[str, int]) -> dict[int, Mark]:
    """By place, for the channels that this detector has."""
    return {places[name]: Mark(*mark) for name, mark in signature["channels"].items() if name in places}


def is_indirect(signature: Signature) -> bool:
    """Whether the fault showed only in a model's errors."""
    return not signature["strength"]


def match(findings: Findings, signature: Signature, earlier: list[int]) -> Match:
    """Compare the present regime with a signature, leaving out the channels of `earlier` regimes."""
    departure, marks = findings.departure, marks_of(signature, findings.channels.places)
    if findings.lead not in marks:
        return Match("unlike", math.inf)
    if marks[findings.lead].noise < STUCK and not departure.still[findings.lead]:
        return Match("unclear" if departure.noise[findings.lead] < 1 else "unlike", math.inf)
    if marks[findings.lead].move and findings.cause(findings.lead) in ("relation", "dynamics"):
        return Match("unclear", math.inf)  # a chance lean to the same side makes no move
    unit, (known, known_error) = departure.deviation, np.zeros((2, 2, len(findings.shares)))
    new = np.array([departure.move / unit, _NOISE_WEIGHT * np.log(departure.noise)])
    error = np.array([departure.error / unit, _NOISE_WEIGHT * departure.noise_error])
    error[1, departure.moved & ~departure.noisy] = np.inf  # a move makes large steps of its own
    for place, mark in marks.items():
        known[:, place] = mark.move / unit[place], _NOISE_WEIGHT * math.log(mark.noise)
        known_error[:, place] = mark.error / unit[place], _NOISE_WEIGHT * mark.noise_error
        error[0, place] *= 1 if departure.noisy[place] else max(mark.noise, 1)
    ignored = ~findings.channels.watched
    ignored[[place for place in earlier if place != findings.lead]] = True
    error[:, ignored], known[:, ignored] = np.inf, 0.0
    error = np.minimum(error, 1e6 + 1e3 * np.abs(new))
    if not known.any():
        alike = _beyond(new, error) < 1 and findings.cause(findings.lead) not in (*OF_LEVEL, "stuck")
        return Match("likely" if alike else "unlike", float(((new / error) ** 2).sum()))
    return _fit(new, error, known, known_error, departure.frames)


def _fit(new: Array, error: Array, known: Array, known_error: Array, frames: int) -> Match:
    own = known != 0
    # The move of a channel and its noise both grow with a fault, if not in proportion.
    weights = known / (error**2 + (_MISFIT * new) ** 2)
    factor = float((weights * new).sum() / (weights * known).sum())
    factor_error = float(np.linalg.norm(weights * error) / (weights * known).sum())
    size, left = factor * float(np.linalg.norm(known)), new - max(factor, 0) * known
    error = np.hypot(error, factor * known_error * own)
    misfit = float((left**2 / (error**2 + (_MISFIT / 3 * size) ** 2)).sum())
    misfit += math.log(max(factor, 0.01)) ** 2  # of two faults with one shape, the nearer in size
    if _beyond(left, error) > _MISFIT * max(size, 0):
        # The parts of a fault need not all come at once.
        lacking = new - np.clip(new, np.minimum(2 * known, 0), np.maximum(2 * known, 0))
        doubt = 2 if frames < _FEW_FRAMES else 1
        return Match("unlike" if _beyond(lacking, doubt * error) else "unclear", misfit)
    if factor < _SEEN * factor_error:
        return Match("unclear", misfit)
    close = math.hypot(float(np.linalg.norm(left[own])), _beyond(left[~own], error[~own])) < _MISFIT * size
    if not close and np.linalg.norm((left / error)[own]) > _SEEN + math.sqrt(own.sum() - 1) / 4:
        return Match("unclear", misfit)
    return Match("like" if close and factor > _SURE * factor_error else "likely", misfit)


def _beyond(values: Array, error: Array) -> float:
    """The norm of what chance does not explain."""
    return float(np.linalg.norm(np.maximum(np.abs(values) - _ALLOWED * error, 0)))
