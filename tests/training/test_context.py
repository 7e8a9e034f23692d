"""Columns that a model conditions on and never scores, and channels as plants have them."""

import numpy as np
import pandas as pd
import pytest

import scusum
from scusum import InputError
from scusum.detection.regimes.score_difference import ScoreDifference
from scusum.scores.aligned import AlignedModel

ONE_FOLD = {"data_settings": {"cross_fit_below": 0}}
CLOSED_FORM = {"trainer": {"max_epochs": 0}, **ONE_FOLD}


def plant(seed, gain=2.0):
    """`flow` follows the present `load` and the last one, with unit noise."""
    load, flow, other = np.random.default_rng(seed).standard_normal((3, 3_000))
    return pd.DataFrame({"flow": flow + gain * load - np.roll(load, 1), "load": 5 * load, "other": other})


@pytest.mark.parametrize(
    ("model", "epochs", "error"), [("default", 0, 0.01), ("linear", 0, 0.01), ("mlp", 8, 0.15)]
)
def test_context_is_conditioned_on_at_the_present_frame_and_not_scored(model, epochs, error, tmp_path):
    trained = scusum.train(
        plant(0), context=["Load"], model=model, trainer={"max_epochs": epochs}, **ONE_FOLD
    )
    trained.save(tmp_path / "model.ckpt")
    loaded, frames = scusum.load(tmp_path / "model.ckpt"), plant(1).to_numpy(copy=True)
    y, x = frames[1:], frames[:-1]
    score = loaded.score(y, x)
    assert (loaded.channels, loaded.context) == (["flow", "load", "other"], ["load"])
    assert np.mean((score[:, 0] - (0.4 * y[:, 1] - 0.2 * x[:, 1] - y[:, 0])) ** 2) < error
    assert not score[:, 1].any() and not AlignedModel(loaded, range(3)).innovations(y, x)[:, 1].any()
    np.testing.assert_allclose(
        scusum.ScoreModule.load_from_checkpoint(tmp_path / "model.ckpt")(y, x), score, atol=1e-4
    )


@pytest.mark.parametrize(
    "kind", [("hyvarinen", "plain", False), ("hyvarinen", "unit_free", True), ("likelihood", "plain", False)]
)
def test_context_has_no_share_in_an_increment_whatever_the_order_of_the_channels(kind):
    pre = scusum.train(plant(0), context="load", **CLOSED_FORM)
    frames, found = plant(2).to_numpy()[:200], []
    for columns in (["flow", "load", "other"], ["load", "other", "flow"]):
        post = scusum.train(plant(1, gain=1.0)[columns], context="load", **CLOSED_FORM)
        difference = ScoreDifference.of(
            AlignedModel(pre, range(3)), AlignedModel.like(post, "post", pre), *kind
        )
        found.append(difference.terms(frames[1:], frames[:-1]))
        np.testing.assert_allclose(difference.increments(frames[1:9], frames[:8]), found[-1][:8].sum(axis=1))
    np.testing.assert_allclose(*found, atol=0.03)  # each channel draws other smoothing noise
    assert not found[0][:, 1].any() and found[0][:, 0].mean() < -0.1


def test_context_that_cannot_be_is_refused():
    with pytest.raises(InputError, match=r"context.* 'speed'"):
        scusum.train(plant(0), context=["speed"])
    with pytest.raises(InputError, match="none to watch"):
        scusum.train(plant(0), context=["flow", "load", "other"])
    with_context = scusum.train(plant(0), context=["load"], **CLOSED_FORM)
    with pytest.raises(InputError, match="same context"):
        scusum.fit(with_context, scusum.train(plant(1), **CLOSED_FORM))
    with pytest.raises(InputError, match="checkpoint has context"):
        scusum.train(plant(1), init=with_context, context=["other"])


@pytest.mark.parametrize("model", ["default", "linear"])
def test_states_spikes_constants_and_counters_have_an_ordinary_loss(model):
    rng, n = np.random.default_rng(0), 2_000
    one_hot, on_off = (
        np.eye(3)[rng.integers(0, 3, n // 50).repeat(50)],
        rng.integers(0, 2, n // 200).repeat(200),
    )
    spikes, glitch = (rng.random(n) < 0.01) * rng.exponential(100, n), np.arange(n) == 700
    data = np.column_stack(
        [rng.standard_normal(n), one_hot, on_off, spikes, glitch, np.ones(n), np.arange(n)]
    )
    trained = scusum.train(data, model=model, trainer={"max_epochs": 1}, **ONE_FOLD)
    # Gaussian noise of the right size gives −½ for each channel.
    assert trained.history[0]["val_loss"] < 0 and trained.history[1]["train_loss"] < 0


def test_a_run_that_diverges_keeps_its_fitted_start(caplog):
    model = scusum.train(plant(0), optimizer={"lr": 1e4}, **ONE_FOLD)
    frames = plant(1).to_numpy()
    start = scusum.train(plant(0), **CLOSED_FORM)
    np.testing.assert_allclose(model.score(frames[1:], frames[:-1]), start.score(frames[1:], frames[:-1]))
    assert "the weights of epoch 0 are kept" in caplog.text
