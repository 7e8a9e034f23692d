"""Pairs of coordinates turn at another speed. Single frames have the same law before and after."""

import math

import numpy as np

from scusum.data.trajectory import Array
from scusum.kernels.base import Kernel


class Rotation(Kernel):
    """y = 0.9·R(θ)x + √0.19·z, where R turns each pair of channels by θ."""

    def __init__(self, theta: float) -> None:
        turn = [[math.cos(theta), -math.sin(theta)], [math.sin(theta), math.cos(theta)]]
        self.matrix = 0.9 * np.kron(np.eye(self.dim // 2), turn)

    def mean(self, x: Array) -> Array:
        return x @ self.matrix.T

    def scale(self, x: Array) -> float:
        return math.sqrt(0.19)


PRE, POST = Rotation(0.3), Rotation(0.2)
