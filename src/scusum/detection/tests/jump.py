"""A sudden move that stays, in a channel that otherwise moves slowly."""

from scusum.data.trajectory import Array
from scusum.detection.tests.base import Test
from scusum.detection.view import View


class Jump(Test):
    """f = the value less that of five frames before, in deviations of the channel.

    Such a move is one large innovation, which the guard takes for an outlier. Here it shows for five frames.
    """

    scales = (1,)
    share = 0.5
    least_unit = 0.4  # a move of under about two deviations is left to the other tests

    def features(self, view: View) -> Array:
        return view.jump
