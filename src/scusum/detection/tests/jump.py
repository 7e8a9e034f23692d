"""A sudden move that stays, in a channel that otherwise moves slowly."""

import numpy as np

from scusum.data.trajectory import Array
from scusum.detection.tests.base import Test
from scusum.detection.view import View


class Jump(Test):
    """f = the value less that of five frames before, in deviations of the channel, and the part of that in one step.

    Such a move is one large innovation, which the guard takes for an outlier. Here it shows for five frames.
    One step has less noise than five, so the second feature sees a smaller move, if that is sudden.
    """

    scales = (1,)
    margin = 0.5
    share = 0.5
    least_unit = 0.4  # a move of under about two deviations is left to the other tests

    def features(self, view: View) -> Array:
        return np.stack([view.jump, view.leap], 1)
