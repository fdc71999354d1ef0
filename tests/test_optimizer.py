import copy
import os
import pathlib
import pickle
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sine import BEST, BOX, TARGET, T, both_methods, distinct, f, optimizer, steps

import mmfbo
from mmfbo._base import checks as _checks
from mmfbo._campaign.history import History


def test_starting_designs_are_a_latin_hypercube_and_told_designs_count():
    opt = optimizer(n_init=10)
    opt.tell([[0.1, 0.2], [0.3, 0.4]], [f([0.1, 0.2]), None])
    assert_array_equal(np.sort(opt.ask(8) * 8 // 1, axis=0).T, [range(8)] * 2)


@both_methods
def test_a_batch_is_the_same_as_single_asks(method):
    one, other = (steps(optimizer(method=method), 7) for _ in range(2))
    batch = one.ask(4)
    assert_array_equal(batch, [other.ask() for _ in range(4)])
    assert_array_equal(one.pending, batch)
    assert distinct(batch) == 4
    assert one.ask(1).shape == (1, 2)


@both_methods
@pytest.mark.parametrize("n_init", [0, 1])
def test_it_starts_with_few_starting_designs(method, n_init):
    assert distinct(steps(optimizer(method=method, n_init=n_init), 6).result().X) == 6


@pytest.mark.parametrize("rounded", [np.float32, lambda x: x.round(2), lambda x: x * 1.001])
def test_a_rounded_design_releases_its_pending_one(rounded):
    opt = optimizer()
    X = opt.ask(4)
    opt.tell(rounded(X[2]), f(X[2]))
    opt.tell([5.0, 5.0], f([5, 5]))
    assert_array_equal(opt.pending, X[[0, 1, 3]])
    assert_array_equal(opt.result().X[0], rounded(X[2]))


def test_rounding_across_a_bound_does_not_bar_a_design():
    opt = optimizer([(0, 1), (1 / 3, 1 / 3)])
    x = opt.ask()
    opt.tell(x.round(4), f(x))
    assert_array_equal(opt.result().x, x)


def test_a_neighbouring_integer_is_another_design():
    opt = optimizer([mmfbo.Integer(0, 10**7)])
    x = opt.ask()
    opt.tell(x + 1, TARGET)
    assert_array_equal(opt.pending, [x])


@both_methods
def test_looking_does_not_change_later_designs(method):
    watched = steps(optimizer(method=method), 2)
    for _ in range(10):
        watched.result().Y[:] = 0
        assert watched.surrogate is watched.surrogate
        watched.surrogate.predict([BEST])
        steps(watched, 1)
    assert_array_equal(watched.result().X, steps(optimizer(method=method), 12).result().X)


@both_methods
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda opt: pickle.loads(pickle.dumps(opt))])
def test_a_copy_carries_on_alike(method, clone):
    opt = steps(optimizer(method=method), 8)
    assert_array_equal(clone(opt).ask(2), opt.ask(2))


@both_methods
def test_an_interrupted_ask_or_tell_changes_nothing(method, monkeypatch):
    opt, untouched = (steps(optimizer(method=method), 7) for _ in range(2))

    def interrupt_after(owner, name):
        original = getattr(owner, name)

        def once(*args):
            monkeypatch.undo()
            original(*args)
            raise KeyboardInterrupt

        monkeypatch.setattr(owner, name, once)

    interrupt_after(type(opt._campaign.search), "propose")
    with pytest.raises(KeyboardInterrupt):
        opt.ask(2)
    X = opt.ask(2)
    interrupt_after(History, "append")
    with pytest.raises(KeyboardInterrupt):
        opt.tell(X, [f(x) for x in X])
    assert opt.result().nfev == 7
    assert_array_equal(opt.pending, untouched.ask(2))
    assert_array_equal(opt.ask(), untouched.ask())


@pytest.mark.parametrize("proposal", [None, BEST, np.full(2, np.nan)])
def test_a_method_with_nothing_new_still_gives_new_designs(proposal, monkeypatch):
    opt = steps(optimizer(), 6)
    monkeypatch.setattr(type(opt._campaign.search), "propose", lambda *_: proposal)
    assert distinct(steps(opt, 5).result().X) == 11


def test_the_last_designs_of_an_integer_space_are_found():
    opt = optimizer([mmfbo.Integer(0, 1)] * 3)
    assert distinct(opt.ask(20)) == 8
    with pytest.raises(mmfbo.SpaceExhausted, match="or is pending"):
        opt.ask()


def test_a_shared_generator_is_drawn_from_only_once():
    rng = np.random.default_rng(5)
    opt = optimizer(rng=rng)
    rng.random(3)
    assert_array_equal(opt.ask(3), optimizer(rng=5).ask(3))


def test_designs_and_curves_by_name_with_notes():
    opt = mmfbo.Optimizer({"z": (0, 1), "a": (2, 3)}, {"p": [0, 0], "q": [1]})
    opt.tell({"a": 2.5, "z": 0.5}, {"q": [4], "p": [1, 2]}, note="caf\udce9")
    opt.tell([[0, 2], [1, 3]], {"p": [[0, 1], [5, 5]], "q": [[3], [5]]}, note=[None, "b"])
    result = opt.result()
    assert_array_equal(result.X[0], [0.5, 2.5])
    assert_array_equal(result.g, [9, 4, 25])
    assert result.notes == ("caf\\udce9", None, "b")
    assert "+2 from the target at 0 of q" in str(result)


def test_a_result_without_an_answer_says_why():
    opt = optimizer()
    assert "no evaluation" in str(opt.result())
    with pytest.raises(ValueError, match="surrogate needs"):
        _ = opt.surrogate
    opt.tell([2, 2], TARGET)
    result = opt.result()
    assert not result.success and np.isnan(result.x).all()
    assert "outside the bounds" in result.message


def test_the_limit_on_evaluations_holds():
    opt = optimizer()
    opt.tell(np.random.default_rng(0).random((5000, 2)), None)
    for call in (opt.ask, lambda: opt.tell(BEST, TARGET)):
        with pytest.raises(ValueError, match="limit of 5,000"):
            call()


def test_sizes_that_cannot_fit_in_memory_are_refused_at_once(monkeypatch):
    monkeypatch.setattr(_checks, "memory_limit", lambda: 10**6)
    with pytest.raises(ValueError, match=r"budget: 5,000 evaluations .* memory limit"):
        mmfbo.minimize(pytest.fail, BOX, TARGET, grid=T, budget=5000)


def test_importing_is_light_and_the_optimiser_needs_no_numba():
    code = """
import sys
sys.modules["numba"] = None
import mmfbo
heavy = [name for name in sys.modules if name.startswith(("scipy.", "sqlite3", "matplotlib"))]
assert not heavy, heavy
from mmfbo import *
assert minimize(lambda x: [x[0], 1], [(0, 1)], [0.5, 1], budget=8, rng=0).success
assert "problems" in dir(mmfbo) and not hasattr(mmfbo, "nothing")
"""
    env = {**os.environ, "PYTHONPATH": str(pathlib.Path(mmfbo.__file__).parents[1])}
    assert subprocess.run([sys.executable, "-c", code], env=env).returncode == 0


def test_a_constraint_may_read_the_optimiser_but_not_change_it():
    from scipy.optimize import NonlinearConstraint

    calls = []

    def constraint(x):
        for call in calls:
            call()
        return x @ x

    opt = steps(optimizer(constraints=NonlinearConstraint(constraint, -np.inf, 0.4)), 4)
    twin = steps(optimizer(constraints=NonlinearConstraint(lambda x: x @ x, -np.inf, 0.4)), 6)
    calls.append(opt.result)
    assert_array_equal(steps(opt, 2).result().X, twin.result().X)
    calls[:] = [opt.ask]
    with pytest.raises(RuntimeError, match="while it was choosing a design"):
        opt.ask()
    calls.clear()
    assert_array_equal(opt.ask(), twin.ask())


def test_a_sum_of_squares_that_overflows_does_not_stop_the_search():
    opt = optimizer(target=mmfbo.Limit(upper=1.0), transform="power")
    assert distinct(steps(opt, 12, lambda x: 1e80 * (2 + f(x))).result().X) == 12
