"""Three classical control charts, as baselines, and a monitor for a method of one's own. None of them adapts."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from scusum.cusum.recursion import bound, step
from scusum.cusum.run_length import lowest_threshold, threshold
from scusum.data.pairs import complete_runs, windows
from scusum.data.trajectory import Array, Trajectory
from scusum.detection.alarm import Alarm
from scusum.errors import InputError
from scusum.evaluation.events import runs
from scusum.evaluation.methods import Method, Task
from scusum.io.chunks import rows_of

Statistic = Callable[[Array], Array]  # from (n, d) standardised frames to (n,) distances from normal

TRAINING_SHARE = 0.7  # of the normal frames; the rest sets the limit
IN_A_ROW = 3  # frames that must all exceed the limit
HOLD = 10  # frames for which each such run keeps the chart in alarm
_RIDGE = 0.01  # of a channel's variance: plants have constant and duplicated channels
_VAR_ORDER = 2
_MIN_FRAMES = 20
_SLAB_VALUES = 1 << 21


def hotelling(training: Array) -> Statistic:
    """Hotelling's T², the squared Mahalanobis distance from the mean of the (n, d) training frames."""
    mean, d = training.mean(axis=0), training.shape[1]
    precision = np.linalg.inv(np.cov(training.T).reshape(d, d) + _RIDGE * np.eye(d))
    return lambda frames: (((frames - mean) @ precision) * (frames - mean)).sum(axis=1)


def var_residuals(training: Array) -> Statistic:
    """T² of the errors of a vector autoregression on the last two frames, fitted by ridge regression."""
    y, x = windows(training, _VAR_ORDER)
    weights = np.linalg.solve(x.T @ x + _RIDGE * len(x) * np.eye(x.shape[1]), x.T @ y)
    distance = hotelling(y - x @ weights)

    def statistic(frames: Array) -> Array:
        y, x = windows(frames, _VAR_ORDER)
        return np.concatenate([np.zeros(len(frames) - len(y)), distance(y - x @ weights)])

    return statistic


def nearest_frame(training: Array) -> Statistic:
    """The squared distance to the nearest training frame."""
    squares, rows = (training**2).sum(axis=1), max(_SLAB_VALUES // len(training), 1)

    def statistic(frames: Array) -> Array:
        slabs = np.split(frames, range(rows, len(frames), rows))
        nearest = [(squares + (-2 * slab) @ training.T).min(axis=1) for slab in slabs]
        return np.concatenate(nearest) + (frames**2).sum(axis=1)

    return statistic


CHARTS = {"t2": hotelling, "var": var_residuals, "nearest": nearest_frame}


@dataclass(frozen=True)
class Chart:
    """A statistic of standardised frames, and the limit that it must exceed `IN_A_ROW` times for an alarm."""

    mean: Array
    deviation: Array
    statistic: Statistic
    limit: float

    @classmethod
    def fit(cls, name: str, normal: Sequence[Trajectory]) -> "Chart":
        """Fit one of `CHARTS` on the first 70% of the frames. Its limit is the highest that the rest reach."""
        frames = np.concatenate([one.frames for one in normal])
        if len(frames) < _MIN_FRAMES:
            raise InputError(
                f"{normal[0].source}: a control chart needs {_MIN_FRAMES} normal frames or more."
            )
        training, held_out = np.split(_filled(frames, np.zeros(1)), [int(TRAINING_SHARE * len(frames))])
        mean, deviation = (
            training.mean(axis=0),
            np.where(np.ptp(training, axis=0) > 0, training.std(axis=0), 1),
        )
        statistic = CHARTS[name]((training - mean) / deviation)
        return cls(
            mean, deviation, statistic, float(_sustained(statistic((held_out - mean) / deviation)).max())
        )

    def level(self, frames: Array) -> Array:
        """(n,) the lowest statistic of each frame and those just before it."""
        return _sustained(self.statistic((_filled(frames, self.mean) - self.mean) / self.deviation))

    def detect(self, stream: Trajectory) -> list[Alarm]:
        """An alarm as the chart enters alarm, and one whose regime is "pre" as it leaves."""
        level = self.level(stream.frames)
        return _alarms(np.convolve(level > self.limit, np.ones(HOLD))[: len(level)] > 0, level)


class Charted(Method):
    """One of `CHARTS` as a method. Its increment is the excess over its limit."""

    def __init__(self, name: str) -> None:
        self._name = name

    def prepare(self, task: Task) -> None:
        self._chart = Chart.fit(self._name, task.training["pre"])
        self.detect = self._chart.detect

    def increments(self, frames: Array) -> Array:
        return self._chart.level(frames)[1:] - self._chart.limit


class Thresholded(Method):
    """Any method as a monitor. It is fitted on the first 70% of the normal frames, and the rest sets b for `arl`.

    It is in alarm from when its CUSUM reaches b until that is back at zero. The CUSUM is capped at 2b, so that the
    time to return does not grow with the length of the event.
    """

    def __init__(self, new: Callable[[], Method], arl: float) -> None:
        self._method, self._arl = new(), arl

    def prepare(self, task: Task) -> None:
        training, held_out = [], []
        for one in task.training["pre"]:
            cut = int(TRAINING_SHARE * len(one))
            training += [np.array(run, np.float64) for run in complete_runs(rows_of(one, 0, cut))]
            held_out.append(rows_of(one, cut, len(one)))
        if sum(map(len, training)) < _MIN_FRAMES:
            raise InputError(f"{task.name}: a method needs {_MIN_FRAMES} normal frames or more to train on.")
        self._method.seed = self.seed
        self._method.fit(training, [])
        s = np.concatenate([self._method.on_stream(one) for one in held_out])
        M, tiny = self._method.M, float(np.finfo(np.float32).tiny)
        self._b = max(threshold(s, M, self._arl), lowest_threshold(s, M, len(s) / self._arl), tiny)

    def increments(self, frames: Array) -> Array:
        return self._method.increments(frames)

    def detect(self, stream: Trajectory) -> list[Alarm]:
        """An alarm as it enters alarm, and one whose regime is "pre" as it leaves."""
        level, held = np.zeros(len(stream)), np.zeros(len(stream), bool)
        for n, s in enumerate(self._method.on_stream(stream), 1):
            level[n] = min(step(level[n - 1], s, bound(self._method.M)), 2 * self._b)
            held[n] = level[n] >= self._b or (held[n - 1] and level[n] > 0)
        return _alarms(held, level)


def _alarms(held: Array, level: Array) -> list[Alarm]:
    edges = [edge for start, stop in runs(held) for edge in ((start, "unknown"), (stop, "pre"))]
    return [Alarm(i, i, float(level[i]), regime, []) for i, regime in edges if i < len(level)]


def _sustained(values: Array) -> Array:
    """The lowest of each value and those just before it."""
    return sliding_window_view(np.concatenate([np.zeros(IN_A_ROW - 1), values]), IN_A_ROW).min(axis=1)


def _filled(frames: Array, default: Array) -> Array:
    """A missing value is the channel's last one, or `default` before its first."""
    known = np.isfinite(frames)
    latest = np.maximum.accumulate(np.where(known, np.arange(len(frames))[:, None], -1), axis=0)
    return np.where(latest >= 0, np.take_along_axis(frames, latest, axis=0), default)
