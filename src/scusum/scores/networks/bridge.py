"""The normalising constant of an energy, by bridge sampling (Meng and Wong, 1996)."""

import math

from torch import Tensor

_FURTHEST = 1e4  # nats; a ratio beyond it counts as 0 or 1 anyway
_HALVINGS = 32  # which leave 10⁻⁵ nats


def log_normaliser(at_data: Tensor, at_draws: Tensor) -> float:
    """log Z, for an unnormalised density f that was fitted to some data, from a known density q.

    It is the constant with which log(f/Zq) tells the data from draws of q best. Where q covers f, this comes
    down to importance sampling. Where it does not, the data stands in for draws of f/Z.

    Args:
        at_data: log(f/q) at the data, (n,).
        at_draws: log(f/q) at draws of q, (m,).
    """
    odds = math.log(len(at_data) / len(at_draws))
    data, draws = (
        part.double().nan_to_num().clamp(-_FURTHEST, _FURTHEST) + odds for part in (at_data, at_draws)
    )

    low, high = -2 * _FURTHEST, 2 * _FURTHEST
    for _ in range(_HALVINGS):  # at the answer, as many draws pass for data as data for draws
        middle = (low + high) / 2
        too_low = (draws - middle).sigmoid().sum() > (middle - data).sigmoid().sum()
        low, high = (middle, high) if too_low else (low, middle)
    return (low + high) / 2
