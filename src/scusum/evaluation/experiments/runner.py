"""The one loop of all experiments: data × methods × seeds → rows."""

import logging
import random
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import Any

import numpy as np
import torch

from scusum.errors import InputError
from scusum.evaluation.methods import Method, Recordings
from scusum.evaluation.seeds import Row

log = logging.getLogger("scusum")


@dataclass
class Trial:
    """One method on one data set, with one seed.

    Attributes:
        data: the name of the data set.
        method: the name of the method.
        seed: of the training, and of simulated data.
        fitted: the method, or None if it refused the data.
        refusal: its reason for that.
        seconds: that fitting took, by the clock on the wall.
        cpu_seconds: the same in CPU time.
        rows: the figures, each row with the three names above.
        details: what a report needs beside the rows, such as alarms.
    """

    data: str
    method: str
    seed: int
    fitted: Any = None
    refusal: str | None = None
    seconds: float = 0.0
    cpu_seconds: float = 0.0
    rows: list[Row] = field(default_factory=list)
    details: Any = None


class Data(ABC):
    """One data set under one seed: what methods are fitted on, and how a fitted one is measured."""

    name: str
    seed: int
    kernel: str | None = None
    bears_refusal: bool = False  # whether a method that cannot be fitted is measured as raising no alarm

    @property
    @abstractmethod
    def training(self) -> Recordings:
        """The recordings of each regime. No test data is among them."""

    @abstractmethod
    def measure(self, trial: Trial) -> list[Row]:
        """The figures of `trial.fitted` on the test data. It may set `trial.details`."""


def run_trials(
    data: Sequence[Callable[[int], Data]], methods: Mapping[str, Callable[[], Method]], seeds: Sequence[int]
) -> Iterator[Trial]:
    """Fit and measure each method on each data set, with each seed.

    Args:
        data: for each data set, a function from a seed to its data, which all methods then share.
        methods: by name, a function that gives a new method.
        seeds: the seeds.
    """
    for draw, seed in product(data, seeds):
        drawn = draw(seed)
        for name, new in methods.items():
            trial = _fitted(drawn, name, new)
            tags = {"data": trial.data, "method": name, "seed": seed}
            trial.rows = [tags | row for row in drawn.measure(trial)]
            yield trial


def _fitted(data: Data, name: str, new: Callable[[], Method]) -> Trial:
    for seed_with in (random.seed, np.random.seed, torch.manual_seed):
        seed_with(data.seed)
    trial, method = Trial(data.name, name, data.seed), new()
    method.seed = data.seed
    start, cpu_start = time.perf_counter(), time.process_time()
    try:
        method.prepare(data)
        trial.fitted = method
    except InputError as error:
        if not data.bears_refusal:
            raise
        trial.refusal = str(error)
        log.warning(f"{data.name}: {name} cannot be fitted, which counts as raising no alarm. {error}")
    trial.seconds, trial.cpu_seconds = time.perf_counter() - start, time.process_time() - cpu_start
    return trial
