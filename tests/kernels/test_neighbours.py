"""The kernels that compare a curve with its neighbours', against plain NumPy."""

import numpy as np
import pytest

from mmfbo._problem.cube import Cube
from mmfbo._problem.target import Target


def tables_of(native, U, Y, target=None):
    """Return the tables of curves Y at places U. By default a curve is its own sketch."""
    target = target or Target(np.zeros(Y.shape[1]))
    tables = native.Tables(Cube([(0, 1)] * U.shape[1]).packed, target.loss.packed)
    for u, y in zip(U, Y, strict=True):
        tables.enter(u, y, native.STANDINGS[0], -1)
    return tables


@pytest.mark.parametrize(("T", "block"), [(1, 1), (37, 1), (1001, 4)])
def test_a_curves_sketch_and_traits(native, T, block):
    rng = np.random.default_rng(T)
    y, wanted, tolerance = rng.normal(size=T), rng.random(T), rng.uniform(0.5, 2, T)
    tables = tables_of(native, np.zeros((1, 1)), y[None], Target(wanted, tolerance=tolerance))
    sketch, extent, sharpness, at = native.run_traits(tables, 0)
    expected = np.add.reduceat(y / tolerance, np.arange(0, T, block)) / block
    bends = np.r_[0, np.abs(np.diff(y, 2)) / tolerance[1:-1]]
    assert sketch == pytest.approx(expected)
    assert (extent, sharpness) == pytest.approx((np.ptp(expected), bends.max()))
    assert at == bends.argmax()
    with pytest.raises(ValueError, match="a row that has been told"):
        native.run_traits(tables, 1)


@pytest.mark.parametrize(("n", "most"), [(1, 4), (3, 4), (50, 9)])
def test_nearest_rows(native, n, most):
    U = np.random.default_rng(n).random((n, 11))
    order = ((U - U[n // 2]) ** 2).sum(axis=1).argsort()
    assert native.run_nearest_rows(U, n // 2, 0, most)[0].tolist() == order[1 : most + 1].tolist()


def odd_curves(U, S, least, odd, cliff, local):
    changes, steps = (
        (np.linalg.norm(X[:, None] - X, axis=2) + np.diag([np.inf] * len(X))).min(axis=1)
        for X in (S, U)
    )
    change, step, slope = np.quantile([changes, steps, changes / steps], 0.5, 1, method="lower")
    much = odd * min(change, least * np.sqrt(S.shape[1]))
    steep = (steps < local) & (changes * step >= odd * change * steps) & (changes > least)
    return steep & ((changes > much) | (changes / steps > cliff * slope))


def test_odd_curves(native):
    rng, found = np.random.default_rng(0), 0
    for _ in range(200):
        U, S = 0.4 * rng.random((8, 2)), rng.normal(size=(8, 9)) * rng.lognormal(size=(8, 1))
        # A shape that all share sets the least change that matters, and no distance.
        S += 50 * rng.lognormal() * np.linspace(0, 1, 9)
        rows = rng.permutation(8)[: rng.integers(3, 6)]
        rules = 0.02 * np.ptp(S[rows[0]]), 2.5, 10.0, 0.25
        expected = rows[odd_curves(U[rows], S[rows], *rules)].tolist()
        assert native.run_odd_curves(tables_of(native, U, S), rows) == expected
        found += len(expected)
    assert found > 30


def has_spike(y, middle):
    t = np.arange(len(y))

    def misfit(start, stop):
        rest = (t < start) | (t >= stop)
        misses = np.abs(y - np.polyval(np.polyfit(t[rest], y[rest], 2), t))
        return misses, misses[rest].max()

    for width in range(1, min(3, len(y) - 5) + 1):
        for start in range(max(middle - width, 0), min(middle + 1, len(y) - width) + 1):
            stop = start + width
            misses, scatter = misfit(start, stop)
            if misses[start:stop].min() > 8 * scatter:
                if start == 0 or stop == len(y) or len(y) - width < 10:
                    return True
                misses, beyond = misfit(start - 1, stop + 1)
                return misses[[start - 1, stop]].min() <= 2 * beyond
    return False


def test_has_spike(native):
    rng, verdicts = np.random.default_rng(0), []
    for _ in range(200):
        n = rng.integers(4, 16)
        middle, t = int(rng.integers(n)), np.arange(n)
        y = 0.01 * (t**2 + rng.normal(size=n)) + 1 / (1 + ((t - middle) / rng.uniform(0, 0.6)) ** 2)
        verdicts.append(native.run_stands_off(y, middle))
        assert verdicts[-1] == has_spike(y, middle)
    assert 40 < sum(verdicts) < 160


@pytest.mark.parametrize("d", [1, 4, 19])
def test_interpolate_curve(native, d):
    rng = np.random.default_rng(d)
    U, S = rng.random((2 * d + 4, d)), rng.normal(size=(2 * d + 4, 13))
    predicted, *found = native.run_interpolate(tables_of(native, U, S), 0, range(1, len(U)))
    r = np.linalg.norm(U[1:] - U[0], axis=1)
    ease = 1 / (r + r[2] / 10)
    w = ease * np.linalg.pinv(np.c_[np.ones(len(r)), U[1:] - U[0]].T * ease)[:, 0]
    left = np.roll(S, -1, axis=0) - w @ S[1:]
    assert predicted == pytest.approx(w @ S[1:])
    expected = np.r_[abs(w), 0], np.r_[r, 0], np.linalg.norm(left, axis=1), abs(left).max(axis=1)
    assert np.array(found) == pytest.approx(np.array(expected))


def test_designs_on_a_line_predict_only_on_that_line(native):
    U = np.array([[0.5, 0.5], [0.1, 0.1], [0.2, 0.2], [0.9, 0.9], [0.5, 0.6]])
    tables = tables_of(native, U, 3 * U)
    assert native.run_interpolate(tables, 4, [1, 2, 3]) is None
    assert native.run_interpolate(tables, 0, [1, 2, 3])[0] == pytest.approx([1.5, 1.5])
