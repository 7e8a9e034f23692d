"""A channel follows its own past in another way."""

from scusum.data.trajectory import Array
from scusum.detection.tests.base import Test
from scusum.detection.view import View


class Dynamics(Test):
    """f = uᵢxᵢ for each earlier frame x that the network uses, with the bracket ψᵢxᵢ."""

    cause = "dynamics"
    scales = (64,)
    margin = 0.12
    share = 2.0
    least_unit = 1.0
    uses = "network"

    def features(self, view: View) -> Array:
        return view.score[:, None] * view.past
