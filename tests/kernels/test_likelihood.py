import naive
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, Matern, WhiteKernel

NO_PRIOR = (0.0, 0.0, 0.0)


@pytest.mark.parametrize("kind", range(3))
@pytest.mark.parametrize(("n", "d", "M"), [(1, 1, 1), (3, 2, 2), (8, 1, 1), (13, 5, 9), (37, 3, 4)])
def test_cost_and_gradient(native, kind, n, d, M):
    rng = np.random.default_rng(n)
    p = naive.random_posterior(rng, n, d, M, 5, kind=kind, shared=True)
    data = (kind, p.bias, p.U, p.A, p.nugget, rng.random(M), (0.2, 1.5, 0.7))
    gradient = np.empty(d + 1)
    cost = native.likelihood(*data, p.theta[0], gradient)
    assert cost == pytest.approx(naive.likelihood(*data, p.theta[0]), rel=1e-8, abs=1e-9)
    expected = naive.central_difference(lambda x: naive.likelihood(*data, x), p.theta[0], 1e-4)
    assert_allclose(gradient, expected, rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize("kind", range(3))
def test_one_mode_agrees_with_scikit_learn(native, kind):
    rng = np.random.default_rng(kind)
    p = naive.random_posterior(rng, 21, 3, 1, 1, kind=kind)
    p.nugget[:] = 0
    posterior, V = p.compiled(native), rng.random((9, 3))
    signal = np.empty(1)
    posterior.export(np.empty((1, 21, 21)), np.empty((1, 21)), signal)
    lengths, noise = np.exp(p.theta[0, :-1]), np.exp(p.theta[0, -1]) * signal[0]
    shape = [Matern(lengths, nu=2.5), Matern(lengths, nu=1.5), RBF(lengths)][kind]
    kernel = ConstantKernel(signal[0]) * shape + WhiteKernel(noise)
    peer = GaussianProcessRegressor(kernel, alpha=0, optimizer=None).fit(p.U, p.A[:, 0])

    mean, variance = np.empty((2, 9, 1))
    native.predict_coefficients(posterior, V, mean, variance)
    peer_mean, peer_std = peer.predict(V, return_std=True)
    assert_allclose(mean[:, 0], peer_mean, atol=1e-9)
    assert_allclose(variance[:, 0], peer_std**2 - noise, atol=1e-10)

    gradient = np.empty(4)
    cost = native.likelihood(kind, 0, p.U, p.A, p.nugget, np.ones(1), NO_PRIOR, *p.theta, gradient)
    value, slopes = peer.log_marginal_likelihood(kernel.theta, eval_gradient=True)
    assert -cost - 21 / 2 * (1 + np.log(2 * np.pi)) == pytest.approx(value)
    assert_allclose(-gradient, slopes[1:], atol=1e-6)
    # Scaling signal and noise together gains nothing: the variance is at its maximum.
    assert slopes[0] + slopes[-1] == pytest.approx(0, abs=1e-6)


def test_fit_reaches_scipys_optimum_for_each_mode(native):
    p = naive.random_posterior(np.random.default_rng(1), 25, 2, 3, 5)
    bounds, weight = np.log([[0.05, 0.05, 1e-6], [10, 10, 1]]), np.ones(1)
    theta, cost = p.theta.copy(), np.empty(3)
    native.fit_likelihood(0, 0, p.U, p.A, p.nugget, weight, NO_PRIOR, theta, bounds, 200, 0, cost)
    for m in range(3):
        data = (0, 0, p.U, p.A[:, [m]], p.nugget, weight, NO_PRIOR)
        peer = minimize(
            lambda x, data=data: naive.likelihood(*data, x), p.theta[m], bounds=bounds.T
        )
        assert cost[m] == pytest.approx(peer.fun, abs=1e-2)


@pytest.mark.parametrize("reach", [0.05, 3.0])
def test_shared_lengths_reach_scipys_optimum_and_keep_the_noise(native, reach):
    p = naive.random_posterior(np.random.default_rng(2), 25, 2, 3, 5, shared=True)
    energy, prior, theta = np.array([9.0, 4, 1]), (-1.0, 3.0, 2.5), p.theta.copy()
    rule = {"samples": 4, "common": 3.0, "each": 2.5, "below": reach, "above": reach, "gain": 0}
    native.fit_lengths(0, p.bias, p.U, p.A, p.nugget, energy, rule, prior[0], theta, 200)
    data, noise = (0, p.bias, p.U, p.A, p.nugget, np.array([3, 2, 1]) / 1.5, prior), p.theta[0, -1]
    bounds = [(-1 - reach, -1 + reach)] * 2 + [(noise, noise)]
    peer = minimize(lambda x: naive.likelihood(*data, x), [-1, -1, noise], bounds=bounds)
    assert_allclose(theta[0], peer.x, atol=1e-3)


def test_a_singular_matrix_costs_infinity(native):
    U, A, theta = np.zeros((3, 1)), np.ones((3, 1)), np.array([0, -99.0])
    data = (0, 0, U, A, np.zeros(3), np.ones(1), NO_PRIOR)
    assert native.likelihood(*data, theta, np.empty(2)) == np.inf
