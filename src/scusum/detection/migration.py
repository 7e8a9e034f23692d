"""Carries detectors and monitor states without `post`, of formats 1 and 2, into the present engine.

Those files hold no training data. So a stream is simulated from what they say of each channel: its law and its
steps, and in format 2 its baseline, drift, cycle and context. The usual fit then runs on that stream, with the tests
for which it is a fair stand-in.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from scusum.data.trajectory import Array
from scusum.detection.adaptive import leash, regime
from scusum.detection.adaptive.fitting import AdaptiveFit
from scusum.detection.adaptive.history import History
from scusum.detection.adaptive.scheme import Adaptive, AdaptiveState
from scusum.detection.gate import Gate
from scusum.detection.normals.context import RATES
from scusum.detection.normals.network import Network
from scusum.detection.options import FitOptions
from scusum.detection.parameters import Parameters
from scusum.detection.state import as_arrays
from scusum.scores.aligned import AlignedModel

FIRST_ADAPTIVE_VERSION = 3
_TESTS = ["level", "shift", "noise", "dynamics"]
_FRAMES, _PERIODS, _MOST_VALUES = 4_000, 14, 2_000_000  # simulated: at least, for a cycle, and in all
_LEVEL_ROW = 3  # of format 2's departures.scale: that of single frames, at about two deviations
_THRESHOLD = 1.25  # the least, since limits from a simulated stream are less sure than any from data
_DOUBT = 0.15  # units by which a real stream's features may differ from the simulated ones, until it has shown them


def scheme_of(content: Mapping[str, Any], models: list[AlignedModel], gate: Gate) -> Adaptive:
    """From the content of a detector's file."""
    from scipy.special import ndtri

    watch, model, p = as_arrays(content["watch"]), models[0], Parameters()
    old, settings = watch.get("start", {}), watch.get("settings") or watch | {"adapt": False, "settle": None}
    random = np.random.RandomState(0)  # whose numbers never change, so a file always gives the same detector
    history, wandering = _simulated(model, old, random)
    network = Network.of(history.frames, wandering, p)
    view = network.view(model, history.arrivals(gate))

    # The simulated frames do not follow the network. Its scores are taken to be white where the file says so.
    distinct = np.array([len(np.unique(column)) for column in model.model.landmarks[:, model.places].T])
    white = old.get("innovations.trusted", distinct > len(model.model.landmarks) / 2)
    information = np.asarray(getattr(model.model.network, "information", 1.0))
    view.innovation = np.where(white, ndtri(random.random_sample(view.frames.shape)), np.nan)
    view.score = -view.innovation * np.sqrt(information.max())
    options = FitOptions(
        arl=content["metrics"].get("arl") or FitOptions.arl,
        guard=settings.get("guard", True),
        settle="auto" if settings.get("early") else settings["settle"],
        tests=_TESTS + ["coupling"] * bool(np.all(white)),
    )
    scheme = AdaptiveFit(model, gate, network, view, options, p._replace(threshold=_THRESHOLD)).scheme()

    baselines, of_network = scheme.baselines, ~scheme.levels
    baselines.centre[of_network] = baselines.home[of_network] = 0.0  # as for any bracket
    if old:
        baselines.centre[scheme.levels] = baselines.home[scheme.levels] = _levels(old, scheme)
    _doubt(scheme, baselines, _DOUBT * of_network + _DOUBT / 2 * scheme.levels)
    scheme = replace(scheme, names=list(content["names"]), models=models, seconds=np.nan)
    return scheme.with_limits(settings["b"], settings["M"])


def state_of(arrays: Mapping[str, Any], scheme: Adaptive) -> AdaptiveState:
    """From the arrays of a monitor's state. Its counts are in the feed's arrays, which have not changed."""
    old, state = {name: np.asarray(part, np.float64) for name, part in arrays.items()}, scheme.new_state()
    watch, baselines, levels = state.watch, state.watch.baselines, scheme.levels
    if "level.baseline" in old:
        moved = np.zeros(len(levels))
        moved[levels] = _levels(old, scheme) - baselines.centre[levels]
        baselines.centre[:] = baselines.home[:] = baselines.centre + moved
        # A steady channel's baseline moves only by settling, and the network is wrong about it from then on.
        state.offset[:] = moved * (scheme.features.rate == 0) * (np.abs(moved) > baselines.unit / 2)
        baselines.unit[~levels] *= 1 + np.abs(state.offset / baselines.unit).max()
        _doubt(scheme, baselines, state.offset.any() * 1.0 * ~levels)
    state.regime[:] = old["regime"]
    if state.regime[0]:
        involved = old.get("episode.involved", old.get("shares", np.ones(1))) > 0
        watch.incident.blamed[:] = watch.incident.involved[:] = involved | ~involved.any()
        watch.incident.causes[0] = watch.incident.blamed
        watch.scalars["patience"], watch.scalars["peak"] = scheme.parameters.return_frames, np.inf
        regime.begin(watch.incident, watch.scalars[0], np.zeros(len(levels)), 0.0, True)
    return state


def _doubt(scheme: Adaptive, baselines: Any, units: Array) -> None:
    """Let each baseline be wrong by so many (F,) units, and learn within that."""
    baselines.doubt[:] += (units * baselines.unit) ** 2
    baselines.leash[:] = np.maximum(baselines.leash, scheme.parameters.clip * np.sqrt(baselines.doubt))
    leash.let_pass(baselines, scheme.features, 0.0, False)


def _levels(old: Mapping[str, Array], scheme: Adaptive) -> Array:
    """The baselines of the channels' levels, which now include the mean of the cycle and of the context's effect."""
    d = len(old["level.baseline"])
    context = scheme.models[0].profile.mean[old["level.context"].astype(int)]
    table = old["level.cycle.table"].reshape(-1, d)
    effect = old["level.effects"].reshape(d, len(context), len(RATES)).sum(axis=2) @ context
    levels = old["level.baseline"] + effect + table.sum(axis=0) / max(len(table), 1)
    return levels[scheme.features.channel[scheme.levels]]


def _residual_size(old: Mapping[str, Array], i: int, table: Array, step: float) -> float:
    """The deviation of channel i about its drift, its cycle and the effect of its context."""
    moments, unit = old["relations.moments"], old["level.unit"][i]
    most = np.nan_to_num(old["departures.scale"][_LEVEL_ROW, i], posinf=2) / 2 * unit
    if len(moments) == 1:  # too many channels for the linear model
        return float(most)
    variance = (moments[i, i] - moments[-1, i] ** 2) * unit**2 - (table.var() if len(table) else 0)
    return float(min(np.sqrt(max(variance, step**2 / 2 * table.any())) * 1.1, most))


def _simulated(model: AlignedModel, old: Mapping[str, Array], random: Any) -> tuple[History, Array]:
    """Normal frames, and the (d,) channels that wander."""
    from scipy.signal import lfilter
    from scipy.special import ndtr

    profile, marks = model.profile, model.model.landmarks[:, model.places]
    d, (period, seconds) = len(profile.mean), old.get("level.cycle.period", (1.0, 0.0))
    n = int(min(max(_FRAMES, _PERIODS * period), max(_MOST_VALUES // d, 3 * period)))

    def autoregression(memory: float) -> Array:
        return lfilter([np.sqrt(1 - memory**2)], [1, -memory], random.standard_normal(2 * n))[n:]

    # A Gaussian copula: each channel keeps the law of its landmarks, and the size of its steps.
    memories = np.clip(1 - (profile.step / profile.deviation) ** 2 / 2, 0, 0.999)
    paths = [autoregression(memory) for memory in memories]
    frames = np.stack([np.quantile(marks[:, i], ndtr(path)) for i, path in enumerate(paths)], axis=1)
    frames += (profile.mean - frames.mean(axis=0)) * ~profile.constant
    rate, rows = old.get("level.rate", np.zeros(d)), np.arange(n)
    for i in range(d if old else 0):
        effects, table = (
            old["level.effects"][i],
            old["level.cycle.table"][:, i] * (old["level.cycle.gain"][i] > 0),
        )
        if model.context[i] or not (rate[i] or effects.any() or table.any()):
            continue
        size = _residual_size(old, i, table, profile.step[i])
        memory = np.clip(1 - (profile.step[i] / size) ** 2 / 2, 0.5, 0.99)
        walk = rate[i] * size * np.sqrt((1 + memory) / (1 - memory)) * random.standard_normal(n)
        frames[:, i] = size * autoregression(memory) + np.cumsum(walk + old["level.slope"][i])
        if table.any():
            frames[:, i] += np.interp(rows / period, np.arange(len(table)) / len(table), table, period=1)
        for place, weights in zip(old["level.context"], effects, strict=True):
            known = frames[:, place] - frames[0, place]
            frames[:, i] += sum(
                w * lfilter([r], [1, r - 1], known) for w, r in zip(weights, RATES, strict=True)
            )
        frames[:, i] += profile.mean[i] - frames[:, i].mean()
    times = rows * seconds / period if seconds else np.full(n, np.nan)
    return History(frames, times, rows == 0), (rate > 0) & ~model.context
