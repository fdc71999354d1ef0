import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist


@pytest.mark.parametrize("n", [1, 2, 3, 4, 5, 8, 9, 15, 17, 33, 70])
@pytest.mark.parametrize("k", [1, 7, 19])
def test_batched_cholesky_and_solves(native, n, k):
    rng = np.random.default_rng(n)
    roots = rng.normal(size=(3, n, n + 2))
    K, b = roots @ roots.mT, rng.normal(size=(3, n, k))
    factors, solved = K.copy(), b.copy()
    assert native.solve_batch(factors, solved) == 0
    assert_allclose(factors, np.linalg.cholesky(K), atol=1e-11)
    assert_allclose(solved, np.linalg.solve(K, b), rtol=1e-8, atol=1e-10)


@pytest.mark.parametrize("bad", [-1.0, np.nan, np.inf])
def test_cholesky_names_the_matrix_that_fails(native, bad):
    K = np.stack([np.eye(6)] * 3)
    K[1, 4, 4] = bad
    assert native.solve_batch(K, np.ones((3, 6, 1))) == 2


@pytest.mark.parametrize("n", [1, 7, 8, 21])
def test_clearance(native, n):
    rng = np.random.default_rng(n)
    V, U, out = rng.random((11, 3)), rng.random((n, 3)), np.empty(11)
    native.clearance(V, U, out)
    assert_allclose(out, cdist(V, U).min(axis=1))
    native.clearance(V, U[:0], out)
    assert np.isinf(out).all()


def decompose(native, R, weights, floor=0.0, most=None):
    n, T = R.shape
    most = most or min(n, T)
    scores, functions, energy = np.empty((most, n)), np.empty((most, T)), np.empty(most)
    M, total = native.principal_modes(
        R, R.mean(axis=0), weights, floor, 1e-12, scores, functions, energy
    )
    return scores[:M].T, functions[:M], energy[:M], total


@pytest.mark.parametrize(("n", "T"), [(2, 1), (5, 3), (9, 131), (23, 300), (37, 10)])
def test_principal_modes_are_the_weighted_svd(native, n, T):
    rng = np.random.default_rng(T)
    R, weights = rng.normal(size=(n, T)), rng.dirichlet(np.full(T, 5.0))
    scores, functions, energy, total = decompose(native, R, weights)
    singular = np.linalg.svd((R - R.mean(axis=0)) * np.sqrt(weights), compute_uv=False)
    assert len(energy) == min(n - 1, T)
    assert_allclose(energy, singular[: len(energy)] ** 2, rtol=1e-9)
    assert total == pytest.approx(np.sum(singular**2))
    assert_allclose((functions * weights) @ functions.T, np.eye(len(energy)), atol=1e-9)
    assert_allclose(R.mean(axis=0) + scores @ functions, R, atol=1e-9)


def test_principal_modes_stop_at_the_floor_or_the_cap(native):
    t, weights = np.linspace(0, 1, 50), np.full(50, 0.02)
    R = np.exp(-np.linspace(1, 9, 20)[:, None] * t)
    scores, functions, _, _ = decompose(native, R, weights, floor=1e-8)
    left = np.square(R - R.mean(axis=0) - scores @ functions) @ weights
    assert left.max() < 1e-8
    assert len(functions) < 8
    assert len(decompose(native, R, weights, most=2)[1]) == 2
    assert len(decompose(native, np.ones((4, 50)), weights)[1]) == 0


def test_spread_out_is_the_greedy_farthest_point_order(native):
    U, rows = np.random.default_rng(0).random((29, 3)), np.empty(29, dtype=np.intp)
    expected = [4]
    while (gaps := cdist(U, U[expected]).min(axis=1)).max() > 0.3:
        expected.append(gaps.argmax())
    assert rows[: native.spread_out(U, 4, 0.3, rows)].tolist() == expected
    assert native.spread_out(U, 4, 0.3, rows[:2]) == 2


@pytest.mark.parametrize("n", [1, 5, 8, 37])
def test_distances_and_the_weighted_norm_match_numpy(native, n):
    x, y, weights = np.random.default_rng(n).random((3, n))
    expected = np.linalg.norm(x - y), np.abs(x - y).max(), weights @ (x - y) ** 2
    assert_allclose(native.run_distances(x, y, weights), (*expected, np.sqrt(weights @ x**2)))


SEQUENCES = {
    "random": lambda rng, n: rng.normal(size=n),
    "tied": lambda rng, n: rng.integers(3, size=n) * 1.0,
    "constant": lambda rng, n: np.ones(n),
    "descending": lambda rng, n: -np.arange(n) * 1.0,
    "waves": lambda rng, n: np.sin(np.arange(n) / 3),
    "infinite": lambda rng, n: np.where(rng.random(n) < 0.3, np.inf, rng.normal(size=n)),
}


@pytest.mark.parametrize("name", SEQUENCES)
def test_sort_select_and_the_medians_match_numpy(native, name):
    for n in (*range(1, 12), 64, 301):
        x = SEQUENCES[name](np.random.default_rng(n), n)
        expected = np.sort(x)
        for rank in {0, n // 3, n // 2, n - 1}:
            ordered, order, value, lower, middle = native.run_order(x, rank)
            assert_array_equal(ordered, expected)
            assert_array_equal(order, x.argsort(kind="stable"))
            assert (value, lower, middle) == (expected[rank], expected[(n - 1) // 2], np.median(x))


def test_sorting_ends_and_loses_no_value_among_nans(native):
    rng = np.random.default_rng(0)
    for n in range(1, 40):
        x = np.where(rng.random(n) < 0.3, np.nan, rng.normal(size=n))
        assert_array_equal(np.sort(native.run_order(x, n // 2)[0]), np.sort(x))


@pytest.mark.parametrize(
    ("count", "k", "rank"), [(1, 1, 1), (2, 5, 0), (3, 9, 3), (5, 12, 2), (9, 4, 4), (21, 47, 20)]
)
def test_removing_a_span_leaves_what_least_squares_does(native, count, k, rank):
    rng = np.random.default_rng(k)
    directions = rng.normal(size=(count, rank)) @ rng.normal(size=(rank, k))
    curves = rng.normal(size=(k, 13))
    Q, left = native.run_span(directions, curves, 1e-10)
    assert_allclose(Q @ Q.T, np.eye(rank), atol=1e-12)
    fit = directions.T @ np.linalg.lstsq(directions.T, curves, rcond=1e-10)[0]
    assert_allclose(left, curves - fit, atol=1e-10)


def test_a_direction_counts_only_above_the_tolerance(native):
    directions, curves = np.array([[1, 1e-6, 0], [2, 0, 0.0]]), np.eye(3)
    assert [len(native.run_span(directions, curves, least)[0]) for least in (1e-8, 1e-5)] == [2, 1]


@pytest.mark.parametrize(("n", "rank"), [(1, 1), (2, 0), (4, 2), (4, 4), (8, 3), (8, 8), (13, 13)])
@pytest.mark.parametrize("weakest", [1, 1e-4])
def test_eigenvalues_match_numpy(native, n, rank, weakest):
    roots = np.random.default_rng(n).normal(size=(n, rank)) * np.geomspace(1, weakest, rank)
    expected = np.linalg.eigvalsh(roots @ roots.T)
    found = native.run_eigenvalues(roots @ roots.T)
    assert_allclose(found, expected, rtol=1e-3, atol=1e-13 * expected[-1])
