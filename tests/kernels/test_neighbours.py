"""The kernels that compare a curve with its neighbours', against plain NumPy."""

import numpy as np
import pytest


@pytest.mark.parametrize(("T", "block"), [(1, 1), (37, 1), (1001, 4)])
def test_sketch_curve(native, T, block):
    rng = np.random.default_rng(T)
    residual, frame = rng.normal(size=T), rng.random((3, T))
    sketch = np.empty(-(-T // block))
    low, high, sharpness, at = native.sketch_curve(residual, frame, block, sketch)
    expected = np.add.reduceat(residual - frame[0], np.arange(0, T, block)) / block
    bends = np.r_[0, np.abs(np.diff((residual - frame[0]) * frame[1], 2)) * frame[2, 1:-1]]
    assert sketch == pytest.approx(expected)
    assert (low, high, sharpness) == pytest.approx((expected.min(), expected.max(), bends.max()))
    assert at == bends.argmax()


@pytest.mark.parametrize(("n", "most"), [(1, 4), (3, 4), (50, 9)])
def test_nearest_rows(native, n, most):
    U = np.random.default_rng(n).random((n, 11))
    order = ((U - U[n // 2]) ** 2).sum(axis=1).argsort()
    assert native.nearest_rows(U, n // 2, most) == order[1 : most + 1].tolist()


def test_gaps_from(native):
    S, rows = np.random.default_rng(0).random((9, 21)), [7, 0, 3]
    assert native.gaps_from(S, 4, rows) == pytest.approx(np.linalg.norm(S[rows] - S[4], axis=1))
    with pytest.raises(ValueError, match="rows among"):
        native.gaps_from(S, 9, rows)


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
        rows, rules = rng.permutation(8)[: rng.integers(3, 7)], (rng.lognormal(), 2.5, 4.0, 0.2)
        expected = rows[odd_curves(U[rows], S[rows], *rules)].tolist()
        assert native.odd_curves(U, S, rows.tolist(), *rules) == expected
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
        n, frame = rng.integers(4, 16), rng.uniform(0.5, 2, (3, 20))
        middle, t = int(rng.integers(n)), np.arange(n)
        y = 0.01 * (t**2 + rng.normal(size=n)) + 1 / (1 + ((t - middle) / rng.uniform(0, 0.6)) ** 2)
        window = y / frame[1, 2 : 2 + n] + frame[0, 2 : 2 + n]
        verdicts.append(native.has_spike(window, frame, 2, middle, 3, 8.0, 2.0))
        assert verdicts[-1] == has_spike(y, middle)
    assert 40 < sum(verdicts) < 160


@pytest.mark.parametrize("d", [1, 4, 19])
def test_interpolate_curve(native, d):
    rng = np.random.default_rng(d)
    U, S, predicted = rng.random((2 * d + 4, d)), rng.normal(size=(2 * d + 4, 13)), np.empty(13)
    found = native.interpolate_curve(U, S, 0, list(range(1, len(U))), predicted)
    r = np.linalg.norm(U[1:] - U[0], axis=1)
    ease = 1 / (r + r[2] / 10)
    w = ease * np.linalg.pinv(np.c_[np.ones(len(r)), U[1:] - U[0]].T * ease)[:, 0]
    left = np.roll(S, -1, axis=0) - w @ S[1:]
    assert predicted == pytest.approx(w @ S[1:])
    expected = np.r_[abs(w), 0], np.r_[r, 0], np.linalg.norm(left, axis=1), abs(left).max(axis=1)
    assert np.array(found) == pytest.approx(np.array(expected))


def test_designs_on_a_line_predict_only_on_that_line(native):
    U = np.array([[0.5, 0.5], [0.1, 0.1], [0.2, 0.2], [0.9, 0.9], [0.5, 0.6]])
    predicted = np.empty(2)
    assert native.interpolate_curve(U, 3 * U, 4, [1, 2, 3], predicted) is None
    assert native.interpolate_curve(U, 3 * U, 0, [1, 2, 3], predicted) is not None
    assert predicted == pytest.approx([1.5, 1.5])
