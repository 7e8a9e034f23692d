"""What the benchmark needs of a peer."""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

# Starts a detector afresh, and yields its statistic after each row. Lazy, so that a run ends at its alarm.
Statistic = Callable[[Array], Iterator[float]]
