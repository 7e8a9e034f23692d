"""The end of a regime: the two-regime CUSUM back to the normal, along the test that would show it soonest.

`now` is a monitor's record of SCALARS.
"""

from typing import Any

import numpy as np

from scusum.compiled import jitable
from scusum.data.trajectory import Array
from scusum.detection.adaptive import pauses, regime
from scusum.detection.adaptive.scales import distances_of
from scusum.detection.adaptive.tables import FRAMES_IN_MEAN, Features, Incident, Statistics, Watch
from scusum.detection.parameters import Parameters


@jitable
def follow_incident(
    watch: Watch, features: Features, statistics: Statistics, values: Array, guarded: Array, z: Array,
    threshold: float, p: Parameters,
) -> float:  # fmt: skip
    """Take one frame of an incident, and give the increment of its return."""
    now, incident = watch.scalars[0], watch.incident
    watch.W[-1] = pauses.count_calm(now, watch.W[-1], p)
    _note_features_out(watch, features, statistics, values, z, threshold, p)
    regime.follow(incident, now, features.channel, values, guarded, watch.baselines.variance, p)
    if now["age"] <= p.block or now["frames"] % p.block == 0:
        mean = incident.mean[now["depth"] - 1]
        shown = _distances(mean, now["weight"], False, watch, features, statistics) > p.hold * threshold
        # Once the return has evidence, it goes on against the regime as that was before.
        if now["calm"] == 1 or now["age"] == 1 or not (shown.any() and now["size"]):
            _choose_leader(incident, now, features, statistics, watch.baselines.variance, shown, p)
    ratio = _increment(incident, now, values, p)
    if now["scatter"] < 1 and ratio < -p.still:  # a frame without a move says little for a stuck channel
        ratio = -p.still
    pauses.note_increment(now, ratio, p)
    # A slow channel takes long to show its level, but a jump back ends a fault at once.
    return p.b if now["jumped_back"] and ratio > 0 else ratio


@jitable
def _note_features_out(
    watch: Watch, features: Features, statistics: Statistics, values: Array, z: Array, threshold: float,
    p: Parameters,
) -> None:  # fmt: skip
    """From (H, F) z, keep up which channels are involved, how far the incident has gone, and its jumps."""
    now, incident, extent = watch.scalars[0], watch.incident, watch.incident.extent
    for s, h in enumerate(statistics.scale):
        for f in range(statistics.first[s], statistics.last[s]):
            if abs(z[h, f]) > p.involved * threshold * statistics.single[s]:
                incident.involved[features.channel[f]], blamed = True, incident.blamed[features.channel[f]]
                if blamed and features.momentary[f]:
                    now["jumped"] |= now["age"] < p.jump_frames
                    now["jumped_back"] |= now["age"] >= p.jump_frames and 1 < now["calm"] <= p.jump_frames + 1
                early = now["age"] < p.refractory and h <= 1
                if (early or blamed) and not np.isnan(values[f]):
                    k = 0 if early else 2
                    extent[k, f] = max(extent[k, f], abs(watch.means[1, f]))
    if now["frames"] % p.block == 0:
        for f in range(len(values)):
            extent[0, f], extent[1, f] = max(extent[0, f], extent[1, f]), extent[2, f]


@jitable
def _distances(
    means: Array, frames: float, direct: bool, watch: Watch, features: Features, statistics: Statistics
) -> Array:
    """(S,): how far from normal the blamed channels' (F,) means over so many frames are, or their `direct` ones."""
    z, distances = np.empty(watch.means.shape), np.empty(len(statistics.scale))
    counts, causes = np.empty(len(means), np.bool_), watch.incident.causes[watch.scalars[0]["depth"] - 1]
    for f, channel in enumerate(features.channel):
        counts[f] = causes[channel] and (features.direct[f] or not direct)
    _show(means, frames, counts, watch.baselines.variance, z)
    distances_of(z, statistics, distances)
    return distances


@jitable
def has_returned(
    watch: Watch, features: Features, statistics: Statistics, threshold: float, p: Parameters
) -> bool:
    """The last regime has ended. The incident goes on if one before it lasts, or if a part of the change is left."""
    now, incident = watch.scalars[0], watch.incident
    # Only what the regime had itself can be left of it.
    rest = incident.since.copy()
    for f, mean in enumerate(incident.mean[now["depth"] - 1]):
        most = p.worse * mean * (not features.momentary[f])
        rest[f] = min(max(rest[f], min(most, 0)), max(most, 0))
    # A model goes on erring for a while after the channels themselves are back.
    left = _distances(rest, now["calm"], now["direct"], watch, features, statistics).max() / threshold
    latest = _distances(incident.recent[1], 8, now["direct"], watch, features, statistics).max() / threshold
    if now["depth"] > 1:
        regime.go_back(incident, now, p)
        if left <= 1:
            now["patience"], now["hiding"] = p.return_frames, 0.0
    elif min(left, latest) > p.release:
        regime.begin(incident, now, incident.since, now["calm"], False)
    else:
        return max(left, latest) <= p.release
    watch.W[:] = 0.0
    return False


@jitable
def _show(means: Array, frames: float, counts: Array, variance: Array, z: Array) -> None:
    """Fill (H, F) z with the (F,) means that count, at the longest scale that the frames fill."""
    h = 0
    while h + 1 < len(z) and 2 * FRAMES_IN_MEAN[h + 1] <= frames:
        h += 1
    for f, mean in enumerate(means):
        z[:, f] = counts[f] * mean / np.sqrt(variance[h, int(mean > 0), f])


@jitable
def _choose_leader(
    incident: Incident,
    now: Any,
    features: Features,
    statistics: Statistics,
    variance: Array,
    shown: Array,
    p: Parameters,
) -> None:
    """Of the tests whose (S,) statistics have `shown` the regime, take the scale that would show its end soonest."""
    mean, scatter = incident.mean[now["depth"] - 1], incident.scatter[now["depth"] - 1]
    causes = incident.causes[now["depth"] - 1]
    soonest, tried, now["size"], now["needed"], squares = np.inf, -1, 0.0, 0.0, np.empty(len(mean))
    for s in range(len(shown)):
        first, last = statistics.first[s], statistics.last[s]
        for h in range(len(scatter) if shown[s] and first != tried else 0):
            for f in range(first, last):
                squares[f] = causes[features.channel[f]] * mean[f] ** 2 / variance[h, int(mean[f] > 0), f]
            least, energy, noise, dwell = squares[first:last].max() / 4, 0.0, 0.0, 0.0
            for f in range(first, last):
                if squares[f] > least:
                    energy, dwell = energy + squares[f], dwell + squares[f] * features.dwell[h, f]
                    ratio = scatter[h, f] * squares[f] / mean[f] ** 2
                    stuck = now["age"] > p.steady_frames and scatter[0, f] < p.still**2
                    noise += squares[f] * max(ratio, p.stuck if stuck else 1.0)
            noise, dwell = noise / energy, dwell / energy
            # A large regime of a slow feature shows its end in one look, with no need to wait for the next.
            dwell = max(min(dwell, max(4 * dwell / energy, p.return_frames + FRAMES_IN_MEAN[h] / 2)), 1.0)
            divergence = ((energy + 1) / noise + np.log(noise) - 1) / 2
            frames, tried = FRAMES_IN_MEAN[h] + p.b * dwell / divergence, first
            if frames < soonest:
                soonest, now["leader"], now["size"] = frames, h, np.sqrt(energy)
                now["needed"], now["direct"] = min(1.5 * frames, p.patience), features.direct[first]
                now["scatter"], now["dwell"], incident.weights[:] = noise, dwell, 0.0
                for f in range(first, last):
                    incident.weights[f] = squares[f] / mean[f] / now["size"] if squares[f] > least else 0.0


@jitable
def _increment(incident: Incident, now: Any, values: Array, p: Parameters) -> float:
    """The log-ratio of the normal to the regime along the leader, for each frame. NaN if its values are missing."""
    if not now["size"]:
        return np.inf
    along = 0.0
    for f, weight in enumerate(incident.weights):
        if weight and np.isnan(values[f]):
            return np.nan
        along += weight * incident.recent[now["leader"], f]
    along = max(along, -2.0)  # an overshoot is no sign that the regime goes on
    if now["scatter"] < 1:  # nor is a value beyond a narrow regime a sign of the normal
        along = min(along, now["size"])
    return (
        ((along - p.pivot * now["size"]) ** 2 / now["scatter"] + np.log(now["scatter"]) - along**2)
        / 2
        / now["dwell"]
    )
