"""Noise is seen channel by channel, and a rough but repeatable curve is not taken for it."""

import naive_noise
import numpy as np
import pytest
from numpy.testing import assert_allclose

from mmfbo._kernels import native

t = np.linspace(0, 1, 201)


def smooth(u):
    return u[0] * np.sin(6 * t) + u[1]


def measured(f, count, reach, *, seed=0, certain=False, stalled=False, least=1e-5):
    """Return what the compiled test finds, once that has been checked against NumPy."""
    rng = np.random.default_rng(seed)
    U = rng.uniform(0.3, 0.7, 2) + reach * rng.normal(size=(count, 2))
    U = U[((U - U[0]) ** 2).sum(axis=1).argsort()]
    R = np.array([f(u) for u in U])
    found = native.run_noise(U, R, least, certain, stalled)
    expected = naive_noise.measure(U, R, least, certain, stalled)
    assert (found[0] is None, found[1]) == (expected[0] is None, expected[1])
    if expected[0] is not None:
        assert_allclose(found[0], expected[0], rtol=1e-3, atol=1e-12)
    return found


@pytest.mark.parametrize("count", [3, 4, 10])
def test_white_noise_shows_in_three_curves(count):
    rng = np.random.default_rng(1)
    deviation, _ = measured(lambda u: smooth(u) + 0.01 * rng.normal(size=201), count, 0.05)
    assert deviation.shape == (201,)
    assert np.median(deviation) == pytest.approx(0.01, rel=0.2)


def test_noise_too_small_to_matter_is_ignored():
    rng = np.random.default_rng(1)
    found = measured(lambda u: smooth(u) + 0.01 * rng.normal(size=201), 8, 0.05, least=0.03)
    assert found == (None, False)


def test_counts_are_noisy_where_the_channels_are_not_empty():
    rng = np.random.default_rng(2)
    rate = 400 * np.exp(-0.5 * ((t - 0.5) / 0.04) ** 2)
    deviation, _ = measured(lambda u: rng.poisson((0.5 + u[0]) * rate) * 1.0, 8, 0.02)
    assert deviation[95:106].mean() == pytest.approx(19, rel=0.5)
    assert not deviation[:40].any()


def test_rare_counts_are_noise():
    rng = np.random.default_rng(3)
    deviation, _ = measured(lambda u: rng.poisson(0.2, 201) * 1.0, 6, 0.05)
    assert np.median(deviation) == pytest.approx(0.2**0.5, rel=0.35)


def test_channels_that_are_always_zero_hide_no_noise():
    rng = np.random.default_rng(4)

    def f(u):
        return np.r_[smooth(u) + 0.01 * rng.normal(size=201), np.zeros(400)]

    deviation, _ = measured(f, 5, 0.05)
    assert np.median(deviation[:201]) == pytest.approx(0.01, rel=0.2)
    assert not deviation[220:].any()


REPEATABLE = {
    "flat": lambda u: 0 * t,
    "smooth": smooth,
    "step": lambda u: smooth(u) + (t > u[0]),
    "narrow peak": lambda u: 1 / (1 + ((t - u[0]) / 0.003) ** 2),
    "fixed pattern": lambda u: u[0] * np.random.default_rng(0).normal(size=201),
    "fringes": lambda u: smooth(u) + 0.05 * np.sin(300 * t * (1 + u[0])),
    "aliased fringes": lambda u: smooth(u) + 0.05 * np.sin(3000 * t * (1 + u[0])),
    "film": lambda u: 1 / (1 + u[1] * np.sin(150 * (1 + u[0]) / (1 + t)) ** 2),
    "square wave": lambda u: u[1] * np.sign(np.sin(30 * (1 + u[0]) * t)),
}


@pytest.mark.parametrize("name", REPEATABLE)
@pytest.mark.parametrize(("count", "reach"), [(4, 0.05), (10, 0.01), (10, 1e-4)])
def test_a_repeatable_curve_is_not_noise(name, count, reach):
    for seed in range(4):
        assert measured(REPEATABLE[name], count, reach, seed=seed, stalled=True) == (None, False)


def test_smooth_noise_shows_in_a_stalled_cluster_and_is_then_certain():
    rng = np.random.default_rng(5)

    def drifting(u):
        return smooth(u) + 0.02 * rng.normal() + 0.02 * rng.normal() * t

    assert measured(drifting, 10, 3e-4) == (None, False)
    deviation, certain = measured(drifting, 10, 3e-4, stalled=True)
    assert certain
    assert deviation[0] == pytest.approx(0.02, rel=0.6)


@pytest.mark.parametrize("count", [1, 2, 10])
def test_certain_noise_is_never_under_the_least(count):
    deviation, certain = measured(smooth, count, 0.05, certain=True)
    assert certain
    assert deviation == pytest.approx(np.full(201, 1e-5))


def test_mixtures_near_the_threshold_are_judged_as_numpy_judges_them():
    rng, shapes, noisy = np.random.default_rng(6), list(REPEATABLE.values()), 0
    for seed in range(120):
        shape, points = shapes[seed % len(shapes)], rng.choice([19, 20, 33, 41, 90, 201])
        level = 10 ** rng.uniform(-5, -1) * (t[:points] < rng.uniform(0, 1.5))

        def f(u, shape=shape, points=points, level=level):
            return shape(u)[:points] + level * rng.normal(size=points)

        count, reach = rng.integers(2, 12), 10 ** rng.uniform(-4, -1)
        options = {"certain": seed % 7 == 0, "stalled": seed % 2 == 0, "least": 1e-4}
        noisy += measured(f, count, reach, seed=seed, **options)[0] is not None
    assert 30 < noisy < 90
