"""What `order=auto` and `model.components=auto` choose, on laws that are known."""

import numpy as np
import pytest
import torch

import scusum
from scusum import InputError
from scusum.scores.networks.gated_mixture import MixtureScore
from scusum.training import selection
from scusum.training.lags import clues

CLOSED_FORM = {"trainer": {"max_epochs": 0}, "data_settings": {"cross_fit_below": 0}}


def chain(mean, frames=4_000, seed=0, d=2):
    """`mean(past)` takes the frames so far, so that past[-k] is k frames back."""
    path = np.random.default_rng(seed).standard_normal((frames + 50, d))
    for n in range(50, len(path)):
        path[n] += mean(path[:n])
    return path[50:]


def echo(past):
    return 0.5 * past[-1] + 0.3 * past[-7]


@pytest.mark.parametrize(
    ("mean", "lags"),
    [
        (lambda past: 0.8 * past[-1], [1]),
        (lambda past: 0.4 * past[-1] + np.cos(2 * past[-1][::-1]), [1]),
        (echo, [1, 7]),
        (lambda past: 0.3 * past[-3] + np.cos(1.5 * past[-33][::-1]), [1, 3, 33]),
    ],
)
def test_the_lags_that_matter_are_found_and_no_others(mean, lags):
    model = scusum.train(chain(mean), order="auto", **CLOSED_FORM)
    assert (model.lags, model.order, model.automatic_order) == (lags, lags[-1], True)


def test_two_lags_are_proposed_together_if_only_their_product_tells():
    data = chain(lambda past: 0.5 * np.tanh(past[-4] * past[-9][::-1]))
    pairs = scusum.PairsDataModule(data, order=12).training_sample
    assert clues(scusum.train(data, **CLOSED_FORM), *pairs).strongest([1], [])[1] == (4, 9)


def test_a_chosen_order_is_saved_and_still_takes_one_frame(tmp_path):
    data = chain(echo)
    scusum.train(data, order="auto", **CLOSED_FORM).save(tmp_path / "model.ckpt")
    model, plain = scusum.load(tmp_path / "model.ckpt"), scusum.train(data, **CLOSED_FORM)
    y, x = data[7:], np.stack([data[k : k - 7] for k in range(7)], axis=1)
    assert np.mean((model.score(y, x) - (0.5 * x[:, -1] + 0.3 * x[:, 0] - y)) ** 2) < 0.01
    np.testing.assert_allclose(model.score(y, x[:, -1]), plain.score(y, x[:, -1]), atol=0.1)
    assert (plain.lags, plain.automatic_order) == ([1], False)
    with pytest.raises(InputError, match=r"\(n, 2, 2\)"):
        scusum.train(data, order=2, **CLOSED_FORM).score(y, x[:, -1])


def test_resuming_and_fine_tuning_keep_the_chosen_lags(tmp_path):
    data, settings = chain(echo, 2_000), {"order": "auto", "data_settings": {"cross_fit_below": 0}}
    first = scusum.train(data, out=tmp_path, trainer={"max_epochs": 1}, **settings)
    resumed = scusum.train(data, resume=tmp_path / "last.ckpt", trainer={"max_epochs": 2}, **settings)
    other = chain(lambda past: -0.5 * past[-1], 2_000)
    tuned = scusum.train(other, init=first, **CLOSED_FORM)
    y, x = other[1:], other[:-1]
    assert np.mean((tuned.score(y, x) + y + 0.5 * x) ** 2) < 0.02  # the fit of order 1 is the new data's
    assert resumed.history[:-1] == first.history
    assert first.lags == resumed.lags == tuned.lags == [1, 7]


def test_regimes_get_the_same_lags_unless_single_pairs_tell_them_apart():
    plain, echoing = chain(lambda past: 0.5 * past[-1], seed=1), chain(echo)
    detector = scusum.fit(plain, echoing, b=5, order="auto", **CLOSED_FORM)
    assert [model.lags for model in detector.models.values()] == [[1, 7], [1, 7]]
    assert len(detector.increments(plain[:100])) == 99
    assert scusum.fit(plain + 50, echoing, b=5, order="auto", **CLOSED_FORM).models["post"].lags == [1]


def switching(k, seed):
    """y = ±k·(x swapped) + z/2, with one fair sign: two modes that no curve of x can tell apart."""
    signs = iter(np.random.default_rng(seed + 9).choice([-1, 1], 10_000))
    return chain(lambda past: next(signs) * 4 * k * np.tanh(past[-1][::-1] / 2), 5_100, seed) / 2


def test_regimes_with_two_modes_share_a_mixture_that_learns_their_likelihood_ratio(monkeypatch, tmp_path):
    monkeypatch.setattr(selection, "TRIAL_STEPS", 150)
    monkeypatch.setattr(MixtureScore, "start_steps", 500)
    detector = scusum.fit(
        switching(1, 0),
        switching(0.7, 1),
        b=5,
        order=1,
        model={"experts": 0, "width": 16},
        trainer={"max_epochs": 10},
        optimizer={"patience": 1},
    )
    pre, post = detector.models.values()
    assert pre.architecture["components"] >= 2
    assert torch.equal(pre.network.trunk[1].weight, post.network.trunk[1].weight)
    post.save(tmp_path / "post.ckpt")
    fresh = switching(0.7, 2)
    y, x = fresh[1:], fresh[:-1]

    def truth(k):
        return np.logaddexp(
            *(-2 * ((y - sign * 2 * k * np.tanh(x[:, ::-1])) ** 2).sum(axis=1) for sign in (-1, 1))
        )

    learned = scusum.load(tmp_path / "post.ckpt").log_likelihood(y, x) - pre.log_likelihood(y, x)
    assert np.corrcoef(learned, truth(0.7) - truth(1))[0, 1] > 0.95


def test_the_mixture_is_not_taken_where_curves_do(monkeypatch, caplog):
    monkeypatch.setattr(selection, "TRIAL_STEPS", 100)
    data = chain(lambda past: 0.8 * past[-1], 5_100)
    # At this rate no epoch can gain.
    settings = {"optimizer": {"patience": 1, "lr": 0.2}, "data_settings": {"cross_fit_below": 0}}
    model = scusum.train(data, objective="denoising", **settings)
    assert (model.architecture["components"], model.metrics["best_epoch"]) == (0, 0)
    assert "objective=denoising had no effect" in caplog.text


@pytest.mark.parametrize(
    "settings", [{"order": "long"}, {"model": {"components": "many"}}, {"model": {"components": -1}}]
)
def test_a_bad_choice_is_refused(settings):
    with pytest.raises(InputError, match=r"order|components"):
        scusum.train(np.zeros((99, 2)), **settings)
