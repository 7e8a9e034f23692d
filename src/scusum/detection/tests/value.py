"""A shift of a steady channel, whatever the shape of its law."""

from scusum.data.trajectory import Array
from scusum.detection.tests.base import Test
from scusum.detection.view import View


class Value(Test):
    """f = z, the value's normal score in training, whose law is Gaussian. The bracket is −z.

    Ranks see a shift in skewed noise, a rate of rare spikes, and a value just beyond a sharp end of the range.
    """

    lags = 0
    ranked = True
    least_unit = 1.0
    steady = True

    def features(self, view: View) -> Array:
        return view.value
