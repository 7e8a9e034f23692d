import numpy as np
import pytest
import torch
from scipy import stats

from scusum.scores.networks import build_network, elliptical
from scusum.scores.networks.base import Sample, ScoreNetwork
from scusum.scores.objectives import build_objective
from scusum.training.recipe import Recipe

DENSE = ["default", "mixture", "energy", "two_layer", "linear", "mlp"]


def stirred(name, d=4, order=1, shape=None, **changes):
    """A started float64 network whose weights are all away from their initial zeros, and some pairs."""
    torch.manual_seed(0)
    if name == "mixture":
        name, changes = "default", {"components": 2} | changes
    network = build_network(Recipe.of({"model": {"name": name, **changes}}).model, d, order, shape).double()
    x = torch.randn(3000, order * d, dtype=torch.float64)
    noise = (
        torch.randn(3000, d, dtype=torch.float64) @ (torch.eye(d) + 0.3 * torch.randn(d, d) / d**0.5).double()
    )
    y = torch.sin(2 * x[:, :d]) + noise * (1 + 0.5 * x[:, -d:].tanh())
    with torch.no_grad():
        network.start(Sample(y[:2000], x[:2000]), Sample(y[2000:], x[2000:]))
        for parameter in network.parameters():
            parameter += 0.1 * torch.randn_like(parameter)
    return network, y, x


def by_autograd(network, y, x, G):
    y = y.clone().requires_grad_(True)
    psi = network(y, x)
    rows = [torch.autograd.grad(psi[:, i].sum(), y, retain_graph=True)[0] for i in range(y.shape[1])]
    return 0.5 * ((psi @ G) * psi).sum(dim=1) + torch.einsum("ij,nji->n", G, torch.stack(rows, dim=1))


@pytest.mark.parametrize("name", DENSE)
@pytest.mark.parametrize("order", [1, 3])
@pytest.mark.parametrize("metric", ["diagonal", "full"])
def test_the_hyvarinen_score_matches_autograd(name, order, metric):
    network, y, x = stirred(name, order=order)
    y, x = y[:20], x[:20]
    directions = torch.rand(4).double() + 0.5 if metric == "diagonal" else torch.randn(4, 4).double()
    G = torch.diag(directions**2) if metric == "diagonal" else directions @ directions.T
    r, carried = network.whiten(y, x), network.carry(directions)
    expected = by_autograd(network, y, x, G)
    torch.testing.assert_close(network.hyvarinen(r, x, carried), expected, rtol=1e-10, atol=1e-10)
    torch.testing.assert_close(
        network.terms(r, x, carried).hyvarinen.sum(dim=1), expected, rtol=1e-10, atol=1e-10
    )


@pytest.mark.parametrize(
    ("name", "changes"), [*((name, {}) for name in DENSE), ("mlp", {"depth": 1}), ("mlp", {"depth": 4})]
)
def test_the_surrogate_has_the_gradient_of_the_textbook_loss(name, changes):
    network, y, x = stirred(name, **changes)
    r, x = network.whiten(y, x)[:700], x[:700]  # more than the MLP takes at a time
    fast = build_objective({"name": "surrogate"})(network, r, x)
    textbook = ScoreNetwork.terms(network, r, x).hyvarinen.sum(dim=1).mean()
    torch.testing.assert_close(fast, textbook)
    torch.testing.assert_close(
        *(
            torch.autograd.grad(loss, [p for p in network.parameters() if p.requires_grad])
            for loss in (fast, textbook)
        )
    )


@pytest.mark.parametrize("objective", [{"name": "sliced", "slices": 8}, {"name": "denoising", "noise": 0.02}])
def test_the_stochastic_objectives_estimate_the_surrogate(objective):
    network, y, x = stirred("two_layer", width=16)
    r, x = network.whiten(y, x).repeat(20, 1), x.repeat(20, 1)
    network.requires_grad_(False)
    exact, estimate = network.hyvarinen(r, x).mean(), build_objective(objective)(network, r, x)
    assert abs(exact) > 1
    assert estimate.item() == pytest.approx(float(exact), abs=0.06)


def test_the_unet_divergence_converges_to_autograd_and_ignores_the_batch():
    network, y, x = stirred("unet", d=64, shape=(1, 8, 8), probes=400)
    y, x = y[:3], x[:3]
    plain, r = network.carry(torch.ones(64).double()), network.whiten(y, x)
    estimate, exact = network.hyvarinen(r, x, plain), by_autograd(network, y, x, torch.eye(64).double())
    torch.testing.assert_close(estimate, exact, rtol=0, atol=0.2)
    torch.testing.assert_close(network.hyvarinen(r[1:2], x[1:2], plain), estimate[1:2])
    network.probe_seed += 1
    assert not torch.allclose(network.hyvarinen(r, x, plain), estimate, rtol=0, atol=1e-6)


@pytest.mark.parametrize("name", ["default", "student", "linear", "mixture", "energy"])
def test_a_density_integrates_to_one(name):
    network, y, x = stirred("default" if name == "student" else name, d=2)
    with torch.no_grad():
        if name == "student":
            y = y + 2 * torch.randn_like(y) * torch.randn(len(y), 1).double().exp()
        network.finish(Sample(y, x))
        if name in ("default", "student"):
            assert bool(network.student[0]) == (name == "student")
        t = torch.linspace(-7, 7, 281).double()
        grid, widths = torch.cartesian_prod(t.sinh(), t.sinh()), t.cosh() * (t[1] - t[0])
        at = x[:1].expand(len(grid), -1)
        density = network.log_density_terms(network.whiten(grid, at), at).sum(dim=1).exp()
    assert float(density @ torch.outer(widths, widths).flatten()) == pytest.approx(
        1, abs=0.03 if name == "energy" else 2e-3
    )


@pytest.mark.parametrize("name", ["default", "mixture", "energy"])
def test_without_a_hidden_layer_on_y_the_score_is_the_gradient_of_the_density(name):
    network, y, x = stirred(name)
    if name == "default":
        network.outward.weight.data.zero_()
    y.requires_grad_(True)
    (gradient,) = torch.autograd.grad(network.log_density_terms(network.whiten(y, x), x).sum(), y)
    torch.testing.assert_close(gradient, network(y, x))


@pytest.mark.parametrize(("d", "nu"), [(1, 3), (10, 4), (90, 2)])
def test_the_student_fit_finds_the_law(d, nu):
    law = stats.multivariate_t(np.zeros(d), 2 * np.eye(d), df=nu, seed=0)
    u = law.rvs(20_000).reshape(-1, d)
    likelihood, found, spread = elliptical.fit(torch.from_numpy(u))
    assert (found, spread) == (nu, pytest.approx(2 * nu, rel=0.05))
    assert likelihood == pytest.approx(law.logpdf(u).mean(), abs=0.002)
