"""The search's random stream, the edge of a region that fails, and the gate."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.optimize import LinearConstraint, linprog, nnls
from scipy.spatial.distance import cdist

from mmfbo._methods.auto.settings import Settings
from mmfbo._problem.space import Space

SETTINGS = vars(Settings())


@pytest.mark.parametrize("seed", [0, 1, 2**100 + 7])
def test_the_stream_is_numpys_bit_for_bit_and_leaves_the_generator_elsewhere(native, seed):
    rng = np.random.default_rng(seed)
    uniform = native.run_stream(rng, 2000)[0]
    assert_array_equal(uniform, np.random.default_rng(seed).random(2000))
    assert not np.isin(rng.random(2000), uniform).any()


def test_normal_numbers_are_standard_and_independent(native):
    normal = native.run_stream(np.random.default_rng(0), 20_001)[1]
    assert stats.kstest(normal, "norm").pvalue > 0.01
    assert abs(np.corrcoef(normal[1:], normal[:-1])[0, 1]) < 0.03
    assert normal[-1] != 0


def test_the_edge_is_placed_midway_and_needs_two_failures(native):
    U, failed = np.array([[0.4, 0.5], [0.4, 0.3]]), np.array([[0.6, 0.5], [0.6, 0.3]])
    plane = native.run_separating_plane(SETTINGS, U, failed, U[0], 1.0)
    assert plane == pytest.approx((1, 0, 0.1), abs=1e-9)
    assert native.run_separating_plane(SETTINGS, U, failed[:1], U[0], 1.0) is None
    assert native.run_separating_plane(SETTINGS, U, failed, U[0], 0.19) is None


def widest_margin(working, failing):
    """Return the plane midway across the widest gap between two sets, or None."""
    pairs = (failing[:, None] - working).reshape(-1, working.shape[1])
    pairs /= np.linalg.norm(pairs, axis=1).min()
    if not linprog(0 * pairs[0], -pairs, -np.ones(len(pairs)), bounds=(None, None)).success:
        return None
    # The normal points to the place in the pairs' convex hull that is nearest to 0.
    system = np.vstack([pairs.T, np.ones(len(pairs))])
    normal = pairs.T @ nnls(system, np.eye(len(system))[-1])[0]
    normal /= np.linalg.norm(normal)
    return np.r_[normal, ((working @ normal).max() + (failing @ normal).min()) / 2]


def separating_plane(U, failed, u):
    working, failing = (V[np.linalg.norm(V - u, axis=1).argsort()] - u for V in (U, failed))
    count, plane = 8 * (len(u) + 1), None
    while plane is None and count >= 2:
        count, plane = count // 2, widest_margin(working[:count], failing[:count])
    return plane


@pytest.mark.parametrize("d", [1, 2, 3, 7])
@pytest.mark.parametrize("edge", ["straight", "curved", "chance"])
def test_the_edge_is_the_plane_of_widest_margin(native, d, edge):
    rng, planes = np.random.default_rng(d), 0
    for size in (1, 1, 1e-3, 1e-6):
        Z = rng.normal(size=(12 * d + 8, d)) / 6
        levels = {"straight": Z @ rng.normal(size=d), "curved": Z[:, 0] + 9 * Z[:, -1] ** 2}
        level = levels.get(edge, rng.random(len(Z)))
        fails = level > np.quantile(level, 0.7)
        U, failed = 0.5 + size * Z[~fails], 0.5 + size * Z[fails]
        u = U[level[~fails].argmax()]
        found = native.run_separating_plane(SETTINGS, U, failed, u, 9.0)
        expected = separating_plane(U, failed, u)
        assert (found is None) == (expected is None)
        if found is not None:
            planes, units = planes + 1, np.r_[np.ones(d), size]
            assert_allclose(found / units, expected / units, atol=1e-6)
    assert planes == 4 or edge != "straight"


def test_a_design_that_both_worked_and_failed_has_no_edge(native):
    U = np.array([[0.4, 0.5], [0.4, 0.3]])
    assert native.run_separating_plane(SETTINGS, U, U, U[0], 1.0) is None


def gate(native, usable, avoided, pending, gap=0.0, pending_gap=0.0, **options):
    space = Space([(0, 1)] * usable.shape[1], **options)
    return native.gate_on(space, None, usable, avoided, pending, gap, pending_gap)


@pytest.mark.parametrize("counts", [(0, 0, 0), (9, 0, 0), (9, 0, 4), (0, 2, 0), (9, 2, 4)])
@pytest.mark.parametrize("constrained", [False, True])
def test_the_gate_keeps_its_gaps_and_lets_the_evaluations_vote(native, counts, constrained):
    rng = np.random.default_rng(0)
    V, known = rng.random((300, 3)), [rng.random((count, 3)) for count in counts]
    usable, avoided, pending = (cdist(V, U) for U in known)
    expected = (usable > 0.15).all(axis=1) & (pending > 0.25).all(axis=1)
    expected &= np.sum(avoided**-4, axis=1) <= 0.5 * np.sum(usable**-4, axis=1)
    expected &= (V.sum(axis=1) <= 2) | (not constrained)
    rule = LinearConstraint(np.ones(3), ub=2)
    found = gate(native, *known, 0.15, 0.25, constraints=[rule] * constrained).passes(V)
    assert_array_equal(found, expected)


def test_the_shadow_of_a_failure_shrinks_as_successes_gather_round_it(native):
    failure, V = np.array([[0.5]]), np.array([[0.5], [0.51], [0.6]])
    far, near = np.array([[0.1]]), np.array([[0.1], [0.45], [0.55]])
    assert gate(native, far, failure, far[:0]).passes(V).tolist() == [False, False, False]
    assert gate(native, near, failure, far[:0]).passes(V).tolist() == [False, False, True]


def test_the_gate_refuses_a_repeat_and_designs_of_another_size(native):
    U = np.array([[0.1, 0.2], [0.3, 0.4]])
    rules = gate(native, U[:1], U[:0], U[1:])
    assert not rules.passes(U).any()
    with pytest.raises(ValueError, match="designs"):
        rules.passes(np.zeros((1, 3)))
