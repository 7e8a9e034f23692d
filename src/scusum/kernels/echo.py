"""Each channel echoes its value of seven frames back, and after the change more faintly."""

from dataclasses import dataclass

from scusum.data.trajectory import Array
from scusum.kernels.base import Kernel


@dataclass
class Echo(Kernel):
    """Xₙ₊₁ = 0.5·Xₙ + k·Xₙ₋₆ + 0.7·z."""

    k: float
    order = 7

    def mean(self, x: Array) -> Array:
        return 0.5 * x[..., -self.dim :] + self.k * x[..., : self.dim]

    def scale(self, x: Array) -> float:
        return 0.7


PRE, POST = Echo(0.3), Echo(0.15)
