"""The LightningModule that trains one regime's score network."""

import logging
from collections.abc import Mapping
from itertools import islice
from typing import Any, Self

import torch
from torch import Tensor
from torch.optim.swa_utils import get_ema_multi_avg_fn

from scusum.errors import InputError
from scusum.scores.model import Model
from scusum.scores.networks.base import ScoreNetwork
from scusum.scores.objectives import build_objective
from scusum.training.datamodule import Batch
from scusum.training.keeper import MODULE_GROUPS, NetworkKeeper
from scusum.training.metrics import HyvarinenLoss
from scusum.training.optimizers import build_optimizer, build_scheduler
from scusum.training.recipe import Recipe
from scusum.training.scoring import Scorer, scaled
from scusum.training.seeding import default_seed

log = logging.getLogger("scusum")

_WARM_UP = 10  # steps over which the running average forgets the untrained weights


class ScoreModule(NetworkKeeper):
    """Learns one regime's conditional score ψ(y, x) ≈ ∇_y log p(y|x), with any Lightning Trainer.

    The network is built when the Trainer first sees a `PairsDataModule`. The module logs `train_loss`,
    `val_loss` and `test_loss`. Every checkpoint of it also opens with `scusum.load`, and serves `scusum.fit`.

    Args:
        model: the network: a name, a dict of settings with an optional "name", or an `nn.Module` class.
        objective: the training loss, given in the same ways. `val_loss` is always the surrogate loss.
        optimizer: a dict of settings for AdamW, or a class, or a dict with the class in "_target_".
            Its `patience` is for `scusum.train`; with your own Trainer, add `EarlyStopping`.
        scheduler: a name, a class, or a dict with the class in "_target_".
        seed: of the first weights and the noise. The default is that of `seed_everything`, or 0.

    Attributes:
        network: the network that takes the gradient steps. It works on scaled frames.
        averaged: the running average of its weights, which is what validates, predicts and is saved.
        best: the average that had the lowest validation loss.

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
        super().__init__(Recipe.of(groups | {"seed": default_seed() if seed is None else seed}))
        self.objective = build_objective(self.recipe.objective)
        self.training_loss, self.scorer = HyvarinenLoss(), Scorer(self.recipe.seed)
        self.logs_to_loggers = True  # false where a callback gives them the history instead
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
        psi[:, model.inputs.watched] = self.averaged.eval()(values[:, -dim:], values[:, :-dim]) / scale[-dim:]
        return psi.to(y.dtype if y.is_floating_point() else like.dtype).reshape(y.shape)

    # Training

    def configure_optimizers(self) -> Any:
        if not any(parameter.requires_grad for parameter in self.network.parameters()):
            raise InputError(f"model={self.recipe.model['name']} has nothing to train.")
        optimizer = build_optimizer(self.network, self.recipe.optimizer)
        for group in optimizer.param_groups:
            group["lr"] *= self.network.rate_share
        if not self.recipe.scheduler:
            return optimizer
        scheduler = build_scheduler(optimizer, self.recipe.scheduler, self.trainer)
        return {"optimizer": optimizer, "lr_scheduler": scheduler}

    def on_fit_start(self) -> None:
        if self.trainer.ckpt_path is None and self.trainer.global_step == 0:  # a new run, from these weights
            self.network.load_state_dict(self._current().state_dict())
            self.history.rows = []
        if not self.history.rows:
            self._losses = []
            self._validate_directly(epoch=0)

    def on_train_start(self) -> None:
        self._validated_step = self.global_step
        self._averages, self._weights = list(self.averaged.parameters()), list(self.network.parameters())
        self.network.train()

    def on_train_epoch_start(self) -> None:
        # Lightning does not restore random state on resuming, so each epoch seeds itself.
        torch.manual_seed(hash((self.recipe.seed, self.current_epoch, self.global_rank)) % 2**63)
        self._losses = []

    def objective_on(self, network: ScoreNetwork, batch: Batch) -> Tensor:
        """The objective's loss for a batch in the data's units."""
        y, x = network.smooth(scaled(*batch, self._started(), network.step), torch.default_generator)
        return self.objective(network, network.whiten(y, x), x)

    def training_step(self, batch: Batch, index: int) -> Tensor:
        loss = self.objective_on(self.network, batch)
        self._losses.append(loss.detach())
        return loss

    def on_train_batch_end(self, *_: Any) -> None:
        decay = min(self.recipe.optimizer["average"], self.global_step / (self.global_step + _WARM_UP))
        get_ema_multi_avg_fn(decay)(self._averages, self._weights, None)

    def on_train_epoch_end(self) -> None:
        self._log(self._training_figures())
        self._epochs_begun = self.current_epoch + 1

    def on_train_end(self) -> None:
        if self.global_step > self._validated_step:  # or those steps would count for nothing
            self._validate_directly(epoch=self._epochs_begun)

    def _training_figures(self) -> dict[str, float]:
        """The mean loss of this epoch's steps so far, over all processes."""
        if not self._losses:
            return {}
        self.training_loss.reset()
        self.training_loss.update(torch.stack(self._losses))
        return {"train_loss": float(self.training_loss.compute())}

    # Validating, testing and predicting

    def on_validation_epoch_start(self) -> None:
        self._started()
        self._current().eval()
        self.scorer.reset()

    def validation_step(self, batch: Batch, index: int = 0) -> None:
        self.scorer.update(self.averaged, self._started(), *batch, getattr(self._data, "kernel", None))

    def on_validation_epoch_end(self) -> None:
        figures = self.scorer.compute("val_loss")
        self._log(figures)
        if self.trainer.state.fn == "fit" and not self.trainer.sanity_checking:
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
        batches, limit = self._data.val_dataloader(), self.trainer.limit_val_batches
        count = limit if isinstance(limit, int) else int(limit * len(batches))
        self.on_validation_epoch_start()
        for index, batch in enumerate(islice(batches, count or None)):
            self.validation_step(batch, index)
        self._add_row(epoch, self.scorer.compute("val_loss"))
        self.averaged.train()  # as Lightning leaves it, and expects to find it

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
