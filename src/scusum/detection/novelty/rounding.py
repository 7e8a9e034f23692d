"""Notices a stream that is rounded more coarsely than the training data, which is no change of the plant."""

from typing import NamedTuple

import numpy as np

from scusum.compiled import jitable
from scusum.data.trajectory import Array

_TOLERANCE = 1e-3  # of a quantum: the error that float32 and decimal fractions leave
_MIN_QUANTUM, MAX_QUANTUM = 1e-3, 10.0  # deviations: finer rounding does not show, and coarser is a state
_MAX_DECIMALS = 6
_COARSER = 1.5  # times the quantum in training


class Rounding(NamedTuple):
    """Arrays of shape (d,), in the data's units, unless stated."""

    finest: Array  # a quantum up to this is as in training
    divisor: Array  # the greatest common divisor of the stream's steps; NaN before the first
    quantum: Array  # the same where it is coarser than in training, and else 0
    last: Array  # the last value
    sensitivity: (
        Array  # (d, d): the variance that a unit variance in channel j adds to innovation i; or empty
    )
    blur: Array  # the deviation that it adds to each standardised innovation

    @classmethod
    def of(cls, frames: Array, deviation: Array, sensitivity: Array) -> "Rounding":
        """For these (n, d) training frames."""
        steps, d = np.abs(np.diff(frames, axis=0)), frames.shape[1]
        smallest = np.where(steps > 0, steps, np.inf).min(axis=0, initial=np.inf)
        finest = np.maximum(_COARSER * smallest, _MIN_QUANTUM * deviation)
        return cls(finest, np.full(d, np.nan), np.zeros(d), np.full(d, np.nan), sensitivity, np.zeros(d))


@jitable
def _decimal_place(value: float) -> float:
    """The size of its last digit, or 0 if it has very many. Small whole numbers are taken to have two decimals."""
    for decimals in range(0 if abs(value) > 10 else 1, _MAX_DECIMALS + 1):
        size = 10.0**-decimals
        if abs(value - np.rint(value / size) * size) < _TOLERANCE * size:
            return 0.01 if abs(value) <= 10 and value == np.rint(value) else size
    return 0.0


@jitable
def observe_rounding(rounding: Rounding, y: Array, unit: Array, constant: Array, baseline: Array) -> None:
    """Take in a frame. A constant channel whose first value is its baseline, rounded, gets that as its baseline."""
    finest, divisor, quantum, last, sensitivity, blur = rounding
    changed = False
    for i in range(len(y)):
        if np.isnan(y[i]):
            continue
        if np.isnan(
            last[i]
        ):  # until the first step, the decimals of the first value are all there is to go by
            size = _decimal_place(y[i])
            if constant[i] and abs(y[i] - baseline[i]) <= size / 2:
                baseline[i] = y[i]
            elif finest[i] < size <= MAX_QUANTUM * unit[i]:
                changed, quantum[i] = True, size
        size, last[i] = abs(y[i] - last[i]), y[i]
        if size > 0 and not divisor[i] <= finest[i]:
            larger, smaller = (size, 0.0) if np.isnan(divisor[i]) else (size, divisor[i])
            while smaller > 10 * _TOLERANCE * finest[i]:  # Euclid's algorithm, which stops at rounding errors
                remainder = abs(larger - np.rint(larger / smaller) * smaller)
                larger, smaller = smaller, remainder if remainder > 10 * _TOLERANCE * smaller else 0.0
            divisor[i] = larger
            coarser = larger if finest[i] < larger <= MAX_QUANTUM * unit[i] else 0.0
            changed, quantum[i] = changed or abs(coarser - quantum[i]) > 0.1 * quantum[i], coarser
    for i in range(len(sensitivity) if changed else 0):
        variance = 0.0
        for j in range(len(y)):
            variance += sensitivity[i, j] * quantum[j] ** 2 / 12
        blur[i] = variance**0.5
