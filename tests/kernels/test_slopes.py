"""A process that has slopes as data, against NumPy and finite differences."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

BIAS, NOISE, STEP = 2.0, 1e-6, 1e-4


def covariance(rows, others, lengths):
    """Take each row as differences of values, which needs the plain kernel alone."""

    def as_values(each):
        places, ways, c = np.split(each, [len(lengths), -1], axis=1)
        weights = np.hstack([c, np.full_like(c, 0.5 / STEP), np.full_like(c, -0.5 / STEP)])
        return np.stack(
            [places, places + STEP * ways, places - STEP * ways], 1
        ), weights * np.where(c, [1, 0, 0], 1)

    (U, a), (V, b) = as_values(rows), as_values(others)
    apart = (U[:, :, None, None] - V) / lengths
    return np.einsum("ia,iajb,jb->ij", a, np.exp(-0.5 * (apart**2).sum(axis=-1)) + BIAS, b)


def case(n, d, modes):
    rng = np.random.default_rng(n)
    c = (np.arange(n) % 3 == 0)[:, None]
    rows = np.hstack([rng.random((n, d)), rng.normal(size=(n, d)) * ~c, c])
    lengths = rng.uniform(0.4, 0.9, d)
    data = rows, rng.normal(size=(n, modes)), rng.uniform(0.01, 0.1, n), np.log([*lengths, NOISE])
    return data, lengths, rng.uniform(0.2, 0.8, d), rng.normal(size=modes)


SIZES = pytest.mark.parametrize(("n", "d", "modes"), [(2, 1, 1), (11, 3, 5), (40, 9, 18)])


@SIZES
def test_the_posterior_is_that_of_close_values(native, n, d, modes):
    (rows, A, nugget, theta), lengths, u, pull = case(n, d, modes)
    K = covariance(rows, rows, lengths)
    K += np.diag(NOISE + nugget * (K.diagonal() - BIAS * rows[:, -1]))
    k = covariance(np.r_[u, np.zeros(d), 1][None], rows, lengths)[0]
    mean, _, _, in_block, left = native.run_sloped(rows, A, nugget, theta, BIAS, u, pull)
    assert_allclose(mean, k @ np.linalg.solve(K, A), atol=1e-5)
    assert_allclose(in_block, mean, atol=1e-10)
    assert left == pytest.approx(1 + BIAS - k @ np.linalg.solve(K, k), abs=1e-5)


@SIZES
def test_the_slopes_and_the_curvature_match_finite_differences(native, n, d, modes):
    data, _, u, pull = case(n, d, modes)
    _, J, H, *_ = native.run_sloped(*data, BIAS, u, pull)
    for axis, step in enumerate(1e-5 * np.eye(d)):
        ahead, behind = (native.run_sloped(*data, BIAS, u + s * step, pull) for s in (1, -1))
        assert_allclose(J[axis], (ahead[0] - behind[0]) / 2e-5, atol=1e-6)
        assert_allclose(H[axis], (ahead[1] - behind[1]) @ pull / 2e-5, atol=1e-5)
