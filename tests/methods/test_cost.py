"""The least cost within the limits."""

import copy
import pickle

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint

from mmfbo import Auto, Integer, Limit, Optimizer, Status, minimize, minimize_many
from mmfbo._optimizer import ledger_of, view_of
from mmfbo._problem.target import Target

T = np.linspace(0, 1, 30)
BOX = [(0.2, 5), (0.2, 5)]
SPEC = {"area": Limit(lower=4, tolerance=0.2), "sag": Limit(upper=3)}
OPTIONS = {"grid": {"sag": T}, "rng": 0}
LEAST = 8.0  # at (4, 1)


def price(x):
    return x[0] + 4 * x[1]


def simulate(x):
    return {"area": x[0] * x[1], "sag": T * (1 + T) / x[1], "price": price(x), "gain": -price(x)}


def solve(simulator=simulate, box=BOX, spec=SPEC, **options):
    return minimize(simulator, box, spec, **{"budget": 40, "cost": "price"} | OPTIONS | options)


def assert_solved(result, least=LEAST, within=1e-3):
    assert result.met and result.x.prod() >= 4 - 1e-12
    assert result.cost == pytest.approx(least, abs=within)


@pytest.mark.parametrize("cost", ["price", "-gain", price])
def test_the_answer_is_the_cheapest_design_that_is_met(cost):
    result = solve(cost=cost)
    assert_solved(result)
    assert np.array_equal(result.costs, [price(x) for x in result.X])
    assert result.cost == result.costs[result.margins >= 0].min()
    assert result.binding.curve == "area" and f"cost: {result.cost:.6g}" in repr(result)


@pytest.mark.parametrize("offset", [-1e3, -9, -8, 0, 1e4])
def test_a_cost_may_be_of_any_sign_and_size(offset):
    assert_solved(solve(cost=lambda x: price(x) + offset), LEAST + offset)


def test_a_constant_cost_still_meets_the_limits():
    assert_solved(solve(cost=lambda x: 0.0, x0=[0.5, 0.5]), 0)


def test_the_worst_of_several_costs_counts():
    def two(x):
        return simulate(x) | {"a": x[0], "b": 2.25 * x[1]}

    result = solve(two, cost=("a", "b"))
    assert_solved(result, 3.0)
    target = Target(SPEC, OPTIONS["grid"], cost=("a", "-b"))
    assert Target(**target.statement()).cost.given == ("a", "-b")


def test_a_cost_may_have_a_limit_of_its_own():
    result = solve(cost="-area", spec={"area": Limit(4, 9), "sag": SPEC["sag"]})
    assert result.met and result.cost == pytest.approx(-9, abs=1e-3)


def test_a_plain_target_is_met_within_its_tolerance():
    result = minimize(
        lambda x: x[0] + x[1] * T, BOX, 1 + T, tolerance=0.1, cost=lambda x: x[1], budget=30, rng=0
    )
    assert result.met and result.cost == pytest.approx(0.8, abs=1e-4)


def test_limits_out_of_reach_give_the_best_margin():
    spec = SPEC | {"price": Limit(upper=7, tolerance=0.2)}
    result, plain = solve(spec=spec, goal=100), solve(spec=spec, cost=None)
    assert not result.met and not result.success
    assert result.margin == pytest.approx(plain.margin, abs=1e-3)


def test_the_goal_is_a_cost_and_patience_follows_it():
    result = solve(cost=lambda x: price(x) - 10, goal=-1.9)
    assert result.status is Status.GOAL and result.met and result.cost <= -1.9
    assert "goal cost <= -1.9" in result.message and result.nfev < 25
    patient = solve(patience=9, budget=200)
    assert patient.status is Status.PATIENCE and patient.nfev < 50
    assert_solved(patient, within=0.01)


def test_progress_shows_the_cost(capsys):
    result = solve(progress=True)
    assert f"best cost {result.cost:.6g}" in capsys.readouterr().err.splitlines()[-1]


@pytest.mark.parametrize(
    "constraint",
    [LinearConstraint([[1, 0]], ub=2), NonlinearConstraint(lambda x: x[0] ** 2, 0, 4)],
)
def test_constraints_hold(constraint):
    assert_solved(solve(constraints=constraint), 10)


def test_lattices():
    assert_solved(solve(box=[Integer(1, 3), (0.2, 5)]), 3 + 16 / 3)
    whole = solve(box=[Integer(1, 30)] * 2, spec=SPEC | {"area": Limit(lower=97)})
    assert whole.cost == 40


@pytest.mark.parametrize("broken", [None, {"area": None}, {"price": np.nan}])
def test_failures_are_kept_away_from(broken):
    def fragile(x):
        return simulate(x) if x[0] < 3 else broken and simulate(x) | broken

    result = solve(fragile, budget=80)
    assert result.x[0] < 3
    assert_solved(result, 3 + 16 / 3, within=0.15)


def test_batches():
    assert_solved(solve(batch_size=4, budget=80), within=0.01)


def test_a_restart_finds_a_cheaper_basin():
    def wells(x):
        return {"depth": np.cos(3 * x[0]) + (x[1] - 1) ** 2, "price": x[0]}

    spec = {"depth": Limit(upper=-0.5, tolerance=0.1)}
    result = solve(wells, [(0, 6), (0, 3)], spec, grid=None, x0=[5.3, 1.2], budget=120)
    assert result.met and result.cost == pytest.approx(2 * np.pi / 9, abs=0.01)


@pytest.mark.parametrize("noisy", [None, True])
def test_noise_gives_no_false_verdict_and_is_reported(noisy):
    for seed in range(6):
        rng = np.random.default_rng(seed)

        def rough(x, rng=rng):
            return simulate(x) | {"area": x.prod() + 0.05 * rng.standard_normal()}

        result = solve(rough, budget=50, rng=seed, method=Auto(noisy=noisy))
        assert "noisy" in result.message and (result.x.prod() >= 4 or not result.met)


@pytest.mark.parametrize("cost", ["-gain", price])
def test_a_checkpoint_resumes_bit_for_bit(cost, tmp_path):
    path, whole = tmp_path / "run.db", solve(cost=cost)
    solve(cost=cost, budget=9, checkpoint=path)
    loaded = Optimizer.load(path, cost=cost if callable(cost) else None)
    assert np.array_equal(copy.deepcopy(loaded).ask(), whole.X[9])
    assert np.array_equal(solve(cost=cost, checkpoint=path).X, whole.X)


def test_a_function_is_code_that_no_file_holds(tmp_path):
    path = tmp_path / "run.db"
    result = solve(cost=lambda x: price(x), budget=12, checkpoint=path)
    for resume in (lambda: Optimizer.load(path), lambda: solve(cost=None, checkpoint=path)):
        with pytest.raises(ValueError, match="pass it again as cost="):
            resume()
    view = view_of(path)
    assert np.array_equal(view.result().costs, result.costs) and view.result().cost == result.cost
    with pytest.raises(ValueError, match="pass it again as cost="):
        view.ask()
    assert repr(pickle.loads(pickle.dumps(result))) == repr(result)
    pickle.dumps(Optimizer.load(path, cost=lambda x: price(x)).surrogate)


def test_another_cost_keeps_the_runs(tmp_path):
    path = tmp_path / "run.db"
    first = solve(spec={"price": Limit(upper=20)} | SPEC, cost=None, budget=6, checkpoint=path)
    with pytest.warns(UserWarning, match="its 6 evaluations are kept"):
        result = solve(checkpoint=path)
    assert np.array_equal(result.costs[:6], [price(x) for x in first.X])
    assert_solved(result)
    with pytest.raises(ValueError, match=r"but target has .*'gain'"):
        solve(cost="-gain", checkpoint=path)


def test_the_history_keeps_scores_and_costs_apart():
    optimizer = Optimizer(BOX, SPEC, cost="price", **OPTIONS)
    for x in ([1.0, 1.0], [3.0, 3.0], [4.0, 2.0], [4.0, 1.5]):
        optimizer.tell(x, simulate(x))
    optimizer.withdraw(3)
    history = ledger_of(optimizer).campaign.history
    assert np.allclose(history.signed_scores()[0][:3], [16, -4 / 3, -1])
    assert np.array_equal(history.costs(), [5, 15, 12, np.nan], equal_nan=True)
    assert history.passing().tolist() == [2, 1]


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"cost": 3}, TypeError, "cost must be the name of a measure"),
        ({"cost": "sag"}, ValueError, "'sag' is a curve"),
        ({"cost": "mass"}, ValueError, r"lacks \['mass'\]"),
        ({"cost": lambda x: x}, TypeError, "must return one real number"),
        ({"method": "paper"}, ValueError, "cannot take a cost"),
        ({"spec": {"sag": T}, "loss": "squares"}, ValueError, "loss='squares' fits"),
        ({"spec": T, "grid": T}, TypeError, "target must be one too"),
        ({"grid": {"sag": T, "price": T}}, ValueError, "grid names 'price'"),
        ({"goal": np.nan}, ValueError, "not NaN"),
    ],
)
def test_what_cannot_work_is_refused_by_name(options, error, message):
    with pytest.raises(error, match=message):
        solve(**options)


def test_the_compiled_loops_refuse_a_cost():
    with pytest.raises(TypeError, match="does not take cost"):
        minimize_many(simulate, BOX, [T], budget=5, cost="price")
    pytest.importorskip("numba")
    from mmfbo import jit

    with pytest.raises(TypeError, match="does not take cost"):
        jit.search(BOX, T, budget=5, cost=price)


@pytest.mark.parametrize("batch_size", [1, 4, 10])
def test_a_noisy_measure_is_not_met_by_luck(batch_size):
    for seed in range(8):
        rng = np.random.default_rng(seed)

        def simulate(x, rng=rng):
            return {"yield": x[0] + rng.normal(0, 0.03), "price": x[0] + (x[1] - 0.5) ** 2}

        result = minimize(
            simulate, [(0, 1)] * 2, {"yield": Limit(lower=0.45)}, cost="price", budget=40,
            batch_size=batch_size, rng=seed,
        )  # fmt: skip
        assert not result.met or result.x[0] >= 0.45
