import numpy as np
import pytest
from scipy import integrate, stats

from scusum.kernels import kernel_names, kernel_pair, rings, simulate


def drawn(kernel, count):
    """Pairs from 100 chains, flattened."""
    rng = np.random.default_rng(0)
    chains = min(100, count)
    y, x = kernel.pairs(kernel.run(kernel.stationary(rng, (chains,)), count // chains + kernel.order, rng))
    return y.reshape(-1, y.shape[-1]), x.reshape(-1, x.shape[-1])


@pytest.mark.parametrize("name", [name for name in kernel_names() if name != "field"])
@pytest.mark.parametrize("regime", [0, 1])
def test_a_kernel_has_the_derivatives_of_its_likelihood_and_samples_from_it(name, regime):
    kernel = kernel_pair(name)[regime]
    y, x = drawn(kernel, 40_000)
    first, second = kernel.derivatives(y, x)
    assert (first**2).mean() == pytest.approx(-second.mean(), rel=0.02)  # Fisher's identity
    assert np.abs(first.mean(axis=0)).max() < 4.5 * first.std() / np.sqrt(len(y))

    y, x, direction = y[:500], x[:500], np.random.default_rng(1).standard_normal(kernel.dim)
    up, down = y + 1e-6 * direction, y - 1e-6 * direction
    slope = (kernel.log_likelihood(up, x) - kernel.log_likelihood(down, x)) / 2e-6
    bend = (kernel.score(up, x) - kernel.score(down, x)) @ direction / 2e-6
    np.testing.assert_allclose(first[:500] @ direction, slope, rtol=1e-5, atol=1e-5)
    np.testing.assert_allclose(kernel.curvature(y, x, direction[:, None])[:, 0], bend, rtol=1e-5, atol=1e-5)
    np.testing.assert_allclose(kernel.curvature(y, x, np.eye(kernel.dim)), second[:500], atol=1e-12)


def test_the_field_samples_from_its_likelihood():
    kernel = kernel_pair("field")[0]
    first, second = kernel.derivatives(*kernel.pairs(simulate("field", "pre", 200, 0).frames))
    assert (first**2).mean() == pytest.approx(-second.mean(), rel=0.02)


def test_switching_is_an_even_mixture_of_two_rotations():
    kernel = kernel_pair("switching")[0]
    y, x = drawn(kernel, 50)
    turns = [np.kron(np.eye(5), [[np.cos(a), -np.sin(a)], [np.sin(a), np.cos(a)]]) for a in (0.6, -0.6)]
    modes = [stats.multivariate_normal(np.zeros(10), 0.19).pdf(y - 0.9 * x @ turn.T) for turn in turns]
    np.testing.assert_allclose(kernel.log_likelihood(y, x), np.log(np.mean(modes, axis=0)))


def test_shared_scale_is_multivariate_student():
    kernel = kernel_pair("shared_scale")[0]
    y, x = drawn(kernel, 50)
    law = stats.multivariate_t(np.zeros(10), 0.25 * np.eye(10), df=4)
    np.testing.assert_allclose(kernel.log_likelihood(y, x), law.logpdf(y - 0.7 * x))
    first = stats.t(4, 0.7 * x[:, 0], 0.5).logpdf(y[:, 0])
    np.testing.assert_allclose(kernel.log_density_terms(y, x)[:, 0], first)


def test_rings_is_normalised_and_its_noise_is_uncorrelated():
    kernel = kernel_pair("rings")[1]
    y, x = drawn(kernel, 40_000)
    noise = y - 0.7 * x
    np.testing.assert_allclose(np.corrcoef(noise.T), np.eye(10), atol=0.025)
    area = integrate.quad(lambda rho: 2 * np.pi * rho * np.exp(-0.55 * (rho**2 - 2) ** 2 / 2), 0, 9)[0]
    squares = ((noise[:50] @ rings.Q) ** 2).reshape(50, 5, 2).sum(axis=2)
    expected = (-0.55 * (squares - 2) ** 2 / 2 - np.log(area)).sum(axis=1)
    np.testing.assert_allclose(kernel.log_likelihood(y[:50], x[:50]), expected)


def test_lorenz_follows_its_differential_equation():
    kernel = kernel_pair("lorenz")[1]
    x = simulate("lorenz", "post", 2, 0).frames[0]

    def velocity(_, x):
        return [(x[(i + 1) % 10] - x[i - 2]) * x[i - 1] - x[i] + 8.5 for i in range(10)]

    exact = integrate.solve_ivp(velocity, (0, 0.1), x, rtol=1e-9).y[:, -1]
    assert np.abs(kernel.mean(x) - exact).max() < 0.02 < np.abs(x - exact).mean() / 20


def test_echo_has_its_lags_on_both_sides_of_the_change():
    frames = simulate("echo", "change", 8_000, 0, 4_000).frames
    for part, k in ((frames[:4_000], 0.3), (frames[4_000:], 0.15)):
        lags = np.stack([part[8 - lag : -lag].ravel() for lag in range(1, 9)], axis=1)
        found = np.linalg.lstsq(lags, part[8:].ravel())[0]
        np.testing.assert_allclose(found, [0.5, 0, 0, 0, 0, 0, k, 0], atol=0.02)


def test_a_change_may_come_before_the_memory_has_filled():
    assert simulate("echo", "change", 5, 0, 1).frames.shape == (5, 10)
