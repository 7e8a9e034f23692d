"""A channel follows another channel's past in another way."""

from scusum.data.trajectory import Array
from scusum.detection.tests.base import Test
from scusum.detection.view import View


class Coupling(Test):
    """f = uᵢxⱼ for the last frame x, with the bracket ψᵢxⱼ."""

    cause = "relation"
    scales = (64,)
    margin = 0.12
    share = 5.0
    least_unit = 1.0
    uses = "network"
    most_channels = 32  # the features grow with the square of their number

    def features(self, view: View) -> Array:
        d = view.score.shape[1]
        count = d if 1 < d <= self.most_channels else 0
        return view.score[:, None] * view.past[:, 0, :count, None]
