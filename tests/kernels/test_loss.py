"""From a curve to its residual, its deviations and its profiles, against plain NumPy."""

from itertools import pairwise

import naive
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

INF, NAN = np.inf, np.nan


def packed(native, centre, terms=None, *, unit=None, active=None, size=None, starts=None):
    """Return a loss, which by default is of one curve, at every point, in units of 1."""
    T = len(centre) if terms is None else len(terms[0])
    active, unit = np.arange(T) if active is None else active, np.ones(T) if unit is None else unit
    grid = size or T, active, starts or [0, T]
    return native.pack_loss(*grid, centre, unit, np.full(T, 1 / T), terms, False, False, 0)[0]


def residual(native, loss, y, channels):
    """Return the residual of a real or complex curve, and whether the curve has failed."""
    out = np.empty(channels)
    return out, native.residual(loss, np.array(y).view(float), out)


def one_sided(slopes, transform=0):
    T = len(slopes)
    return np.full(T, transform), np.arange(T), np.array(slopes, float), np.ones(T)


@pytest.mark.parametrize("T", [1, 7, 37])
@pytest.mark.parametrize("ignored", [0, 5])
@pytest.mark.parametrize("kind", ["plain", "real", "complex"])
def test_a_residual_is_the_scaled_difference_at_the_points_that_count(native, T, ignored, kind):
    rng, size, parts = np.random.default_rng(T), T + ignored, 1 if kind == "plain" else 2
    active, centre = np.sort(rng.permutation(size)[:T]), rng.normal(size=(parts, T))
    unit, terms = rng.uniform(0.1, 9, T), None if kind == "plain" else one_sided([1] * T, 1)
    loss = packed(native, centre.ravel(), terms, unit=unit, active=active, size=size)
    y = rng.normal(size=size) + (1j * rng.normal(size=size) if kind == "complex" else 0)
    y[np.delete(np.arange(size), active)] = INF
    found, failed = residual(native, loss, y, parts * T)
    assert_array_equal(
        found, ((np.array([y.real, y.imag])[:parts, active] - centre) / unit).ravel()
    )
    assert not failed


@pytest.mark.parametrize(
    ("y", "expected", "failed"),
    [
        ([-INF, INF, 3, -7], [-7, 3, 3, -7], False),
        ([-INF, INF, 0.5, 0], [-1, 1, 0.5, 0], False),
        ([-INF, NAN, 3, 0], [-1, NAN, 3, 0], False),
        ([INF, 0, 0, 0], [INF, 0, 0, 0], True),
        ([0, -INF, 0, 0], [0, -INF, 0, 0], True),
        ([0, 0, -INF, 0], [0, 0, -INF, 0], True),
        ([NAN] * 4, [NAN] * 4, True),
    ],
)
def test_only_an_infinity_on_a_side_with_no_limit_is_brought_in(native, y, expected, failed):
    # The limits are an upper one, a lower one, both, and an upper one.
    terms = np.zeros(4, int), [0, 1, 2, 2, 3], [1, -1, 1, -1, 1], np.ones(5)
    found = residual(native, packed(native, np.zeros(4), terms), np.array(y, float), 4)
    assert_array_equal(found[0], expected)
    assert found[1] == failed


def test_an_infinity_fails_a_curve_that_is_plain_or_transformed_or_has_nothing_else(native):
    y = np.array([-INF, 0.0])
    assert residual(native, packed(native, np.zeros(2)), y, 2)[1]
    assert residual(native, packed(native, np.zeros(4), one_sided([-1, -1], 1)), y, 4)[1]
    assert residual(native, packed(native, np.zeros(2), one_sided([1, 1])), y - INF, 2)[1]


@pytest.mark.parametrize("gap", [NAN, complex(NAN, 1), complex(1, NAN)])
def test_a_gap_in_either_part_is_a_gap_in_both(native, gap):
    loss = packed(native, np.zeros(6), one_sided([1, 1, 1], 3))
    found, failed = residual(native, loss, [2.0, gap, 3.0], 6)
    assert_array_equal(found, [2, NAN, 3, 0, NAN, 0])
    assert not failed


@pytest.mark.parametrize("value", [complex(NAN, INF), complex(-INF, NAN), complex(0, INF)])
def test_an_infinite_part_is_no_gap(native, value):
    loss = packed(native, np.zeros(6), one_sided([1, 1, 1], 3))
    assert residual(native, loss, [2.0, value, 3.0], 6)[1]


@pytest.mark.parametrize("transforms", [None, [0], [1], [2], [3], [0, 1, 2, 3]])
def test_a_deviation_is_the_largest_term_at_its_point(native, transforms):
    rng, T = np.random.default_rng(0), 29
    terms = transforms and naive.random_terms(rng, T, transforms)
    R = rng.normal(size=(5, T if transforms in (None, [0]) else 2 * T))
    R[1], R[2, 3::T] = 0, NAN
    expected = np.abs(R)
    if terms:
        firsts = np.searchsorted(terms[1], np.arange(T))
        expected = np.maximum.reduceat(naive.term_values(terms, R), firsts, axis=1)
    native.deviations(packed(native, np.zeros(R.shape[1]), terms), R, out := np.empty((5, T)))
    assert_allclose(out, expected, rtol=1e-13, atol=1e-15)
    assert np.isnan(out).sum() == 1


def test_a_curve_or_an_output_of_the_wrong_size_is_refused(native):
    loss = packed(native, np.zeros(4))
    for y, out in [(np.zeros(5), np.empty(4)), (np.zeros(4), np.empty(3))]:
        with pytest.raises(ValueError, match="a kernel needs"):
            native.residual(loss, y, out)
        with pytest.raises(ValueError, match="a kernel needs"):
            native.deviations(loss, y[None], out[None])


def profiles(y):
    T, stride = len(y), -(-len(y) // 48)
    done, count = np.abs(np.diff(y, prepend=y[0])).cumsum(), len(y[::stride])
    levels = (np.arange(count) + 0.5) / count * done[-1]
    quantiles = np.interp(levels, done, np.arange(T) / T) if done[-1] else np.full(count, 0.5)
    return [y.cumsum()[::-stride], done[::-stride], quantiles, np.sort(y)[::-stride]]


@pytest.mark.parametrize("starts", [[0, 1], [0, 20], [0, 48], [0, 49], [0, 3, 4, 205, 301]])
def test_profiles_are_those_of_each_curve_in_its_tolerance(native, starts):
    rng, T = np.random.default_rng(0), starts[-1]
    (y, centre), unit = rng.normal(size=(2, T)), rng.uniform(0.5, 2, T)
    loss = packed(native, centre, unit=unit, starts=starts)
    expected = np.hstack([profiles((y / unit)[a:b]) for a, b in pairwise(starts)])
    assert_allclose(native.run_profiles(loss, (y - centre) / unit), expected, atol=1e-12)
