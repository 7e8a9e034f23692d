"""Watches for any change from a normal that may move."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from scusum.cusum.recursion import bound
from scusum.data.trajectory import Array
from scusum.detection.adaptive import scanning, timetable
from scusum.detection.adaptive.history import History
from scusum.detection.adaptive.incidents import Incidents
from scusum.detection.adaptive.layout import Layout
from scusum.detection.adaptive.naming import nearest_regime
from scusum.detection.adaptive.readings import Readings
from scusum.detection.adaptive.rounding import Rounding
from scusum.detection.adaptive.scales import normal_scores
from scusum.detection.adaptive.tables import Baselines, Features, Incident, Settings, Statistics, Watch
from scusum.detection.feed import Arrivals, recent_count
from scusum.detection.gate import Gate, GatedPairs
from scusum.detection.machines import robust_mean
from scusum.detection.normals import NORMALS
from scusum.detection.normals.base import Arrays, Normal
from scusum.detection.normals.network import Network
from scusum.detection.parameters import Parameters
from scusum.detection.scheme import TRACK, UNSTEERED, Crossing, Scheme, Standing, Steering
from scusum.detection.state import as_arrays, copied
from scusum.detection.view import View
from scusum.scores.aligned import AlignedModel
from scusum.scores.profile import Profile

_EXPLAINING = ("context", "cycle")  # the models of the normal that make the expected level vary in time
_BAND_STEPS = 256  # in a long scan the band is renewed so many times, and else with each step of learning
_MACHINE_DOUBT = (
    2.0  # times the variance of a mean over the frames of a machine's baseline, whose scale errs too
)


@dataclass(slots=True)
class AdaptiveState:
    """All that a monitor without `post` knows of its stream."""

    regime: Array  # (1,): the one that was last announced
    shares: Array  # (d,): of the channels in the last onset
    departure: Array  # (d,): their levels' distance from what was expected then, in their own units
    offset: Array  # (F,): how far settling has moved the baselines
    accepted: Array  # (1,): whether it was accepted, and is still being learned
    explained: Array  # (k, d): what a cycle and the context added to the last frames; k is 0 without them
    timetable: Array
    watch: Watch
    normals: dict[str, Arrays]
    rounding: Arrays


@dataclass(eq=False)
class Adaptive(Scheme[AdaptiveState]):
    """After a change the regime is "unknown", until the stream returns or the change settles.

    With `post`, the change takes the name of the regime that suits it best.

    Attributes:
        baselines: as training left them. Each stream starts from these.
        threshold: the distance at which a stream's increments first turn positive.
        seconds: the time at which training ended, or NaN.
    """

    kind, needs_pairs = "adaptive", False

    names: list[str]
    models: list[AlignedModel]
    gate: Gate
    network: Network
    normals: list[Normal]
    layout: Layout
    rounding: Rounding
    features: Features
    statistics: Statistics
    baselines: Baselines
    threshold: float
    seconds: float
    settings: Settings
    parameters: Parameters

    def __post_init__(self) -> None:
        self._scan: Callable[..., tuple[int, int]] | None = None
        self._record = self.parameters.record()
        self.uses_clock = bool(np.isfinite(self.settings.period))

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_scan": None}

    @cached_property
    def readings(self) -> Readings:
        return Readings.of(self.layout, self.features, self.statistics, self.levels, self.models[0].profile)

    @cached_property
    def followed(self) -> Array:
        return self.readings.by_channel(self.features.rate > 0, False) & self.settings.adapt

    @cached_property
    def _no_incident(self) -> Incident:
        """All calm streams share this one, which is half of a state. The scan writes only to an open incident."""
        return self.new_state().watch.incident

    @cached_property
    def incidents(self) -> Incidents:
        return Incidents(self.features, self.statistics, self.settings, self.parameters)

    @property
    def levels(self) -> Array:
        """(F,): whether a feature is its channel's level."""
        return self.layout.levels

    @property
    def limits(self) -> tuple[float, float | None]:
        return self.settings.b, None if np.isinf(self.settings.M) else self.settings.M

    def with_limits(self, b: float, M: float | None) -> "Adaptive":
        return replace(self, settings=self.settings._replace(b=float(b), M=bound(M)))

    def new_state(self) -> AdaptiveState:
        d, F = len(self.features.hiding), len(self.features.channel)
        watch = Watch.new(copied(self.baselines), len(self.statistics.scale), d, self.threshold)
        watch.scalars["seconds"] = self.seconds
        kept = recent_count(d) * any(normal.name in _EXPLAINING for normal in self.normals)
        return AdaptiveState(
            np.zeros(1, np.int64), np.zeros(d), np.zeros(d), np.zeros(F), np.zeros(1, bool),
            np.zeros((kept, d)), timetable.empty(), watch, self._new_normals(), self.rounding.new_state(F),
        )  # fmt: skip

    @property
    def last_training_frames(self) -> Array:
        return self.rounding.sample.frames

    def trim(self, state: AdaptiveState) -> None:
        if not state.watch.scalars[0]["depth"]:
            state.watch = state.watch._replace(incident=self._no_incident)

    def start_machine(self, state: AdaptiveState, frames: int) -> None:
        baselines, p = state.watch.baselines, self.parameters
        # Training ended on some other machine, which says nothing of where this one's wandering channels are.
        baselines.centre[:], state.watch.scalars["seconds"] = baselines.home, np.nan
        baselines.doubt[:] += _MACHINE_DOUBT * self.features.noise * p.block / frames
        baselines.leash[:] = np.maximum(baselines.leash, p.clip * np.sqrt(baselines.doubt))

    def level_errors(self, frames: Array, seconds: Array, breaks: Array) -> Array:
        view, states = View.of(np.ascontiguousarray(frames), seconds, breaks), self._new_normals()
        for normal in (normal for normal in self.normals if normal.name in _EXPLAINING):
            normal.fill(view, states[normal.name])
        errors = robust_mean(view.level) - self.readings.by_channel(self.baselines.home, np.nan)
        return np.nan_to_num(errors) * (np.nan_to_num(view.level - view.frames) != 0).any(axis=0)

    def _new_normals(self) -> dict[str, Arrays]:
        return {normal.name: normal.new_state() for normal in self.normals}

    def evidence(self, arrivals: Arrivals) -> View:
        return self.network.view(self.models[0], arrivals)

    def _rows(self, view: View, states: Mapping[str, Arrays]) -> Array:
        for normal in self.normals:
            normal.fill(view, states[normal.name])
        return self.layout.rows(view)

    def _trial(self, history: History) -> Array:
        """The (n, F) features of some frames, each in its own unit."""
        rows = self._rows(self.evidence(history.arrivals(self.gate)), self._new_normals())
        return normal_scores(rows, self.features.ranking, self.features.knots)

    def scan(
        self, evidence: View, status: Array, index: int, mode: int, state: AdaptiveState, trace: Array,
        steering: Steering = UNSTEERED,
    ) -> Iterator[Crossing]:  # fmt: skip
        rows, done, block = self._rows(evidence, state.normals), 0, self.parameters.block
        seconds, breaks = np.array(evidence.seconds, float), np.array(evidence.breaks, bool)
        z, band = np.empty(state.watch.means.shape), steering.band
        while done < len(rows):
            watch, most = state.watch, max(steering.look - index - done, 0) + 1
            if band is not None:
                step = block * (1 + len(rows) // (block * _BAND_STEPS))
                most = min(most, step - int(watch.scalars[0]["frames"]) % step)
                band[0, done : done + most], band[1, done : done + most] = self.readings.normal(
                    watch.baselines
                )
            count = self.rounding.observe(
                evidence.frames[done : done + most], state.rounding, watch, self._trial
            )
            arguments = (
                rows[done : done + count], seconds[done:], breaks[done:], index + done, mode != TRACK, self.settings,
                self._record, self.features, self.statistics, watch, trace[done:], z,
            )  # fmt: skip
            self._scan = self._scan or scanning.scan.pinned(*arguments)
            taken, outcome = self._scan(*arguments)
            if len(state.explained):
                self._note_explained(evidence, slice(done, done + taken), state, band)
            done += taken
            if outcome >= 0:
                yield from self._change(outcome, z, done - 1, mode, state)
            elif outcome != scanning.NOTHING:
                yield from self._end_if_due(outcome, done - 1, index + done - 1, mode, state, steering)
            if index + done > steering.look:
                yield Crossing.looking(done - 1, index + done - 1, int(state.regime[0]))

    @staticmethod
    def _note_explained(view: View, rows: slice, state: AdaptiveState, band: Array | None) -> None:
        explained = view.frames[rows] - view.level[rows]
        state.explained = np.concatenate([state.explained, explained])[len(explained) :].copy()
        if band is not None:
            band[0, rows] += explained

    def pending(self, state: AdaptiveState, index: int) -> list[int]:
        watch, now = state.watch, state.watch.scalars[0]
        expected = [index - int(now["frames"] - now["began"])] if now["expected"] else []
        return [*watch.starts[watch.W > 0].tolist(), *expected]

    def expectation(self, state: AdaptiveState, frames: int) -> tuple[Array, Array]:
        level, deviation = self.readings.normal(state.watch.baselines)
        explained = state.explained[-frames:] if len(state.explained) else np.zeros((frames, len(level)))
        return level + explained, deviation

    def levels_of(self, state: AdaptiveState) -> tuple[Array, Array]:
        moved = self.readings.by_channel(state.offset != 0, False) | self.followed
        return self.readings.normal(state.watch.baselines)[0], moved

    def standing(self, crossing: Crossing, state: AdaptiveState) -> Standing:
        means = state.watch.means if crossing.detail is None else crossing.detail
        return self.readings.standing(means, state.watch, single_frames=not crossing.look)

    def timetable_of(self, state: AdaptiveState) -> list[list[float]]:
        ended = state.timetable[1:]
        return list(ended[np.isfinite(ended).all(axis=1)].tolist())

    def use_timetable(self, state: AdaptiveState, rows: list[list[float]], places: list[int]) -> None:
        for own, row in zip(state.timetable[1:], rows, strict=False):
            own[:] = row
            own[timetable.CHANNEL] = places[int(row[timetable.CHANNEL])]

    def _change(
        self, crossed: int, z: Array, row: int, mode: int, state: AdaptiveState
    ) -> Iterator[Crossing]:
        if not (now := state.watch.scalars[0])["depth"]:
            state.watch = state.watch._replace(incident=copied(self._no_incident))
        watch = state.watch
        crossing = Crossing(
            row, int(watch.starts[crossed]), float(watch.W[crossed]), int(state.regime[0]), 1,
            further=bool(now["depth"]), detail=watch.means.copy(),
        )  # fmt: skip
        state.shares[:] = self.incidents.shares(z, crossed)
        state.departure[self.features.channel[self.levels]] = (watch.means[1] * watch.baselines.unit)[
            self.levels
        ]
        if not now["depth"]:
            top = int(state.shares.argmax())
            now["allowed"], now["expected"] = timetable.expected(
                state.timetable, now["seconds"], top, self.settings
            )
        elif mode == TRACK:
            now["expected"], state.accepted[0] = 0, False
        self.incidents.onset(watch, crossed, state.shares, mode != TRACK)
        if not (now["expected"] or state.accepted[0]):
            state.regime[0] = mode == TRACK
            yield crossing

    def _end_if_due(
        self, outcome: int, row: int, index: int, mode: int, state: AdaptiveState, steering: Steering
    ) -> Iterator[Crossing]:
        watch, now, left = state.watch, state.watch.scalars[0], int(state.regime[0])
        lasted, statistic = int(now["frames"] - now["began"]), float(watch.W[-1])
        if outcome == scanning.RETURN:
            timetable.note_end(state.timetable, lasted, now["peak"])
            crossing = Crossing(row, int(watch.starts[-1]), statistic, left, 0)
        elif state.accepted[0]:
            self.accept(state)
            return
        elif now["expected"]:
            if lasted > now["allowed"] or now["peak"] > now["expected"]:
                now["expected"], state.regime[0] = 0, mode == TRACK
                yield Crossing(row, index - lasted, self.settings.b, 0, 1)
            return
        elif steering.frozen or (steering.fault and self.settings.automatic):
            return
        else:
            before = self.levels_of(state)[0]
            if not self.incidents.settles(watch, state.offset):
                return
            moves = self.levels_of(state)[0] - before
            crossing = Crossing(row, index - lasted, statistic, left, 0, settled=True, moves=moves)
        self._end(state)
        if left:
            yield crossing

    def _end(self, state: AdaptiveState) -> None:
        self.incidents.end(state.watch)
        state.regime[0], state.watch.scalars["expected"], state.accepted[0] = 0, 0, False
        self.trim(state)

    def absorb(self, state: AdaptiveState) -> Array | None:
        now, before = state.watch.scalars[0], self.levels_of(state)[0]
        if not now["depth"] or now["frames"] - now["onset"] < self.parameters.accepted_frames:
            return None
        self.accept(state)
        return self.levels_of(state)[0] - before

    def accept(self, state: AdaptiveState) -> None:
        now = state.watch.scalars[0]
        state.regime[0], state.accepted[0] = 0, now["depth"] > 0
        if now["depth"] and now["frames"] - now["onset"] >= self.parameters.accepted_frames:
            self.incidents.make_normal(state.watch, state.offset)
            self._end(state)

    def blame(self, pairs: GatedPairs, crossing: Crossing, state: AdaptiveState) -> Array:
        return state.shares

    def named(self, pairs: GatedPairs, crossing: Crossing, state: AdaptiveState) -> Crossing:
        if not crossing.entered or len(self.models) <= 2:
            return crossing
        entered = 1 + nearest_regime(self.models[1:], pairs)
        state.regime[0] = entered if state.regime[0] else 0
        return crossing._replace(entered=entered)

    def usual(self, pairs: GatedPairs, crossing: Crossing, state: AdaptiveState) -> Profile | None:
        if not crossing.entered or not len(pairs.y):
            return None
        profile, baselines = self.models[0].profile, state.watch.baselines
        places, centre, unit = self.features.channel[self.levels], baselines.centre, baselines.unit
        mean, deviation = profile.mean.copy(), profile.deviation.copy()
        # Where a cycle, the context or a drift explains much of a channel, its level is not the baseline itself.
        explained = unit[self.levels] < 0.9 * deviation[places]
        expected = (np.median(pairs.y[-5:], axis=0) - state.departure)[places]
        mean[places] = np.where(explained, expected, centre[self.levels])
        deviation[places] = np.minimum(unit[self.levels], deviation[places])
        return replace(profile, mean=mean, deviation=deviation, step=np.minimum(profile.step, 2 * deviation))

    def to_dict(self) -> dict[str, Any]:
        tables = ("features", "statistics", "baselines", "settings", "parameters")
        return {name: getattr(self, name)._asdict() for name in tables} | {
            "network": asdict(self.network),
            "normals": {normal.name: asdict(normal) for normal in self.normals},
            "tests": self.layout.kept,
            "rounding": self.rounding.to_dict(),
            "threshold": self.threshold,
            "seconds": self.seconds,
        }

    @classmethod
    def from_dict(
        cls, content: Mapping[str, Any], names: list[str], models: list[AlignedModel], gate: Gate
    ) -> "Adaptive":
        saved = as_arrays(content)
        return cls(
            names,
            models,
            gate,
            Network(**saved["network"]),
            [NORMALS[name](**fields) for name, fields in saved["normals"].items()],
            Layout.from_dict(saved["tests"]),
            Rounding.from_dict(saved["rounding"]),
            Features(**saved["features"]),
            Statistics(**saved["statistics"]),
            Baselines(**saved["baselines"]),
            saved["threshold"],
            saved["seconds"],
            Settings(**saved["settings"]),
            Parameters(**saved["parameters"]),
        )
