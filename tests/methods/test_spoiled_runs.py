"""Whole runs with a spoiled curve, uneven noise, or roughness that is no noise."""

import itertools

import numpy as np
import pytest

import mmfbo

t = np.linspace(0, 1, 32)
BOX, BEST = [(0, 1), (0, 1)], np.array([0.6, 0.3])


def sine(x):
    return x[0] * np.sin(6 * t) + x[1]


def run(row, spoil):
    """Return the answer's true error, and the rows that are suspect."""
    count = itertools.count()

    def simulate(x):
        return spoil(sine(x)) if next(count) == row else sine(x)

    result = mmfbo.minimize(simulate, BOX, sine(BEST), budget=30, rng=0)
    return np.abs(sine(result.x) - sine(BEST)).max(), np.flatnonzero(result.suspect).tolist()


@pytest.mark.parametrize("row", [0, 1, 2, 3])
def test_an_early_blank_is_marked_and_the_optimum_is_found(row):
    error, marks = run(row, np.zeros_like)
    assert marks == [row]
    assert error < 1e-6


@pytest.mark.parametrize("row", [0, 1, 2, 3, 6])
@pytest.mark.parametrize("other", [BEST, (0.1, 0.9)], ids=["the best", "a poor one"])
def test_another_designs_curve_does_not_mislead(row, other):
    # The fourth design is within 1% of the best, where no neighbour can contradict the swap.
    assert run(row, lambda _: sine(other))[0] < (1e-2 if row == 3 and other is BEST else 1e-6)


@pytest.mark.parametrize(
    "simulate",
    [
        lambda x: x[0] * np.sin(t * (6 + 3 * x[1])),
        lambda x: np.tanh(2 * x[0] * np.sin(6 * t) + 2 * x[1] * t),
        lambda x: (x[0] * t + x[1] * np.cos(4 * t)) ** 2,
    ],
    ids=["one amplitude", "saturating", "square"],
)
def test_a_curve_that_is_truly_zero_at_the_middle_is_no_blank(simulate):
    problem = simulate, [(-1, 1)] * 2, simulate(BEST)
    results = [mmfbo.minimize(*problem, x0=[0, 0], budget=25, rng=seed) for seed in range(20)]
    assert not results[0].Y[0].any()
    assert not any(result.suspect.any() for result in results)


@pytest.mark.parametrize("points", [32, 200])
def test_counts_with_most_channels_empty_are_noisy(points):
    rng, grid = np.random.default_rng(0), np.linspace(0, 1, points)

    def rate(x):
        return (50 + 200 * x[0]) * np.exp(-0.5 * ((grid - 0.3 - 0.4 * x[1]) / 0.04) ** 2)

    result = mmfbo.minimize(lambda x: rng.poisson(rate(x)), BOX, rate(BEST), budget=60, rng=0)
    assert np.mean(result.Y == 0) > 0.6
    assert result.estimate != result.fun


@pytest.mark.parametrize("points", [32, 200])
def test_fringes_that_move_with_the_design_are_no_noise(points):
    grid = np.linspace(0, 1, points)

    def simulate(x):
        return x[0] * np.sin(6 * grid) + x[1] + 0.05 * np.sin(2 * points * grid * (1 + x[0]))

    result = mmfbo.minimize(simulate, BOX, 0.6 * np.sin(6 * grid) + 0.3, budget=60, rng=0)
    assert result.estimate == result.fun == result.g.min()


def test_a_sound_curve_beyond_a_line_of_neighbours_is_not_marked():
    p = mmfbo.problems.get("msd")
    options = {"grid": p.grid, "budget": 36, "method": "paper", "rng": 2, "batch_size": 4}
    assert not mmfbo.minimize(p, p.bounds, p.target, **options).suspect.any()
