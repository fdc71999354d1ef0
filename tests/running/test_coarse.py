"""A coarse model saves fine runs, and a bad one never costs the answer."""

import contextlib
import os
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.optimize import LinearConstraint, NonlinearConstraint

import mmfbo
from benchmarks import harness
from mmfbo import Limit, Optimizer, Real, minimize

T = np.linspace(0, 4, 41)
BOUNDS = {"a": (0.5, 3), "rate": Real(0.1, 3, log=True), "w": (1, 4), "level": (-1, 1)}
BEST, X0 = np.array([1.8, 0.6, 2.6, 0.2]), [1.2, 1.0, 2.2, -0.2]


def fine(x, t=T):
    return x[0] * np.exp(-x[1] * t) * np.cos(x[2] * t) + x[3]


def rough(x, t=T):
    return fine(x * [0.95, 1.15, 1.04, 1], t) + 0.03 * t


def run(simulate=fine, **options):
    problem = {"bounds": BOUNDS, "target": fine(BEST), "grid": T, "tolerance": 0.005, "x0": X0}
    return minimize(
        simulate, **problem | {"budget": 50, "goal": 1, "rng": 0, "coarse": rough} | options
    )


def recorded(function, stop_at=None):
    """Return a simulator that lists its designs in `X`, and is interrupted on one call."""

    def simulate(x):
        if len(simulate.X) == stop_at:
            raise KeyboardInterrupt
        simulate.X.append(x)
        return function(x)

    simulate.X = []
    return simulate


def with_area(function):
    return lambda x: {"y": function(x), "area": np.abs(function(x)).mean()}


def as_wave(function, turn=0):
    return lambda x: (3 + function(x)) * np.exp(1j * (2 * function(x) + 3 * T + turn))


WAVE = as_wave(fine)(BEST)
BAND = Limit(fine(BEST) - 0.005, fine(BEST) + 0.005)
KINDS = {
    "target": {},
    "limits": {"target": BAND, "tolerance": None},
    "squares": {"loss": "squares"},
    "soft_l1": {"loss": "soft_l1"},
    "no guess": {"x0": None},
    "own grid": {"coarse": lambda x: (T[::2], rough(x, T[::2]))},
    "fixed": {"bounds": BOUNDS | {"level": (0.2, 0.2)}, "x0": [*X0[:3], 0.2]},
    "complex": {"simulate": as_wave(fine), "coarse": as_wave(rough), "target": WAVE},
    "phase": {
        "simulate": as_wave(fine), "coarse": as_wave(rough), "target": np.angle(WAVE),
        "transform": "phase",
    },
    "another reference": {
        "simulate": as_wave(fine), "coarse": as_wave(rough, 2), "target": abs(WAVE),
        "transform": "abs",
    },
    "magnitudes alone": {
        "simulate": as_wave(fine), "coarse": lambda x: 3 + rough(x), "target": abs(WAVE),
        "transform": "abs",
    },
    "decibels": {
        "simulate": lambda x: np.exp(fine(x)), "coarse": lambda x: np.exp(rough(x) + T),
        "target": 20 * np.log10(np.exp(fine(BEST))), "transform": "db", "tolerance": 0.04,
    },
    "measure": {
        "simulate": with_area(fine), "coarse": with_area(rough), "grid": {"y": T},
        "target": with_area(fine)(BEST),
    },
}  # fmt: skip


@pytest.mark.parametrize("kind", KINDS)
def test_it_saves_fine_runs(kind):
    guided = [run(**KINDS[kind], rng=seed) for seed in range(7)]
    alone = [run(**KINDS[kind] | {"coarse": None}, rng=seed) for seed in range(7)]
    assert all(result.success and result.coarse_nfev for result in guided)
    assert not any(result.coarse_nfev for result in alone)
    assert sum(result.nfev for result in guided) <= 0.6 * sum(result.nfev for result in alone)


def test_it_finds_the_least_cost():
    problem = {
        "simulate": with_area(fine), "grid": {"y": T}, "tolerance": None, "cost": "area",
        "target": {"y": Limit(fine(BEST) - 0.1, fine(BEST) + 0.1)},
    }  # fmt: skip
    goal = 1.01 * run(**problem, coarse=None, goal=None).cost
    guided, alone = (run(**problem, coarse=c, goal=goal) for c in (with_area(rough), None))
    assert guided.success and guided.met and guided.nfev < alone.nfev


def test_only_fine_runs_are_evaluations_and_both_kinds_are_counted(capsys):
    simulate, coarse = recorded(fine), recorded(rough)
    result = run(simulate, coarse=coarse, progress=True)
    assert_array_equal(result.X, simulate.X)
    assert_array_equal(result.curve, fine(result.x))
    assert result.coarse_nfev == len(coarse.X) == len(np.unique(coarse.X, axis=0))
    assert f"{len(coarse.X)} coarse" in capsys.readouterr().err.splitlines()[-1]
    assert f"coarse: {len(coarse.X)} runs" in repr(result)


@pytest.mark.filterwarnings("ignore:the search goes on")
@pytest.mark.parametrize(("coarse", "budget"), [(rough, 1), (rough, 2), (lambda x: -rough(x), 9)])
def test_the_answer_is_no_worse_than_the_guess(coarse, budget):
    assert_array_equal(run(coarse=coarse, budget=budget, x0=BEST).x, BEST)


def test_several_guesses_and_starting_designs_come_first():
    guesses = [X0, 1.2 * BEST]
    result, alone = (run(x0=guesses, n_init=4, coarse=coarse) for coarse in (rough, None))
    assert_array_equal(result.X[:4], alone.X[:4])
    assert result.success and result.nfev < alone.nfev


def test_a_coarse_model_that_meets_the_target_gives_no_verdict():
    result = run(lambda x: fine(x) + 0.1 * np.sin(20 * T), coarse=fine, budget=12)
    assert not result.met and not result.success and result.nfev == 12


@pytest.mark.parametrize(
    "constraint",
    [
        LinearConstraint([[1, 0, 1, 0]], ub=4.2),
        LinearConstraint([[1, 0, -1, 0]], -1, -1),
        NonlinearConstraint(lambda x: x[0] * x[2], 0, 4.3),
    ],
)
def test_it_is_run_only_within_the_bounds_and_constraints(constraint):
    problem = {"bounds": BOUNDS | {"level": (-1, 0.1)}, "constraints": constraint, "goal": None}
    coarse = recorded(rough)
    result, alone = run(**problem, coarse=coarse, budget=7), run(**problem, coarse=None, budget=40)
    X = np.array(coarse.X)
    values = X @ constraint.A[0] if hasattr(constraint, "A") else constraint.fun(X.T)
    assert (values <= constraint.ub + 1e-8).all() and X[:, 3].max() == 0.1
    assert result.fun < 1.1 * alone.fun


def broken(x):
    raise OSError("no licence")


@pytest.mark.parametrize(
    ("coarse", "cause"),
    [
        (broken, "OSError: no licence"),
        (lambda x: None, "not finite"),
        (lambda x: np.zeros(7), "coarse has 7 points"),
        (lambda x: (1e9 * T, rough(x)), "same unit"),
        (lambda x: {"y": rough(x)}, "dict by curve name"),
        (lambda x: np.ones(len(T)), "promises no further gain"),
    ],
)
def test_a_bad_one_is_named_once_and_costs_a_few_runs(coarse, cause):
    with pytest.warns(UserWarning, match=cause) as caught:
        result = run(coarse=coarse)
    assert len(caught) == 1 and cause in result.message
    assert result.success and result.nfev <= run(coarse=None).nfev + 5


@pytest.mark.filterwarnings("ignore:the search goes on")
@pytest.mark.parametrize(
    "coarse",
    [
        lambda x: rough(X0 + 0.3 * (X0 - x)),
        lambda x: 1e300 * rough(x),
        lambda x: np.where(T < 3, rough(x), np.nan),
        lambda x: rough(x) if x[0] < 1.5 else None,
        lambda x: np.random.default_rng(int(1e9 * x[0])).normal(size=len(T)),
    ],
)
def test_an_odd_one_never_costs_the_answer(coarse):
    assert run(coarse=coarse).success


def test_a_curve_that_it_lacks_is_named_and_left_to_the_fine_runs():
    with pytest.warns(UserWarning, match="gives no area"):
        result = run(**KINDS["measure"] | {"coarse": lambda x: {"y": rough(x)}})
    assert result.success and result.nfev < run(**KINDS["measure"] | {"coarse": None}).nfev


def test_other_basins_are_searched_on_the_coarse_model():
    problem = {"bounds": BOUNDS | {"w": (1, 12)}, "x0": [1.2, 1.0, 11, 0], "budget": 10}
    assert run(**problem).success and not run(**problem, coarse=None).success


def test_its_budget_holds_and_a_larger_one_goes_on(tmp_path):
    options = {"goal": None, "checkpoint": tmp_path / "run.db"}
    result = run(**options, coarse_budget=30, budget=6)
    assert result.coarse_nfev <= 30 and "budget of 30 runs" in result.message
    assert 30 < run(**options, coarse_budget=90, budget=7).coarse_nfev <= 90


def test_patience_ends_a_guided_run():
    result = run(lambda x: fine(x) + 0.1 * np.sin(20 * T), goal=None, patience=5)
    assert result.status is mmfbo.Status.PATIENCE


@pytest.mark.parametrize("level", ["simulate", "coarse"])
def test_resuming_repeats_no_run_and_gives_the_same_designs(level, tmp_path):
    options = {"goal": None, "budget": 14, "coarse_budget": 100}
    whole, made = run(**options), []
    for _ in range(20):
        function = recorded(*{"simulate": (fine, 2), "coarse": (rough, 13)}[level])
        result = None
        with contextlib.suppress(KeyboardInterrupt):
            result = run(**options, **{level: function}, checkpoint=tmp_path / "run.db")
        made += function.X
        if result is not None:
            break
    assert_array_equal(result.X, whole.X)
    assert result.coarse_nfev == whole.coarse_nfev and result.message == whole.message
    assert len(made) == {"simulate": whole.nfev, "coarse": whole.coarse_nfev}[level]


def test_its_runs_outlast_saving_telling_withdrawing_and_a_new_target(tmp_path):
    first = recorded(rough)
    count = run(coarse=first, checkpoint=tmp_path / "run.db").coarse_nfev
    optimizer = Optimizer.load(tmp_path / "run.db")
    optimizer.tell(x := optimizer.ask(), fine(x))
    optimizer.withdraw(1)
    optimizer.save(copy := tmp_path / "copy.db")
    assert Optimizer.load(copy).result().coarse_nfev == count
    second = recorded(rough)
    result = run(coarse=second, target=fine(1.1 * BEST), checkpoint=copy)
    assert result.success and result.coarse_nfev == count + len(second.X) > count
    assert len(np.unique(first.X + second.X, axis=0)) == result.coarse_nfev


def test_a_new_parameter_drops_its_runs(tmp_path):
    fixed = run(**KINDS["fixed"], checkpoint=tmp_path / "run.db")
    coarse, bounds = recorded(lambda x: rough(np.r_[x, 0.2])), dict(list(BOUNDS.items())[:3])
    with pytest.warns(UserWarning, match="has changed"):
        result = run(
            lambda x: fine(np.r_[x, 0.2]), coarse=coarse, bounds=bounds, x0=None, goal=None,
            budget=fixed.nfev + 1, checkpoint=tmp_path / "run.db",
        )  # fmt: skip
    assert result.coarse_nfev == len(coarse.X) > 0


def test_one_that_failed_is_tried_again_on_resuming(tmp_path):
    with pytest.warns(UserWarning, match="no licence"):
        run(coarse=broken, budget=2, checkpoint=tmp_path / "run.db")
    result = run(checkpoint=tmp_path / "run.db", budget=7)
    assert result.success and "set aside" not in result.message


def test_workers_run_coarse_runs_side_by_side_and_fine_ones_in_turn():
    lock, running, most = threading.Lock(), [], {fine: 0, rough: 0}

    def watched(function, x):
        with lock:
            running.append(function)
            most[function] = max(most[function], len(running))
        time.sleep(0.002)
        running.remove(function)
        return function(x)

    with ThreadPoolExecutor(3) as pool:
        result = run(partial(watched, fine), coarse=partial(watched, rough), executor=pool)
    assert result.success and result.nfev <= 6
    assert most[fine] == 1 < most[rough]


def dies(x):
    os._exit(1)


def test_one_that_kills_its_workers_is_set_aside():
    with ProcessPoolExecutor(1) as pool, pytest.warns(UserWarning, match="worker") as caught:
        assert run(coarse=dies, executor=pool).success
    assert any("without the coarse model" in str(warning.message) for warning in caught)


def test_one_that_cannot_be_sent_to_the_workers_is_set_aside():
    with ProcessPoolExecutor(1) as pool, pytest.warns(UserWarning, match="pickle|local object"):
        assert run(coarse=lambda x: rough(x), executor=pool).success


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"corners": ["hot", "cold"]}, "coarse does not work with corners"),
        ({"bounds": BOUNDS | {"w": mmfbo.Integer(1, 4)}, "x0": None}, "lattice, and w is"),
        ({"method": "paper"}, "coarse does not work with method='paper'"),
        ({"coarse": None, "coarse_budget": 100}, "no coarse model"),
        ({"coarse_budget": 5}, "at least 20"),
        ({"coarse_budget": 2.5}, "coarse_budget"),
        ({"coarse": "rough"}, "coarse must be a function"),
    ],
)
def test_what_does_not_work_is_refused_before_any_run(options, words, tmp_path):
    with pytest.raises((TypeError, ValueError), match=words):
        run(broken, **options, checkpoint=tmp_path / "run.db")
    assert not list(tmp_path.iterdir())


def test_the_tight_loops_refuse_it():
    with pytest.raises(TypeError, match="coarse"):
        mmfbo.minimize_many(fine, BOUNDS, [fine(BEST)], budget=9, coarse=rough)
    with pytest.raises(TypeError, match="coarse"):
        mmfbo.jit.search(BOUNDS, fine(BEST), budget=9, coarse=rough)


def test_one_whose_slopes_have_the_wrong_sign_is_found_out():
    with pytest.warns(UserWarning, match="did not predict"):
        result = harness.run("transformer", "given", 1, "with_useless")
    assert result.solved and result.runs <= 2 * harness.run("transformer", "given", 1).runs


def test_the_iris_filter_takes_a_third_of_the_runs():
    guided, alone = (
        sum(harness.run("iris", "given", seed, method).runs for seed in range(3))
        for method in ("with_coarse", "auto")
    )
    assert guided <= alone / 3
