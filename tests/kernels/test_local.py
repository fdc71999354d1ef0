"""The kernels that choose and weigh a model's designs, against plain NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal


@pytest.mark.parametrize(("n", "most"), [(1, 1), (5, 9), (60, 1), (60, 12)])
def test_neighbourhood(native, n, most):
    # On a lattice, so that there are ties and repeats.
    U, centre = np.random.default_rng(n).integers(4, size=(n, 3)).astype(float), n // 2
    gaps = np.linalg.norm(U - U[centre], axis=1)
    expected = [centre, *(row for row in gaps.argsort(kind="stable") if gaps[row] > 0.5)][:most]
    rows, Z = np.empty(most, np.intp), np.empty((most, 3))
    count = native.neighbourhood(U, centre, 0.5, rows, Z)
    assert rows[:count].tolist() == expected
    assert_array_equal(Z[:count], U[expected] - U[centre])


def test_remainder_nugget(native):
    Z, out = np.random.default_rng(0).normal(size=(7, 11)), np.empty(7)
    lengths = np.linalg.norm(Z, axis=1)
    assert native.remainder_nugget(Z, 0.01, out) == pytest.approx(lengths.max())
    assert_allclose(out, 0.01 * (lengths / lengths.max()) ** 6)


@pytest.mark.parametrize(("n", "d", "points"), [(2, 1, 1), (9, 3, 21), (22, 9, 48)])
def test_left_out_errors_are_those_of_leaving_each_design_out(native, n, d, points):
    rng = np.random.default_rng(n)
    U, F, out = rng.random((n, d)), rng.normal(size=(n, 2, points)), np.empty((2, 2))
    assert native.left_out_errors(U, F, 2.0, 1e-4, out)
    gaps, F = np.linalg.norm(U[:, None] - U, axis=2), F - F.mean(axis=0)
    K, errors = 1 + np.exp(-0.5 * (gaps / (2 * gaps.max())) ** 2) + 1e-4 * np.eye(n), []
    for row, rest in enumerate(~np.eye(n, dtype=bool)):
        weights = np.linalg.solve(K[rest][:, rest], K[rest, row])
        errors.append(F[row] - np.tensordot(weights, F[rest], 1))
    assert_allclose(out, np.sqrt(np.square([errors, F]).mean(axis=(1, 3))), rtol=1e-7)
    assert not native.left_out_errors(U, F, 2.0, -3.0, out)
