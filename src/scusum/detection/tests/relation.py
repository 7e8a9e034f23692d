"""A channel that parts from the others."""

import numpy as np

from scusum.data.trajectory import Array
from scusum.detection.tests.base import Test
from scusum.detection.view import View


class Relation(Test):
    """f = y, under the linear model. The bracket r is what the other channels and the last frames leave.

    A second feature is |r|, since an error whose sign keeps changing has no mean.
    """

    cause = "relation"
    scales = (1, 4, 16, 64)
    margin = 1.2
    least_unit = 1.0
    uses = "linear"

    def features(self, view: View) -> Array:
        return np.stack([view.linear, np.abs(view.linear)], 1)
