"""Trains the mixtures of several regimes in one run, on one trunk."""

import copy
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import count
from typing import Any

import torch
from torch import Tensor, nn

from scusum.scores.model import Model
from scusum.training.datamodule import Batch, PairsDataModule
from scusum.training.models import Export, trainable_copy
from scusum.training.module import ScoreModule
from scusum.training.pooling import pool_heads
from scusum.training.scoring import Scorer

_OTHERS = "others"  # the submodule of the first regime's network that holds the other regimes'


class SharedModule(ScoreModule):
    """The first regime's module, whose every step and validation takes in the other regimes too.

    Its losses are means over all regimes. A checkpoint that a Trainer saves of it is the first regime's model,
    without any state of the training.
    """

    def share(self, starts: Sequence[Model], datas: Sequence[PairsDataModule]) -> None:
        """Take on the regimes after the first, whose start the module has already."""
        self.prepare(datas[0])
        others = nn.ModuleList(map(trainable_copy, starts[1:]))
        for other in others:
            other.trunk = self.network.trunk
        self.network.add_module(_OTHERS, others)
        self.averaged = copy.deepcopy(self.network).requires_grad_(False)
        self.best = copy.deepcopy(self.averaged)
        self._datas = list(datas)
        self._exports = [
            self._export,
            *(Export(*both, self.recipe) for both in zip(starts[1:], datas[1:], strict=True)),
        ]
        sizes = [len(data.training) for data in datas]
        self._shares = [size / sum(sizes) for size in sizes]

    def to_model(self, best: bool = False) -> Model:
        model = super().to_model(best)
        delattr(model.network, _OTHERS)
        return model

    def to_models(self) -> list[Model]:
        """Every regime's model at the best epoch, each with its own validation figures.

        The history, and `shared_val_loss` among the figures, are of all regimes together.
        """
        members = _members(copy.deepcopy(self.best).cpu())
        delattr(members[0], _OTHERS)
        if self.history.best["epoch"] > 0:  # the start was pooled already
            gather = self._started().gather
            training = [gather.sample(*data.training_sample, torch.float32) for data in self._datas]
            validation = [gather.sample(*data.validation_sample, torch.float32) for data in self._datas]
            pool_heads(members, training, validation)
        models = []
        for member, export, data in zip(members, self._exports, self._datas, strict=True):
            assert export is not None
            model, scorer = (
                export(member, self.history.metrics(best=True), self.history.rows),
                Scorer(self.recipe.seed),
            )
            y, x = map(torch.from_numpy, data.validation_sample)
            scorer.update(model.network, model, y, x, data.kernel)
            shared = {"shared_val_loss": model.metrics["val_loss"]}
            models.append(replace(model, metrics=model.metrics | shared | scorer.compute("val_loss")))
        return models

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        super().on_save_checkpoint(checkpoint)
        checkpoint["state_dict"] = {}
        checkpoint.pop("optimizer_states", None)

    def on_fit_start(self) -> None:
        for data in self._datas:
            data.trainer = self.trainer  # which shares their pairs among the processes
        super().on_fit_start()

    def on_train_start(self) -> None:
        super().on_train_start()
        self._batches = [_endless(data) for data in self._datas[1:]]

    def on_train_end(self) -> None:
        super().on_train_end()
        self._batches = []

    def training_step(self, batch: Batch, index: int) -> Tensor:
        batches = [batch, *map(next, self._batches)]
        losses = torch.stack(list(map(self.objective_on, _members(self.network), batches)))
        loss = losses @ losses.new_tensor(self._shares)
        self._losses.append(loss.detach())
        return loss

    def validation_step(self, batch: Batch, index: int = 0) -> None:
        first, *others = _members(self.averaged)
        self.scorer.update(first, self._started(), *batch, self._datas[0].kernel)
        for member, data in zip(others, self._datas[1:], strict=True):
            for other in data.val_dataloader() if index == 0 else ():
                self.scorer.update(member, self._started(), *other, data.kernel)


def _members(network: Any) -> list[Any]:
    return [network, *network.get_submodule(_OTHERS)]


def _endless(data: PairsDataModule) -> Iterator[Batch]:
    for epoch in count():
        yield from data.epoch(epoch)
