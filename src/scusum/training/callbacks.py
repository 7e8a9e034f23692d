"""The callbacks of scusum's own Trainer: Lightning's for stopping and saving, and ours for what they lack."""

import copy
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import torch
from lightning.pytorch import Callback, LightningModule, Trainer
from lightning.pytorch.callbacks import EarlyStopping, ModelCheckpoint, ModelPruning, ProgressBar
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

from scusum.progress import now_doing
from scusum.scores.model import Model
from scusum.training.checkpoints import KeptCheckpoint, last_checkpoint, save_for_lightning
from scusum.training.module import ScoreModule

FRUITLESS = 3  # validations in a row that are no likelier than the start, after which training is given up


def standard_callbacks(
    patience: int | None, folder: Path | None, name: str, progress: bool, own: Sequence[Callback] = ()
) -> list[Callback]:
    """The callbacks of one network's training.

    Args:
        patience: validations without a better loss before stopping, or None.
        folder: for best.ckpt and last.ckpt, or None.
        name: of the regime, for the loggers and the bar.
        progress: whether to show a bar.
        own: the user's callbacks. Their `EarlyStopping` on `val_loss`, or their bar, takes the place of ours.
    """
    stopping = best = last = bar = None
    if patience is not None and not any(
        isinstance(one, EarlyStopping) and one.monitor == "val_loss" for one in own
    ):
        # Not strict, since the user may have turned validation off or made it rare.
        stopping = EarlyStopping("val_loss", patience=patience, strict=False)
    if folder is not None:
        best = KeptCheckpoint(
            folder,
            "best",
            "val_loss",
            save_weights_only=True,
            save_on_train_epoch_end=False,
            enable_version_counter=False,
        )
        last = last_checkpoint(folder)
    if progress and not any(isinstance(one, ProgressBar) for one in own):
        bar = EpochProgress(f"training {name}".strip())
    ours = (FromHistory(stopping, best), Curves(name), stopping, best, last, bar)
    return [*(one for one in ours if one is not None), *own]


class FromHistory(Callback):
    """Tells Lightning's callbacks the best loss so far.

    They do not know that the untrained network is a candidate, and forget the best after a resume into a new folder.
    """

    def __init__(self, stopping: EarlyStopping | None, best: ModelCheckpoint | None) -> None:
        self._stopping, self._best = stopping, best
        self._patience = stopping.patience if stopping else 0  # a resume would bring back the earlier one

    def on_train_start(self, trainer: Trainer, module: LightningModule) -> None:
        assert isinstance(module, ScoreModule)
        loss, waited = torch.tensor(module.history.best["val_loss"]), module.history.since_best
        if self._stopping is not None:
            state = {"best_score": loss, "wait_count": waited, "patience": self._patience}
            self._stopping.load_state_dict(self._stopping.state_dict() | state)
            trainer.should_stop |= waited >= self._patience
        if self._best is not None:
            path = self._best.format_checkpoint_name({})
            if trainer.is_global_zero:
                save_for_lightning(module.to_model(best=True), Path(path))
            state = {"best_model_score": loss, "kth_value": loss, "best_k_models": {path: loss}}
            paths = {"best_model_path": path, "kth_best_model_path": path}
            self._best.load_state_dict(self._best.state_dict() | state | paths)


class GivingUp(Callback):
    """Stops a run whose start would be kept, once the likelihood shows that its steps lead nowhere.

    The validation loss cannot show that: it may fall for dozens of epochs while the pairs get less likely.

    Args:
        gain: of a model over the start. Weights are kept only if theirs is above 0.
    """

    def __init__(self, gain: Callable[[Model], float]) -> None:
        self._gain = gain
        self._gains: list[float] = []
        self._best_gain = 0.0  # of the weights with the lowest validation loss

    def on_train_start(self, trainer: Trainer, module: LightningModule) -> None:
        assert isinstance(module, ScoreModule)
        if module.history.best["epoch"] > 0:  # a resumed run
            self._best_gain = self._gain(module.to_model(best=True))

    def on_validation_end(self, trainer: Trainer, module: LightningModule) -> None:
        assert isinstance(module, ScoreModule)
        if trainer.sanity_checking or module.history.diverged:
            return
        gains = self._gains = [*self._gains, self._gain(module.to_model())][-FRUITLESS:]
        if module.history.since_best == 0:
            self._best_gain = gains[-1]
        # A gain that is still rising may yet pass 0.
        fruitless = len(gains) == FRUITLESS and max(*gains, self._best_gain) <= 0 and gains[-1] <= gains[-2]
        trainer.should_stop |= trainer.strategy.reduce_boolean_decision(fruitless)


class Curves(Callback):
    """Gives the loggers each row of the history, against the epoch and under the regime's name.

    They also get `train_loss_step`, against the step, as often as `Trainer.log_every_n_steps` says.
    """

    def __init__(self, name: str) -> None:
        self._prefix, self._logged = f"{name}/" if name else "", 0

    def setup(self, trainer: Trainer, module: LightningModule, stage: str) -> None:
        assert isinstance(module, ScoreModule)
        module.logs_to_loggers = False

    def on_validation_end(self, trainer: Trainer, module: LightningModule) -> None:
        assert isinstance(module, ScoreModule)
        for row in module.history.rows[self._logged :]:
            for logger in trainer.loggers:
                logger.log_metrics(
                    {self._prefix + name: value for name, value in row.items()}, int(row["epoch"])
                )
        self._logged = len(module.history.rows)

    def on_train_start(self, trainer: Trainer, module: LightningModule) -> None:
        self.on_validation_end(trainer, module)

    def on_train_batch_end(self, trainer: Trainer, module: LightningModule, outputs: Any, *_: Any) -> None:
        if trainer.global_step % max(getattr(trainer, "log_every_n_steps", 1), 1) == 0:
            for logger in trainer.loggers:
                logger.log_metrics(
                    {f"{self._prefix}train_loss_step": float(outputs["loss"])}, trainer.global_step
                )

    def on_fit_end(self, trainer: Trainer, module: LightningModule) -> None:
        self.on_validation_end(trainer, module)


class FreshStart(Callback):
    """Puts a user's callbacks back as they were given, so that one regime's best loss does not stop the next."""

    def __init__(self, callbacks: Sequence[Callback]) -> None:
        self._states = [(callback, copy.deepcopy(callback.state_dict())) for callback in callbacks]
        # It keeps the layers that it has found outside its state.
        self._pruners = [(one, dict(vars(one))) for one in callbacks if isinstance(one, ModelPruning)]

    def setup(self, trainer: Trainer, module: LightningModule, stage: str) -> None:
        for pruner, attributes in self._pruners:
            vars(pruner).update(attributes)
        for callback, state in self._states:
            if state:
                # ModelCheckpoint takes a state only from its own folder, which it may have chosen since.
                folder = {"dirpath": callback.dirpath} if isinstance(callback, ModelCheckpoint) else {}
                callback.load_state_dict(copy.deepcopy(state) | folder)


class EpochProgress(Callback):
    """A bar on standard error that moves once an epoch; one that moves every step would slow training.

    Where standard error is no terminal, a bar shows only at its end, so the epochs are reported as an activity.
    """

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
            if self.bar.console.is_interactive:
                now_doing(None)

    def on_train_epoch_end(self, trainer: Trainer, module: LightningModule) -> None:
        assert isinstance(module, ScoreModule)
        if self.bar is not None:
            best = module.history.best
            loss = f"lowest validation loss {best['val_loss']:.5g} at epoch {best['epoch']:.0f}"
            self.bar.update(self.task, completed=trainer.current_epoch + 1, loss=loss)
            if not self.bar.console.is_interactive:
                now_doing(
                    f"{self.title}: {trainer.current_epoch + 1} of at most {trainer.max_epochs} epochs done"
                )

    def on_train_end(self, trainer: Trainer, module: LightningModule) -> None:
        if self.bar is not None:
            self.bar.stop()
            self.bar = None
            now_doing(self.title)

    def on_exception(self, trainer: Trainer, module: LightningModule, exception: BaseException) -> None:
        self.on_train_end(trainer, module)
