"""An alarm starts a regime: a mean and a scatter for each feature, learned from the stream since the onset.

A further change is the same tests against that regime. `now` is a monitor's record of SCALARS.
"""

from typing import Any

import numpy as np

from scusum.compiled import jitable
from scusum.data.trajectory import Array
from scusum.detection.adaptive.scales import update_means
from scusum.detection.adaptive.tables import (
    COUNT,
    DEPTH,
    FRAMES_IN_MEAN,
    SQUARES,
    SUM,
    Features,
    Incident,
)
from scusum.detection.parameters import Parameters


@jitable
def begin(incident: Incident, now: Any, values: Array, weight: float, further: bool) -> None:
    """Start the present regime anew, or a `further` one, from (F,) values that are worth so many frames."""
    mean, scatter, recent = incident.mean, incident.scatter, incident.recent
    now["depth"] = min(now["depth"] + further, DEPTH)
    now["age"], now["weight"] = 0, weight
    for f, value in enumerate(values):
        mean[now["depth"] - 1, f] = value
        for h in range(len(recent)):
            recent[h, f], scatter[now["depth"] - 1, h, f] = value, 0.0


@jitable
def go_back(incident: Incident, now: Any, p: Parameters) -> None:
    """Drop the last regime, and take up the one before."""
    now["depth"] -= 1
    now["age"], now["weight"], now["paused"] = 0, p.regime_frames, 0.0
    for f, mean in enumerate(incident.mean[now["depth"] - 1]):
        incident.recent[:, f], incident.extent[:, f] = mean, min(incident.extent[0, f], abs(mean))


@jitable
def follow(
    incident: Incident,
    now: Any,
    channel: Array,
    values: Array,
    guarded: Array,
    variance: Array,
    p: Parameters,
) -> None:
    """Learn from one frame's (F,) values. Later frames weigh more, so that the onset's transient is forgotten."""
    mean, scatter, recent, _, _, since, window, _, _, _ = incident
    k = now["depth"] - 1
    now["age"], now["weight"] = now["age"] + 1, min(now["weight"] + 1, p.regime_frames)
    fast, calm_rate = min(p.forgetting / now["weight"], 1.0), min(p.forgetting / now["calm"], 1.0)
    update_means(recent, values, guarded, fast)
    for f, value in enumerate(guarded):
        if np.isnan(value):
            since[f] *= 1 - calm_rate
            continue
        # A steady feature of another channel has no transient to forget, and must not take up a further change.
        wait = (
            p.steady_frames
            if incident.blamed[channel[f]] or mean[k, f] ** 2 > variance[0, 0, f]
            else p.refractory
        )
        steady = now["age"] > wait and _is_steady(scatter[k], variance, f, p)
        rate = fast / p.forgetting if steady else fast
        for h in range(len(recent)):
            square = ((recent[h, f] if h else value) - mean[k, f]) ** 2
            if now["age"] > p.refractory:  # a further change must stand out before it is learned
                square = min(
                    square, p.lesson**2 * max(scatter[k, h, f], variance[h, 0, f], variance[h, 1, f])
                )
            scatter[k, h, f] += rate * (square - scatter[k, h, f])
        if not steady or (recent[2, f] - mean[k, f]) ** 2 < p.lesson**2 * variance[2, 0, f]:
            mean[k, f] += rate * (value - mean[k, f])
        since[f] += calm_rate * (value - since[f])
        lone = value != values[f] and abs(value) <= p.clip and abs(mean[k, f]) < 1
        whole = value if lone else values[f]
        window[0, SUM, f] += whole
        window[0, COUNT, f] += 1
        window[0, SQUARES, f] += whole * whole


@jitable
def _is_steady(scatter: Array, variance: Array, f: int, p: Parameters) -> bool:
    """Whether a feature's (H, F) scatter about its regime is as in the normal, at all but the two longest scales."""
    excess = 0.0
    for h in range(len(scatter) - 2):
        excess = max(excess, scatter[h, f] / max(variance[h, 0, f], variance[h, 1, f]))
    return excess <= p.steady


@jitable
def _is_sudden(recent: Array, h: int, f: int, mean: float, p: Parameters) -> bool:
    """Whether one of the (H, F) running means has left a regime's mean so lately that the next longer one has not."""
    return h <= 2 and (recent[h, f] - recent[h + 1, f]) / (recent[h, f] - mean) >= p.sudden


@jitable
def against_regime(
    incident: Incident, now: Any, features: Features, variance: Array, values: Array, ending: bool, p: Parameters,
    z: Array,
) -> None:  # fmt: skip
    """Fill (H, F) z with how far the `direct` features are from both the regime and the normal.

    A feature that has long been steady in the regime may change in any way. Any other must get worse. While the
    regime seems to be `ending`, its own channels do not count.
    """
    mean, scatter = incident.mean[now["depth"] - 1], incident.scatter[now["depth"] - 1]
    recent, extent, worse = incident.recent, incident.extent[0], p.worse ** now["depth"]
    z[:] = 0.0
    for f in range(len(values)):
        blamed = incident.blamed[features.channel[f]]
        if not features.direct[f] or np.isnan(values[f]) or (blamed and (ending or not features.lasting[f])):
            continue
        steady = now["age"] > p.steady_frames and _is_steady(scatter, variance, f, p)
        noisier = max(scatter[0, f] / max(variance[0, 0, f], variance[0, 1, f]), 1.0)
        rough = blamed and features.ranking[f] >= 0  # the tails of a ranking rest on few values
        growing = blamed and now["rises"] >= p.most_rises
        for h in range(len(recent)):
            value, error = recent[h, f], FRAMES_IN_MEAN[h] / now["weight"]
            usual = variance[h, int(value > 0), f]
            if steady:
                if growing and abs(value) > abs(mean[f]) and not _is_sudden(recent, h, f, mean[f], p):
                    continue
                own = max(usual * noisier, scatter[h, f]) * p.further**2 if rough else usual * noisier
                own *= 1 + 2 * error
            elif (value - worse * mean[f]) * value > 0 and abs(value) > p.worse * extent[f]:
                own = max(usual * noisier, scatter[h, f]) * (1 + 4 * error) * p.further**2
            else:
                continue
            z[h, f] = np.sign(value) * np.sqrt(min((value - mean[f]) ** 2 / own, value**2 / usual))
