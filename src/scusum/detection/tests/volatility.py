"""The size of the noise depends on the last frames in another way."""

from scusum.data.trajectory import Array
from scusum.detection.tests.base import Test
from scusum.detection.tests.noise import size_bracket
from scusum.detection.view import View


class Volatility(Test):
    """f = √(1 + uᵢ²)·log sᵢ(x), with 1/s the size of noise that the network expects."""

    cause = "noise"
    scales = (64,)
    margin = 1.2
    least_unit = 0.25
    uses = "network"

    def features(self, view: View) -> Array:
        return size_bracket(view) * view.log_scale
