"""The LightningModule that trains one regime's score network."""

import logging
import math
from collections.abc import Mapping
from dataclasses import replace
from itertools import islice
from typing import Any, Self

import torch
from torch import Tensor
from torch.optim.swa_utils import get_ema_multi_avg_fn

from scusum.errors import InputError
from scusum.scores.model import Model
from scusum.scores.networks.base import ScoreNetwork
from scusum.scores.objectives import build_objective
from scusum.training.averaging import apply_masks, averages_weights, follow_buffers, paired
from scusum.training.batches import Batch
from scusum.training.building import NetworkBuilder
from scusum.training.keeper import MODULE_GROUPS
from scusum.training.metrics import HyvarinenLoss
from scusum.training.optimizers import build_optimizer, build_scheduler
from scusum.training.recipe import Recipe
from scusum.training.scoring import Scorer, scaled
from scusum.training.seeding import default_seed

log = logging.getLogger("scusum")

_WARM_UP = 10  # steps over which the running average forgets the untrained weights
_AVERAGE = get_ema_multi_avg_fn  # of (averages, weights), in place; with a decay of 0 it copies


class ScoreModule(NetworkBuilder):
    """Learns one regime's conditional score ψ(y, x) ≈ ∇_y log p(y|x), with any Lightning Trainer.

    The network is built when the Trainer first sees data: a `PairsDataModule`, or DataLoaders of batches (y, x).
    The module logs `train_loss`, `val_loss` and `test_loss`. Every checkpoint of it also opens with
    `scusum.load`, and serves `scusum.fit`.

    Args:
        model: the network: a name, a dict of settings with an optional "name", or an `nn.Module` class.
        objective: the training loss, given in the same ways. `val_loss` is always the surrogate loss.
        optimizer: a dict of settings for AdamW, or a class, or a dict with the class in "_target_".
            Its `patience` is for `scusum.train`; with your own Trainer, add `EarlyStopping`.
        scheduler: a name, a class, or a dict with the class in "_target_".
        seed: of the first weights and the noise. The default is that of `seed_everything`, or 0.

    Attributes:
        network: the network that takes the gradient steps. It works on scaled frames.

    Examples:
        >>> import lightning, numpy as np, scusum
        >>> data = scusum.PairsDataModule(np.random.default_rng(0).normal(size=(1000, 3)))
        >>> module = scusum.ScoreModule(model="mlp", objective="denoising")
        >>> quiet = {"enable_progress_bar": False, "enable_model_summary": False, "logger": False}
        >>> trainer = lightning.Trainer(max_epochs=2, accelerator="cpu", **quiet)
        >>> trainer.fit(module, datamodule=data)
        >>> module.to_model()
        Model(mlp, 3 channels, order=1)
    """

    def __init__(
        self,
        model: Any = None,
        objective: Any = None,
        optimizer: Any = None,
        scheduler: Any = None,
        seed: int | None = None,
    ) -> None:
        groups = dict(zip(MODULE_GROUPS, (model, objective, optimizer, scheduler), strict=True))
        super().__init__(
            Recipe.of(groups | {"seed": default_seed() if seed is None else seed}), model is not None
        )
        self.objective = build_objective(self.recipe.objective)
        self.training_loss, self.scorer = HyvarinenLoss(), Scorer(self.recipe.seed)
        self.logs_to_loggers = True  # false where a callback gives them the history instead
        self.logs_steps = True  # false where nothing would read them, as it costs a tenth of a step
        self._callback_averages = self._finding_rate = False
        self._layers: list[torch.nn.Module] = []
        self._tracks = False  # whether the network has running statistics
        self._losses: list[Tensor] = []
        self._validated_step = self._epochs_begun = 0

    @classmethod
    def of(cls, recipe: Recipe, init: Model | None = None) -> Self:
        """With the settings of a recipe, and optionally a model to fine-tune."""
        module = cls(**{group: getattr(recipe, group) for group in MODULE_GROUPS}, seed=recipe.seed)
        module.recipe = recipe
        if init is not None:
            module._adopt(init)
        return module

    def forward(self, y: Any, x: Any) -> Tensor:
        """The score ∇_y log p(y|x) in the data's units, like `Model.score`, and differentiable in y.

        Args:
            y: (n, d).
            x: (n, order·d) or (n, order, d), oldest frame first.

        Returns:
            (n, d), in the type of y.
        """
        model, like = self._started(), self.averaged.step
        y, x = (torch.as_tensor(part, device=like.device) for part in (y, x))
        d, dim = len(model.channels), self.averaged.dim
        if y.shape[1:].numel() != d or x.numel() != y.numel() * model.order:
            wanted = f"y must be (n, {d}) and x (n, {model.order * d})"
            raise InputError(f"{wanted}, but they are {tuple(y.shape)} and {tuple(x.shape)}.")
        places, centre, scale = (torch.from_numpy(part).to(like.device) for part in model.gather[:3])
        window = torch.cat([y.reshape(len(y), d), x.reshape(len(y), d * model.order)], dim=1)
        values = ((window[:, places] - centre) / scale).to(like.dtype)
        psi = window.new_zeros((len(y), d), dtype=scale.dtype)
        psi[:, model.inputs.watched] = self.averaged(values[:, -dim:], values[:, :-dim]) / scale[-dim:]
        return psi.to(y.dtype if y.is_floating_point() else like.dtype).reshape(y.shape)

    # Training

    @property
    def lr(self) -> float:
        """The network's learning rate, which `Tuner.lr_find` sets: `optimizer.lr` times the network's share of it."""
        return self.recipe.optimizer.get("lr", math.nan) * self._rate_share

    @lr.setter
    def lr(self, rate: float) -> None:
        self.recipe = replace(
            self.recipe, optimizer=self.recipe.optimizer | {"lr": float(rate) / self._rate_share}
        )
        self._save_settings()
        if self._export is not None:
            self._export.template.provenance["recipe"] = self.recipe.to_dict()

    @property
    def _rate_share(self) -> float:
        return 1.0 if self._start is None else self.network.rate_share

    def configure_optimizers(self) -> Any:
        if not any(parameter.requires_grad for parameter in self.parameters()):
            raise InputError(f"model={self.recipe.model['name']} has nothing to train.")
        optimizer = build_optimizer(self, self.network, self.recipe.optimizer)
        if not self.recipe.scheduler:
            return optimizer
        scheduler = build_scheduler(optimizer, self.recipe.scheduler, self.trainer)
        return {"optimizer": optimizer, "lr_scheduler": scheduler}

    def on_fit_start(self) -> None:
        self._callback_averages = False
        if self.trainer.ckpt_path is None and self.trainer.global_step == 0:  # a new run
            averages, weights = paired(self._current(), self.network)
            # One that follows another starts from its result, and the first from whatever was done to `network`.
            _AVERAGE(0.0)(*((weights, averages) if self.history.rows else (averages, weights)), None)
            self.history.rows = []
        if not self.history.rows:
            self._losses = []
            self._validate_directly(epoch=0)

    def on_train_start(self) -> None:
        self._validated_step = self.global_step
        self._paired, self._layers = paired(self.averaged, self.network), list(self.network.modules())
        self._callback_averages, self._tracks = (
            averages_weights(self.trainer),
            bool(self.network.batch_norms()),
        )
        # While it runs, Lightning's finder of the learning rate leaves one callback, which keeps these.
        callbacks: Any = getattr(self.trainer, "callbacks", ())
        self._finding_rate = any(hasattr(one, "best_loss") and hasattr(one, "lrs") for one in callbacks)
        self.network.train()

    def on_train_epoch_start(self) -> None:
        # Lightning does not restore random state on resuming, so each epoch seeds itself.
        torch.manual_seed(hash((self.recipe.seed, self.current_epoch, self.global_rank)) % 2**63)
        self._losses = []

    def objective_on(self, network: ScoreNetwork, batch: Batch) -> Tensor:
        """The objective's loss for a batch in the data's units."""
        apply_masks(self._layers)
        y, x = network.smooth(scaled(*batch, self._started(), network.step), torch.default_generator)
        r = network.whiten(y, x)
        if self._tracks:
            network.track_statistics(r, x)
        return self.objective(network, r, x)

    def training_step(self, batch: Batch, index: int) -> Tensor:
        return self._reported(self.objective_on(self.network, batch))

    def _reported(self, loss: Tensor) -> Tensor:
        if self._finding_rate:
            # The finder stops at four times the lowest loss, so it gets a positive one with the same gradient.
            size = self.history.noise_size
            return loss + (size * torch.nn.functional.softplus(loss / size) - loss).detach()
        self._losses.append(loss.detach())
        if self.logs_steps:
            self.log("train_loss", loss, prog_bar=True, logger=None if self.logs_to_loggers else False)
        return loss

    def on_train_batch_end(self, *_: Any) -> None:
        if not self._callback_averages:
            decay = min(self.recipe.optimizer["average"], self.global_step / (self.global_step + _WARM_UP))
            _AVERAGE(decay)(*self._paired, None)

    def on_train_epoch_end(self) -> None:
        figures = self._training_figures()
        self._log(figures | {f"{name}_epoch": value for name, value in figures.items()})
        self._epochs_begun = self.current_epoch + 1
        follow_buffers(
            self.averaged, self.network
        )  # a callback may have pruned it, and drops its masks at the end

    def on_train_end(self) -> None:
        replaced = self._callback_averages and not all(map(torch.equal, *self._paired))
        # Or the last steps, or the callback's last average, would count for nothing.
        if (replaced or self.global_step > self._validated_step) and not self._finding_rate:
            self._validate_directly(epoch=self._epochs_begun)
        self._callback_averages = self._finding_rate = False

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        if self._callback_averages and self.global_step > self._validated_step:
            saved = checkpoint["state_dict"]  # where the callback has put its average
            for name, average in self.averaged.named_parameters():
                average.copy_(saved.get(f"network.{name}", average))
        super().on_save_checkpoint(checkpoint)

    def _training_figures(self) -> dict[str, float]:
        """The mean loss of this epoch's steps so far, over all processes."""
        if not self._losses:
            return {}
        self.training_loss.reset()
        self.training_loss.update(torch.stack(self._losses))
        return {"train_loss": float(self.training_loss.compute())}

    # Validating, testing and predicting

    def on_validation_epoch_start(self) -> None:
        if self._callback_averages:  # it has put its average into the network
            _AVERAGE(0.0)(*self._paired, None)
        self._current()
        self.scorer.reset()

    def validation_step(self, batch: Batch, index: int = 0) -> None:
        self.scorer.update(self.averaged, self._started(), *batch, getattr(self._data, "kernel", None))

    def on_validation_epoch_end(self) -> None:
        figures = self.scorer.compute("val_loss")
        self._log(figures)
        if self.trainer.state.fn == "fit" and not (self.trainer.sanity_checking or self._finding_rate):
            self._add_row(self.current_epoch + 1, figures)

    def on_test_epoch_start(self) -> None:
        self.on_validation_epoch_start()

    def test_step(self, batch: Batch, index: int = 0) -> None:
        self.validation_step(batch, index)

    def on_test_epoch_end(self) -> None:
        self._log(self.scorer.compute("test_loss"))

    def predict_step(self, batch: Batch, index: int = 0) -> Tensor:
        """The score of each pair, (n, d), in the data's units."""
        with torch.inference_mode(False), torch.no_grad():
            return self(*batch)

    def _validate_directly(self, epoch: int) -> None:
        """A validation where Lightning runs none: before the first step, and after the last."""
        assert self._prepared_for is not None
        batches, limit = self._own_validation, self.trainer.limit_val_batches
        batches = self._prepared_for.val_dataloader() if batches is None else batches
        count = limit if isinstance(limit, int) else 0 if limit == 1 else int(limit * len(batches))
        self.on_validation_epoch_start()
        for index, batch in enumerate(islice(batches, count or None)):
            self.validation_step(batch, index)
        self._add_row(epoch, self.scorer.compute("val_loss"))

    def _add_row(self, epoch: int, figures: dict[str, float]) -> None:
        row = {"epoch": epoch, **self._training_figures(), **figures}
        self.history.rows.append(row)
        self._validated_step = self.global_step
        if self.history.best is row:
            self.best.load_state_dict(self.averaged.state_dict())
        if self.history.diverged:
            if self.logs_to_loggers:  # scusum's own runs end in an error that says more
                log.warning(
                    f"The loss diverged in epoch {epoch}, so training stops. Lower the learning rate."
                )
            self.trainer.should_stop = True

    def _log(self, figures: Mapping[str, float]) -> None:
        for name, value in figures.items():
            # The metrics have been reduced over the processes already, so their mean changes nothing.
            shown, logger = name.endswith("_loss"), None if self.logs_to_loggers else False
            self.log(name, value, prog_bar=shown, logger=logger, sync_dist=True)
