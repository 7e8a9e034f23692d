"""A shift of the network's innovation."""

from scusum.data.trajectory import Array
from scusum.detection.tests.base import Test
from scusum.detection.view import View


class Shift(Test):
    """f = u, whose bracket is the learned score ψ. Under heavy tails ψ is bounded, so outliers count little."""

    scales = (1, 4, 16, 64)
    margin = 1.2
    share = 8.0
    least_unit = 1.0
    uses = "network"

    def features(self, view: View) -> Array:
        return view.score
