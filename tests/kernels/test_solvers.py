import naive
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize, rosen, rosen_der


def rosenbrock(x):
    return rosen(np.array(x)), rosen_der(np.array(x))


@pytest.mark.parametrize("high", [2.0, 0.6])
@pytest.mark.parametrize("d", [2, 3, 7])
def test_lbfgs_agrees_with_scipy_on_rosenbrock(native, d, high):
    x, box = np.full(d, 0.1), np.repeat([[-2.0], [high]], d, axis=1)
    peer = minimize(rosenbrock, x, jac=True, bounds=box.T, method="L-BFGS-B", tol=1e-14)
    assert native.lbfgs(rosenbrock, x, *box, 3 * peer.nfev) == pytest.approx(peer.fun, abs=1e-8)
    assert_allclose(x, peer.x, atol=1e-4)


@pytest.mark.parametrize("seed", range(10))
def test_lbfgs_agrees_with_scipy_on_bounded_quadratics(native, seed):
    rng = np.random.default_rng(seed)
    A, b = rng.normal(size=(12, 9)), 4 * rng.normal(size=12)
    x, box = rng.random(9), np.repeat([[0.0], [1.0]], 9, axis=1)

    def quadratic(x):
        return np.sum((A @ x - b) ** 2), 2 * A.T @ (A @ x - b)

    peer = minimize(quadratic, x, jac=True, bounds=box.T, method="L-BFGS-B", tol=1e-14)
    assert native.lbfgs(quadratic, x, *box, 200) == pytest.approx(peer.fun, rel=1e-9)
    assert_allclose(x, peer.x, atol=1e-5)


def test_lbfgs_backs_away_from_nan(native):
    x = np.array([0.0])
    native.lbfgs(lambda x: (-x[0] if x[0] < 0.5 else np.nan, [-1.0]), x, x - 1, x + 9, 60)
    assert 0.45 < x[0] < 0.5


def epigraph(curve, u, box, A, b):
    """Solve the same problem with SLSQP, from u."""

    def slack(y):
        return np.r_[y[-1] - curve(y[:-1]), y[-1] + curve(y[:-1]), b - A @ y[:-1]]

    start, bounds = np.r_[u, np.abs(curve(u)).max()], [*box.T, (0, None)]
    constraints = {"type": "ineq", "fun": slack}
    y = minimize(lambda y: y[-1], start, bounds=bounds, constraints=constraints, tol=1e-10).x
    return np.abs(curve(y[:-1])).max()


@pytest.mark.parametrize("seed", range(16))
def test_minimax_ends_where_slsqp_cannot_improve(native, seed):
    rng = np.random.default_rng(seed)
    d = 1 + seed % 5
    p = naive.random_posterior(rng, 23, d, 6, 29, kind=seed % 3, shared=seed % 4 > 0)
    u, box = np.full(d, 0.4), np.repeat([[0.1], [0.9]], d, axis=1)
    A = rng.normal(size=(2 * (seed % 2), d))
    b = A @ u + 0.05

    def curve(u):
        return p.curves(u[None])[0][0]

    before = np.abs(curve(u)).max()
    u, start, end = native.run_solver(p.compiled(native), True, u, box, A, b, 100, 1e-12)
    assert (start, end) == pytest.approx((before, np.abs(curve(u)).max()), abs=1e-8)
    assert end <= epigraph(curve, u, box, A, b) + 1e-6
    assert ((u >= 0.1) & (u <= 0.9)).all()
    assert (A @ u <= b + 1e-9).all()


def test_minimax_finds_an_exact_match_and_holds_a_fixed_parameter(native):
    p = naive.random_posterior(np.random.default_rng(0), 20, 3, 2, 15, shared=True)
    u, goal = np.array([0.5, 0.5, 0.5]), np.array([0.55, 0.5, 0.47])
    p.offset = p.offset - p.curves(goal[None])[0][0]
    before = np.abs(p.curves(u[None])[0]).max()
    box = np.array([[0.3, 0.5, 0.3], [0.7, 0.5, 0.7]])
    u, start, end = native.run_solver(p.compiled(native), True, u, box, box[:0], u[:0], 50, 0)
    assert start == pytest.approx(before)
    assert end < 1e-10
    assert_allclose(u, goal, atol=1e-7)
