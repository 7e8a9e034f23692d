"""`scusum.Method`, the contract of all that an experiment compares, and the methods that are built in."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import ClassVar, Protocol

import numpy as np

from scusum.data.pairs import complete_runs
from scusum.data.trajectory import Array, Trajectory
from scusum.detection.detector import Detector
from scusum.errors import InputError
from scusum.kernels import kernel_pair

Recordings = Mapping[str, Sequence[Trajectory]]  # by regime, the one before the change first

_LONGEST_START = 256  # frames that a method may need before its first increment


class Task(Protocol):
    """What a method is fitted to."""

    name: str
    seed: int
    kernel: str | None  # that the data is simulated from

    @property
    def training(self) -> Recordings: ...


class Method(ABC):
    """A way to turn frames into the increments sₙ of a CUSUM, Wₙ = max(Wₙ₋₁ + sₙ, 0).

    Register a subclass, and `scusum run experiment=compare` sets it beside scusum. The experiment chooses the
    thresholds. It makes a new instance for each seed, after seeding Python, NumPy and torch. The arguments of
    `__init__` are the method's settings.

    Attributes:
        M: The level at which increments are truncated, as in equation (19), or None.
        seed: That of the trial. It is set before `fit`.

    Examples:
        >>> import numpy as np, scusum
        >>> class MeanShift(scusum.Method):
        ...     def fit(self, pre, post):
        ...         self.before, self.after = (np.concatenate(ones).mean(axis=0) for ones in (pre, post))
        ...
        ...     def increments(self, frames):
        ...         return (frames[1:] - (self.before + self.after) / 2) @ (self.after - self.before)
        >>> method = MeanShift()
        >>> method.fit([np.zeros((9, 2))], [np.ones((9, 2))])
        >>> method.increments(np.array([[0, 0], [0, 0], [1, 1]]))
        array([-1.,  1.])
    """

    group: ClassVar[str] = "method"
    M: float | None = None
    seed: int = 0

    def fit(self, pre: list[Array], post: list[Array]) -> None:  # noqa: B027 - a method may need no training
        """Learn from training data.

        Args:
            pre: (n, d) arrays from before the change. None has a gap in time or a missing value.
            post: The same from after it. It is empty where an experiment has normal data alone.
        """

    @abstractmethod
    def increments(self, frames: Array) -> Array:
        """The evidence for the change in each frame but the first: negative before it, and positive after.

        Args:
            frames: (n, d), a stream from its start, with no missing value.

        Returns:
            (n − 1,) finite values. That of a frame may depend on it and on those before, and never on later
                ones. A method that needs k frames to begin, up to 256, may give the last n − k.
        """

    def prepare(self, task: Task) -> None:
        """Fit to an experiment's training data."""
        pre, *others = (
            [np.array(run, np.float64) for one in ones for run in complete_runs(one)]
            for ones in task.training.values()
        )
        self.fit(pre, [run for runs in others for run in runs])

    def on_stream(self, stream: Trajectory) -> Array:
        """(n − 1,) checked increments of a recording. They start anew after each gap or missing value."""
        whole = np.asarray(np.isfinite(stream.frames).all(axis=1))
        follows = np.r_[False, whole[:-1] & whole[1:]] & ~stream.break_flags()
        s = np.zeros(len(stream))
        starts = np.flatnonzero(~follows)
        for start, stop in zip(starts, [*starts[1:], len(stream)], strict=True):
            if stop - start > 1:
                found = self._checked(np.array(stream.frames[start:stop], np.float64))
                s[stop - len(found) : stop] = found
        return s[1:]

    def _checked(self, frames: Array) -> Array:
        found = self.increments(frames)
        s = np.asarray(found.detach() if hasattr(found, "detach") else found, np.float64)
        where = f"{type(self).__name__}.increments"
        if s.ndim != 1 or not len(frames) - _LONGEST_START <= len(s) <= len(frames):
            raise InputError(
                f"{where} gave shape {s.shape} for {len(frames):,} frames. It must give ({len(frames) - 1},), "
                "a value for each frame but the first."
            )
        if not np.isfinite(s).all():
            raise InputError(f"{where} gave {s[~np.isfinite(s)][0]}. Give 0 where there is no evidence.")
        return s

    @staticmethod
    def built_in() -> tuple[str, ...]:
        """The names that cannot be registered."""
        return "scusum", "truth", "t2", "var", "nearest"


class Scusum(Method):
    """The increments and the truncation of the detector that `make` gives for a task."""

    detector: Detector

    def __init__(self, make: Callable[..., Detector]) -> None:
        self._make = make

    def prepare(self, task: Task) -> None:
        self.detector = self._make(task)
        self.M = self.detector.M

    def increments(self, frames: Array) -> Array:
        return self.detector.increments(frames)

    def on_stream(self, stream: Trajectory) -> Array:
        """A detector has its own ways with gaps and missing values."""
        s = self.detector.increments(stream)
        return np.r_[np.zeros(len(stream) - 1 - len(s)), s]


class Truth(Method):
    """The true log-likelihood ratio, log q(y|x) − log p(y|x), whose CUSUM is the optimal one of section IV-A."""

    def prepare(self, task: Task) -> None:
        assert task.kernel is not None
        self._kernels = kernel_pair(task.kernel)

    def increments(self, frames: Array) -> Array:
        before, after = (kernel.log_likelihood(*kernel.pairs(frames)) for kernel in self._kernels)
        count = min(len(before), len(after))
        return after[len(after) - count :] - before[len(before) - count :]
