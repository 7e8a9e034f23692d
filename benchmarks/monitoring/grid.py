"""Kinds of normal crossed with kinds of plain fault. The detector was not developed on these.

A plant has the channel under test, 0, and two others. Faults are sized by its width: the distance between its 1% and
99% quantiles.
"""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator
from scipy.signal import lfilter

from scusum import Alarm, Detector
from scusum.data.trajectory import Array

TRAINING, STREAM, CALM = 4_000, 2_400, 20_000
START, STOP = 600, 1_200  # of most faults
RETURN_WITHIN = 120


def _ar(rng: Generator, n: int, *coefficients: float) -> Array:
    return lfilter([1], [1, *(-c for c in coefficients)], rng.standard_normal(n + 2_000))[2_000:]


def _stages(rng: Generator, n: int, shortest: int, longest: int) -> Array:
    return np.repeat(np.arange(n), rng.integers(shortest, longest, n))[:n]


NORMALS: dict[str, Callable[[Generator, int], Array]] = {
    "heavy tails": lambda rng, n: rng.standard_t(4, n),
    "ringing": lambda rng, n: _ar(rng, n, 1.6, -0.8),
    "bounded": lambda rng, n: rng.beta(0.8, 2, n),
    "rare counts": lambda rng, n: rng.poisson(0.4, n) * 1.0,
    "two tones": lambda rng, n: (
        np.sin(np.arange(n) / 7) + np.sin(np.arange(n) / 18.3) + rng.normal(0, 0.2, n)
    ),
    "batches": lambda rng, n: np.array([1, 6, 3, 9])[_stages(rng, n, 15, 35) % 4] + rng.normal(0, 0.3, n),
    "drifting": lambda rng, n: 0.05 * _ar(rng, n, 0.995) + rng.normal(0, 0.5, n),
    "gusty": lambda rng, n: np.exp(0.08 * _ar(rng, n, 0.98)) * rng.standard_normal(n),
}

Spells = list[
    tuple[int, int, int]
]  # first frame, the frame after the last, and the frames allowed for the alarm


def _drop(rng: Generator, x: Array, width: float) -> Spells:
    x[START:STOP] -= 1.2 * width
    return [(START, STOP, 60)]


def _ramp(rng: Generator, x: Array, width: float) -> Spells:
    x[START:] -= width * np.arange(STREAM - START) / 400
    return [(START, STREAM, 600)]


def _hum(rng: Generator, x: Array, width: float) -> Spells:
    x[START:STOP] += 0.7 * width * np.sin(2.2 * np.arange(STOP - START))
    return [(START, STOP, 80)]


def _frozen(rng: Generator, x: Array, width: float) -> Spells:
    x[START:STOP] = x[START - 1]
    return [(START, STOP, 400)]


def _spikes(rng: Generator, x: Array, width: float) -> Spells:
    x[START:STOP] += 3 * width * (rng.random(STOP - START) < 0.15)
    return [(START, STOP, 120)]


def _pulses(rng: Generator, x: Array, width: float) -> Spells:
    starts = range(START, STREAM - 250, 250)
    for start in starts:
        x[start : start + 40] += 2 * width
    return [(start, start + 40, 30) for start in starts]


def _at_start(rng: Generator, x: Array, width: float) -> Spells:
    x[:START] -= 2.5 * width
    return [(0, START, 60)]


FAULTS = {fault.__name__[1:]: fault for fault in (_drop, _ramp, _hum, _frozen, _spikes, _pulses, _at_start)}


def in_alarm(alarms: list[Alarm], frames: int) -> Array:
    flags = np.zeros(frames, bool)
    for alarm in alarms:
        flags[alarm.index :] = alarm.kind == "change"
    return flags


def judged(alarms: list[Alarm], spells: Spells) -> str:
    """What went wrong first, or "" if each spell was found, blamed, held and ended, with few other alarms."""
    onsets, flags = [alarm for alarm in alarms if alarm.kind == "change"], in_alarm(alarms, STREAM)
    for start, stop, allowed in spells:
        found = [alarm for alarm in onsets if 0 <= alarm.index - start < allowed]
        if not found:
            return "missed"
        if found[0].channels[0] != "0":
            return "blame"
        if flags[found[0].index : stop].mean() < 0.95:
            return "dropped"
        if stop < STREAM and flags[stop : stop + RETURN_WITHIN].all():
            return "no return"
    return "flood" if len(onsets) > len(spells) + 3 else ""


def plant(normal: str, seed: int) -> tuple[Array, Array]:
    """The frames to fit on, and the CALM that follow."""
    rng, n = np.random.default_rng([seed, list(NORMALS).index(normal)]), TRAINING + CALM
    frames = np.c_[NORMALS[normal](rng, n), _ar(rng, n, 0.6), rng.standard_normal(n)]
    return frames[:TRAINING], frames[TRAINING:]


def row(detector: Detector, calm: Array, seed: int) -> dict[str, str]:
    """Each fault's verdict, and that of the calm stream, which may have three times the false alarms asked for."""
    alarms, width = detector.detect(calm), np.ptp(np.quantile(calm[:, 0], [0.01, 0.99]))
    many = sum(alarm.kind == "change" for alarm in alarms) > 3 * CALM / detector.metrics["arl"]
    verdicts = {"calm": "false" if many or in_alarm(alarms, CALM).mean() > 0.03 else ""}
    for name, fault in FAULTS.items():
        frames = calm[:STREAM].copy()
        spells = fault(np.random.default_rng(seed), frames[:, 0], width)
        verdicts[name] = judged(detector.detect(frames), spells)
    return verdicts
