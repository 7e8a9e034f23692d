"""The steps of a network's start, and regimes that train together, under Lightning."""

import pandas as pd
import pytest
import torch
from lightning.pytorch import Trainer
from lightning.pytorch.callbacks import EarlyStopping, LambdaCallback
from lightning.pytorch.loggers import CSVLogger
from torch.optim.optimizer import register_optimizer_step_post_hook

import scusum
from scusum.data.trajectory import Trajectory
from scusum.scores.networks.gated_mixture import MixtureScore
from scusum.training import descending
from scusum.training.learning import Job
from scusum.training.recipe import Recipe
from scusum.training.regimes import learn_regimes

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::FutureWarning")
MIXTURE = {"components": 2, "width": 4, "depth": 1}


@pytest.fixture(autouse=True)
def short_start(monkeypatch):
    monkeypatch.setattr(MixtureScore, "start_steps", 20)
    monkeypatch.setattr(descending, "_EPOCH_STEPS", 10)


@pytest.fixture
def regimes(autoregression):
    return [autoregression(500, k, d=2, noise=1 + k) for k in range(2)]


@pytest.mark.parametrize("own_trainer", [False, True])
def test_callbacks_and_loggers_see_every_step_of_any_optimiser(regimes, own_trainer):
    taken, seen = [], []
    callbacks = [LambdaCallback(on_train_batch_end=lambda *_: seen.append(1)), EarlyStopping("val_loss")]
    settings, logger = {"max_epochs": 1, "log_every_n_steps": 1}, CSVLogger("logs")
    with register_optimizer_step_post_hook(lambda *_: taken.append(1)):
        if own_trainer:
            fitting = Trainer(accelerator="cpu", callbacks=callbacks, logger=logger, **settings)
            fitting.fit(scusum.ScoreModule(MIXTURE), datamodule=scusum.PairsDataModule(regimes[0]))
        else:
            scusum.fit(
                *regimes,
                b=5,
                M=1,
                order=1,
                model=MIXTURE,
                trainer=settings,
                callbacks=callbacks,
                logger=logger,
            )
    assert len(taken) == len(seen) == 20 + 16
    logged, prefix = pd.read_csv("logs/lightning_logs/version_0/metrics.csv"), "" if own_trainer else "pre/"
    assert logged[[f"{prefix}start/train_loss", f"{prefix}start/held_out_loss"]].count().tolist() == [20, 2]


@pytest.mark.parametrize(("count", "cut"), [(1, 15), (2, 15), (2, 40)])
def test_a_run_resumes_exactly_from_within_its_start_or_after_it(regimes, tmp_path, count, cut):
    recipe = Recipe.of({"model": MIXTURE, "trainer": {"max_epochs": 2}, "data": {"cross_fit_below": 0}})
    data, steps = {str(k): [Trajectory.unnamed(regimes[k])] for k in range(count)}, []

    def learned(fails_at=None, **job):
        def step(*_):
            steps.append(1)
            if len(steps) == fails_at:
                raise KeyError("power cut")

        steps.clear()
        callbacks = [LambdaCallback(on_train_batch_end=step)]
        return learn_regimes(
            data, recipe, {k: Job(k, tmp_path / k, callbacks=callbacks, **job) for k in data}
        )

    whole = learned()
    with pytest.raises(KeyError, match="power cut"):
        learned(cut)
    resumed = learned(resume=tmp_path / "0/last.ckpt")
    assert len(steps) == {15: 10 + 32, 40: 16}[cut]
    for name in data:
        assert resumed[name].history == whole[name].history
        torch.testing.assert_close(
            resumed[name].network.state_dict(), whole[name].network.state_dict(), rtol=0, atol=0
        )
