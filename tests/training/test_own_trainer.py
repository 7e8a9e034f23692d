"""`ScoreModule` and `PairsDataModule` under a Trainer that is not ours."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from lightning.pytorch.callbacks import EarlyStopping, ModelCheckpoint
from lightning.pytorch.loggers import CSVLogger

import scusum
from scusum import InputError, PairsDataModule, ScoreModule
from scusum.training.scoring import loss_on
from tests.training.plain_trainer import trainer

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::FutureWarning")
SMALL = {"name": "mlp", "width": 16, "depth": 2}


@pytest.fixture
def normal(autoregression):
    return 100 + 7 * autoregression(1_500, 0, d=3)


@pytest.mark.parametrize("model", ["default", SMALL])
def test_fit_validate_test_predict_and_reload(normal, autoregression, model):
    fresh = 100 + 7 * autoregression(300, 1, d=3)
    data, module = PairsDataModule(normal, test=fresh), ScoreModule(model, "denoising")
    best = ModelCheckpoint("saved", monitor="val_loss")
    fitting = trainer(callbacks=[EarlyStopping("val_loss"), best], logger=CSVLogger("logs"))
    fitting.fit(module, datamodule=data)
    assert {"train_loss", "val_loss"} <= set(pd.read_csv("logs/lightning_logs/version_0/metrics.csv"))
    assert "denoising" in Path("logs/lightning_logs/version_0/hparams.yaml").read_text()
    (validated,) = fitting.validate(module, datamodule=data, verbose=False)
    assert validated == {"val_loss": pytest.approx(module.history.rows[-1]["val_loss"])}
    assert [row["epoch"] for row in module.history.rows] == [0, 1, 2]

    model, loaded = scusum.load(best.best_model_path), ScoreModule.load_from_checkpoint(best.best_model_path)
    assert loaded.hparams == module.hparams
    assert model.metrics["val_loss"] == pytest.approx(float(best.best_model_score))
    score = model.score(fresh[1:], fresh[:-1])
    np.testing.assert_allclose(loaded(torch.tensor(fresh[1:]), torch.tensor(fresh[:-1])), score, atol=1e-5)
    np.testing.assert_allclose(torch.cat(trainer().predict(loaded, datamodule=data)), score, atol=1e-5)
    (tested,) = trainer().test(loaded, datamodule=PairsDataModule(test=fresh), verbose=False)
    assert tested == {"test_loss": pytest.approx(loss_on(model, [scusum.read(fresh)])["test_loss"], rel=1e-4)}
    louder = 100 + 7 * autoregression(1_500, 2, d=3, noise=3)
    other = scusum.train(louder, model="linear", trainer={"max_epochs": 0})
    assert scusum.fit(best.best_model_path, other, b=10, M=3).detect(louder[:50])


def test_the_test_loss_is_the_mean_hyvarinen_score_by_autograd(normal):
    data, module = PairsDataModule(normal - 100, test=normal[:200] - 100, scaling="none"), ScoreModule(SMALL)
    trainer().fit(module, datamodule=data)
    y, x = next(iter(data.test_dataloader()))
    psi = module(y.requires_grad_(), x)
    divergence = sum(torch.autograd.grad(psi[:, i].sum(), y, retain_graph=True)[0][:, i] for i in range(3))
    expected = (0.5 * psi.square().sum(dim=1) + divergence).mean().item()
    assert trainer().test(module, datamodule=data, verbose=False) == [
        {"test_loss": pytest.approx(expected, 1e-4)}
    ]


@pytest.mark.parametrize("name", ["best.ckpt", "last.ckpt"])
def test_our_checkpoints_load_and_keep_their_own_scaling_order_and_channels(normal, name):
    table = pd.DataFrame(normal, columns=list("abc"))
    scusum.train(
        table, order=2, model=SMALL, out="o", trainer={"max_epochs": 1}, data_settings={"cross_fit_below": 0}
    )
    new = 2 * table[:200] - 100
    expected = scusum.load(f"o/{name}").score(new[2:], np.stack([new[:-2], new[1:-1]], axis=1))
    for module, path in [(ScoreModule.load_from_checkpoint(f"o/{name}"), None), (ScoreModule(), f"o/{name}")]:
        found = trainer().predict(module, datamodule=PairsDataModule(new[list("cab")]), ckpt_path=path)
        np.testing.assert_allclose(torch.cat(found), expected, atol=1e-5)
    with pytest.raises(InputError, match="order=1, but the checkpoint has order=2"):
        trainer().validate(module, datamodule=PairsDataModule(table, order=1))


def test_a_resumed_fit_ends_with_the_weights_of_an_unbroken_one(normal):
    whole, resumed, first = ScoreModule(SMALL), ScoreModule(SMALL), trainer(max_epochs=1)
    trainer().fit(whole, datamodule=PairsDataModule(normal))
    first.fit(ScoreModule(SMALL), datamodule=PairsDataModule(normal))
    trainer().fit(
        resumed, datamodule=PairsDataModule(normal), ckpt_path=first.checkpoint_callback.best_model_path
    )
    torch.testing.assert_close(resumed.averaged.state_dict(), whole.averaged.state_dict(), rtol=0, atol=0)
    assert resumed.history.rows == whole.history.rows
    assert resumed.to_model().provenance["fine_tuned_from"] is None
    # As the parent of spawned processes gets them.
    empty = ScoreModule(SMALL)
    empty.load_state_dict(whole.state_dict())
    assert torch.equal(empty(normal[1:], normal[:-1]), whole(normal[1:], normal[:-1]))


def test_a_loaded_module_fine_tunes_and_calibrates_on_the_new_data(normal):
    scusum.train(normal, model=SMALL, trainer={"max_epochs": 0}).save("model.ckpt")
    module = ScoreModule.load_from_checkpoint("model.ckpt", optimizer={"lr": 0.01})
    trainer().fit(module, datamodule=PairsDataModule(normal[:1000] + 1))
    model = module.to_model()
    assert model.history[-1]["val_loss"] < model.history[0]["val_loss"]
    np.testing.assert_array_equal(model.held_out[0].runs[0], normal[800:1000] + 1)
    assert model.provenance["fine_tuned_from"]["sources"][0]["frames"] == 1500


def test_misuse_is_refused_with_a_remedy(normal):
    with pytest.raises(InputError, match="no network yet"):
        ScoreModule()(normal, normal)
    with pytest.raises(InputError, match="no test data"):
        trainer().test(ScoreModule(SMALL), datamodule=PairsDataModule(normal))
    with pytest.raises(InputError, match="precision=bf16-mixed"):
        trainer(precision="bf16-mixed").fit(ScoreModule(SMALL), datamodule=PairsDataModule(normal))
    with pytest.raises(InputError, match="no setting 'batchsize'"):
        PairsDataModule(normal, batchsize=3)


def test_the_guides_example_runs():
    page = (Path(__file__).parents[2] / "docs/guides/lightning.md").read_text("utf-8")
    names = {}
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], names)
    assert torch.cat(names["scores"]).shape == (3999, 10)
    assert names["detector"].channels == names["model"].channels
