"""The kernels under limits and transforms, the least-squares step, and α at one design."""

import naive
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize

from mmfbo._problem.loss import Terms

TRANSFORMS = {"none": [0], "abs": [1], "power": [2], "db": [3], "mixed": [0, 1, 2, 3]}
T = 29


def posterior(seed, transforms, d=3):
    """Return a posterior, and the function that gives its mean's deviations and their weights."""
    rng = np.random.default_rng(seed)
    channels = T if transforms in ("plain", "none") else 2 * T
    p = naive.random_posterior(rng, 23, d, 6, channels, kind=seed % 3, shared=seed % 4 > 0)
    if transforms == "plain":
        return p, lambda u: np.outer([1, -1], p.curves(u[None])[0]).ravel(), np.tile(p.weights, 2)
    p.terms = Terms(*naive.random_terms(rng, T, TRANSFORMS[transforms]))
    return p, lambda u: naive.term_values(p.terms, p.curves(u[None])[0])[0], p.weights[p.terms[1]]


@pytest.mark.parametrize("transforms", TRANSFORMS)
@pytest.mark.parametrize("seed", range(2))
def test_alpha_and_its_gradient_match_the_equations(native, seed, transforms):
    p, *_ = posterior(seed, transforms)
    V, compiled = np.random.default_rng(1).random((70, 3)), p.compiled(native)
    values, both = np.empty(70), np.empty((4, 4))
    moments = np.empty((2, 70, len(p.terms.point)))
    native.predict_terms(compiled, V, *moments)
    native.acquisition(compiled, V, 0.7, values, 2.0)
    native.acquisition_gradient(compiled, V[:4], 0.7, both, 2.0)
    assert_allclose(moments, p.deviation(V), rtol=1e-6, atol=1e-9)
    assert_allclose(values, p.acquisition(V, 0.7, 2.0), rtol=1e-7)
    assert_allclose(both[:, 0], values[:4], rtol=1e-9)
    for v, gradient in zip(V, both[:, 1:], strict=False):
        slopes = naive.central_difference(lambda u: p.acquisition(u[None], 0.7, 2.0)[0], v)
        assert_allclose(gradient, slopes, rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize("kappa", [0.0, 0.7])
@pytest.mark.parametrize("everywhere", [False, True])
def test_an_exact_null_under_a_lower_limit_on_the_magnitude_has_a_gradient(
    native, kappa, everywhere
):
    p, *_ = posterior(1, "abs")
    p.terms = Terms(np.ones(T, np.intp), np.arange(T), np.full(T, -1.0), np.full(T, 2.0))
    nulls = np.arange(2 * T) if everywhere else [4, T + 4]
    p.basis[:, nulls] = p.offset[nulls] = 0
    V, compiled, both = (
        np.random.default_rng(1).random((4, 3)),
        p.compiled(native),
        np.empty((4, 4)),
    )
    native.acquisition_gradient(compiled, V, kappa, both, 2.0)

    def alpha(u):
        native.acquisition(compiled, u[None], kappa, value := np.empty(1), 2.0)
        return value[0]

    assert np.isfinite(both).all()
    assert_allclose(both[:, 0], [alpha(v) for v in V])
    slopes = [naive.central_difference(alpha, v) for v in V]
    assert_allclose(both[:, 1:], slopes, rtol=1e-4, atol=1e-5)
    if everywhere:
        assert_allclose(both[:, 0], 4 * (1 + 2.0 * p.weights[:T].sum()))


def start(seed, d):
    u, box = np.full(d, 0.4), np.repeat([[0.1], [0.9]], d, axis=1)
    A = np.random.default_rng(seed).normal(size=(2 * (seed % 2), d))
    return u, box, A, A @ u + 0.05


@pytest.mark.parametrize("transforms", TRANSFORMS)
@pytest.mark.parametrize("seed", range(3))
def test_minimax_ends_where_slsqp_cannot_improve(native, seed, transforms):
    p, terms, _ = posterior(seed, transforms, 2 + seed)
    u, box, A, b = start(seed, 2 + seed)
    before = terms(u).max()
    u, *ends = native.run_solver(p.compiled(native), True, u, box, A, b, 200, 1e-12, -3.0)
    assert ends == pytest.approx((before + 3, terms(u).max() + 3), abs=1e-8)
    slack = {"type": "ineq", "fun": lambda y: np.r_[y[-1] - terms(y[:-1]), b - A @ y[:-1]]}
    peer = minimize(
        lambda y: y[-1], np.r_[u, ends[1]], bounds=[*box.T, (None, None)], constraints=slack
    )
    assert terms(u).max() <= terms(peer.x[:-1]).max() + 1e-5
    assert (A @ u <= b + 1e-9).all()


@pytest.mark.parametrize("transforms", ["plain", *TRANSFORMS])
@pytest.mark.parametrize("seed", range(3))
def test_least_squares_ends_where_slsqp_cannot_improve(native, seed, transforms):
    p, terms, weights = posterior(seed, transforms, 2 + seed)
    u, box, A, b = start(seed, 2 + seed)

    def rms(u):
        return np.sqrt(weights @ np.maximum(terms(u), 0) ** 2)

    before = rms(u)
    u, *ends = native.run_solver(p.compiled(native), False, u, box, A, b, 500, 1e-14)
    assert ends == pytest.approx((before, rms(u)), abs=1e-8)
    slack = {"type": "ineq", "fun": lambda u: np.r_[1, b - A @ u]}
    assert ends[1] <= minimize(rms, u, bounds=box.T, constraints=slack, tol=1e-10).fun + 1e-5
    assert (A @ u <= b + 1e-9).all()


@pytest.mark.parametrize("solver", ["minimax", "least_squares"])
def test_a_metric_gives_the_optimum_of_the_model_at_the_mapped_design(native, solver):
    p, terms, weights = posterior(1, "mixed")
    u, box, A, b = start(0, 3)
    W = np.array([[1.0, 0.3, -0.2], [0.3, 0.7, 0.1], [-0.2, 0.1, 1.2]])

    def merit(u):
        e = terms(W @ u)
        return e.max() if solver == "minimax" else np.sqrt(weights @ np.maximum(e, 0) ** 2)

    task = u, box, A, b, 300, 1e-14
    u, _, end = native.run_solver(p.compiled(native), solver == "minimax", *task, metric=W)
    assert end == pytest.approx(merit(u), abs=1e-8)
    nearby = np.clip(u + 1e-3 * np.random.default_rng(0).normal(size=(40, 3)), *box)
    assert end <= min(map(merit, nearby)) + 1e-7


@pytest.mark.parametrize("d", [1, 3, 19])
def test_the_metric_is_a_root_of_the_slopes(native, d):
    rng = np.random.default_rng(d)
    Z = np.vstack([np.zeros(d), rng.normal(size=(4 * d, d))])
    J = rng.normal(size=(d, 25)) * np.geomspace(1, 1e-3, 25)
    values, vectors = np.linalg.eigh(J @ J.T)
    expected = vectors * (values / values[-1] + 1e-4) ** 0.25 @ vectors.T
    W, mapped, *_ = native.run_metric(Z, Z @ J, 0.5, 1e-4, 0)
    assert_allclose(W, expected, atol=0.03)
    assert_allclose(mapped.T, Z @ W, atol=1e-12)


def test_a_ridge_shortens_the_move(native):
    compiled, moves = posterior(1, "plain")[0].compiled(native), []
    for ridge in (0, 1, 100):
        u, *_ = native.run_solver(compiled, False, *start(0, 3), 50, 1e-9, 0, ridge)
        moves.append(np.linalg.norm(u - 0.4))
    assert moves[0] > moves[1] > moves[2] > 0


def test_one_design_is_scaled_as_a_stack_is_and_bad_ones_are_declined(native):
    compiled = posterior(0, "plain")[0].compiled(native)
    origin, span = np.array([1.0, -2.0, 0.0]), np.array([2.0, 3.0, 4.0])
    single = native.SingleAcquisition(
        compiled, 4, np.array([0, 1, 3]), np.array([0, 1, 0]), origin, span
    )
    x, value, gradient, both = np.array([2.0, 1, 9, 1]), np.empty(1), np.empty(4), np.empty((1, 4))
    native.acquisition_gradient(compiled, np.array([[0.5, 2 / 3, 0.25]]), 1.0, both)
    assert single.evaluate(x, 1.0, value, gradient)
    assert_array_equal(value, both[:, 0])
    assert_allclose(gradient, np.insert(both[0, 1:] / span, 2, 0))
    for bad in (x[:3], -x, x * np.nan, x.astype(int), list(x), x[::-1], x[:, None]):
        assert not single.evaluate(bad, 1.0, value, gradient)
    assert not single.evaluate(x, -1.0, value, gradient)
