"""What the default method does from a guess, under limits, on a lattice and beside failures."""

import itertools

import numpy as np
import pytest
import sine

import mmfbo

T = np.linspace(0, 1, 201)


def test_it_starts_in_the_middle_and_probes_each_axis_once():
    X = mmfbo.minimize(lambda x: x**2, [(0, 1)] * 4, [0.1] * 4, budget=5, rng=0).X
    assert (X[0] == 0.5).all()
    assert sorted((X[1:] != 0.5).argmax(axis=0)) == [0, 1, 2, 3]


def test_from_a_guess_a_linear_model_is_solved_after_its_probes():
    result = sine.minimize(x0=[0.55, 0.35], budget=5)
    assert np.abs(result.X[:3] - [0.55, 0.35]).max() < 0.03
    assert result.fun < 1e-6


def test_forty_parameters_need_few_more_evaluations_than_parameters():
    shapes = np.exp(-(((T - np.linspace(0, 1, 40)[:, None]) / 0.02) ** 2))
    best = np.random.default_rng(0).uniform(0.2, 0.8, 40)
    result = mmfbo.minimize(
        lambda x: np.exp(x) @ shapes, [(0, 1)] * 40, np.exp(best) @ shapes, budget=70, rng=0
    )
    assert result.fun**0.5 < 1e-3


def test_a_narrow_peak_far_from_its_target_is_found():
    def peak(x):
        return x[1] / (1 + ((T - x[0]) / 0.008) ** 2)

    problem = peak, [(0.05, 0.95), (0.5, 1.5)], peak([0.9, 0.8])
    results = [mmfbo.minimize(*problem, budget=70, goal=1e-6, rng=seed) for seed in range(20)]
    assert all(result.success for result in results)
    # About one run in twelve needs over 40, and rounding decides which.
    assert sum(result.nfev <= 40 for result in results) >= 15


@pytest.mark.parametrize("seed", range(3))
def test_the_first_restart_redraws_a_parameter_that_lies_idle(seed):
    def simulate(x):
        # The last term is flat over most of its range, and its absence leaves a poor basin.
        return x[:7] @ np.cos(np.outer(np.arange(7), 6 * T)) + max(0.0, 10 * x[7] - 8) * T**8

    target = simulate(np.array([0.3, 0.6, 0.4, 0.7, 0.2, 0.5, 0.6, 0.9]))
    optimizer = mmfbo.Optimizer([(0, 1)] * 8, target, rng=seed)
    while not optimizer._campaign.search.state["restarts"]:
        result = sine.steps(optimizer, 1, simulate).result()
    redrawn = np.flatnonzero(result.X[-1] != result.X[result.g[:-1].argmin()])
    assert len(redrawn) == 2 and 7 in redrawn


@pytest.mark.parametrize(("size", "noisy"), [(1e-15, False), (1e-12, False), (1e-7, True)])
def test_rounding_at_an_exact_match_is_not_taken_for_noise(size, noisy):
    rng, target = np.random.default_rng(0), 1 + np.sin(6 * T)
    optimizer = mmfbo.Optimizer(sine.BOX, target, rng=0)
    optimizer.tell(0.5 + size * rng.random((10, 2)), target + size * rng.normal(size=(10, len(T))))
    evidence = optimizer._campaign.history.evidence()
    assert optimizer._campaign.search.answer(evidence, evidence.eligible).noisy == noisy


def test_under_noise_a_guess_and_its_probes_are_joined_by_scattered_designs():
    problem, rng = mmfbo.problems.get("heat"), np.random.default_rng(0)
    low, span = problem.bounds[:, 0], np.ptp(problem.bounds, axis=1)

    def simulate(x):
        return problem(x) + 0.01 * np.ptp(problem.target) * rng.standard_normal(201)

    guess = low + 0.3 * span
    X = mmfbo.minimize(simulate, problem.bounds, problem.target, x0=guess, budget=16, rng=0).X
    assert (np.ptp(X, axis=0) > 0.25 * span).all()


@pytest.mark.parametrize("batch_size", [1, 3])
def test_the_margin_is_raised_past_where_g_is_zero(batch_size):
    limit = mmfbo.Limit(upper=0.0, tolerance=0.01)
    result = mmfbo.minimize(
        lambda x: (x[0] - 0.3) ** 2 + (x[1] - 0.8) ** 2 * (1 + T) - 0.5,
        [(0, 1)] * 2, limit, grid=T, budget=45, rng=0, batch_size=batch_size,
    )  # fmt: skip
    assert result.margin == pytest.approx(50, abs=0.01)


def test_a_complex_target_is_matched():
    def resonance(x):
        return x[0] / (1 + 5j * (T - x[1]))

    result = mmfbo.minimize(resonance, [(0.5, 2), (0, 1)], resonance([0.8, 0.7]), budget=25, rng=0)
    assert result.x == pytest.approx([0.8, 0.7], abs=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_the_best_allowed_values_are_found_far_along_a_valley(seed):
    def simulate(x):
        return x[0] / x[1] + 0.01 * x[0] * T

    first, second = mmfbo.Choice.series("E12", 1, 10), mmfbo.Real(1, 5, step=0.5)
    target = simulate([3.6, 2.6])
    lattice = itertools.product(first.values, np.arange(1, 5.5, 0.5))
    least = min(np.square(simulate(x) - target).max() for x in lattice)
    assert mmfbo.minimize(simulate, [first, second], target, budget=30, rng=seed).fun == least


@pytest.mark.parametrize("normal", [(1, 0), (1, 0.6)])
@pytest.mark.parametrize("seed", range(3))
def test_an_optimum_on_the_edge_of_a_failing_region_is_approached(normal, seed):
    from scipy.optimize import LinearConstraint

    edge = np.dot(normal, sine.BEST) - 0.15
    known = sine.minimize(constraints=LinearConstraint(normal, ub=edge), budget=20)
    result = sine.minimize(
        lambda x: sine.f(x) if x @ normal <= edge else None, budget=40, rng=seed, x0=[0.2, 0.2]
    )
    assert result.fun**0.5 < 1.01 * known.fun**0.5


def test_weights_that_are_given_steer_the_search():
    problem = mmfbo.problems.get("sir")
    runs = [
        mmfbo.minimize(problem, problem.bounds, problem.target, weights=w, budget=8, rng=0).X
        for w in ("trapezoid", np.geomspace(1, 1e-4, 201))
    ]
    assert np.abs(runs[0] - runs[1]).max() > 1e-3


def ringing(x):
    return np.exp(-3 * x[0] * sine.T) * np.sin(6 * sine.T * x[1] + x[2])


def test_chance_failures_beside_the_optimum_do_not_wall_it_off():
    calls = itertools.count()

    def simulate(x):
        return None if next(calls) in (3, 4) else ringing([x[0], 0.3, 0.7])

    assert (
        mmfbo.minimize(simulate, [(0, 1)], ringing([0.6, 0.3, 0.7]), budget=16, rng=0).fun < 1e-12
    )


def test_a_probe_that_never_returns_does_not_hold_up_the_descent():
    optimizer = mmfbo.Optimizer([(0, 1)] * 3, ringing([0.6, 0.3, 0.7]), rng=0)
    sine.steps(optimizer, 2, ringing).ask()
    assert sine.steps(optimizer, 30, ringing).result().fun < 1e-14


def test_a_cancelled_first_design_is_not_offered_again():
    optimizer, X = sine.optimizer(), []
    for _ in range(3):
        X.append(optimizer.ask())
        optimizer.cancel(X[-1])
    assert sine.distinct(X) == 3


def test_a_huge_first_violation_does_not_hide_later_gains():
    def simulate(x):
        return 0.1 * np.exp(15 * x[0]) * (1 + sine.T) + 30 * (x[1] - 0.3) ** 2

    limit = mmfbo.Limit(upper=1.0)
    result = mmfbo.minimize(
        simulate, [(0, 1)] * 2, limit, grid=sine.T, x0=[0.9, 0.6], budget=50, rng=0
    )
    assert result.margin == pytest.approx(0.8, abs=1e-3)


def test_curves_whose_squares_underflow_do_not_crash_the_search():
    target = 1e-155 * ringing([0.6, 0.3, 0.7])
    assert mmfbo.minimize(lambda x: 1e-155 * ringing(x), [(0, 1)] * 3, target, budget=20).nfev == 20


def rough(x):
    """It is exact, and looks like white noise until two designs are very close."""
    return sine.f(x) + 0.02 * np.sin(300 * np.arange(32) ** 2 * (x[0] + 2 * x[1]))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("noise", [0, 0.02])
def test_one_repeat_tells_a_rough_curve_from_a_noisy_one(noise, seed):
    rng, optimizer = np.random.default_rng(seed), sine.optimizer(rng=seed)
    sine.steps(optimizer, 40, lambda x: rough(x) + noise * rng.standard_normal(32))
    result, state = optimizer.result(), optimizer._campaign.search.state
    repeat = result.X[state["repeat_sought"]]
    assert np.count_nonzero(np.abs(result.X - repeat).max(axis=1) < 1e-11) == 2
    assert (state["noise"] > 0) == (noise > 0)
    assert noise or (state["restarts"] and result.fun == result.g.min())
