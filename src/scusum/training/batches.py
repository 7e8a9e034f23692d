"""Batches of pairs, and a loader that gives them whole."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from torch import Tensor


class Batch(NamedTuple):
    """Pairs in the data's own units, as float64: y is (n, d), and x is (n, order·d), oldest frame first."""

    y: Tensor
    x: Tensor


class Batches:
    """A loader of whole batches, since a DataLoader that collates single rows costs more than these networks do."""

    def __init__(self, batches: Callable[[], Iterator[Any]], count: int) -> None:
        self._batches, self._count = batches, count

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Iterator[Any]:
        return self._batches()
