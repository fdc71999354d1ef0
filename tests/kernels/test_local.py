"""The kernels that choose and weigh a model's designs, against plain NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal


@pytest.mark.parametrize(("n", "most"), [(1, 1), (5, 9), (60, 0), (60, 1), (60, 12)])
def test_nearest_rows_skip_the_closest_and_give_ties_to_the_latest(native, n, most):
    # On a lattice, so that there are ties and repeats.
    U, centre = np.random.default_rng(n).integers(4, size=(n, 3)).astype(float), n // 2
    squares = np.square(U - U[centre]).sum(axis=1)
    expected = [row for row in np.lexsort([-np.arange(n), squares]) if squares[row] > 0.25][:most]
    rows, found = native.run_nearest_rows(U, centre, 0.5, most)
    assert rows.tolist() == expected
    assert_array_equal(found, squares[expected])


def test_remainder_nugget(native):
    Z = np.random.default_rng(0).normal(size=(7, 11))
    lengths = np.linalg.norm(Z, axis=1)
    # With a power of 0 the metric is the identity.
    *_, nugget, longest = native.run_metric(Z, Z, 0, 1e-4, 0.01)
    assert longest == pytest.approx(lengths.max())
    assert_allclose(nugget, 0.01 * (lengths / lengths.max()) ** 6)


@pytest.mark.parametrize("stride", [1, 3])
@pytest.mark.parametrize(("n", "d", "points"), [(2, 1, 1), (9, 3, 21), (22, 9, 48)])
def test_left_out_errors_are_those_of_leaving_each_design_out(native, n, d, points, stride):
    rng = np.random.default_rng(n)
    U, curves = rng.random((n, d)), rng.normal(size=(n, points))
    gaps, F = np.linalg.norm(U[:, None] - U, axis=2), (curves - curves.mean(axis=0))[:, ::stride]
    K, errors = 1 + np.exp(-0.5 * (gaps / (2 * gaps.max())) ** 2) + 1e-4 * np.eye(n), []
    for row, rest in enumerate(~np.eye(n, dtype=bool)):
        errors.append(F[row] - np.linalg.solve(K[rest][:, rest], K[rest, row]) @ F[rest])
    expected = np.sqrt(np.square([errors, F]).mean(axis=(1, 2)))
    assert_allclose(native.run_left_out(U, curves, stride, 2.0, 1e-4), expected, rtol=1e-7)
    assert native.run_left_out(U, curves, stride, 2.0, -3.0) is None
