"""A channel that switches between modes stays in one for too long: a pump that never starts again."""

from scusum.data.trajectory import Array
from scusum.detection.tests.base import Test
from scusum.detection.view import View


class Spell(Test):
    """f = the frames since it entered its present mode."""

    cause = "stuck"
    scales = (1,)
    margin = 0.5
    share = 0.3
    steady = True

    def features(self, view: View) -> Array:
        return view.spell
