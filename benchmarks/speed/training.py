"""Training steps and epochs."""

import copy
import time
from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any

import torch
from lightning.pytorch import Callback

from benchmarks.speed import subjects, textbook
from benchmarks.speed.timing import Row, cost, race, speed_up
from scusum import Trajectory
from scusum.scores.networks import build_network
from scusum.scores.objectives import build_objective
from scusum.training.datamodule import PairsDataModule
from scusum.training.module import ScoreModule
from scusum.training.recipe import Recipe
from scusum.training.scoring import scaled
from scusum.training.trainer import build_trainer, quiet_lightning


def _steps(optimizer: torch.optim.Optimizer, loss: Any, batches: Iterable[Any]) -> None:
    for batch in batches:
        optimizer.zero_grad()
        loss(*batch).backward()
        optimizer.step()


def step() -> Iterator[Row]:
    recipe, plain = Recipe.of({"model": "mlp"}), textbook.network(10)
    network = build_network(recipe.model, 10, 1, None)
    losses = {
        network: partial(build_objective(recipe.objective), network),
        plain: lambda y, x: textbook.hyvarinen(plain, y, x, training=True).mean(),
    }
    for rows in (128, 512):
        batches = list(torch.randn(10, 2, rows, 10))
        optimizers = {net: torch.optim.AdamW(net.parameters(), 1e-4, fused=True) for net in losses}
        ours, theirs = race(
            *(partial(_steps, optimizers[net], loss, batches) for net, loss in losses.items()), rounds=40
        )
        yield speed_up(
            f"a step of the paper's MLP, exact surrogate, batch {rows}", ours / 10, theirs / 10, 2.5
        )


class _TakeTurns(Callback):
    """Times each of Lightning's epochs up to its last step, and runs a bare one after it."""

    def __init__(self, bare: Any) -> None:
        self.bare = bare
        self.seconds: list[tuple[float, float]] = []

    def on_train_epoch_start(self, *_: Any) -> None:
        self.start = time.perf_counter()

    def on_validation_start(self, trainer: Any, module: Any) -> None:
        if not trainer.sanity_checking:
            middle = time.perf_counter()
            with torch.enable_grad():
                self.bare()
            self.seconds.append((middle - self.start, time.perf_counter() - middle))


def epoch() -> Iterator[Row]:
    for name in ("default", "mlp"):
        recipe = Recipe.of({"model": name, "optimizer": {"patience": None}, "trainer": {"max_epochs": 21}})
        data = PairsDataModule.of([Trajectory.unnamed(subjects.frames(10, 50_000, 0))], recipe)
        module = ScoreModule.of(recipe)
        module.prepare(data)
        twin, model = copy.deepcopy(module.network), module.to_model()

        def loss(y: torch.Tensor, x: torch.Tensor, twin: Any = twin, model: Any = model) -> torch.Tensor:
            y, x = twin.smooth(scaled(y, x, model, twin.step), torch.default_generator)
            return twin.surrogate(twin.whiten(y, x), x)

        optimizer = torch.optim.AdamW(twin.parameters(), fused=True)
        turns = _TakeTurns(partial(_steps, optimizer, loss, data.train_dataloader()))
        with quiet_lightning():
            build_trainer(recipe.trainer, [turns], []).fit(module, datamodule=data)
        # The two are close, so the turn with the median ratio says more than each one's luckiest.
        ours, bare = sorted(turns.seconds, key=lambda turn: turn[0] / turn[1])[len(turns.seconds) // 2]
        yield cost(f"an epoch of `model={name}` through Lightning, against a bare loop", ours, bare, 1.3)
