import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sine import BEST, BOX, TARGET, T, arrays_of, f

from mmfbo._campaign.history import History
from mmfbo._problem.space import Space
from mmfbo._problem.target import Target

DESIGNS = np.random.default_rng(0).random((40, 2))


def history_of(X, Y, target=TARGET, **options):
    history = History(Space(BOX), Target(target, T, **options))
    history.add(X, Y)
    return history


def curves(X):
    return np.array([f(x) for x in X])


def test_the_evidence_is_the_scaled_residuals_of_usable_curves():
    X, Y = DESIGNS * 1.1, curves(DESIGNS)
    Y[3], Y[20, 5] = np.nan, np.inf
    history = history_of(X, Y, tolerance=0.5)
    evidence, usable = history.evidence(), np.delete(np.arange(40), [3, 20])
    R = (Y[usable] - TARGET) / 0.5
    assert_array_equal(history.rows, usable)
    assert_array_equal(evidence.R, R)
    assert_array_equal(evidence.g, (R**2).max(axis=1))
    assert_array_equal(evidence.eligible, (X[usable] <= 1).all(axis=1))
    assert_array_equal(evidence.failed, X[[3, 20]])
    assert all(array.flags.c_contiguous for array in arrays_of(evidence))


def test_reading_the_evidence_copies_no_curve_while_all_are_usable():
    history = history_of(DESIGNS, curves(DESIGNS))
    assert np.shares_memory(history.evidence().R, history.evidence().R)


def test_an_ignored_point_may_hold_anything():
    Y = curves(DESIGNS[:3])
    Y[:, 0] = np.inf, np.nan, 1e300
    history = history_of(DESIGNS[:3], Y, tolerance=np.r_[np.inf, np.ones(31)])
    assert history.evidence().R.shape == (3, 31)


@pytest.mark.parametrize("target", [TARGET, 0.0, 1.0])
@pytest.mark.parametrize("size", [1e6, 1e30, 1e200, -1.7e308])
@pytest.mark.parametrize("diverged", [[0], [4], [0, 1, 2, 3, 4, 5, 8, 9], [11]])
@pytest.mark.parametrize("constant", [True, False])
def test_diverged_curves_are_set_aside(target, size, diverged, constant):
    if size == 1e6 and len(diverged) > 6 and not constant:
        diverged = [0, 1, 2, 4, 8, 9, 10]
    X, Y = DESIGNS[:12], curves(DESIGNS[:12])
    Y[diverged] = size * (1.0 if constant else Y[diverged] / 2)
    history = history_of(X, Y, target)
    assert_array_equal(history.evidence().failed, X[diverged])
    assert_array_equal(history.Y, Y)


@pytest.mark.parametrize("level", [0.0, 1.0])
@pytest.mark.parametrize("unit", [1e-12, 1.0, 1e12])
@pytest.mark.parametrize("cluster_first", [True, False])
def test_a_converged_cluster_does_not_make_ordinary_curves_diverge(level, unit, cluster_first):
    cluster = BEST + np.outer([0, *np.geomspace(1e-15, 1e-12, 20)], [1, -1])
    X = np.vstack([cluster, DESIGNS[:6]] if cluster_first else [DESIGNS[:6], cluster])
    history = history_of(X, unit * (level + curves(X - BEST)), unit * level)
    assert len(history.evidence().failed) == 0


def test_curves_far_larger_than_the_target_are_ordinary_if_all_are():
    X = np.vstack([DESIGNS[:6], BEST + 1e-7, BEST])
    assert len(history_of(X, TARGET + 1e7 * curves(X - BEST)).evidence().failed) == 0


def test_the_evidence_does_not_depend_on_when_it_was_read():
    Y = curves(DESIGNS) ** 3
    Y[::3, 4:12], Y[[1, 2, 30]] = np.nan, 1e9
    stepwise = history_of(DESIGNS[:1], Y[:1])
    for x, y in zip(DESIGNS[1:], Y[1:], strict=True):
        stepwise.evidence()
        stepwise.add([x], [y])
    at_once = history_of(DESIGNS, Y)
    for ours, theirs in zip(*(arrays_of(h.evidence()) for h in (stepwise, at_once)), strict=True):
        assert_array_equal(ours, theirs)


def test_gaps_are_filled_from_complete_curves_told_before_or_after():
    Y = curves(DESIGNS[:8])
    expected = Y - TARGET
    Y[0, ::2] = Y[7, 3:20] = np.nan
    assert_allclose(history_of(DESIGNS[:8], Y).evidence().R, expected, atol=1e-9)


def test_gaps_are_interpolated_when_no_curve_is_complete():
    y = np.where(np.arange(32) % 3 == 1, np.nan, TARGET + T)
    y[-1] = TARGET[-1] + 1
    assert_allclose(history_of([BEST], [y]).evidence().R[0], T, atol=1e-12)


@pytest.mark.parametrize("complete", [0, 1, 10])
def test_a_curve_is_not_scored_better_for_its_gaps(complete):
    Y = curves(DESIGNS) ** 2
    truth = ((Y - TARGET) ** 2).max(axis=1)
    Y[complete:, ::2] = np.nan
    assert (history_of(DESIGNS, Y).scores()[0] >= truth * (1 - 1e-9)).all()


@pytest.mark.parametrize("gap", [slice(10, 11), slice(5, 20), slice(1, 32)])
def test_hiding_the_worst_point_does_not_win(gap):
    y = TARGET + 0.01
    y[10] += 1
    hidden = y.copy()
    hidden[gap] = np.nan
    g, allowed = history_of(DESIGNS[:2], [hidden, y]).scores()
    assert g[0] >= g[1]
    assert list(allowed) == [False, True]


def test_a_wide_gap_counts_as_no_better_than_its_nearest_neighbour():
    X = np.vstack([DESIGNS[:6], BEST + 0.01, BEST])
    Y = curves(X)
    Y[-1, :20] = np.nan
    g, allowed = history_of(X, Y).scores()
    assert g[-1] >= g[-2] and not allowed[-1]


def test_a_curve_with_narrow_gaps_can_be_the_answer():
    X = np.vstack([DESIGNS[:6], BEST])
    Y = curves(X)
    Y[-1, ::2] = np.nan
    g, allowed = history_of(X, Y).scores()
    assert g[-1] < 1e-20 and allowed[-1]


def test_a_missing_curve_among_several_is_a_wide_gap():
    history = History(Space(BOX), Target({"a": [0, 0], "b": [0, 0]}))
    history.add(DESIGNS[:1], [{"a": [0.1, 0.1], "b": None}])
    assert np.isfinite(history.evidence().R).all()
    history.add(DESIGNS[1:2], [{"a": [0.2, 0.2], "b": [3, 3]}])
    assert list(history.scores()[1]) == [False, True]
