"""Problems that would lead the default search astray, each by one cause."""

from functools import partial

import numpy as np
import pytest
import sine
from scipy.stats import gmean

import mmfbo
from benchmarks import harness
from benchmarks.checks.ablation import without
from benchmarks.peers import ours
from benchmarks.problems import get
from benchmarks.problems.task import Unavailable, simulated

LOOSE = (-100, 100)


def share_under_noise(task, budget, seed):
    optimizer, noisy = mmfbo.Optimizer(**ours.statement(task), rng=seed), 0
    for _ in range(budget):
        sine.steps(optimizer, 1, task.simulate)
        noisy += optimizer._campaign.search.core.last_noise[0] > 0
    return noisy / budget, optimizer


def coarse_lines():
    task = get("lines30")
    points = np.linspace(0, len(task.target) - 1, 32).astype(int)
    return simulated(lambda x: task.simulate(x)[points], task.bounds, None, task.best)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("name", ["nanoshell", "coarse lines", "msd", "sir", "lv"])
def test_an_exact_simulator_gets_no_lasting_verdict_of_noise(name, seed):
    try:
        task = coarse_lines() if name == "coarse lines" else get(name)
    except Unavailable as reason:
        pytest.skip(str(reason))
    share, optimizer = share_under_noise(task, 150, seed)
    result = optimizer.result()
    assert share < 0.02 and result.fun == result.estimate == np.nanmin(result.g)


def test_a_verdict_of_noise_is_overturned_by_a_design_that_repeats_exactly():
    rng, optimizer = np.random.default_rng(0), sine.optimizer()
    X = rng.random((14, 2))
    Y = [sine.f(x) + 0.02 * rng.standard_normal(32) for x in X]
    optimizer.tell(X, Y)
    assert optimizer.result().estimate != optimizer.result().fun
    optimizer.tell(X[3], Y[3])
    assert optimizer.result().estimate == optimizer.result().fun


def exponentials(x):
    t = np.linspace(0, 5, 40)
    with np.errstate(all="ignore"):
        return x[0] * np.exp(2 * x[1] * t) + x[2] * np.exp(x[3] * t)


@pytest.mark.parametrize("seed", range(3))
def test_restarts_keep_to_the_scale_of_a_guess_and_widen(seed):
    target = exponentials([1.2, -0.7, 0.8, 0.3]) + 0.01 * np.sin(np.arange(40))
    guess = [1, -1, 1, 0.5]
    result = mmfbo.minimize(exponentials, [LOOSE] * 4, target, x0=guess, budget=300, rng=seed)
    assert (result.g < 1e12).mean() > 0.8 and result.fun < 0.011**2
    assert 3 < np.abs(result.X).max() < 40


@pytest.mark.parametrize("guess", [[1, 0, -1, 0], [0, 0, 0, 0]])
@pytest.mark.parametrize("batch", [1, 5])
def test_a_zero_in_a_guess_is_probed_on_a_small_scale(guess, batch):
    target = exponentials([1.2, -0.7, 0.8, 0.3])
    options = {"x0": guess, "budget": 5, "batch_size": batch, "rng": 0}
    X = mmfbo.minimize(exponentials, [LOOSE] * 4, target, **options).X
    assert (np.ptp(X, axis=0) > 0.01).all() and np.abs(X - guess).max() < 0.2


def test_the_middle_of_a_box_about_zero_is_still_no_guess():
    X = mmfbo.minimize(exponentials, [LOOSE] * 4, np.ones(40), budget=2, rng=0).X
    assert not X[0].any() and np.abs(X[1]).max() > 20


@pytest.mark.parametrize("name", ["arc", "bowls", "scenarios"])
def test_a_one_sided_problem_is_solved_along_its_kinked_valley(name):
    runs = [harness.run(name, "given", seed) for seed in range(3)]
    assert all(run.solved for run in runs)
    assert np.median([run.count for run in runs]) < 15 * (runs[0].d + 1)


def cost_of_a_phase(name, phase):
    """Return the evaluations to meet a specification with that phase, over those with none."""
    task, rng = get(name), np.random.default_rng(0)
    low, high = np.transpose(task.bounds)

    def simulate(x):
        delay = 40 * np.linspace(1, 2, task.size) * np.mean((x - low) / (high - low))
        turns = rng.random() if phase == "random" else delay
        return task.simulate(x) * np.exp(2j * np.pi * turns)

    def median(simulate):
        stated = ours.statement(task) | {"goal": 1, "budget": task.budget}
        return np.median([mmfbo.minimize(simulate, **stated, rng=k).nfev for k in range(21)])

    return median(simulate) / median(lambda x: np.abs(task.simulate(x)))


@pytest.mark.parametrize("phase", ["random", "delayed"])
def test_a_phase_that_the_limits_ignore_costs_little(phase):
    names = "bandpass3", "bandpass5", "dualband", "edge", "ladder"
    assert gmean([cost_of_a_phase(name, phase) for name in names]) < 1.3


def test_the_phase_of_a_complex_target_is_never_dropped():
    def simulate(x):
        return (1 + x[0] * sine.T) * np.exp(9j * x[1] * sine.T)

    result = sine.minimize(simulate, target=simulate(sine.BEST), budget=40)
    np.testing.assert_allclose(result.x, sine.BEST, atol=1e-4)


def test_fitting_the_predictable_points_first_leads_past_many_basins():
    t = np.linspace(0, 1, 96)
    slow, fast = np.cos(np.outer(t, [3, 8, 14, 21])), np.sin(np.outer(t, [5, 11, 17, 29]))

    def simulate(x):
        return 0.05 * slow @ x + np.clip(3 * t - 1.3, 0, 1) * np.sin(25 * fast @ x)

    task = simulated(simulate, [(0, 1)] * 4, t, [0.15, 0.8, 0.3, 0.9])

    def solved(method):
        solve = partial(ours.solve, method=method)
        return sum(harness.run(task, "none", seed, solve).solved for seed in range(8))

    assert solved("auto") >= 6 > 2 >= solved(without("predictable parts first"))
