"""The steps of a network's trials and of its start, and regimes that train together, under Lightning."""

import pandas as pd
import pytest
import torch
from lightning.pytorch import Callback, Trainer
from lightning.pytorch.callbacks import EarlyStopping, LambdaCallback, ModelCheckpoint
from lightning.pytorch.loggers import CSVLogger
from torch.optim.optimizer import register_optimizer_step_post_hook

import scusum
from scusum.data.trajectory import Trajectory
from scusum.scores.networks.gated_mixture import MixtureScore
from scusum.training import descending, selection
from scusum.training.learning import Job
from scusum.training.recipe import Recipe
from scusum.training.regimes import learn_regimes

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::FutureWarning")
OPEN = {"width": 4, "depth": 1, "experts": 0}
TRIALS = ["trial_2_components_lags_1", "trial_1_components_lags_1", "trial_4_components_lags_1"]


@pytest.fixture(autouse=True)
def short_start(monkeypatch):
    monkeypatch.setattr(MixtureScore, "start_steps", 20)
    monkeypatch.setattr(descending, "_EPOCH_STEPS", 10)
    # Three trials of 20 steps, each of which gains, even on short data and in a short run.
    monkeypatch.setattr(selection, "TRIAL_STEPS", 20)
    monkeypatch.setattr(selection, "_suits_a_larger_network", lambda *_: True)
    monkeypatch.setattr(selection._Search, "_gains", lambda *_: True)
    monkeypatch.setattr(selection._Search, "_told_apart", lambda *_: False)


class PowerCut(Callback):
    """Counts the steps, and fails at one of them."""

    def __init__(self, at=None):
        self.at, self.steps = at, 0

    def on_train_batch_end(self, *_):
        self.steps += 1
        if self.steps == self.at:
            raise KeyError("power cut")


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
            fitting.fit(scusum.ScoreModule(OPEN), datamodule=scusum.PairsDataModule(regimes[0]))
        else:
            scusum.fit(
                *regimes,
                b=5,
                M=1,
                order=1,
                model=OPEN,
                trainer=settings,
                callbacks=callbacks,
                logger=logger,
            )
    assert len(taken) == len(seen) == 3 * 20 + 20 + 16
    logged, prefix = pd.read_csv("logs/lightning_logs/version_0/metrics.csv"), "" if own_trainer else "pre/"
    for stage in (*TRIALS, "start"):
        assert logged[[f"{prefix}{stage}/train_loss", f"{prefix}{stage}/held_out_loss"]].count().tolist() == [
            20,
            2,
        ]


def assert_same(resumed, whole):
    assert (resumed.architecture, resumed.history) == (whole.architecture, whole.history)
    torch.testing.assert_close(resumed.network.state_dict(), whole.network.state_dict(), rtol=0, atol=0)


# The steps that are left after a cut in the second trial, in the start, and in the objective's second epoch.
CUTS = {35: 10 + 20 + 20 + 32, 75: 10 + 32, 100: 16}


@pytest.mark.parametrize("count", [1, 2])
def test_a_run_resumes_exactly_from_a_trial_from_its_start_or_after_it(regimes, tmp_path, count):
    settings = {"model": OPEN, "trainer": {"max_epochs": 2}, "data": {"cross_fit_below": 0}}
    data = {str(k): [Trajectory.unnamed(regimes[k])] for k in range(count)}

    def learned(counter, seed=0, **job):
        jobs = {k: Job(k, tmp_path / k, callbacks=[counter], **job) for k in data}
        return learn_regimes(data, Recipe.of(settings | {"seed": seed}), jobs)

    whole, last, done = learned(PowerCut()), {}, 0
    for cut, left in CUTS.items():
        with pytest.raises(KeyError, match="power cut"):
            learned(PowerCut(cut - done), **last)
        last, done = {"resume": tmp_path / "0/last.ckpt"}, 112 - left
        with pytest.raises(scusum.InputError, match="seed"):
            learned(PowerCut(), seed=1, **last)
    resumed = learned(counter := PowerCut(), **last)
    assert counter.steps == 16
    for name in data:
        assert_same(resumed[name], whole[name])


def test_ckpt_path_repeats_no_trial_and_no_start(regimes):
    def fitted(counter, folder, ckpt_path=None):
        callbacks, module = [counter, ModelCheckpoint(folder, save_last=True)], scusum.ScoreModule(OPEN)
        fitting = Trainer(accelerator="cpu", max_epochs=2, callbacks=callbacks, logger=False)
        fitting.fit(module, datamodule=scusum.PairsDataModule(regimes[0]), ckpt_path=ckpt_path)
        return module.to_model()

    whole, done = fitted(PowerCut(), "whole"), 0
    for cut, left in CUTS.items():
        with pytest.raises(KeyError, match="power cut"):
            fitted(PowerCut(cut - done), "cut", "last")
        done = 112 - left
    assert_same(fitted(counter := PowerCut(), "cut", "last"), whole)
    assert counter.steps == 16
    with register_optimizer_step_post_hook(lambda *_: pytest.fail("validating took a step")):
        Trainer(accelerator="cpu", logger=False).validate(
            scusum.ScoreModule(), datamodule=scusum.PairsDataModule(regimes[0]), ckpt_path="cut/last.ckpt"
        )
