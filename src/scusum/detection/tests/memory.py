"""Values, or combinations of them, that training never showed."""

from scusum.data.trajectory import Array
from scusum.detection.tests.base import Test
from scusum.detection.view import View


class Memory(Test):
    """f = y, under a kernel density of the training frames. The bracket is the residual from the nearest."""

    cause = "relation"
    scales = (1, 4, 16, 64)
    lags = 0
    least_unit = 0.5
    uses = "memory"

    def features(self, view: View) -> Array:
        return view.memory
