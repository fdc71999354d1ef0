"""Limits must hold at every corner, but only the corners that are needed are run."""

import copy
import pickle
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from threading import Barrier

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.optimize import LinearConstraint, NonlinearConstraint

import mmfbo
from benchmarks import harness
from mmfbo import Limit
from mmfbo._optimizer import ledger_of

t = np.linspace(0, 1, 20)
BOX = {"gain": (0.5, 4), "tilt": (-1, 1)}
CORNERS = {"typical": 1.0, "slow": 0.8, "fast": 1.25}
SPEC = {"wave": Limit(lower=1.5, tolerance=0.1), "power": Limit(upper=7.5)}
PROBLEM = {"bounds": BOX, "target": SPEC, "grid": {"wave": t}, "corners": CORNERS, "rng": 0}


def simulate(x, speed):
    return {"wave": speed * x[0] + (x[1] - 0.3) * (t - 0.5), "power": (speed * x[0]) ** 2}


def true_margin(x, speeds=(1, 0.8, 1.25)):
    runs = [simulate(x, speed) for speed in speeds]
    return min(min((run["wave"].min() - 1.5) / 0.1, 7.5 - run["power"]) for run in runs)


def minimize(simulate=simulate, budget=40, **options):
    return mmfbo.minimize(simulate, budget=budget, **PROBLEM | options)


def steps(optimizer, count):
    for _ in range(count):
        x, corner = optimizer.ask()
        optimizer.tell(x, simulate(x, corner), corner=corner)
    return optimizer


@pytest.mark.parametrize("method", ["auto", "paper"])
def test_a_design_is_met_only_once_every_corner_has_been_run(method):
    seen = []
    result = minimize(goal=1, budget=90, callback=seen.append, method=method)
    assert result.success and result.met and set(result.at_corners) == set(CORNERS)
    assert result.margin == pytest.approx(true_margin(result.x))
    assert not any(so_far.met for so_far in seen[:-1])
    assert result.nfev < 3 * len(np.unique(result.X, axis=0)) - 2
    assert result.corner[result.at_corners[result.worst_corner]] == result.worst_corner
    assert result.X.shape == (result.nfev, 2) and result.names == tuple(BOX)


def test_a_partly_run_design_says_what_it_lacks():
    optimizer = mmfbo.Optimizer(**PROBLEM)
    optimizer.tell([2, 0.3], simulate([2, 0.3], 1), corner="typical")
    result = optimizer.result()
    assert result.margin > 0 and not result.met and "not been run at slow, fast" in repr(result)
    x, corner = optimizer.ask()
    assert x.tolist() == [2, 0.3] and corner in (0.8, 1.25)


@pytest.mark.parametrize("budget", [11, 12, 13, 25])
def test_the_budget_ends_on_a_design_that_has_been_run_everywhere(budget):
    result = minimize(target=SPEC | {"power": Limit(upper=4)}, budget=budget)
    assert not result.met and len(result.at_corners) == 3 and result.nfev == budget


@pytest.mark.parametrize("cost", ["power", lambda x: (1.25 * x[0]) ** 2])
def test_the_worst_cost_is_made_least(cost):
    result = minimize(cost=cost, budget=60)
    assert result.met and true_margin(result.x) >= 0
    assert result.cost == pytest.approx((1.25 * result.x[0]) ** 2)
    assert result.cost == pytest.approx((1.25 * 1.5 / 0.8) ** 2, rel=0.01)


@pytest.mark.parametrize("as_limit", [True, False])
def test_a_loop_filter_takes_a_fraction_of_the_runs(as_limit):
    # Running every corner takes 304 runs to meet the limits, and SLSQP 232 to the least cost.
    problem = "pll-corners" if as_limit else "pll-cost"
    runs = [harness.run(problem, "given", seed).count for seed in range(3)]
    assert np.median(runs) < 0.6 * (304 if as_limit else 232)


def test_a_corner_that_fails_is_the_failure_of_that_run():
    def fragile(x, speed):
        if speed > 1 and x[0] > 2.05:
            raise ArithmeticError("no convergence")
        return simulate(x, speed)

    result = minimize(fragile, catch=ArithmeticError, budget=70)
    failed = np.flatnonzero(np.isnan(result.g))
    assert len(failed) and {result.corner[row] for row in failed} == {"fast"}
    assert result.met and result.x[0] <= 2.05


def test_a_measure_that_fails_at_one_corner_is_never_met():
    def partial(x, speed):
        return simulate(x, speed) | ({"power": None} if speed > 1 else {})

    assert not minimize(partial, goal=1).met


def test_a_plain_target_takes_the_worst_corner():
    result = mmfbo.minimize(
        lambda x, shift: x[0] + shift + x[1] * t, [(0, 2), (0, 2)], 1 + t, corners=[-0.1, 0, 0.3],
        budget=50, rng=0,
    )  # fmt: skip
    assert result.x == pytest.approx([0.9, 1], abs=5e-3) and result.corners == ("-0.1", "0", "0.3")


def test_constraints_and_integers_see_the_design_alone():
    rules = [LinearConstraint([[1, 1]], ub=2.5), NonlinearConstraint(lambda x: x @ x, 0, 4.3)]
    result = minimize(constraints=rules, bounds=BOX | {"tilt": mmfbo.Integer(-1, 1)})
    assert (result.X.sum(axis=1) <= 2.5 + 1e-9).all() and not (result.X[:, 1] % 1).any()
    assert result.margin == pytest.approx(true_margin(result.x), abs=1e-9)


def test_workers_run_corners_side_by_side():
    together, calls = Barrier(3, timeout=20), []

    def first_three_meet(x, speed):
        calls.append((tuple(x), speed))
        if len(calls) <= 3:
            together.wait()
        return simulate(x, speed)

    with ThreadPoolExecutor(3) as pool:
        result = minimize(first_three_meet, executor=pool, goal=1, budget=90)
    assert len({x for x, _ in calls[:3]}) == 1 and len(set(calls)) == len(calls)
    assert result.met and true_margin(result.x) >= 0


def test_processes_get_the_corner():
    with ProcessPoolExecutor(2) as pool:
        assert minimize(executor=pool, goal=1, budget=90).met


def test_a_run_resumes_bit_for_bit(tmp_path):
    plain = steps(mmfbo.Optimizer(**PROBLEM, cost="power"), 30).result()
    for _ in range(10):
        resumed = steps(mmfbo.Optimizer(**PROBLEM, cost="power", checkpoint=tmp_path / "a.db"), 3)
    assert_array_equal(resumed.result().X, plain.X)
    loaded, twin = mmfbo.Optimizer.load(tmp_path / "a.db"), copy.deepcopy(resumed)
    assert steps(loaded, 5).result().corner == steps(twin, 5).result().corner
    assert_array_equal(loaded.result().X, twin.result().X)
    unpickled = pickle.loads(pickle.dumps(plain))
    assert (unpickled.at_corners, unpickled.corner) == (plain.at_corners, plain.corner)


@pytest.mark.filterwarnings("ignore:the problem of")
def test_runs_stay_with_their_corners_as_those_change(tmp_path):
    def reopened(**corners):
        return mmfbo.Optimizer(**PROBLEM | {"corners": corners}, checkpoint=tmp_path / "a.db")

    first = minimize(goal=1, checkpoint=tmp_path / "a.db")
    assert reopened(fast=1.25, typical=1.0, slow=0.8).result().met
    assert "fast" not in reopened(typical=1.0, slow=0.8).result().corner
    assert not reopened(**CORNERS | {"slow": 0.7}).result().met
    more = reopened(**CORNERS, warm=1.1)
    assert not more.result().met
    assert steps(more, 1).result().met and more.result().nfev == first.nfev + 1


@pytest.mark.filterwarnings("ignore:the problem of")
def test_runs_with_no_corner_are_kept_once_the_user_names_theirs(tmp_path):
    path = tmp_path / "a.db"
    minimize(lambda x: simulate(x, 1), corners=None, budget=6, checkpoint=path, x0=[1, 0])
    with pytest.raises(ValueError, match="resume once with the one corner"):
        minimize(checkpoint=path, x0=[1, 0])
    minimize(corners={"typical": 1.0}, budget=6, checkpoint=path)
    result = minimize(goal=1, checkpoint=path)
    assert result.met and result.corner[:6] == ("typical",) * 6
    with pytest.raises(ValueError, match="has the corners"):
        minimize(corners=None, checkpoint=path)


def test_batches_cancelling_and_withdrawing():
    optimizer = mmfbo.Optimizer(**PROBLEM)
    X, corners = optimizer.ask(5)
    assert sorted(corners[:3]) == [0.8, 1, 1.25] and len(np.unique(X, axis=0)) == 3
    optimizer.tell(X[:4], list(map(simulate, X[:4], corners)), corner=corners[:4])
    optimizer.cancel(*optimizer.pending)
    assert not len(optimizer.pending[0])
    result = steps(optimizer, 25).result()
    assert result.met
    optimizer.withdraw(result.at_corners["slow"])
    assert not (optimizer.result().met and (optimizer.result().x == result.x).all())
    x, corner = optimizer.ask(fixed={"tilt": -0.5})
    assert x[1] == -0.5 and corner in CORNERS.values()


def test_twins_differ_only_at_a_corner_where_both_were_run():
    own = np.linspace(0, 1, 77)

    def rippled(x, speed):
        wave = speed * x[0] + x[1] * np.sin(90 * speed * own)
        return simulate(x, speed) | {"wave": (own, wave)}

    optimizer, x = mmfbo.Optimizer(**PROBLEM), np.array([2.0, 0.4])
    for design, speeds in ((x / 2, [1, 0.8, 1.25]), (x, [1, 0.8]), (x + 1e-13, [0.8])):
        for speed in speeds:
            optimizer.tell(design, rippled(design, speed), corner=speed)
    _, first, twin = ledger_of(optimizer).campaign.judged().evidence().R
    assert np.abs(first - twin).max() < 1e-9


def test_under_noise_a_lucky_corner_is_no_verdict():
    rng = np.random.default_rng(0)

    def measured(x, speed):
        return {name: y + rng.normal(0, 0.1, np.shape(y)) for name, y in simulate(x, speed).items()}

    result = minimize(measured, goal=1, budget=200)
    assert result.met and true_margin(result.x) > 0
    assert result.estimate_interval[0] < result.estimate_interval[1]


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"corners": "tt"}, TypeError, "corners must be a list"),
        ({"corners": []}, ValueError, "corners is empty"),
        ({"corners": ["a", "a"]}, ValueError, "'a' twice"),
        ({"bounds": {"corner": (0, 1)}}, ValueError, "rename it"),
    ],
)
def test_a_bad_statement_is_refused(options, error, words):
    with pytest.raises(error, match=words):
        mmfbo.Optimizer(**PROBLEM | options)


def test_a_tell_must_name_a_corner_if_and_only_if_there_are_any():
    y = simulate([1, 0], 1)
    with pytest.raises(TypeError, match="needs corner="):
        mmfbo.Optimizer(**PROBLEM).tell([1, 0], y)
    with pytest.raises(ValueError, match="no corner 'slwo'"):
        mmfbo.Optimizer(**PROBLEM).tell([1, 0], y, corner="slwo")
    with pytest.raises(TypeError, match="has no corners"):
        mmfbo.Optimizer(**PROBLEM | {"corners": None}).tell([1, 0], y, corner="slow")
    with pytest.raises(ValueError, match="no one surrogate"):
        steps(mmfbo.Optimizer(**PROBLEM), 3).surrogate  # noqa: B018


def test_under_noise_a_design_that_was_made_nearly_as_asked_can_be_the_answer():
    bounds, method = BOX | {"gain": mmfbo.Real(0.5, 4, step=0.1)}, mmfbo.Auto(noisy=True)
    optimizer = mmfbo.Optimizer(**PROBLEM | {"bounds": bounds}, method=method, x0=[2, 0.3])
    for _ in CORNERS:
        corner, made = optimizer.ask()[1], np.array([2.001, 0.3])
        optimizer.tell(made, simulate(made, corner), corner=corner)
    assert_array_equal(optimizer.result().x, made)
