import naive
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(
    sizes=st.tuples(st.integers(1, 41), st.integers(1, 6), st.integers(1, 11), st.integers(1, 37)),
    count=st.integers(1, 70),
    kind=st.integers(0, 2),
    shared=st.booleans(),
    kappa=st.sampled_from([0.0, 0.7]),
    blend=st.sampled_from([0.0, 2.5]),
)
def test_every_output_agrees_with_numpy(native, sizes, count, kind, shared, kappa, blend):
    rng = np.random.default_rng(count)
    _, d, M, T = sizes
    p = naive.random_posterior(rng, *sizes, kind=kind, shared=shared)
    posterior, V = p.compiled(native), rng.random((count, d))
    out = np.empty((2, count, M))
    native.predict_coefficients(posterior, V, *out)
    assert_allclose(out, p.coefficients(V), atol=1e-8)
    out = np.empty((2, count, T))
    for squared, expected in enumerate([p.curves(V), p.deviation(V)]):
        native.predict_curves(posterior, V, squared, *out)
        assert_allclose(out, expected, atol=1e-7)
    values, both = np.empty(count), np.empty((count, 1 + d))
    native.acquisition(posterior, V, kappa, values, blend)
    native.acquisition_gradient(posterior, V, kappa, both, blend)
    assert_allclose(values, p.acquisition(V, kappa, blend), atol=1e-7)
    assert_allclose(both[:, 0], values, atol=1e-9)


@pytest.mark.parametrize("shared", [False, True])
@pytest.mark.parametrize("kind", range(3))
@pytest.mark.parametrize(("kappa", "blend"), [(0.0, 0.0), (1.3, 0.0), (0.6, 2.5)])
@pytest.mark.parametrize("T", [23, 601])  # The longer grid is reduced in several stretches.
def test_gradient_matches_finite_differences(native, kind, shared, kappa, blend, T):
    rng = np.random.default_rng(kind)
    p = naive.random_posterior(rng, 19, 3, 5, T, kind=kind, shared=shared)
    V, out = rng.random((4, 3)), np.empty((4, 4))
    native.acquisition_gradient(p.compiled(native), V, kappa, out, blend)
    assert_allclose(out[:, 0], p.acquisition(V, kappa, blend), atol=1e-7)
    for v, row in zip(V, out, strict=True):
        expected = naive.central_difference(lambda x: p.acquisition(x[None], kappa, blend)[0], v)
        assert_allclose(row[1:], expected, rtol=1e-4, atol=1e-5)


def test_exp_is_accurate_to_the_last_digits(native):
    one, zero = np.ones((1, 1)), np.zeros(1)
    theta = np.array([[0, -99.0]])
    posterior = native.Posterior(2, 0, 0 * one, one, zero, theta, one, zero, one[0])
    V = np.arange(0, 14, 1 / 256)[:, None]
    mean, variance = np.empty((2, len(V), 1))
    native.predict_coefficients(posterior, V, mean, variance)
    # Rounding an argument x already moves exp(-x) by about x ε of itself.
    x = V**2 / 2
    assert (np.abs(mean / np.exp(-x) - 1) < 1e-15 + x * np.finfo(float).eps).all()


def test_a_candidates_bits_do_not_depend_on_its_neighbours(native):
    rng = np.random.default_rng(0)
    posterior = naive.random_posterior(rng, 30, 4, 6, 21).compiled(native)
    V, whole, parts = rng.random((101, 4)), np.empty(101), np.empty(101)
    native.acquisition(posterior, V, 1.0, whole)
    for part in (slice(0, 1), slice(1, 38), slice(38, None)):
        native.acquisition(posterior, V[part], 1.0, parts[part])
    assert_array_equal(whole, parts)


def test_descent_ends_lower_and_inside_the_box(native):
    rng = np.random.default_rng(0)
    p = naive.random_posterior(rng, 30, 3, 4, 21)
    starts, box = rng.uniform(0.2, 0.7, (8, 3)), np.repeat([[0.2], [0.7]], 3, 1)
    ends, values = native.run_polish(p.compiled(native), starts, 0.5, box, 100, 1e-8)
    assert_allclose(values, p.acquisition(ends, 0.5), atol=1e-8)
    assert (values < p.acquisition(starts, 0.5)).all()
    assert ((ends >= 0.2) & (ends <= 0.7)).all()


def test_shapes_that_do_not_match_are_refused(native):
    p = naive.random_posterior(np.random.default_rng(0), 5, 2, 3, 7)
    with pytest.raises(ValueError, match="designs"):
        native.acquisition(p.compiled(native), np.zeros((4, 3)), 1.0, np.empty(4))
    p.basis = p.basis[:2]
    with pytest.raises(ValueError, match="basis"):
        p.compiled(native)
