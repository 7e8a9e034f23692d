"""More noise than the network expects, or less."""

from scusum.data.trajectory import Array
from scusum.detection.tests.base import Test
from scusum.detection.view import View


class Noise(Test):
    """f = √(1 + u²), which grows as |u| does. The bracket is ψu/f + 1/f³."""

    cause = "noise"
    scales = (4, 16, 64)
    margin = 1.2
    share = 4.0
    least_unit = 1.0
    uses = "network"

    def features(self, view: View) -> Array:
        return size_bracket(view)


def size_bracket(view: View) -> Array:
    """(n, d): the bracket of f = √(1 + u²), which is negative on average when the noise has grown."""
    inverse = (1 + view.innovation**2) ** -0.5
    return (view.score * view.innovation + inverse * inverse) * inverse
