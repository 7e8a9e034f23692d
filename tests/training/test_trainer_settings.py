"""Settings of the Trainer either take effect or are refused, and nothing in the surroundings takes over."""

import os
import signal
from datetime import timedelta

import numpy as np
import pytest
import torch
from lightning.pytorch import Callback
from lightning.pytorch.accelerators import MPSAccelerator
from lightning.pytorch.callbacks import EarlyStopping, LambdaCallback
from lightning.pytorch.loggers import CSVLogger

import scusum
from scusum import InputError

SMALL = {"model": {"name": "mlp", "width": 16, "depth": 2}, "data_settings": {"cross_fit_below": 0}}


@pytest.fixture
def train(autoregression):
    def run(trainer=None, data=None, **settings):
        data = autoregression(600, 0, d=2) if data is None else data
        return scusum.train(data, trainer={"max_epochs": 2, **(trainer or {})}, **SMALL | settings)

    return run


@pytest.mark.parametrize(
    "trainer",
    [
        {"max_steps": 10},
        {"check_val_every_n_epoch": 5},
        {"limit_val_batches": 0},
        {"val_check_interval": 0.5},
        {"fast_dev_run": 3},
        {"overfit_batches": 4},
        {"precision": "64-true"},
        {"max_time": timedelta(hours=1)},
    ],
    ids=lambda trainer: next(iter(trainer)),
)
def test_the_steps_that_were_taken_are_kept_and_saved(train, trainer):
    model = train(trainer, out="o")
    assert model.metrics["val_loss"] < model.history[0]["val_loss"]
    assert scusum.load("o/best.ckpt").metrics == model.metrics
    assert scusum.load("o/last.ckpt").order == 1


@pytest.mark.parametrize(
    ("trainer", "message"),
    [
        ({"precision": "16-true"}, "too coarse"),
        ({"precision": "bf16-mixed"}, "too coarse"),
        ({"val_check_interval": 1000}, "val_check_interval"),
        ({"limit_val_batches": 0.1}, "limit_val_batches"),
        ({"callbacks": []}, "callbacks="),
    ],
)
def test_settings_that_cannot_work_are_refused(train, trainer, message):
    with pytest.raises(InputError, match=message):
        train(trainer)


def test_mps_is_refused_before_training_and_auto_passes_it_over(train, monkeypatch):
    monkeypatch.setattr(MPSAccelerator, "is_available", staticmethod(lambda: True))
    monkeypatch.setattr("lightning.fabric.accelerators.mps._get_all_available_mps_gpus", lambda: [0])
    with pytest.raises(InputError, match="MPS has no float64"):
        train({"accelerator": "gpu"})
    assert train({"accelerator": "auto"}).metrics["epochs"] == 2


def test_a_stray_slurm_checkpoint_is_not_resumed_from(train, autoregression, monkeypatch):
    train(data=autoregression(600, 1, d=2, noise=9), out="other")
    os.rename("other/last.ckpt", "hpc_ckpt_1.ckpt")
    expected = train().history
    for name, value in {
        "NTASKS": "1",
        "JOB_NAME": "job",
        "JOB_ID": "7",
        "PROCID": "0",
        "LOCALID": "0",
    }.items():
        monkeypatch.setenv(f"SLURM_{name}", value)
    assert train(out=".").history == expected


@pytest.mark.parametrize(
    ("number", "raised"), [(signal.SIGINT, KeyboardInterrupt), (signal.SIGTERM, SystemExit)]
)
def test_signals_keep_their_meaning(train, number, raised):
    def interrupt(trainer, *_):
        if trainer.current_epoch == 1:
            signal.raise_signal(number)

    # A shell starts a background job with Ctrl-C ignored.
    outer = signal.signal(signal.SIGINT, signal.default_int_handler)
    handler = signal.getsignal(number)
    with pytest.raises(raised) as caught:
        train(callbacks=LambdaCallback(on_train_batch_end=interrupt), out="o")
    assert getattr(caught.value, "code", 143) == 143
    assert signal.getsignal(number) == handler
    assert scusum.load("o/last.ckpt").history[-1]["epoch"] == 1
    signal.signal(signal.SIGINT, outer)


def test_a_program_that_handles_sigterm_itself_trains_on(train):
    earlier = signal.signal(signal.SIGTERM, lambda *_: None)
    try:
        model = train(
            callbacks=LambdaCallback(on_train_epoch_end=lambda *_: signal.raise_signal(signal.SIGTERM))
        )
    finally:
        signal.signal(signal.SIGTERM, earlier)
    assert model.metrics["epochs"] == 2


def test_best_ckpt_is_the_best_so_far_even_if_that_is_the_start(train):
    seen = []
    watch = LambdaCallback(on_train_epoch_end=lambda *_: seen.append(scusum.load("o/best.ckpt").metrics))
    model = train(
        {"max_epochs": 9}, model="linear", optimizer={"lr": 0.5, "patience": 2}, out="o", callbacks=watch
    )
    assert (model.metrics["best_epoch"], model.metrics["epochs"]) == (0, 2)
    assert [metrics["val_loss"] for metrics in seen] == [model.history[0]["val_loss"]] * 2


def test_an_optimiser_and_a_scheduler_of_ones_own(train):
    rates = []
    watch = LambdaCallback(
        on_train_epoch_start=lambda t, _: rates.append(t.optimizers[0].param_groups[0]["lr"])
    )
    optimizer = {"_target_": torch.optim.SGD, "lr": 0.01, "momentum": 0.9}
    train(optimizer=optimizer, scheduler="cosine", callbacks=[watch], out="o")
    assert rates == pytest.approx([0.01, 0.005])
    saved = torch.load("o/last.ckpt", weights_only=True)
    assert "momentum_buffer" in saved["optimizer_states"][0]["state"][0]
    assert saved["provenance"]["recipe"]["optimizer"]["name"] == "SGD"
    assert (
        scusum.ScoreModule.load_from_checkpoint("o/last.ckpt").recipe.optimizer["_target_"] is torch.optim.SGD
    )
    with pytest.raises(InputError, match=r"optimizer\.name=SGD|optimizer\.(lr|momentum)"):
        train(resume="o/last.ckpt")


def test_each_regime_meets_the_callbacks_afresh_and_logs_under_its_name(autoregression, kit):
    # The second regime's loss is the higher, so the first one's best would stop it.
    pre, post = autoregression(900, 0, d=2, memory=0.95), autoregression(900, 1, d=2, memory=0)
    loggers, stopping = [CSVLogger(name) for name in "ab"], EarlyStopping("val_loss", patience=1)
    detector = scusum.fit(
        pre, post, b=5, M=1, order=1, callbacks=[stopping], logger=loggers, trainer={"max_epochs": 3}, **SMALL
    )
    assert [model.metrics["epochs"] for model in detector.models.values()] == [3, 3]
    for name in "ab":
        assert {"pre/val_loss", "post/val_loss"} <= set(
            kit.read_table(f"{name}/lightning_logs/version_0/metrics.csv")[0]
        )


def test_a_callback_state_that_could_not_be_loaded_is_refused(train):
    class Dated(Callback):
        def state_dict(self):
            return {"mean": np.float64(1), "wait": timedelta(1)}

    with pytest.raises(InputError, match="timedelta"):
        train(callbacks=[Dated()], out="o")


def test_settings_that_a_checkpoint_overrules_are_refused(train, autoregression, caplog):
    data, model = autoregression(600, 0, d=2), train()
    for settings in ({"model": "linear"}, {"model": {"width": 8}}, {"order": 2}, {"context": [0]}):
        with pytest.raises(InputError, match="cannot be given with init="):
            scusum.train(data, init=model, **settings)
        with pytest.raises(InputError, match="every regime is a checkpoint"):
            scusum.fit(model, model, **settings)
    assert train(init=model).architecture == model.architecture
