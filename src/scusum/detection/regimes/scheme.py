"""Watches for changes among known regimes, with one CUSUM for each ordered pair of them."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, replace
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from scusum.compiled import compiled
from scusum.cusum.bank import advance
from scusum.cusum.recursion import bound
from scusum.data.trajectory import Array
from scusum.detection.feed import Arrivals
from scusum.detection.gate import PARTIAL, GatedPairs
from scusum.detection.regimes.nearness import Nearness
from scusum.detection.regimes.score_difference import ScoreDifference
from scusum.detection.scheme import TRACK, UNSTEERED, Crossing, Scheme, Standing, Steering
from scusum.scores.aligned import AlignedModel

_PARTIAL_LEAK = 1 / 500  # of b: the channels that are left may carry no drift at all
_PLAIN_MOVE, _PLAIN_RATIO = (
    0.4,
    0.1,
)  # in deviations, and as a logarithm: more than chance gives in most recordings
_B, _M, _WEIGHT, _FLOOR, _OFFSET, _MAX_WAIT = range(6)


@dataclass(frozen=True)
class Rule:
    """The test of a change from one regime to another: s = ΔS + weight·max(ℓ, floor) − offset.

    ΔS is the score difference of equation (3), and ℓ the evidence of the level, from `Nearness`.
    """

    b: float
    M: float | None
    weight: float = 0.0
    floor: float = -math.inf
    offset: float = 0.0
    patience: float = 100.0  # frames to wait for the new regime to beat its rivals, before naming the best

    def increments(self, difference: Array, nearness: Array) -> Array:
        return difference + self.weight * np.maximum(nearness, self.floor) - self.offset


class RegimesState(NamedTuple):
    regime: Array  # (1,)
    statistics: Array  # (regimes, regimes): W of the test from each to each
    starts: Array  # for each regime, the frame at which the test into it last left zero
    waited: Array  # (1,): frames for which a crossed test has waited to beat its rivals
    settled: Array  # for each regime, whether the level has left it since the last alarm


class Regimes(Scheme[RegimesState]):
    """In regime i, a change to j is called when i→j has crossed, and so has k→j for every rival k.

    A rival's statistic starts when that of i→j leaves zero, so that it holds nothing from before the change.
    """

    kind = "regimes"

    def __init__(
        self,
        names: list[str],
        models: list[AlignedModel],
        differences: list[ScoreDifference],
        rules: Mapping[tuple[int, int], Rule],
    ) -> None:
        self.names, self.models, self.differences, self.rules = names, models, differences, dict(rules)
        self.couples = list(combinations(range(len(names)), 2))
        self.nearness = [
            Nearness(models[i], models[j]) if rules[i, j].weight or rules[j, i].weight else None
            for i, j in self.couples
        ]
        self._column = np.zeros((len(names), len(names)), np.int64)
        for column, (i, j) in enumerate(self.couples):
            self._column[i, j] = self._column[j, i] = column
        self._table = np.ones((len(names), len(names), 6))
        for key, rule in rules.items():
            self._table[key] = (
                rule.b,
                bound(rule.M),
                rule.weight,
                max(rule.floor, -1e3),
                rule.offset,
                rule.patience,
            )

    @property
    def limits(self) -> tuple[float, float | None]:
        return self.rules[0, 1].b, self.rules[0, 1].M

    @property
    def is_one_cusum(self) -> bool:
        return len(self.names) == 2

    def with_limits(self, b: float, M: float | None) -> "Regimes":
        first = self.rules[0, 1]

        def moved(rule: Rule) -> Rule:
            ratio = rule.M / first.M if rule.M and first.M else rule.b / first.b
            return replace(rule, b=b * (rule.b / first.b), M=M and M * ratio)

        return Regimes(
            self.names, self.models, self.differences, {key: moved(rule) for key, rule in self.rules.items()}
        )

    def new_state(self) -> RegimesState:
        count = len(self.names)
        regime, starts, waited = (np.zeros(size, np.int64) for size in (1, count, 1))
        return RegimesState(regime, np.zeros((count, count)), starts, waited, np.ones(count, np.int64))

    def evidence(self, arrivals: Arrivals) -> Array:
        """(n, couples, 2): ΔS and ℓ for each couple i < j."""
        y, x, status, usable = arrivals.pairs
        evidence = np.zeros((len(y), len(self.couples), 2))
        for column, (difference, nearness) in enumerate(zip(self.differences, self.nearness, strict=True)):
            evidence[:, column, 0] = difference.increments(y, x)
            if nearness is not None:
                evidence[:, column, 1] = nearness(y, usable)
            if usable is not None and (rows := status == PARTIAL).any():
                evidence[rows, column, 0] = (difference.terms(y[rows], x[rows]) * usable[rows]).sum(axis=1)
        return evidence

    def increments(self, evidence: Array, status: Array, regime: int, state: RegimesState) -> Array:
        rule = self.rules[0, regime]
        s = rule.increments(*evidence[:, self._column[0, regime]].T)
        s[status == PARTIAL] += min(rule.offset, 0) - _PARTIAL_LEAK * rule.b
        return np.where(status > PARTIAL, 0.0, s)

    def scan(
        self, evidence: Array, status: Array, index: int, mode: int, state: RegimesState, trace: Array,
        steering: Steering = UNSTEERED,
    ) -> Iterator[Crossing]:  # fmt: skip
        scan, done = _scan.for_work(5 * len(status) * len(self.names) ** 2), 0
        if steering.band is not None:
            steering.band[0], steering.band[1] = self.expectation(state, 1)
        while done < len(status):
            end = min(len(status), max(steering.look - index, done) + 1)
            row, first, statistic, left, entered = scan(
                evidence[done:end], status[done:end], index + done, mode == TRACK, self._column, self._table,
                trace[done:], *state,
            )  # fmt: skip
            done = end if row < 0 else done + row + 1
            if row >= 0:
                yield Crossing(done - 1, int(first), float(statistic), left, entered, further=left > 0)
            if index + done > steering.look:
                yield Crossing.looking(done - 1, index + done - 1, int(state.regime[0]))

    def pending(self, state: RegimesState, index: int) -> list[int]:
        return list(state.starts[state.statistics[state.regime[0]] > 0].tolist())

    def standing(self, crossing: Crossing, state: RegimesState) -> Standing:
        """The cause is the plainest way in which the training data of the two regimes differed."""
        old, new = self.models[0].profile, self.models[crossing.entered or crossing.left].profile
        steps, spread = np.log(new.step / old.step), np.log(new.deviation / old.deviation)
        differs = [
            np.abs(new.mean - old.mean) > _PLAIN_MOVE * np.maximum(old.deviation, new.deviation),
            np.abs(steps - spread) > np.maximum(np.abs(spread) / 2, _PLAIN_RATIO),
            np.abs(steps) > _PLAIN_RATIO,
        ]
        subtle = np.where(differs[1], "dynamics", "relation")
        return Standing(None, np.select(differs, ["level", "dynamics", "noise"], "relation"), subtle)

    def blame(self, pairs: GatedPairs, crossing: Crossing, state: RegimesState) -> Array:
        (y, x, _, usable), left, entered = pairs, crossing.left, crossing.entered
        terms = self.differences[self._column[left, entered]].terms(y, x) * (1 if left < entered else -1)
        if self.rules[left, entered].weight:
            old, new = self.models[left].profile, self.models[entered].profile
            terms = terms + ((y - old.mean) ** 2 - (y - new.mean) ** 2) / (
                old.deviation**2 + new.deviation**2
            )
        return (terms * usable).sum(axis=0)

    def to_dict(self) -> dict[str, Any]:
        return {
            "contrasts": [difference.to_dict() for difference in self.differences],
            "rules": [{"from": i, "to": j, "rule": asdict(rule)} for (i, j), rule in self.rules.items()],
        }

    @classmethod
    def from_dict(cls, content: Mapping[str, Any], names: list[str], models: list[AlignedModel]) -> "Regimes":
        couples = combinations(models, 2)
        differences = [
            ScoreDifference.from_dict(saved, *couple)
            for saved, couple in zip(content["contrasts"], couples, strict=True)
        ]
        return cls(
            names, models, differences, {(r["from"], r["to"]): Rule(**r["rule"]) for r in content["rules"]}
        )


@compiled
def _scan(
    evidence: Array, status: Array, index: int, track: bool, column: Array, table: Array, trace: Array,
    regime: Array, W: Array, starts: Array, waited: Array, settled: Array,
) -> tuple[int, int, float, int, int]:  # fmt: skip
    count, now = len(W), regime[0]
    s, begun = np.empty(count), np.empty(count, np.int64)
    for n in range(len(status)):
        lead, best, best_margin, towards_pre = -1.0, -1, -1.0, 0.0
        for j in range(count):
            if j == now:
                continue
            if W[now, j] <= 0:
                for k in range(count):
                    W[k, j] = 0.0
            for k in range(count):
                s[k] = 0.0
                if k != j and status[n] <= PARTIAL:
                    sign = 1.0 if k < j else -1.0
                    nearness = sign * evidence[n, column[k, j], 1]
                    # Just after a change the level may still be the old regime's, which is no sign of a return.
                    if k == now and not settled[j]:
                        settled[j] = nearness <= 0
                        nearness = min(nearness, 0.0)
                    s[k] = sign * evidence[n, column[k, j], 0] + table[k, j, _WEIGHT] * max(
                        nearness, table[k, j, _FLOOR]
                    )
                    s[k] -= table[k, j, _OFFSET]
                    if status[n] == PARTIAL:
                        s[k] += min(table[k, j, _OFFSET], 0.0) - _PARTIAL_LEAK * table[k, j, _B]
            begun[now] = starts[j]
            advance(W[:, j], begun, s, table[:, j, _M], index + n)
            starts[j], own, margin = begun[now], s[now], np.inf
            for k in range(count):
                if k != j and k != now:
                    margin = min(margin, W[k, j] / table[k, j, _B])
            share = W[now, j] / table[now, j, _B]
            towards_pre = own if j == 0 else towards_pre
            if share > lead:
                lead = share
                trace[n, 0] = own if now == 0 else -towards_pre
                trace[n, 1], trace[n, 2] = W[now, j], table[now, j, _B]
            if W[now, j] >= table[now, j, _B] and margin > best_margin:
                best, best_margin = j, margin
        trace[n, 3] = lead if now == 0 else 2 - min(W[now, 0] / table[now, 0, _B], 1.0)
        if best < 0:
            waited[0] = 0
        elif status[n] <= PARTIAL:
            waited[0] += 1
            if best_margin >= 1 or waited[0] > table[now, best, _MAX_WAIT]:
                statistic = W[now, best]
                W[:] = 0.0
                waited[0] = 0
                if track:
                    regime[0] = best
                    settled[:] = 0
                return n, starts[best], statistic, now, best
    return -1, 0, 0.0, now, now
