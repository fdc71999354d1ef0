"""Inputs that have hurt users of optimisers, each with its right result, for both methods."""

import concurrent.futures
import multiprocessing
import os
import pathlib
import shutil
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import LinearConstraint
from sine import (
    BEST,
    BOX,
    TARGET,
    T,
    both_methods,
    distinct,
    f,
    failing_at,
    minimize,
    needs_fork,
    optimizer,
    steps,
)

import mmfbo

pytestmark = both_methods

PACKAGE = pathlib.Path(mmfbo.__file__).parent


def assert_found(result):
    assert result.success
    assert ((f(result.x) - TARGET) ** 2).max() < 1e-3


@pytest.mark.parametrize("bad", [np.full(32, np.nan), np.full(32, np.inf), None])
def test_a_failing_region_is_recorded_and_avoided(method, bad):
    result = minimize(lambda x: bad if x[0] > 0.63 else f(x), budget=30, method=method)
    failed = result.X[:, 0] > 0.63
    assert np.isnan(result.Y[failed]).all() and np.isnan(result.g[failed]).all()
    assert failed[:6].any() and failed[6:].mean() <= 0.25
    assert_found(result)


def test_a_diverged_curve_does_not_flatten_the_model(method):
    result = minimize(lambda x: np.full(32, 1e30) if x[0] > 0.7 else f(x), budget=30, method=method)
    assert result.Y.max() == 1e30
    assert_found(result)


@pytest.mark.parametrize("edge", [0.5, -1.0])
def test_curves_with_gaps_are_used_and_never_flattered(method, edge):
    def simulate(x):
        return np.where((np.arange(32) % 2 == 0) & (x[0] > edge), np.nan, f(x))

    result = minimize(simulate, budget=25, method=method)
    truth = np.array([((f(x) - TARGET) ** 2).max() for x in result.X])
    assert (np.sqrt(result.g) >= np.sqrt(truth) - 1e-12).all()
    assert_found(result)


def test_every_evaluation_fails(method):
    result = minimize(lambda x: 1 / 0, catch=ZeroDivisionError, method=method)
    assert not result.success and "every evaluation failed" in result.message
    assert "division by zero" in str(result)
    assert distinct(result.X) == 12


@pytest.mark.parametrize("error", [RuntimeError, KeyboardInterrupt])
def test_an_exception_propagates_and_loses_nothing(method, error, tmp_path):
    expected = minimize(method=method).X
    for options in ({}, {"checkpoint": tmp_path / "run"}):
        with pytest.raises(error) as caught:
            minimize(failing_at(9, error()), method=method, catch=(OSError,), **options)
        assert_array_equal(caught.value.mmfbo_result.X, expected[:8])
    assert_array_equal(minimize(method=method, **options).X, expected)


def test_a_caught_exception_is_a_failed_evaluation(method):
    result = minimize(failing_at(3, OSError("no licence")), catch=(OSError,), method=method)
    assert result.nfev == 12 and np.isnan(result.Y[2]).all()
    assert result.notes[2] == "OSError: no licence"


def test_near_duplicates_and_conflicting_repeats(method):
    opt = optimizer(method=method)
    X = 0.4 + 1e-12 * np.arange(20)[:, None] * [1, -1]
    opt.tell(X, [f(x) for x in X])
    opt.tell([[0.2, 0.8]] * 2, [f([0.2, 0.8]), f([0.2, 0.8]) + 0.01])
    result = steps(opt, 12).result()
    assert result.fun < result.g[:22].min()


def test_float32_curves(method):
    assert_found(minimize(lambda x: f(x).astype(np.float32), budget=25, method=method))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("simulate", [lambda x: np.ones(32), lambda x: TARGET, lambda x: f(x) * T])
def test_degenerate_curves(method, simulate):
    opt = steps(optimizer(method=method), 14, simulate)
    result = opt.result()
    assert distinct(result.X) == 14
    assert np.isfinite([result.fun, result.estimate, *result.x]).all()
    assert np.isfinite(opt.surrogate.predict(result.X)).all()


@pytest.mark.filterwarnings("error")
def test_the_first_curve_equals_the_target(method):
    opt = optimizer(method=method)
    opt.tell(BEST, TARGET)
    result = steps(opt, 12).result()
    assert result.fun == 0 and distinct(result.X) == 13


@pytest.mark.parametrize(
    ("factor", "offset", "grid"),
    [(1e-12, 0, T), (1e12, 0, T), (1, 1e6, T), (1, 0, 4e-7 + 3e-7 * T), (1, 0, 700 - 300 * T)],
)
def test_units_do_not_matter(method, factor, offset, grid):
    def simulate(x):
        return factor * f(x) + offset

    result = minimize(simulate, target=simulate(BEST), grid=grid, budget=20, method=method)
    plain = minimize(budget=20, method=method)
    assert ((f(result.x) - TARGET) ** 2).max() <= max(30 * plain.fun, 1e-14)


@pytest.mark.parametrize("first", [mmfbo.Real(0.3, 0.9), mmfbo.Real(1e-4, 0.2, log=True)])
def test_no_design_is_outside_by_one_bit(method, first):
    result = minimize(bounds=[first, (0, 1)], target=f([1.0, 0.3]), budget=25, method=method)
    assert first.low <= result.X[:, 0].min() and result.X[:, 0].max() <= first.high
    assert_allclose(result.x[0], first.high, rtol=0.02)


def test_equal_bounds_hold_a_parameter(method):
    result = minimize(bounds=[(0, 1), (0.3, 0.3)], method=method)
    assert (result.X[:, 1] == 0.3).all()
    assert_found(result)


def test_a_batch_with_a_fixed_parameter(method):
    assert_found(minimize(bounds=[*BOX, (2, 2)], budget=24, batch_size=4, method=method))


def test_the_declared_order_survives_saving(method, tmp_path):
    optimizer({"z": (0, 1), "a": (100, 200)}, method=method).save(tmp_path / "run")
    opt = mmfbo.Optimizer.load(tmp_path / "run")
    z, a = opt.ask()
    assert z <= 1 and a >= 100 and opt.result().names == ("z", "a")


def test_a_small_integer_space_is_exhausted(method):
    result = minimize(bounds=[mmfbo.Integer(0, 2)] * 2, method=method)
    assert result.nfev == distinct(result.X) == 9
    assert result.success and "exhausted" in result.message


@pytest.mark.parametrize(("bounds", "most"), [([mmfbo.Integer(1, 10)] * 3, 10), (BOX * 2, 1)])
def test_every_design_is_feasible(method, bounds, most):
    result = minimize(
        lambda x: f(x) + x[2] * T + x[-1] * T**2,
        bounds,
        TARGET * most + most * T,
        constraints=LinearConstraint(np.ones(len(bounds)), ub=most),
        budget=25,
        method=method,
    )
    assert distinct(result.X) == 25 and (result.X.sum(axis=1) <= most).all()


@pytest.mark.parametrize("told", [0, 8])
def test_pending_designs_survive_saving(method, told, tmp_path):
    opt = steps(optimizer(method=method), told)
    X = [opt.ask(), opt.ask()]
    opt.save(tmp_path / "run")
    opt = mmfbo.Optimizer.load(tmp_path / "run")
    X = np.array([*X, opt.ask(), opt.ask()])
    assert_array_equal(opt.pending, X)
    for x in X[[2, 0, 3, 1]]:
        opt.tell(x, f(x))
    assert distinct(opt.result().X) == told + 4 and len(opt.pending) == 0


def test_a_new_process_resumes_bit_for_bit(method, tmp_path):
    paths = [str(tmp_path / str(count)) for count in (3, 6, 9)]
    for path, count in zip(paths, (3, 6, 9), strict=True):
        steps(optimizer(method=method), count).save(path)
    code = """
import sys, mmfbo, sine
for path in sys.argv[1:]:
    opt = mmfbo.Optimizer.load(path)
    sine.steps(opt, 12 - opt.result().nfev).save(path)
"""
    folders = os.pathsep.join([str(PACKAGE.parent), str(pathlib.Path(__file__).parent)])
    env = {**os.environ, "PYTHONPATH": folders}
    subprocess.run([sys.executable, "-c", code, *paths], env=env, check=True)
    for path in paths:
        assert_array_equal(mmfbo.Optimizer.load(path).result().X, minimize(method=method).X)


@pytest.mark.parametrize("through_file", [False, True])
def test_old_evaluations_serve_new_bounds_and_a_new_target(method, through_file, tmp_path):
    old = minimize(method=method, checkpoint=tmp_path / "run")
    bounds, wanted = [(0.1, 0.3), (0.6, 0.8)], np.array([0.25, 0.65])
    opt = optimizer(
        bounds, f(wanted), method=method, checkpoint=tmp_path / "run" if through_file else None
    )
    if not through_file:
        opt.tell(old.X, old.Y)
    assert_allclose(opt.surrogate.predict([wanted])[0][0], f(wanted), atol=0.15)
    opt.tell([0.25, 0.85], f(wanted))
    result = steps(opt, 1).result()
    assert result.nfev == 14 and 0.1 <= result.x[0] <= 0.3 and 0.6 <= result.x[1] <= 0.8
    assert result.fun == ((result.curve - f(wanted)) ** 2).max()


def test_narrower_bounds_give_the_best_design_inside_them(method):
    old = minimize(method=method)
    opt = optimizer([(0, 0.5), (0, 1)], method=method)
    opt.tell(old.X, old.Y)
    assert_allclose(steps(opt, 10).result().x, [0.5, 0.3], atol=0.03)


def test_a_simulator_may_overwrite_its_arrays(method):
    buffer = np.empty(32)

    def simulate(x):
        buffer[:], x[:] = f(x), -1
        return buffer

    result, plain = minimize(simulate, method=method), minimize(method=method)
    assert_array_equal(result.X, plain.X)
    assert_array_equal(result.Y, plain.Y)


def test_many_predictions_need_the_output_plus_a_constant(method):
    model = steps(optimizer(method=method), 12).surrogate
    X = np.random.default_rng(0).random((100_000, 2))
    for call in (model.predict, lambda X: [model.acquisition(X, kappa=1.0)]):
        tracemalloc.start()
        try:
            output = sum(array.nbytes for array in call(X))
            peak = tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()
        assert peak < output + 16e6


def designs(method, seed):
    return minimize(method=method, rng=seed, budget=10).X


@needs_fork
def test_forked_workers_and_threads_match_a_serial_run(method):
    jobs = [(method, seed) for seed in range(8)]
    serial = [designs(*job) for job in jobs]
    with multiprocessing.get_context("fork").Pool(2) as pool:
        assert_array_equal(pool.starmap_async(designs, jobs).get(120), serial)
    with concurrent.futures.ThreadPoolExecutor(8) as threads:
        assert_array_equal(list(threads.map(designs, [method] * 8, range(8), timeout=120)), serial)


def test_an_install_and_home_that_cannot_be_written(method, tmp_path):
    install = tmp_path / "mmfbo"
    shutil.copytree(PACKAGE, install, ignore=shutil.ignore_patterns("__pycache__", "*.c"))
    # A file where each cache folder would go stops the superuser too, as permissions would not.
    for path in [
        *(init.parent / "__pycache__" for init in install.rglob("*.py")),
        tmp_path / "home",
    ]:
        path.touch()
    env = {key: value for key, value in os.environ.items() if not key.startswith(("NUMBA", "XDG"))}
    env |= {"HOME": str(tmp_path / "home"), "PYTHONPATH": str(tmp_path)}
    code = f"""
import mmfbo
assert mmfbo.__file__.startswith({str(install)!r})
p = mmfbo.problems.get("sir")
assert mmfbo.minimize(p, p.bounds, p.target, budget=10, method={method!r}).success
"""
    assert subprocess.run([sys.executable, "-c", code], env=env, cwd=tmp_path).returncode == 0


@pytest.mark.parametrize(
    ("arguments", "name"),
    [
        ({"target": TARGET[1:]}, "target"),
        ({"target": np.r_[np.nan, TARGET[1:]]}, "target"),
        ({"bounds": [(0, np.nan), (0, 1)]}, "bounds"),
        ({"bounds": [(1, 0), (0, 1)]}, "bounds"),
        ({"budget": 0}, "budget"),
        ({"budget": 2.5}, "budget"),
        ({"budget": 5001}, "budget .* limit of 5,000"),
        ({"n_init": -1}, "n_init"),
        ({"batch_size": 0}, "batch_size"),
        ({"goal": np.nan}, "goal"),
        ({"catch": "OSError"}, "catch"),
        ({"catch": BaseException}, "catch"),
        ({"callback": 3}, "callback"),
        ({"executor": 4}, "executor"),
        ({"rng": "seed"}, "rng"),
        ({"method": "best"}, "method"),
        ({"simulate": None}, "simulate"),
    ],
)
def test_bad_arguments_are_named_before_any_evaluation(method, arguments, name, tmp_path):
    with pytest.raises((ValueError, TypeError), match=name):
        minimize(
            **{"simulate": pytest.fail, "method": method, **arguments}, checkpoint=tmp_path / "run"
        )
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("x", "y", "message"),
    [
        (BEST, TARGET[1:], "curve y has 31 points"),
        (BEST, TARGET + 0j, "curve y is complex"),
        (BEST, 0.5, "curve y has shape"),
        ([0.5], TARGET, "design x has shape"),
        ([0.5, np.nan], TARGET, "design x must be finite"),
        ([BEST, BEST], [TARGET], "1 rows but there are 2 designs"),
        ([BEST, BEST], [TARGET, TARGET[1:]], r"y\[1\] has 31 points"),
    ],
)
def test_a_bad_tell_leaves_the_state_unchanged(method, x, y, message):
    opt, untouched = (steps(optimizer(method=method), 7) for _ in range(2))
    with pytest.raises((ValueError, TypeError), match=message):
        opt.tell(x, y)
    assert opt.result().nfev == 7
    assert_array_equal(opt.ask(), untouched.ask())
