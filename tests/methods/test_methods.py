"""How the two methods search: schedules, convergence, basins, noise and batches."""

import json
from types import SimpleNamespace

import numpy as np
import pytest
import sine
from numpy.testing import assert_array_equal
from scipy.spatial.distance import pdist

import mmfbo
from mmfbo._problem.space import Space
from mmfbo._problem.target import Target


def run(problem, budget, simulate=None, **options):
    options = {"grid": problem.grid, "budget": budget, "rng": 0, **options}
    return mmfbo.minimize(simulate or problem, problem.bounds, problem.target, **options)


def kappas(options, g):
    """Return the weight at each step, as the evaluations with these g come in."""
    search = options.start(Space([(0, 1)]), Target(np.zeros(3)).loss)
    return [
        search.next_kappa(SimpleNamespace(g=g[:n], failed=[], eligible=g[:n], incumbent=np.argmin))
        for n in range(1, len(g) + 1)
    ]


def test_kappa_decays_to_its_floor_and_is_zero_at_intervals():
    options = mmfbo.Paper(kappa=1, kappa_decay=0.5, kappa_min=0.1, exploit_every=3)
    assert kappas(options, 0.5 ** np.arange(7)) == [1, 0.5, 0, 0.125, 0.1, 0, 0.1]


def test_kappa_is_boosted_for_one_step_when_progress_stops():
    options = mmfbo.Paper(kappa=1, kappa_decay=1, kappa_boost=5, patience=3, exploit_every=0)
    assert kappas(options, [9, 9, 1, 1, 0.99, 1, 1, 1, 1]) == [1, 1, 1, 1, 1, 5, 1, 1, 5]


@pytest.mark.parametrize("kernel", ["matern52", "matern32", "squared_exponential"])
def test_the_papers_method_gets_close_with_designs_kept_apart(kernel):
    method = mmfbo.Paper(kernel=kernel, grid_kernel=kernel, min_distance=0.01)
    result = sine.minimize(method=method, budget=20)
    assert result.fun < 1e-3
    assert pdist(result.X).min() >= 0.01


@pytest.mark.parametrize(("stall_distance", "apart"), [(0.025, True), (0, False)])
def test_the_papers_method_keeps_further_off_while_it_stalls(stall_distance, apart):
    # g is never under 1, so no step after the first few can cut it by a tenth.
    method = mmfbo.Paper(stall_distance=stall_distance, exploit_every=0)
    result = mmfbo.minimize(
        lambda x: np.full(8, 1 + 0.01 * np.sum((x - 0.4) ** 2)),
        [(0, 1)] * 2, np.zeros(8), budget=20, method=method, rng=0,
    )  # fmt: skip
    gaps = [np.linalg.norm(result.X[:i] - result.X[i], axis=1).min() for i in range(12, 20)]
    assert (min(gaps) >= 0.1) == apart


@pytest.mark.parametrize(
    ("kind", "options", "error"),
    [
        (mmfbo.Paper, {"tau": 1.5}, ValueError),
        (mmfbo.Paper, {"kernel": "rbf"}, ValueError),
        (mmfbo.Paper, {"kappa": -1}, ValueError),
        (mmfbo.Paper, {"grid_length": np.nan}, ValueError),
        (mmfbo.Paper, {"patience": 2.5}, TypeError),
        (mmfbo.Auto, {"noisy": "yes"}, TypeError),
    ],
)
def test_a_bad_option_is_named(kind, options, error):
    with pytest.raises(error, match=next(iter(options))):
        kind(**options)


@pytest.mark.parametrize("name", ["msd", "sir", "heat", "rat"])
def test_auto_converges_all_the_way(name):
    problem = mmfbo.problems.get(name)
    result = run(problem, 70)
    assert result.fun - problem.best < 1e-11
    assert result.estimate == pytest.approx(result.fun, abs=1e-25)


def test_auto_finds_the_minimax_line_and_not_the_least_squares_one():
    t = np.linspace(0, 1, 101)
    result = mmfbo.minimize(lambda x: x[0] + x[1] * t, [(-1, 1), (0, 2)], t**2, budget=25, rng=0)
    assert result.x == pytest.approx([-1 / 8, 1], abs=1e-6)


def test_auto_meets_the_optimum_of_every_point_of_a_long_grid():
    t = np.linspace(0, 1, 20_001)
    target = np.where(np.arange(len(t)) == 12_345, 1.0, 0.0)
    result = mmfbo.minimize(lambda x: x[0] + 0 * t, [(-1, 2)], target, budget=20, rng=0)
    assert result.fun == pytest.approx(0.25)


def test_auto_leaves_a_basin_that_has_converged():
    def simulate(x):
        wide, narrow = 1 + np.sum((x - 0.2) ** 2), 30 * np.sum((x - 0.85) ** 2)
        return min(wide, narrow) * (1 + sine.T)

    for seed in range(3):
        optimizer = sine.optimizer(target=0.0, rng=seed)
        for x in 0.1 + 0.2 * np.random.default_rng(seed).random((6, 2)):
            optimizer.tell(x, simulate(x))
        assert sine.steps(optimizer, 80, simulate).result().fun < 0.1


def test_auto_detects_noise_and_answers_by_the_model():
    problem, rng = mmfbo.problems.get("msd"), np.random.default_rng(0)
    result = run(problem, 40, lambda x: problem(x) + 0.02 * rng.standard_normal(201))
    assert np.max((problem(result.x) - problem.target) ** 2) < 0.02**2 / 4
    assert result.estimate < result.fun / 4


def test_auto_takes_the_users_word_on_noise():
    rng = np.random.default_rng(0)
    noisy = sine.minimize(
        lambda x: sine.f(x) + 0.05 * rng.standard_normal(32), method=mmfbo.Auto(noisy=False)
    )
    assert noisy.estimate == noisy.fun
    smooth = sine.minimize(method=mmfbo.Auto(noisy=True))
    assert smooth.estimate != smooth.fun


@sine.both_methods
def test_a_batch_is_spread_and_useful(method):
    problem = mmfbo.problems.get("sir")
    result = run(problem, 40, method=method, batch_size=4)
    g = np.max((result.Y - problem.target) ** 2, axis=1)
    assert sine.distinct(result.X) == 40
    assert g.min() < 0.01 * g[:8].min()


@sine.both_methods
def test_the_state_is_all_that_a_search_remembers(method):
    problem = mmfbo.problems.get("coat")
    options = {"grid": problem.grid, "method": method, "rng": 0}
    kept, restarted = (mmfbo.Optimizer(problem.bounds, problem.target, **options) for _ in range(2))
    campaign = restarted._campaign
    for _ in range(60):
        state = json.loads(json.dumps(campaign.search.state, allow_nan=False))
        campaign.search = campaign.options.start(campaign.space, campaign.target.loss)
        campaign.search.state = state
        sine.steps(restarted, 1, problem)
    assert_array_equal(restarted.result().X, sine.steps(kept, 60, problem).result().X)
