"""Under noise the answer is near the truth, and a verdict can be believed."""

import pickle

import numpy as np
import pytest
import sine
from numpy.testing import assert_array_equal
from scipy.stats import gmean

import mmfbo
from benchmarks.peers.lhs_model import lhs_model
from benchmarks.problems.lab import CASES, SET, Case, Lab, release


def run(lab, budget, **options):
    return mmfbo.minimize(lab, lab.bounds, lab.target, budget=budget, rng=lab.seed, **options)


@pytest.mark.parametrize(
    ("budget", "ours", "theirs", "most", "rounds"), [(96, 1, 16, 0.8, 3), (192, 96, 96, 1, 12)]
)
def test_the_true_error_is_under_a_statisticians(budget, ours, theirs, most, rounds):
    ratios = []
    for seed, name in enumerate(SET * rounds):
        lab = Lab(CASES[name], seed)
        peer = lab.error(lhs_model(Lab(CASES[name], seed), budget, theirs))
        ratios.append(lab.error(run(lab, budget, batch_size=ours).recommended) / peer)
    assert gmean(ratios) < most


def test_a_success_is_true_and_goal_success_and_met_agree():
    successes, false = 0, 0
    for seed, name in enumerate(SET * 5):
        lab = Lab(CASES[name], seed)
        result = run(lab, 150, tolerance=0.05 * lab.peak, goal=1)
        low, high = result.estimate_interval
        assert result.success == result.met == (high <= 1) and low <= result.estimate <= high
        successes, false = (
            successes + result.success,
            false + (result.met and lab.error(result.x) > 5),
        )
    assert successes >= 16 and false <= 1


@pytest.mark.parametrize("name", ["white 10%", "gain 5%", "correlated 5%"])
def test_a_target_just_out_of_reach_is_never_met(name):
    lab = Lab(CASES[name], 0)
    lab.target[0] += 0.06 * lab.peak  # Every true curve starts at 0.
    options = {"tolerance": 0.05 * lab.peak, "goal": 1, "method": mmfbo.Auto(noisy=True)}
    result = run(lab, 100, **options)
    assert not result.success and not result.met and result.estimate_interval[1] > 1


@pytest.mark.parametrize(
    "case", [CASES["gain 5%"], CASES["correlated 5%"], Case(release, gain=0.05)]
)
def test_a_gain_or_a_drift_is_noise_and_no_spoiled_curve(case):
    results = [run(Lab(case, seed), 50) for seed in range(6)]
    assert all(low < high for low, high in (result.estimate_interval for result in results))
    assert sum(result.suspect.sum() for result in results) <= 1


@pytest.mark.parametrize("name", ["peak 5%", "basins 5%"])
def test_moving_features_and_restarts_work(name):
    labs = [Lab(CASES[name], seed) for seed in range(10)]
    assert sum(lab.error(run(lab, 64).recommended) < 25 for lab in labs) >= 9


def test_a_serial_run_ends_on_the_design_that_it_recommends():
    results = [run(Lab(CASES[name], seed), 63) for seed, name in enumerate(SET * 3)]
    ends = [(result.X[-1] == result.recommended).all() for result in results]
    assert sum(ends) >= 8  # The last curve may move the model's optimum again.


def test_a_plate_surrounds_the_optimum():
    lab = Lab(CASES["white 1%"], 2)
    result = run(lab, 192, batch_size=96)
    plate = result.X[-80:]
    assert (plate.min(axis=0) < result.recommended).all()
    assert (plate.max(axis=0) > result.recommended).all()
    assert lab.error(np.median(plate, axis=0)) < np.median([lab.error(x) for x in plate])


def test_looking_at_the_answer_changes_nothing_and_a_run_resumes(tmp_path):
    plain = run(Lab(CASES["gillespie"], 3), 30)
    lab = Lab(CASES["gillespie"], 3)

    def stop_early(so_far):
        if so_far.nfev == 21:
            raise StopIteration

    run(lab, 30, callback=stop_early, checkpoint=tmp_path / "run.db")
    resumed = run(lab, 30, checkpoint=tmp_path / "run.db")
    assert_array_equal(resumed.X, plain.X)
    assert pickle.loads(pickle.dumps(resumed)).estimate_interval == plain.estimate_interval


def test_without_noise_the_interval_is_the_observed_g():
    result = sine.minimize()
    assert result.estimate_interval == (result.fun, result.fun)
    assert_array_equal(result.recommended, result.x)


@pytest.mark.parametrize("budget", [1, 2, 3])
def test_a_few_lucky_curves_meet_nothing_where_the_user_knows_of_noise(budget):
    result = sine.minimize(tolerance=1e3, goal=1, budget=budget, method=mmfbo.Auto(noisy=True))
    assert not result.met and not result.success


def test_noise_that_is_small_beside_the_margin_delays_no_verdict():
    lab = Lab(CASES["white 1%"], 0)
    result = run(lab, 8, tolerance=lab.peak)
    assert result.met and result.estimate_interval[1] > result.fun


def test_the_printed_verdict_allows_for_noise():
    lab = Lab(CASES["white 10%"], 0)

    def printed(width):
        limit = mmfbo.Limit(lab.target - width, lab.target + width)
        return repr(mmfbo.minimize(lab, lab.bounds, limit, grid=np.arange(80), budget=50, rng=0))

    assert "is met, allowing for the noise" in printed(0.15 * lab.peak)
    assert "not shown to be met" in printed(0.03 * lab.peak)


@pytest.mark.parametrize("loss", ["squares", "soft_l1"])
def test_a_fit_estimates_its_own_loss(loss):
    lab = Lab(CASES["white 1%"], 4)
    sigma = 0.02 * lab.peak
    lab.target += sigma * np.random.default_rng(0).standard_normal(80)
    result = run(lab, 50, tolerance=sigma, loss=loss)
    z = np.square((release(result.x) - lab.target) / sigma)
    true = z.mean() if loss == "squares" else 2 * (np.sqrt(1 + z) - 1).mean()
    assert result.estimate == pytest.approx(true, rel=0.05)
    assert result.estimate_interval[0] <= true <= result.estimate_interval[1]


@pytest.mark.parametrize("kind", ["integer", "inequality", "equality", "failures", "long"])
def test_the_regression_keeps_to_the_domain(kind):
    from scipy.optimize import LinearConstraint

    rng, t = np.random.default_rng(0), np.linspace(0, 1, 3000 if kind == "long" else 40)
    bounds = [(0, 2), (0, 2), mmfbo.Integer(0, 20) if kind == "integer" else (0, 20)]
    rules = {"inequality": (0, 1.5), "equality": (1.5, 1.5)}

    def true(x):
        return x[0] + x[1] * t + 0.1 * x[2] * np.sin(7 * t)

    def simulate(x):
        fails = kind == "failures" and x[0] > 0.6
        return None if fails else true(x) + 0.03 * rng.standard_normal(len(t))

    constraints = LinearConstraint([[1, 1, 0]], *rules[kind]) if kind in rules else ()
    target = true([0.5, 1, 7])
    result = mmfbo.minimize(simulate, bounds, target, constraints=constraints, budget=60, rng=0)
    assert np.abs(true(result.recommended) - target).max() < 0.015
    assert kind != "integer" or result.recommended[2] == 7
    assert kind not in rules or result.recommended[:2].sum() <= 1.5 + 1e-8
