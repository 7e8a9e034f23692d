"""Models of the normal. Each fills in its own part of the `View` that the tests read."""

from scusum.detection.normals.base import Normal
from scusum.detection.normals.context import Context
from scusum.detection.normals.cycle import Cycle
from scusum.detection.normals.linear import Linear
from scusum.detection.normals.memory import Memory
from scusum.detection.normals.modes import Modes
from scusum.detection.normals.recent import Recent

# In the order in which they run, after the network.
NORMALS: dict[str, type[Normal]] = {
    normal.name: normal for normal in (Context, Cycle, Modes, Recent, Memory, Linear)
}
