"""A channel that moves more than it did, or less, or is stuck."""

import numpy as np

from scusum.data.trajectory import Array
from scusum.detection.tests.base import Test
from scusum.detection.view import View


class Steps(Test):
    """f = the normal score of |y − x|. Steps are as usual at any level, so this suits channels that wander."""

    cause = "noise"
    scales = (4, 16, 64, 256)
    ranked = True
    least_unit = 1.0

    def features(self, view: View) -> Array:
        return np.abs(view.step)
