"""Which curves of a fixed sequence of designs are judged to be spoiled."""

import numpy as np
import pytest

from mmfbo._campaign.history import ELIGIBLE, UNASKED
from mmfbo._kernels import native
from mmfbo._problem.cube import Cube
from mmfbo._problem.target import Target

t = np.linspace(0, 1, 101)
BEST = np.array([0.6, 0.3, 0.45])


def wave(u):
    return (0.2 + u[0]) * np.sin((5 + 2 * u[2]) * t) + u[1]


def descent(count=30, seed=0):
    """A start, a probe along each axis, and steps that close in on BEST."""
    rng = np.random.default_rng(seed)
    start = np.array([0.45, 0.4, 0.55])
    reach = 0.05 * 0.9 ** np.arange(count - 4)[:, None]
    return np.vstack(
        [start, start + 0.05 * np.eye(3), BEST + reach * rng.normal(size=(count - 4, 3))]
    )


def verdicts(U, Y, target=None, **options):
    """Return the suspects after each curve."""
    target = Target(wave(BEST) if target is None else target, **options)
    tables, seen = native.Tables(Cube([(0, 1)] * U.shape[1]).packed, target.loss.packed), [{}]
    for index, (u, y) in enumerate(zip(U, Y, strict=True)):
        before = tables.revision
        tables.enter(u, y, ELIGIBLE, UNASKED)
        seen.append(tables.suspects())
        assert (tables.revision > before) == (seen[-2].keys() != seen[-1].keys() - {index})
    return seen[1:]


def curves(U, noise=0.0, f=wave):
    Y = np.array([f(u) for u in U])
    return Y + noise * np.random.default_rng(1).normal(size=Y.shape)


@pytest.mark.parametrize("noise", [0, 0.01])
@pytest.mark.parametrize("row", [0, 2, 15])
@pytest.mark.parametrize("points", [[40], [0], [100], [50, 51, 52], [10, 70]])
def test_a_spike_is_marked_as_soon_as_there_is_a_second_curve(noise, row, points):
    U = descent()
    Y = curves(U, noise)
    Y[row, points] += 100
    seen = verdicts(U, Y)
    assert seen[max(row, 1)] == seen[-1] == {row: "spike"}


@pytest.mark.parametrize("noise", [0, 0.01])
@pytest.mark.parametrize("row", [0, 2, 15])
@pytest.mark.parametrize("level", [0, 7.3])
def test_a_blank_is_marked(noise, row, level):
    U = descent()
    Y = curves(U, noise)
    Y[row] = level
    seen = verdicts(U, Y)
    assert seen[max(row, 3)] == seen[-1] == {row: "blank"}


@pytest.mark.parametrize("noise", [0, 0.01])
def test_another_designs_curve_is_marked(noise):
    U = descent()
    Y = curves(U, noise)
    Y[15] = wave([0.1, 0.9, 0.2])
    seen = verdicts(U, Y)
    assert seen[15] == seen[-1] == {15: "swapped"}


@pytest.mark.parametrize("noise", [0, 0.01])
def test_a_curve_left_over_from_the_last_design_is_marked(noise):
    U = descent()
    Y = curves(U, noise)
    Y[15] = Y[14]
    assert verdicts(U, Y)[-1] == {15: "swapped"}


def test_a_false_best_is_marked_once_its_neighbours_arrive():
    U = 0.15 + 0.02 * np.random.default_rng(0).normal(size=(8, 3))
    Y = curves(U)
    Y[0] = wave(BEST)
    seen = verdicts(U, Y)
    assert seen[1] == {}
    assert seen[-1] == {0: "swapped"}


def test_of_two_close_designs_that_disagree_the_one_off_the_others_plane_is_marked():
    U = np.vstack([descent(9), descent(9)[4] + 1e-3])
    Y = curves(U)
    Y[4] += 0.2 * t
    assert verdicts(U, Y)[-1] == {4: "swapped"}


def test_spoiled_curves_under_noise_do_not_bear_each_other_out():
    U = descent()
    U[21:24] = U[20] + 1e-5 * np.eye(3)
    Y = curves(U, 0.01)
    Y[20:23] = 0
    Y[23] *= 0.05
    assert verdicts(U, Y)[-1] == {20: "blank", 21: "blank", 22: "blank", 23: "swapped"}


def test_a_true_jump_is_trusted_once_a_second_design_shows_it():
    U = np.vstack([descent(20), BEST, BEST + 1e-3, BEST + 2e-3])
    Y = curves(U)
    Y[20:] += t
    assert verdicts(U, Y)[20:] == [{20: "swapped"}, {}, {}]


CLEAN = {
    "smooth": wave,
    "resonance": lambda u: wave(u) + 5 / (1 + ((t - u[0]) / 0.003) ** 2),
    "step": lambda u: wave(u) + 5 * (t > u[0]),
    "null in decibels": lambda u: 20 * np.log10(np.abs(np.sin(9 * (t - u[0]))) + 1e-15),
    "transient": lambda u: wave(u) + np.exp(-t * 10 ** (4 * u[0])),
    "idle parameters": lambda u: u[0] * t,
    "always flat": lambda u: u[0] + 0 * t,
    "always the same": lambda u: np.sin(t),
    "rounded settings": lambda u: wave(np.round(u * 20) / 20),
}


@pytest.mark.parametrize("name", CLEAN)
@pytest.mark.parametrize("noise", [0, 0.01])
def test_nothing_is_ever_marked_on_a_clean_problem(name, noise):
    for seed in range(3):
        U = descent(seed=seed)
        assert not any(verdicts(U, curves(U, noise, CLEAN[name])))


def test_an_amplitude_of_zero_is_no_blank():
    U = np.vstack([descent(10), [0.0, 0.3, 0.5]])
    assert not any(verdicts(U, curves(U, f=lambda u: u[0] ** 2 * np.sin(6 * t) + u[1])))


def test_tolerances_and_joints_hide_neither_spike_nor_blank():
    U, tolerance = descent(), {"low": 1.0, "high": 1 / np.geomspace(1, 50, 101)}
    Y = curves(U, f=lambda u: np.r_[wave(u), wave(u) + 1000])
    Y[2, 50] += 3
    Y[3] = np.repeat([1.0, 2.0], 101)
    seen = verdicts(U, Y, {"low": Y[-1, :101], "high": Y[-1, 101:]}, tolerance=tolerance)
    assert seen[-1] == {2: "spike", 3: "blank"}


def test_a_long_curve_keeps_its_spike():
    U, grid = descent(12), np.linspace(0, 1, 20_001)
    Y = curves(U, f=lambda u: u[0] * np.sin(6 * grid) + u[1])
    Y[5, 12_345] += 0.5
    assert verdicts(U, Y, Y[-1])[-1] == {5: "spike"}


@pytest.mark.parametrize("points", [1, 2, 4])
def test_the_shortest_and_the_largest_curves_raise_nothing(points):
    U = descent()
    Y = curves(U)[:, 50 : 50 + points].copy()
    Y[7] = 1e300
    assert not any(verdicts(U, Y, np.zeros(points)))
