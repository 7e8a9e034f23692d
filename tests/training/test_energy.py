"""The energy network, and the choice of it, on noise whose coordinates depend on each other."""

import numpy as np
import pytest
from scipy.signal import lfilter

import scusum
from scusum import InputError
from scusum.kernels import kernel_pair, rings
from scusum.training import selection
from scusum.training.dependence import promise
from scusum.training.recipe import Recipe

ONE_FOLD = {"data_settings": {"cross_fit_below": 0}}


def ring(count, regime, seed):
    """y = 0.7·x + r, where r is one pair of the kernel `rings`."""
    noise = (
        kernel_pair("rings")[regime].sample_noise(np.random.default_rng([seed, regime]), (count, 10))
        @ rings.Q
    )
    return lfilter([1], [1, -0.7], noise[:, :2], axis=0)


def test_the_default_takes_the_energy_for_a_ring_unless_told_not_to(monkeypatch):
    monkeypatch.setattr(selection, "TRIAL_STEPS", 80)
    data = scusum.PairsDataModule(ring(5_100, 0, 0))
    for model, experts in [("default", 64), ({"components": 0}, 0)]:
        chosen = selection.settle([data], Recipe.of({"model": model})).model
        assert (chosen["experts"], chosen["components"]) == (experts, 0)


def test_the_objective_learns_a_ring_from_nothing():
    model = {"name": "energy", "experts": 16}
    detector = scusum.fit(
        ring(4_000, 0, 0), ring(4_000, 1, 0), order=1, b=5, model=model, trainer={"max_epochs": 8}
    )
    pre, post = detector.models.values()
    assert (pre.network.filters == post.network.filters).all()
    assert pre.history[-1]["val_loss"] < pre.history[0]["val_loss"] - 0.5
    fresh = ring(2_000, 0, 1)
    r = fresh[1:] - 0.7 * fresh[:-1]
    truth = -2 * ((r**2).sum(axis=1, keepdims=True) - 2) * r
    assert ((pre.score(fresh[1:], fresh[:-1]) - truth) ** 2).mean() < 0.1 * (truth**2).mean()


def test_a_detector_without_post_reads_the_energy_network():
    detector = scusum.fit(
        ring(2_000, 0, 0), arl=2000, model="energy", order=1, trainer={"max_epochs": 2}, **ONE_FOLD
    )
    stream = ring(400, 0, 1)
    stream[300:] *= 2
    assert 300 <= detector.detect(stream)[0].index < 330


@pytest.mark.parametrize("kernel", ["rings", "paper", "bimodal", "heavy_tails", "shared_scale"])
def test_only_dependent_noise_promises_a_gain(frames, kernel):
    data = frames(kernel, "post", 8_000)
    model = scusum.train(data, trainer={"max_epochs": 0}, **ONE_FOLD)
    found = promise(model, data[1:], data[:-1], np.ones(10, bool))
    assert found > 0.2 if kernel == "rings" else found < 0.01


@pytest.mark.parametrize(
    "model", [{"components": 2, "experts": 8}, {"experts": "many"}, {"name": "energy", "experts": 0}]
)
def test_a_bad_number_of_experts_is_refused(model):
    with pytest.raises(InputError, match=r"model\.experts"):
        scusum.train(ring(100, 0, 0), model=model)
