"""Noise of the same size and another shape, such as two modes in place of one."""

import numpy as np

from scusum.data.trajectory import Array
from scusum.detection.tests.base import Test
from scusum.detection.view import View


class Shape(Test):
    """f = cos ωu, with the bracket −ω(ψ sin ωu + ω cos ωu)."""

    cause = "noise"
    scales = (16, 64)
    margin = 1.2
    least_unit = 1.0
    uses = "network"
    frequency = 2.5  # ω: a Gaussian's mean of cos ωu is near 0 here, and that of two modes is not

    def features(self, view: View) -> Array:
        angle = self.frequency * view.innovation
        return view.score * np.sin(angle) + self.frequency * np.cos(angle)
