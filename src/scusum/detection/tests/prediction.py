"""What the network has learned beyond a linear model grows stronger or weaker."""

from scusum.data.trajectory import Array
from scusum.detection.tests.base import Test
from scusum.detection.view import View


class Prediction(Test):
    """f = uᵢmᵢ(x), with m the network's prediction. The bracket is ψᵢmᵢ."""

    cause = "dynamics"
    scales = (64,)
    margin = 1.2
    share = 2.0
    least_unit = 0.25
    uses = "network"

    def features(self, view: View) -> Array:
        return view.score * view.prediction
