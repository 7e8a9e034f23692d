"""The noise splits into two modes. Its mean and covariance stay the same."""

from scusum.data.trajectory import Array
from scusum.kernels.base import Kernel
from scusum.kernels.noise import Gaussian, Noise, TwoModes


class Autoregression(Kernel):
    """y = 0.8·x + 0.6·ε."""

    def __init__(self, noise: Noise) -> None:
        self.noise = noise

    def mean(self, x: Array) -> Array:
        return 0.8 * x

    def scale(self, x: Array) -> float:
        return 0.6


PRE, POST = Autoregression(Gaussian()), Autoregression(TwoModes(0.85))
