"""Trains the networks of several regimes in one run, on one trunk."""

import copy
from collections.abc import Iterator
from dataclasses import replace
from itertools import count
from typing import Any

import torch
from torch import Tensor, nn

from scusum.scores.model import Model
from scusum.training import checkpoints
from scusum.training.batches import Batch
from scusum.training.datamodule import PairsDataModule
from scusum.training.models import Export, trainable_copy
from scusum.training.module import ScoreModule
from scusum.training.scoring import Scorer
from scusum.training.stages import Stages
from scusum.training.starts import samples

_OTHERS = "others"  # the submodule of the first regime's network that holds the other regimes'


class SharedModule(ScoreModule):
    """The first regime's module, whose every step and validation takes in the other regimes too.

    Its losses are means over all regimes. A checkpoint of it is the first regime's model, and only a
    `SharedModule` can resume from it.
    """

    def share(self, stages: Stages) -> None:
        """Build and start a network for each regime's data."""
        datas = stages.datas
        starts = stages.start(datas, self.recipe)
        self._exports = [Export(*both, self.recipe) for both in zip(starts, datas, strict=True)]
        if stages.resume and stages.later:
            checkpoints.check_resumable(stages.resume, self._exports[0].template.provenance, together=True)
        self._adopt(starts[0])
        self._export, self._prepared_for, self._datas = self._exports[0], datas[0], list(datas)
        others = [trainable_copy(start) for start in starts[1:]]
        for other in others:
            other.share_trunk(self.network)
        self.network.add_module(_OTHERS, nn.ModuleList(others))
        self._start_averages()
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
            members[0].pool(members, *samples(self._datas, self._started().gather, torch.float32))
        models = []
        for member, export, data in zip(members, self._exports, self._datas, strict=True):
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
        checkpoint[checkpoints.REGIMES], checkpoint["state_dict"] = checkpoint["state_dict"], {}

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint["state_dict"] = checkpoint[checkpoints.REGIMES]

    def on_fit_start(self) -> None:
        for data in self._datas:
            data.trainer = self.trainer  # which shares their pairs among the processes
        super().on_fit_start()

    def on_train_epoch_start(self) -> None:
        super().on_train_epoch_start()
        self._batches = [_endless(data, self.current_epoch) for data in self._datas[1:]]

    def on_train_end(self) -> None:
        super().on_train_end()
        self._batches = []

    def training_step(self, batch: Batch, index: int) -> Tensor:
        batches = [batch, *map(next, self._batches)]
        losses = torch.stack(list(map(self.objective_on, _members(self.network), batches)))
        return self._reported(losses @ losses.new_tensor(self._shares))

    def validation_step(self, batch: Batch, index: int = 0) -> None:
        first, *others = _members(self.averaged)
        self.scorer.update(first, self._started(), *batch, self._datas[0].kernel)
        for member, data in zip(others, self._datas[1:], strict=True):
            for y, x in data.val_dataloader() if index == 0 else ():
                self.scorer.update(member, self._started(), y, x, data.kernel)


def _members(network: Any) -> list[Any]:
    return [network, *network.get_submodule(_OTHERS)]


def _endless(data: PairsDataModule, epoch: int) -> Iterator[Batch]:
    """Batches for one epoch of the first regime, which may be the longer. Each epoch has its own."""
    for number in count(epoch << 20):
        yield from data.epoch(number)
