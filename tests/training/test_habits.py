"""What users of Lightning do with any module: subclass it, bring loaders, tune it, average and prune it."""

import numpy as np
import pandas as pd
import pytest
import torch
from lightning.pytorch.callbacks import (
    ModelCheckpoint,
    ModelPruning,
    StochasticWeightAveraging,
    WeightAveraging,
)
from lightning.pytorch.loggers import CSVLogger
from lightning.pytorch.tuner import Tuner
from torch.utils.data import DataLoader, TensorDataset

import scusum
from scusum import InputError, PairsDataModule, ScoreModule
from tests.training.plain_trainer import trainer

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::FutureWarning")
SMALL = {"name": "mlp", "width": 16, "depth": 2}
BRIEF = {"trainer": {"max_epochs": 1}, "data_settings": {"cross_fit_below": 0}}


@pytest.fixture
def normal(autoregression):
    return 100 + 7 * autoregression(600, 0, d=2)


class Weighted(ScoreModule):
    def __init__(self, model="mlp"):
        super().__init__(model)
        self.extra = torch.nn.Parameter(torch.ones(()))

    def training_step(self, batch, index):
        return super().training_step(batch, index) + self.extra**2


def test_a_parameter_of_a_subclass_is_trained_and_saved(normal):
    module, fitting = Weighted("linear"), trainer()
    fitting.fit(module, datamodule=PairsDataModule(normal))
    assert module.extra.item() == pytest.approx(
        1 - 32 * 0.004, abs=0.01
    )  # Adam moves by its rate in each step
    assert Weighted.load_from_checkpoint(fitting.checkpoint_callback.best_model_path).extra == module.extra


def test_a_checkpoint_of_another_network_or_of_other_data_does_not_pass_unnoticed(normal, caplog):
    scusum.train(normal, model=SMALL, out="o", **BRIEF)
    for model, message in [("linear", "model=linear"), (SMALL | {"width": 8}, r"model\.width=8")]:
        for run in (trainer().fit, trainer().validate):
            with pytest.raises(InputError, match=f"{message}, but the checkpoint has"):
                run(ScoreModule(model), datamodule=PairsDataModule(normal), ckpt_path="o/last.ckpt")
    other = normal.copy()
    other[5] += 1  # a training frame
    with pytest.raises(InputError, match="other data"):
        scusum.train(other, model=SMALL, resume="o/last.ckpt", **BRIEF)
    trainer().fit(ScoreModule(SMALL), datamodule=PairsDataModule(other), ckpt_path="o/last.ckpt")
    assert "trained on other data" in caplog.text


def test_weight_averaging_decides_the_weights_that_are_validated_saved_and_resumed(normal):
    seen = []

    class Watched(WeightAveraging):
        def on_train_batch_end(self, trainer, module, *others):
            seen.append(module.network.layers[0].weight.detach().clone())
            super().on_train_batch_end(trainer, module, *others)

    module, last = ScoreModule(SMALL), ModelCheckpoint("saved", "{epoch}", save_top_k=-1)
    trainer(callbacks=[Watched(), last]).fit(module, datamodule=PairsDataModule(normal))
    mean, loaded = torch.stack(seen).mean(dim=0), ScoreModule.load_from_checkpoint(last.best_model_path)
    for model in (
        module.to_model(),
        module.to_model(best=True),
        scusum.load(last.best_model_path),
        loaded.to_model(),
    ):
        torch.testing.assert_close(model.network.layers[0].weight.float(), mean)
    torch.testing.assert_close(loaded.averaged.layers[0].weight, mean)
    assert loaded.history.rows == module.history.rows
    resumed = ScoreModule(SMALL)
    trainer(callbacks=[WeightAveraging()]).fit(
        resumed, datamodule=PairsDataModule(normal), ckpt_path="saved/epoch=0.ckpt"
    )
    torch.testing.assert_close(resumed.averaged.layers[0].weight, mean)


def test_stochastic_weight_averaging_has_the_last_word(normal):
    module, averaging = ScoreModule(SMALL), StochasticWeightAveraging(0.004, swa_epoch_start=1)
    trainer(callbacks=[averaging], max_epochs=3).fit(module, datamodule=PairsDataModule(normal))
    torch.testing.assert_close(
        module.averaged.layers[0].weight, averaging._average_model.network.layers[0].weight
    )


@pytest.mark.parametrize("model", [SMALL, "linear", "default"])
def test_pruning_reaches_the_model(normal, model):
    module = ScoreModule(model)
    pruning = ModelPruning(
        "l1_unstructured", amount=0.5, parameter_names=["weight"], use_lottery_ticket_hypothesis=False
    )
    fitting = trainer(callbacks=[pruning])
    fitting.fit(module, datamodule=PairsDataModule(normal))
    path = fitting.checkpoint_callback.best_model_path
    for network in (
        module.to_model().network,
        scusum.load(path).network,
        ScoreModule.load_from_checkpoint(path).network,
    ):
        weights = [value.flatten() for name, value in network.named_parameters() if name.endswith("weight")]
        assert float((torch.cat(weights) == 0).double().mean()) == pytest.approx(0.75, abs=0.01)


def test_the_finder_of_the_learning_rate_sets_it_and_leaves_the_weights(normal):
    module, data, fitting = ScoreModule(SMALL), PairsDataModule(normal), trainer()
    found = Tuner(fitting).lr_find(module, datamodule=data, min_lr=1e-5, num_training=40)
    assert len(found.results["lr"]) > 25 and 1e-4 < found.suggestion() == module.lr < 1
    fitting.fit(module, datamodule=data)
    plain = ScoreModule(SMALL, optimizer={"lr": module.lr})
    trainer().fit(plain, datamodule=PairsDataModule(normal))
    assert module.history.rows == plain.history.rows
    assert module.to_model().provenance["recipe"]["optimizer"]["lr"] == module.lr


def test_the_loss_of_each_step_is_logged(normal):
    module = ScoreModule(SMALL)
    trainer(logger=CSVLogger("own"), log_every_n_steps=1, max_epochs=1).fit(
        module, datamodule=PairsDataModule(normal)
    )
    scusum.train(
        normal,
        model=SMALL,
        logger=CSVLogger("ours"),
        **BRIEF | {"trainer": {"max_epochs": 1, "log_every_n_steps": 1}},
    )
    own, ours = (pd.read_csv(f"{name}/lightning_logs/version_0/metrics.csv") for name in ("own", "ours"))
    steps = own["train_loss"].dropna().to_numpy()[:16]
    np.testing.assert_allclose(ours["train_loss_step"].dropna(), steps, rtol=1e-6)
    assert own["train_loss_epoch"].dropna().item() == pytest.approx(steps.mean())


def test_given_validation_data_validates_and_calibrates_and_all_else_trains(normal):
    table, held = (
        pd.DataFrame(normal[:400], columns=["a", "b"]),
        pd.DataFrame(normal[400:], columns=["a", "b"]),
    )
    model = scusum.train(table, val=held[["b", "a"]], model="linear", trainer={"max_epochs": 1})
    assert (model.metrics["training_pairs"], model.metrics["validation_pairs"]) == (399, 199)
    ((run,),) = [fold.runs for fold in model.held_out]
    np.testing.assert_array_equal(run, normal[400:])
    with pytest.raises(InputError, match="val: has 2 complete pairs"):
        scusum.train(table, val=held[:3])


def test_loaders_of_ones_own_give_the_batches_and_the_held_out_frames(normal):
    def loader(frames, **settings):
        y, x = frames[2:], np.stack([frames[:-2], frames[1:-1]], axis=1)
        return DataLoader(TensorDataset(torch.tensor(y), torch.tensor(x)), 100, **settings)

    module, fitting = ScoreModule("linear"), trainer()
    fitting.fit(module, loader(normal[:402], shuffle=True), loader(normal[402:], shuffle=True))
    model = module.to_model()
    assert (fitting.global_step, model.order, model.metrics["training_pairs"]) == (8, 2, 400)
    np.testing.assert_array_equal(model.held_out[0].runs[0], normal[402:])
    y, x = normal[2:], np.stack([normal[:-2], normal[1:-1]], axis=1)
    truth = (100 + 0.8 * (x[:, 1] - 100) - y) / (0.36 * 49)
    assert ((model.score(y, x) - truth) ** 2).mean() < 0.1 * (truth**2).mean()

    unvalidated = ScoreModule("linear")
    trainer().fit(unvalidated, loader(normal))
    with pytest.raises(InputError, match="0 held-out pairs"):
        scusum.fit(unvalidated.to_model(), model, b=5)
    with pytest.raises(InputError, match=r"must give batches \(y, x\)"):
        trainer().fit(ScoreModule("linear"), DataLoader(torch.tensor(normal), 50))
