"""A shift from the expected level: creep, steps, and changes within a cycle."""

from scusum.data.trajectory import Array
from scusum.detection.tests.base import Test
from scusum.detection.view import View


class Level(Test):
    """f = y, under a Gaussian about the baseline, the cycle and the effect of the context."""

    lags = 0
    is_level = True

    def features(self, view: View) -> Array:
        return view.level
