"""A shift, or more noise or less, within a mode. It can be small against the distance between the modes."""

import numpy as np

from scusum.data.trajectory import Array
from scusum.detection.tests.base import Test
from scusum.detection.view import View


class Mode(Test):
    """f = z and |z|, with z the value in deviations from the middle of its mode."""

    scales = (4, 16, 64)
    lags = 0
    steady = True
    furthest = 5.0  # a value on its way between two modes is far from both

    def features(self, view: View) -> Array:
        z = view.in_mode.clip(-self.furthest, self.furthest)
        return np.stack([z, np.abs(z)], 1)
