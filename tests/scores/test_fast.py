"""The compiled passes give what the networks give through torch."""

import numpy as np
import pytest
import torch

from scusum.scores.fast import PAYING_VALUES, FastScorer, in_parallel
from scusum.scores.inputs import Inputs, Scaling
from scusum.scores.networks.base import Sample
from scusum.training.recipe import Recipe

INPUTS = Inputs(channels=5, lags=(1, 3), context=(1,))


def scorer_and_pairs(settings, trained):
    """Channel 4 is constant, the frames come in another order, and x reaches further back than the model."""
    rng, columns = np.random.default_rng(0), np.array([2, 0, 1, 4, 3])
    x = rng.standard_normal((3_000, 4, 5))
    size = np.exp(rng.standard_normal((3_000, 1)) * (trained == "student"))
    y = np.cos(2 * x[:, -3]) + rng.standard_t(6, (3_000, 5)) * size
    y[:, 3] = x[:, :, 3] = 0
    x = x.reshape(3_000, -1)
    gather = INPUTS.gather(Scaling(np.full(5, 0.1), np.arange(1.0, 6.0)), columns)
    torch.manual_seed(0)
    network = INPUTS.network(Recipe.of({"model": settings}).model).double().requires_grad_(False)
    sample = gather.sample(y, x, torch.float64)
    network.start(Sample(*(part[:2_000] for part in sample)), Sample(*(part[2_000:] for part in sample)))
    if trained is True:
        for parameter in network.parameters():
            parameter += 0.1 * torch.randn_like(parameter)
    network.finish(sample)
    return network, gather, 3 * y[:150] + 0.5, 3 * x[:150]


@pytest.mark.parametrize(
    ("settings", "trained"),
    [
        ({"name": "default"}, False),
        ({"name": "default"}, "student"),
        ({"name": "default"}, True),
        ({"name": "default", "knots": 0, "depth": 1}, True),
        ({"name": "default", "components": 1, "depth": 1}, True),
        ({"name": "default", "components": 3}, True),
        ({"name": "energy", "experts": 7}, True),
    ],
)
@pytest.mark.parametrize("pairs", [1, 129])
def test_a_compiled_pass_matches_torch(settings, trained, pairs):
    network, gather, y, x = scorer_and_pairs(settings, trained)
    y, x, directions = y[:pairs], x[:pairs], torch.randn(4, 4).double()
    sample = gather.sample(y, x, torch.float64)
    r = network.whiten(*sample)
    plain, directed = FastScorer(network, gather), FastScorer(network, gather, directions)
    density = network.log_density_terms(r, sample.x).numpy() - np.log(gather.scale[-4:])
    assert trained != "student" or network.student.any()
    for found, expected in [
        (plain.innovations(y, x), network.innovation(r, sample.x)),
        (plain.log_density_terms(y, x), density),
        (directed.parts(y, x), torch.cat(network.parts(r, sample.x), dim=1)),
        (directed.terms(y, x), torch.stack(network.terms(r, sample.x, directions))),
    ]:
        np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-9)


def test_short_work_does_not_load_the_compiled_code_and_other_networks_have_none():
    network, gather, _, _ = scorer_and_pairs({"name": "default"}, False)
    scorer = FastScorer(network, gather)
    assert not scorer.pays(500) and not scorer.pays(5, live=False)
    assert scorer.pays(PAYING_VALUES // 4) and FastScorer(network, gather).pays(1)
    assert not FastScorer(*scorer_and_pairs({"name": "mlp"}, False)[:2]).pays(1)


def test_pieces_come_back_in_order(monkeypatch):
    monkeypatch.setattr(torch, "get_num_threads", lambda: 3)
    y = np.arange(200_000.0).reshape(-1, 10)
    np.testing.assert_array_equal(in_parallel(np.subtract, 3 * y, y), 2 * y)
