"""The losses that average: their scores, and the solver that minimises them."""

import naive
import naive_losses
import numpy as np
import pytest
from numpy.testing import assert_allclose

KINDS = ["squares", "soft_l1", "self_scaled"]


def averages(native, kind, R):
    native.averages(native.AVERAGES[kind], R := np.atleast_2d(R), out := np.empty((len(R), 2)))
    return out.T


@pytest.mark.parametrize("T", [1, 7, 64, 301])
@pytest.mark.parametrize("kind", KINDS)
def test_scores_agree_with_numpy(native, kind, T):
    R = np.random.default_rng(T).standard_cauchy((5, T))
    scores, knees = averages(native, kind, R)
    assert_allclose(scores, [naive_losses.score(r, kind) for r in R], rtol=1e-9)
    fixed = {"squares": np.inf, "soft_l1": 1.0}
    assert_allclose(knees, fixed.get(kind) or list(map(naive_losses.knee, R)), rtol=1e-9)


@pytest.mark.parametrize("kind", KINDS)
def test_a_gap_is_left_out(native, kind):
    r = np.random.default_rng(0).normal(size=20)
    assert_allclose(averages(native, kind, np.insert(r, [0, 5], np.nan)), averages(native, kind, r))


def test_a_normal_misfit_has_its_deviation_for_both_score_and_knee(native):
    r = 3 * np.random.default_rng(0).normal(size=200_000)
    assert_allclose(averages(native, "self_scaled", r), 3, rtol=0.01)


@pytest.mark.parametrize("unit", [1e-200, 1e-9, 1e200])
def test_the_self_scaled_loss_follows_the_unit(native, unit):
    r = np.random.default_rng(0).standard_cauchy(50)
    scaled, plain = (averages(native, "self_scaled", factor * r) for factor in (unit, 1))
    assert_allclose(scaled, unit * plain, rtol=1e-9)


def test_the_knee_does_not_follow_an_outlier(native):
    r = np.random.default_rng(0).normal(size=50)
    knees = averages(native, "self_scaled", [np.r_[r, size] for size in (1e3, 1e9)])[1]
    assert knees[1] == pytest.approx(knees[0], rel=1e-3) and knees[1] < 1.2


def test_extreme_deviations_keep_their_digits(native):
    assert averages(native, "soft_l1", [1e-12])[0] == pytest.approx(1e-12, rel=1e-12, abs=0)
    assert averages(native, "soft_l1", [1e200])[0] == pytest.approx(np.sqrt(2e200))
    assert averages(native, "self_scaled", np.zeros(5))[0] == 0
    nearly_all_match = np.r_[np.zeros(9), 10.0]
    assert averages(native, "self_scaled", nearly_all_match)[
        0
    ] * naive_losses.SCORE == pytest.approx(1)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("kind", KINDS)
def test_the_solver_ends_where_finite_differences_find_no_slope(native, kind, seed):
    rng, d = np.random.default_rng(seed), 1 + seed % 3
    p = naive.random_posterior(rng, 23, d, 6, 29, shared=True)
    p.weights, p.offset = np.full(29, 1 / 29), p.offset + 20 * (rng.random(29) < 0.1)
    start, box = np.full(d, 0.4), np.repeat([[0.1], [0.9]], d, axis=1)

    def score(u):
        return naive_losses.score(p.curves(u[None])[0][0], kind)

    u, before, after = native.run_solver(
        p.compiled(native), False, start, box, box[:0], start[:0], 500, 1e-15,
        average=native.AVERAGES[kind],
    )  # fmt: skip
    assert (before, after) == pytest.approx((score(start), score(u)), rel=1e-8)
    slope = np.array([score(u + h) - score(u - h) for h in 1e-5 * np.eye(d)]) / 2e-5
    assert after < before
    assert_allclose(np.clip(u - slope, *box), u, atol=1e-4)
