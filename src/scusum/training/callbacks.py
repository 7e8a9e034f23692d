"""Checkpoints and the progress bar of a training run."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from lightning.pytorch import Callback, LightningModule, Trainer
from lightning.pytorch.plugins.io import TorchCheckpointIO
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

from scusum.scores.model import Model
from scusum.scores.networks.base import ScoreNetwork
from scusum.storage import archive
from scusum.training.module import ScoreModule

Export = Callable[[ScoreNetwork, list[dict[str, float]]], Model]


class SafeCheckpointIO(TorchCheckpointIO):
    """Lightning's own save goes through the system's temporary folder, and can fail without a word."""

    def save_checkpoint(self, checkpoint: dict[str, Any], path: Any, storage_options: Any = None) -> None:
        archive.write(path, checkpoint)


class Checkpoints(Callback):
    """Writes best.ckpt when the validation loss improves, and last.ckpt after every epoch.

    Both stand alone as models. last.ckpt also holds Lightning's state, to resume from.
    """

    def __init__(self, folder: Path, export: Export) -> None:
        self.folder, self.export = folder, export
        self.saved_epoch: float | None = None

    def on_train_epoch_end(self, trainer: Trainer, module: LightningModule) -> None:
        assert isinstance(module, ScoreModule)
        if module.diverged:
            return
        trainer.save_checkpoint(self.folder / "last.ckpt", weights_only=False)
        if trainer.is_global_zero and module.best_row["epoch"] != self.saved_epoch:
            self.export(module.best, module.history).save(self.folder / "best.ckpt")
            self.saved_epoch = module.best_row["epoch"]

    def on_save_checkpoint(
        self, trainer: Trainer, module: LightningModule, checkpoint: dict[str, Any]
    ) -> None:
        assert isinstance(module, ScoreModule)
        if trainer.is_global_zero:
            checkpoint.update(self.export(module.averaged, module.history).to_dict())


class EpochProgress(Callback):
    """A bar on standard error that moves once an epoch; one that moves every step would slow training."""

    def __init__(self, title: str) -> None:
        self.title = title
        self.bar: Progress | None = None

    def on_train_start(self, trainer: Trainer, module: LightningModule) -> None:
        if trainer.is_global_zero:
            name = TextColumn("{task.description}", markup=False)
            columns = (
                name,
                BarColumn(20),
                MofNCompleteColumn(),
                TimeElapsedColumn(),
                TextColumn("{task.fields[loss]}"),
            )
            self.bar = Progress(*columns, console=Console(stderr=True), redirect_stdout=False)
            self.task = self.bar.add_task(self.title, total=trainer.max_epochs, loss="")
            self.bar.start()

    def on_train_epoch_end(self, trainer: Trainer, module: LightningModule) -> None:
        assert isinstance(module, ScoreModule)
        if self.bar is not None:
            best = module.best_row
            loss = f"best validation loss {best['val_loss']:.5g} at epoch {best['epoch']:.0f}"
            self.bar.update(self.task, completed=trainer.current_epoch + 1, loss=loss)

    def on_train_end(self, trainer: Trainer, module: LightningModule) -> None:
        if self.bar is not None:
            self.bar.stop()
            self.bar = None

    def on_exception(self, trainer: Trainer, module: LightningModule, exception: BaseException) -> None:
        self.on_train_end(trainer, module)
