"""The contract of a test."""

from abc import ABC, abstractmethod
from typing import ClassVar

from scusum.data.trajectory import Array
from scusum.detection.view import View

SCALES = (1, 4, 16, 64, 256)  # frames in a running mean
CAUSES = ("level", "noise", "dynamics", "relation", "frequency", "stuck")


class Test(ABC):
    """One way in which a stream may leave its normal, for a detector without `post`.

    Tilt a model p by exp(θᵀf). The Hyvärinen score difference of equation (3) is then

        s = −θᵀ(∇f·ψ + Δf) − ½‖θᵀ∇f‖²

    A test gives the bracket, or any other features of a frame whose mean is steady while all is normal. The detector
    does the rest: it takes their running means at each time scale, judges those by what training showed, follows
    them as far as they wandered, and calibrates all tests together.

    Attributes:
        cause: what its alarms say has changed: "level", "noise", "dynamics", "relation", "frequency" or "stuck".
        scales: the frames in the running means that can raise an alarm, out of 1, 4, 16, 64 and 256.
        lags: the earlier frames that a feature reads, so that the guard knows how long one outlier shows. The
            network and the linear model have their own.
        share: its weight when the false alarms are shared among the tests.
        ranked: whether to replace each feature by its normal score in training, which suits any shape of law.
        least_unit: a floor under each feature's deviation, for features that come in units of their noise.
        margin: an offset of the features, in their deviations, that a plant which is not stationary may show at
            any time. It is added to their spread at every scale.
        uses: the model of the normal whose errors the features are: "network", "memory" or "linear". Such a test
            cannot tell which channel is new, so it raises no further alarm. None reads the channels themselves.
        is_level: whether its one feature is the level of each channel, which an alarm then reports as expected.
        steady: whether to leave out the channels that wander.

    Examples:
        >>> import numpy as np, scusum
        >>> @scusum.register("step_energy")
        ... class StepEnergy(scusum.Test):
        ...     def features(self, view):
        ...         return view.step**2
        >>> rng = np.random.default_rng(0)
        >>> detector = scusum.fit(rng.normal(size=2000), tests=["step_energy"], trainer={"max_epochs": 0})
        >>> len(detector.detect(np.tile([2.0, -2.0], 250)))
        1
    """

    __test__ = False  # for pytest, which would take a class of this name for its own
    group: ClassVar[str] = "test"  # for `scusum.register`

    cause: str = "level"
    scales: tuple[int, ...] = SCALES
    lags: int = 1
    share: float = 1.0
    ranked: bool = False
    least_unit: float = 0.0
    margin: float = 1.0
    uses: str | None = None
    steady: bool = False
    is_level: bool = False

    @abstractmethod
    def features(self, view: View) -> Array:
        """One or more features of each channel, each row from that row of the view alone.

        Args:
            view: n frames of d channels.

        Returns:
            (n, d) or (n, k, d). NaN is no evidence.
        """

    @staticmethod
    def built_in() -> list[str]:
        """The names that cannot be registered."""
        from scusum.detection.tests import TESTS

        return list(TESTS)
