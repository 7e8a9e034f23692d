"""The memory shortens under Student noise with 3 degrees of freedom, which has no fourth moment."""

from dataclasses import dataclass

from scusum.data.trajectory import Array
from scusum.kernels.base import Kernel
from scusum.kernels.noise import StudentT


@dataclass
class HeavyTails(Kernel):
    """y = memory·x + 0.5·ε."""

    memory: float
    noise = StudentT(3.0)

    def mean(self, x: Array) -> Array:
        return self.memory * x

    def scale(self, x: Array) -> float:
        return 0.5


PRE, POST = HeavyTails(0.7), HeavyTails(0.55)
