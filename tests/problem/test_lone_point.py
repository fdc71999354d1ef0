"""The remark on a stray point that decides the answer."""

import numpy as np
import pytest
from scipy.optimize import linprog

from mmfbo import Limit
from mmfbo._problem.lone_point import lone_point
from mmfbo._problem.target import Target

T = np.linspace(0, 1, 41)
LINE = 1 + 2 * T


def minimax(values, degree=1, grid=T):
    """Return the polynomial with the least worst error."""
    A, ones = np.polynomial.chebyshev.chebvander(2 * grid - 1, degree), np.ones((len(grid), 1))
    cost = np.eye(degree + 2)[-1]
    found = linprog(
        cost, np.block([[A, -ones], [-A, -ones]]), [*values, *-values], bounds=(None, None)
    )
    return A @ found.x[:-1]


def remark(values, degree=1, grid=T):
    return lone_point(Target(values, grid), minimax(values, degree, grid))


def measured(seed=0, **strays):
    values = LINE + 0.01 * np.random.default_rng(seed).standard_normal(len(T))
    for index, size in strays.items():
        values[int(index[1:])] += size
    return values


@pytest.mark.parametrize(
    ("strays", "at"),
    [({"k10": 0.3}, 0.25), ({"k1": -0.8}, 0.025), ({"k40": 2}, 1), ({"k8": 0.5, "k30": 0.3}, 0.2)],
)
def test_a_stray_point_is_named_with_the_remedy(strays, at):
    words = remark(measured(**strays))
    assert f"point at {at:g} stands" in words and 'loss="soft_l1"' in words


def test_it_names_the_curve_and_reads_complex_values_and_gaps():
    values, curve = (1 + 1j) * measured(), np.r_[LINE, (1 + 1j) * LINE]
    values[20] += 0.4j
    curve[[3, 50]] = np.nan
    assert "at 0.5 of b " in lone_point(Target({"a": LINE, "b": values}, T), curve)


@pytest.mark.parametrize(
    ("size", "decades"), [(8, 0), (8, 1), (15, 0), (15, 1), (41, 0), (41, 3), (300, 0), (300, 3)]
)
def test_normal_noise_is_not_remarked_on_though_it_falls_along_the_curve(size, decades):
    grid, rng = np.linspace(0, 1, size), np.random.default_rng(0)
    targets = grid + 0.01 * 0.1 ** (decades * grid) * rng.standard_normal((300, size))
    assert sum(lone_point(Target(values, grid), grid) is not None for values in targets) <= 3


@pytest.mark.parametrize("degree", [1, 4, 9])
@pytest.mark.parametrize(
    "values",
    [np.exp(3 * T), np.sqrt(T), abs(T - 0.5), np.sqrt(abs(T - 0.5)), 1.0 * (T > 0.5), LINE],
    ids=["smooth", "steep start", "kink", "cusp", "step", "exact"],
)
def test_an_ordinary_minimax_fit_is_not_remarked_on(values, degree):
    assert remark(values, degree) is None


def test_a_narrow_feature_that_the_curve_shows_is_real():
    spike = T == 0.5
    assert lone_point(Target(LINE + spike, T), LINE + 0.8 * spike) is None
    assert lone_point(Target(LINE, T), LINE + spike) is None


def test_a_point_that_does_not_decide_is_not_remarked_on():
    values = measured(k10=0.3)
    assert lone_point(Target(values, T), LINE + T**2) is None
    assert lone_point(Target(values, T, np.where(T == 0.25, np.inf, 1)), LINE) is None
    assert lone_point(Target(LINE, T, np.where(T == 0.25, 0.01, 1)), LINE + 0.01) is None


def test_limits_fits_and_a_missing_answer_are_not_remarked_on():
    values = measured(k10=0.3)
    assert lone_point(Target(values, T), LINE) is not None
    assert lone_point(Target(values, T, loss="squares"), LINE) is None
    assert lone_point(Target(Limit(values - 0.1, values + 0.1), T), LINE) is None
    assert lone_point(Target(values, T), np.full(len(T), np.nan)) is None
