"""Fits a detector without `post`: the models of the normal, the tests' limits, and the threshold."""

from dataclasses import dataclass

import numpy as np

from scusum.data.trajectory import Array
from scusum.detection.adaptive.calibration import calibrate
from scusum.detection.adaptive.history import History
from scusum.detection.adaptive.layout import Layout
from scusum.detection.adaptive.limits import Kinds, fit_limits
from scusum.detection.adaptive.rounding import Rounding
from scusum.detection.adaptive.scheme import Adaptive
from scusum.detection.adaptive.tables import Settings, Statistics
from scusum.detection.gate import Gate
from scusum.detection.habits import Habits
from scusum.detection.normals import NORMALS
from scusum.detection.normals.base import Training
from scusum.detection.normals.network import Network
from scusum.detection.options import FitOptions
from scusum.detection.parameters import Parameters
from scusum.detection.series import drifts
from scusum.detection.tests import TESTS, Test, tests_named
from scusum.detection.view import View
from scusum.io.options import listed
from scusum.progress import activity
from scusum.scores.aligned import AlignedModel

_OF_LEVEL = ("value", "level", "jump", "mode", "spell", "memory")  # the tests that level=false leaves out


def chosen_tests(options: FitOptions) -> dict[str, Test]:
    """Those of the `tests` setting, or else all the built-in ones."""
    return tests_named(
        listed(options.tests) or [name for name in TESTS if options.level or name not in _OF_LEVEL]
    )


@dataclass
class AdaptiveFit:
    """A network with its normal data, from which detectors are fitted.

    Attributes:
        view: of the history, by networks that did not train on it.
        options: in frames.
        irregularity: the least that the plant is taken to have.
    """

    model: AlignedModel
    gate: Gate
    network: Network
    view: View
    options: FitOptions
    parameters: Parameters
    irregularity: float = 0.0

    @classmethod
    def of(cls, model: AlignedModel, gate: Gate, history: History, options: FitOptions) -> "AdaptiveFit":
        p = Parameters()
        network = Network.of(history.frames, drifts(history.frames, p) & ~model.context, p)
        with activity("scoring the held-out frames"):
            view = history.view(network, model, gate)
        return cls(model, gate, network, view, options, p, p.context_irregularity * model.context.any())

    def scheme(self, rows: slice = slice(None)) -> Adaptive:
        """The detector that these rows of the history give."""
        view, options, p, context = self.view[rows], self.options, self.parameters, self.model.context
        view.breaks = np.r_[True, view.breaks[1:]]
        tests = chosen_tests(options)
        used, training = {test.uses for test in tests.values()}, Training(view, context, p)
        with activity("fitting the models of the normal"):
            fitted = [
                kind.fit(training) for kind in NORMALS.values() if not kind.optional or kind.name in used
            ]
        layout = Layout.of(tests, view, ~context, training.habits)
        with activity("measuring each test at each time scale"):
            limits = fit_limits(
                layout.rows(view),
                view.breaks,
                self._kinds(layout, training.habits),
                len(context),
                options.arl,
                self.irregularity,
                p,
            )
        M, gain = (
            p.b / options.guard_ratio(len(self.model.lags)),
            p.b * (p.gain if options.guard else p.unguarded_gain),
        )
        with activity("calibrating"):
            statistics, threshold = calibrate(limits, *self._statistics(layout), options.arl, M, gain, p)
        adapt, automatic, steps = options.adapt is not False, options.settle == "auto", np.diff(view.seconds)
        settle = adapt * max(p.settle_share * options.arl, p.least_settle) if automatic else options.settle
        period = float(np.median(steps[steps > 0])) if (steps > 0).any() else np.nan
        settings = Settings(
            b=p.b,
            M=M,
            gain=gain,
            arl=float(options.arl),
            adapt=adapt,
            order=self.gate.order,
            # A fault can hide at another value of the context.
            patience=p.patience if context.any() else p.return_frames,
            settle=int(settle or 0),
            automatic=automatic,
            wandering=min(limits.wandering / p.wandering_share, 1.0),
            period=period,
            span=float(np.nan_to_num(period * len(view))),
            unknown_gap=p.unknown_gap * len(view),
            lowest=threshold * p.lowest,
            highest=threshold * p.highest,
        )
        return Adaptive(
            ["pre", "unknown"], [self.model], self.gate, self.network, [one for one in fitted if one], layout,
            Rounding.of(History(view.frames, view.seconds, view.breaks)), limits.features, statistics,
            limits.baselines, threshold, float(view.seconds[-1]), settings, p,
        )  # fmt: skip

    def _lags(self, test: Test) -> int:
        """The earlier frames through which an outlier reaches a test."""
        return {"network": len(self.model.lags), "linear": 2}.get(test.uses or "", test.lags)

    def _kinds(self, layout: Layout, habits: Habits) -> Kinds:
        tests, channel = layout.tests.values(), layout.channels(len(self.model.context))
        of_network = layout.each([test.uses == "network" for test in tests])
        direct, bounded = layout.each([test.uses is None for test in tests]), np.isfinite(self.network.low)
        return Kinds(
            channel=channel,
            test=layout.each(list(range(len(tests)))),
            margin=layout.each([float(test.margin) for test in tests]),
            ranked=layout.each([bool(test.ranked) for test in tests]),
            least_unit=layout.each([float(test.least_unit) for test in tests]),
            direct=direct,
            level=layout.levels,
            spoiled=layout.each([self.options.spoiled_pairs(self._lags(test)) for test in tests]),
            modal=(habits.switches & ~habits.drifts)[channel],
            momentary=layout.each([test.scales == (1,) for test in tests]),
            extrapolates=(of_network & (bounded | habits.held).any()) | (~direct & self.model.context.any()),
            unreliable=of_network & (bounded | habits.stays)[channel],
        )

    def _statistics(self, layout: Layout) -> tuple[Statistics, Array]:
        """The statistics without their limits, and their (S,) shares of the false alarms."""
        names, first, last, scale = map(np.array, zip(*layout.statistics(), strict=True))
        tests, ratio = [layout.tests[name] for name in names], self.options.guard_ratio
        # The means at longer scales are guarded already, by the clip.
        own = np.array([ratio(1 if h else self._lags(test)) for test, h in zip(tests, scale, strict=True)])
        shares, ones = np.array([test.share / len(test.scales) for test in tests]), np.ones(len(tests))
        statistics = Statistics(
            first, last, scale, ratio(len(self.model.lags)) / own, ones, 0 * ones, ones, ones
        )
        return statistics, shares / shares.sum()
