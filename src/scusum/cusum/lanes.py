"""Several stopping rules side by side, in the lanes of the processor's vector instructions.

One CUSUM waits at each step for its last result, so sixteen take little longer than one does.
"""

from collections.abc import Sequence

import numpy as np

from scusum.data.trajectory import Array

STEPS = 8  # that each lane takes in a row. A constant lets the compiler unroll them, and vectorise the lanes.
_WIDTH = 16


def in_lanes(values: Sequence[float] | Array) -> Array:
    """A value for each rule. Several are repeated up to whole vectors, as lanes left over would run one by one."""
    count = len(values)
    return np.resize(np.asarray(values, np.float64), count + (-count % _WIDTH if count > 1 else 0))
