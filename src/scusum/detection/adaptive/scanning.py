"""The compiled loop: from each frame's features to the bank of CUSUMs."""

import numpy as np

from scusum.compiled import compiled, jitable
from scusum.cusum.bank import advance
from scusum.data.trajectory import Array
from scusum.detection.adaptive import leash, pauses, regime
from scusum.detection.adaptive.returning import follow_incident, has_returned
from scusum.detection.adaptive.scales import distances_of, guard, normal_score, standardise, update_means
from scusum.detection.adaptive.tables import Features, Settings, Statistics, Watch

NOTHING, RETURN, DUE = -1, -2, -3  # outcomes of a scan, besides the place of a statistic that called a change


@compiled.reordering
def scan(
    rows: Array, seconds: Array, breaks: Array, index: int, repeat: bool, settings: Settings, record: Array,
    features: Features, statistics: Statistics, watch: Watch, trace: Array, z: Array,
) -> tuple[int, int]:  # fmt: skip
    """Take (n, F) features up to the first change or return, or until an incident is due to be looked at.

    Args:
        index: the frame of the first row.
        repeat: whether to go on testing against the normal during an incident, and not against its regime.
        record: the `Parameters.record`.
        trace: (n, 4), for the TRACE_COLUMNS.
        z: (H, F), left with the standardised means that the last row was judged by.

    Returns:
        How many rows were taken, and the outcome.
    """
    now, (_, runs, means, W, starts, baselines, incident) = watch.scalars[0], watch
    (ranking, knots), (centre, _, _, _, unit, _, variance, _) = (features.ranking, features.knots), baselines
    F, S, p = len(centre), len(statistics.scale), record[0]
    values, guarded, distances, s, M = np.empty(F), np.empty(F), np.empty(S), np.empty(S + 1), np.empty(S + 1)
    for k in range(S):
        M[k] = statistics.truncation[k] * settings.M
    M[S] = p.b / 4
    for n in range(len(rows)):
        if breaks[n] or not now["frames"]:
            gap = abs(seconds[n] - now["seconds"]) / settings.period
            leash.wait(baselines, features, settings.unknown_gap if np.isnan(gap) else gap, np.isnan(gap))
        now["frames"], now["seconds"] = (
            now["frames"] + 1,
            now["seconds"] if np.isnan(seconds[n]) else seconds[n],
        )
        for f in range(F):
            value = rows[n, f] if ranking[f] < 0 else normal_score(knots, ranking[f], rows[n, f])
            values[f] = (value - centre[f]) / unit[f]
        if not now["depth"] and now["frames"] - now["ended"] <= settings.order:
            for f in range(F):
                values[f] = values[f] if features.direct[f] else np.nan
        guard(values, runs, features.spoiled, features.bound, p, guarded)
        leash.note(baselines, values, guarded)
        update_means(means, values, guarded, 0.0)
        standardise(means, variance, values, z)
        distances_of(z, statistics, distances)
        # Evidence grows with the square of the distance, so another b moves the threshold by its root.
        threshold, alarmed = now["threshold"] * np.sqrt(settings.b / p.b), now["depth"] > 0
        trace[n, 3], s[S], limit = distances.max() / threshold, np.nan, threshold
        if alarmed:
            for k in range(S):  # but for single frames, which may be outliers
                now["peak"] = max(now["peak"], distances[k] / threshold * (statistics.scale[k] > 0))
            ratio = follow_incident(watch, features, statistics, values, guarded, z, threshold, p)
            s[S] = np.minimum(ratio, M[S])
            if not repeat:
                # The end of a fault is a sudden move too.
                ending = ratio != np.inf and (ratio > p.b / p.return_frames or W[S] > p.ending * p.b)
                regime.against_regime(incident, now, features, variance, values, ending, p, z)
                distances_of(z, statistics, distances)
                limit = np.inf if now["age"] <= p.refractory else threshold
        for k in range(S):
            s[k] = settings.gain * ((distances[k] / limit) ** 2 - 1)
        before = _highest(W, distances)
        advance(W, starts, s, M, index + n)
        lead, W[S] = _highest(W, distances), min(W[S], p.b)
        trace[n, 0], trace[n, 1], trace[n, 2] = s[before], W[lead], settings.b
        if alarmed and not repeat and W[lead] < settings.b:
            trace[n, 0], trace[n, 1], trace[n, 2] = 0.0 if np.isnan(s[S]) else -s[S], W[S], p.b
        if now["frames"] % p.block == 0:
            leash.learn(baselines, features, incident.involved, settings.adapt, p)
            # At the rate asked for, a share 1/e of the time lies more than arl after the last alarm.
            if settings.adapt and not alarmed and now["frames"] - max(now["ended"], 0) > settings.arl:
                fall = p.control * np.e * p.block / settings.arl
                now["threshold"] = max(now["threshold"] * np.exp(-fall), settings.lowest)
        if W[lead] >= settings.b:
            return n + 1, lead
        calm = W[S] >= p.b and pauses.is_calm_enough(now, p)
        if calm and has_returned(watch, features, statistics, threshold, p):
            return n + 1, RETURN
        lasted = now["frames"] - now["onset"]
        if alarmed and (
            lasted % p.refractory == 0 or lasted == settings.settle or 0 < now["expected"] < now["peak"]
        ):
            return n + 1, DUE
    return len(rows), NOTHING


@jitable
def _highest(W: Array, distances: Array) -> int:
    """The statistic that is nearest to calling a change."""
    best = 0
    for k in range(len(distances)):
        if W[k] > W[best] or (W[k] == W[best] and distances[k] > distances[best]):
            best = k
    return best
