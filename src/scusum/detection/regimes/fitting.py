"""Chooses the test between two known regimes, on data that neither network trained on."""

import math
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from scusum.cusum.bootstrap import widened
from scusum.cusum.calibration import LONGEST_DELAY, Calibration, Limits, delay_cap
from scusum.cusum.recursion import bound, truncate
from scusum.data.trajectory import Array
from scusum.detection.gate import Gate
from scusum.detection.held_out import held_out_pairs
from scusum.detection.options import FitOptions
from scusum.detection.regimes.nearness import Nearness
from scusum.detection.regimes.scheme import Regimes, Rule
from scusum.detection.regimes.score_difference import ScoreDifference
from scusum.scores.aligned import AlignedModel

_ONE_SIDED_WEIGHTS = (1.0, 5.0)
_WEIGHTS = (0.0, 0.5, 1.5, 5.0, 15.0)  # of ℓ, in units that make its contrast equal to that of ΔS
_OFFSET_QUANTILES = (0.9, 0.97, 0.99, 0.997)
_WORTH_IT = {"one-sided": 0.9, "two-sided": 0.7, "likelihood": 0.95}  # of the delay without
MANY_RECORDINGS = 5  # enough for each fold to hold whole ones
_MIN_WAIT, _MAX_WAIT = 30, 500  # frames for a new regime to beat its rivals
_NEARLY_LEAST = 1.1  # frames beyond the guard: a test so quick leaves the level nothing to gain
_FORM = Rule(b=1.0, M=None)


class Evidence(NamedTuple):
    """ΔS and ℓ of one regime's held-out pairs, positive towards the other regime."""

    difference: Array
    nearness: Array

    def __neg__(self) -> "Evidence":
        return Evidence(-self.difference, -self.nearness)


class Kind(NamedTuple):
    statistic: str
    weighted: bool


class Choice(NamedTuple):
    form: Rule  # all but b and M
    limits: Limits
    calibration: Calibration


def fit_regimes(
    names: list[str], models: list[AlignedModel], gate: Gate, options: FitOptions, seed: int
) -> tuple[Regimes, list[dict[str, Any]]]:
    """A test for each ordered pair of regimes, and its figures. The tests that leave a regime share `arl`."""
    differences, rules, figures = [], {}, {}
    for i, j in combinations(range(len(names)), 2):
        fit = TwoRegimeFit(models[i], models[j], gate, options, options.arl * (len(names) - 1), seed)
        difference, (rules[i, j], rules[j, i]), (figures[i, j], figures[j, i]) = fit.run()
        differences.append(difference)
    for i, j in rules:
        slowest = max(figures[k, j]["expected_delay"] for k in range(len(names)) if k != j)
        rules[i, j] = replace(rules[i, j], patience=min(_MIN_WAIT + 2 * slowest, _MAX_WAIT))
    tests = [{"from": names[i], "to": names[j], **figures[i, j]} for i, j in sorted(figures)]
    return Regimes(names, models, differences, rules), tests


@dataclass(frozen=True)
class TwoRegimeFit:
    """`arl` is that of one test. With several regimes to change to, it is longer than the detector's."""

    first: AlignedModel
    second: AlignedModel
    gate: Gate
    options: FitOptions
    arl: float
    seed: int

    def run(self) -> tuple[ScoreDifference, list[Rule], list[dict[str, Any]]]:
        """The score difference, and the rule and figures of the test in each direction."""
        tried = {}
        for kind in self._kinds():
            one, two = (
                self._evidence(self.first, self.second, kind),
                self._evidence(self.second, self.first, kind),
            )
            tried[kind] = [self._choose(self.first, one, -two), self._choose(self.second, two, -one)]
        cap = delay_cap([choice.limits for choices in tried.values() for choice in choices])

        def cost(kind: Kind) -> float:
            delay = sum(choice.limits.cost(cap) for choice in tried[kind])
            return delay / (_WORTH_IT["likelihood"] if kind.statistic == "likelihood" else 1)

        kind = min(tried, key=cost)
        rules, figures = zip(*map(self._finish, tried[kind]), strict=True)
        difference = ScoreDifference.of(
            self.first, self.second, kind.statistic, self.options.metric, kind.weighted
        )
        return difference, list(rules), [found | kind._asdict() for found in figures]

    def _kinds(self) -> list[Kind]:
        networks, statistic = (
            [view.model.network for view in (self.first, self.second)],
            self.options.statistic,
        )
        if statistic == "likelihood":
            return [Kind("likelihood", False)]
        if self.options.metric == "plain":
            return [Kind("hyvarinen", False)]
        weighable = all(network.knows_precision for network in networks)
        if self.options.b is not None or self.options.M not in ("auto", None):
            # Given limits are in the units of one statistic: the one that a sweep shows.
            return [Kind("hyvarinen", weighable)]
        kinds = [Kind("hyvarinen", weighted) for weighted in sorted({False, weighable})]
        dense = statistic == "auto" and all(network.has_density_terms for network in networks)
        return [*kinds, Kind("likelihood", False)] if dense else kinds

    @property
    def _spoiled(self) -> int:
        return self.options.spoiled_pairs(len({*self.first.model.lags, *self.second.model.lags}))

    @property
    def _searching(self) -> bool:
        return self.options.level and self.options.b is None and self.options.M == "auto"

    def _evidence(self, own: AlignedModel, other: AlignedModel, kind: Kind) -> Evidence:
        differences, nearness = [np.zeros(0)], [np.zeros(0)]
        for fold, y, x in held_out_pairs(own, self.gate):
            difference = ScoreDifference.of(fold, other, kind.statistic, self.options.metric, kind.weighted)
            differences.append(difference.increments(y, x))
            nearness.append(Nearness(fold, other)(y) if self._searching else np.zeros(len(y)))
        return Evidence(np.concatenate(differences), np.concatenate(nearness))

    def _try(self, form: Rule, pre: Evidence, post: Evidence, longest: int = LONGEST_DELAY) -> Choice:
        calibration = Calibration(
            form.increments(*pre), form.increments(*post), self.arl, self._spoiled, self.seed
        )
        b, M = self.options.b, self.options.M
        if b is None:
            return Choice(form, calibration.choose(M, longest), calibration)
        return Choice(form, calibration.limits(b, b / (self._spoiled + 1) if M == "auto" else M), calibration)

    def _choose(self, start: AlignedModel, pre: Evidence, post: Evidence) -> Choice:
        """ΔS alone, unless the level or an offset clearly shortens the delay.

        Held-out post-change data has long reached its own level, whereas a real change may start from the
        old one. So evidence that can only hasten an alarm is preferred to evidence that can also hold it up.
        """
        best = self._try(_FORM, pre, post)
        cap = delay_cap([best.limits])
        if not self._searching or best.limits.cost(cap) <= self._spoiled + _NEARLY_LEAST:
            return best
        # With many recordings the most unusual of them sets the tail, and a margin on that only slows alarms.
        if len(start.model.provenance["sources"]) < MANY_RECORDINGS:
            pre = pre._replace(nearness=widened(pre.nearness, self.arl))
        for kind, forms in self._forms(pre, post).items():
            tried = [self._try(form, pre, post, int(min(cap, LONGEST_DELAY))) for form in forms]
            cap = delay_cap([choice.limits for choice in (best, *tried)])
            rival = min(tried, key=lambda choice: choice.limits.cost(cap), default=best)
            if rival.limits.cost(cap) < _WORTH_IT[kind] * best.limits.cost(cap):
                best = rival
        return best

    @staticmethod
    def _forms(pre: Evidence, post: Evidence) -> dict[str, list[Rule]]:
        contrast, apart = (
            float(np.median(after) - np.median(before)) for before, after in zip(pre, post, strict=True)
        )
        # A level that the regimes share says nothing, however the sample happens to fall.
        telling = apart > 0.5 * pre.nearness.std()
        unit = max(contrast, 0.5 * float(np.median(np.abs(pre.difference)))) / apart if telling else 0.0
        floor = max(float(np.quantile(pre.nearness, 0.995)), 0.0)
        one_sided = [
            replace(_FORM, weight=w * unit, floor=floor, offset=w * unit * floor) for w in _ONE_SIDED_WEIGHTS
        ]
        two_sided = []
        for weight in sorted({w * unit for w in _WEIGHTS}) if contrast > 0 or telling else []:
            form = replace(_FORM, weight=weight)
            offsets = [0.0, *np.quantile(form.increments(*pre), _OFFSET_QUANTILES).tolist()]
            two_sided += [replace(form, offset=offset) for offset in offsets]
        return {"one-sided": one_sided if telling else [], "two-sided": two_sided}

    def _finish(self, choice: Choice) -> tuple[Rule, dict[str, Any]]:
        calibration, limits = choice.calibration, choice.limits
        if self.options.b is None:
            limits = calibration.refine(limits.M, automatic=self.options.M == "auto")
        b, M, delay = float(limits.b), limits.M and float(limits.M), float(limits.delays.mean())
        estimate, low, high = calibration.run_lengths(limits)
        clipped = [truncate(s, bound(M)) for s in (calibration.pre, calibration.post)]
        figures = {
            "b": b,
            "M": M,
            "arl_estimate": estimate,
            "arl_interval": [low, high],
            "expected_delay": delay,
            "median_delay": float(np.median(limits.delays)),
            "drift_before": float(clipped[0].mean()),
            "drift_after": float(clipped[1].mean()),
            "drift_errors": [_standard_error(s) for s in clipped],
            "level_weight": choice.form.weight,
            "offset": choice.form.offset,
            "calibration_pairs": len(calibration.pre),
            "block": calibration.block,
        }
        return replace(choice.form, b=b, M=M), figures


def _standard_error(series: Array) -> float:
    means = np.array([block.mean() for block in np.array_split(series, min(20, len(series)))])
    return float(means.std() / math.sqrt(max(len(means) - 1, 1)))
