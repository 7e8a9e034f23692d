"""RelError of a learned score on the paper's kernel: its mean squared error over the true score's."""

from typing import Any

import numpy as np

import scusum

from .figures import Cell
from .scenario import Scenario

TRAINING_PAIRS, TEST_PAIRS = 100_000, 50_000


def measure_score_error(scenario: Scenario, training: dict[str, Any]) -> Cell:
    errors = {}
    for regime in ("pre", "post"):
        model = scusum.train(scenario.stream("training", regime, TRAINING_PAIRS), scenario.seed, **training)
        frames = scenario.stream("testing", regime, TEST_PAIRS)
        y, x = frames[1:], frames[:-1]
        truth = scenario.kernel(regime).score(y, x)
        errors[regime] = float(np.sum((model.score(y, x) - truth) ** 2) / np.sum(truth**2))
    return errors | {"pairs": TRAINING_PAIRS, "settings": training}
