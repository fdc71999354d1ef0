"""The search in compiled code is the search of `minimize`."""

import os
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest
from embedded_support import BOX, CASES, MASK, TRUTH, both, designs_of, resonance, ring, t
from numba.core.errors import TypingError
from numpy.testing import assert_array_equal
from scipy.optimize import LinearConstraint

import mmfbo
from mmfbo import jit
from mmfbo._embedding import pack
from mmfbo._kernels import native, supported
from mmfbo._optimizer import ledger_of

EXACT = mmfbo.Auto(noisy=False)
TARGET = ring(TRUTH)


def plain(target=TARGET, budget=20, **options):
    return jit.search(BOX, target, budget=budget, rng=0, **options)


@pytest.mark.filterwarnings("ignore:tolerance lacks")
@pytest.mark.parametrize("name", CASES)
def test_it_proposes_the_designs_of_minimize(name):
    make, bounds, target, options = CASES[name]
    search, x = jit.search(bounds, target, budget=70, rng=3, **options), np.empty(3)
    result = mmfbo.minimize(make(), bounds, target, budget=70, rng=3, **options)
    assert_array_equal(designs_of(search, make()), result.X)
    assert jit.best(search, x) == result.fun
    assert_array_equal(x, result.x)
    assert native.spilled_scratch(search) <= 0
    if name == "failures":
        assert np.isnan(result.g).any()
    if name.startswith("spoiled"):
        assert result.suspect.any()


def test_batches_are_those_of_minimize():
    result = mmfbo.minimize(ring, BOX, TARGET, budget=30, rng=0, batch_size=4)
    assert_array_equal(designs_of(plain(budget=30), ring, batch=4), result.X)


def test_coarsely_rounded_designs_get_the_whole_budget():
    search, x, told = plain(budget=11), np.empty(3), 0
    while jit.ask(search, x):
        made = np.clip(x.round(1), *np.transpose(BOX))
        jit.tell(search, made, ring(made))
        told += 1
    assert told == 11


def test_noisy_curves_are_taken_as_exact():
    def noisy():
        rng = np.random.default_rng(0)
        return lambda x: ring(x) + 0.05 * rng.standard_normal(len(t))

    result = mmfbo.minimize(noisy(), BOX, TARGET, budget=40, rng=0, method=EXACT)
    assert_array_equal(designs_of(plain(budget=40, method=EXACT), noisy()), result.X)


@pytest.mark.parametrize("name", ["plain", "moving", "complex", "tolerance", "n_init and guesses"])
def test_a_reset_search_is_a_new_one(name):
    make, bounds, target, options = CASES[name]
    simulate, other, guess = make(), make()([0.7, 1.3, 1.9]), np.array([0.5, 1.5, 1.5])
    search = jit.search(bounds, target, budget=50, rng=0, **options)
    first = designs_of(search, simulate)
    jit.reset(search)
    assert_array_equal(designs_of(search, simulate), first)
    for x0 in (guess, None):
        jit.reset(search, other, x0)
        given = options if x0 is None else options | {"x0": x0}
        fresh = jit.search(bounds, other, budget=50, rng=0, **given)
        assert_array_equal(designs_of(search, simulate), designs_of(fresh, simulate))


def test_a_copy_goes_its_own_way_wherever_it_lies():
    search, x = plain(budget=40), np.empty(3)
    for _ in range(9):
        jit.ask(search, x)
        jit.tell(search, x, ring(x))
    shifted = np.r_[0.0, search][1:]
    assert_array_equal(designs_of(shifted, ring), designs_of(search, ring))


def test_there_is_no_answer_until_a_curve_is_told():
    search, x = plain(budget=2), np.zeros(3)
    assert jit.ask(search, x)
    jit.tell(search, x, None)
    assert np.isnan(jit.best(search, x)) and np.isnan(x).all()
    jit.tell(search, TRUTH, TARGET + 0.5)
    assert jit.best(search, x) == pytest.approx(0.25)
    assert not jit.ask(search, x)
    assert_array_equal(x, TRUTH)


def test_arrays_may_be_strided_or_of_other_types():
    search, x, designs = plain(), np.empty((3, 2))[:, 0], []
    while jit.ask(search, x):
        designs.append(x.copy())
        jit.tell(search, x, np.repeat(ring(x).astype(np.float32), 2)[::2])
    assert_array_equal(designs, designs_of(plain(), lambda x: ring(x).astype("f").astype("d")))
    search = plain(resonance(TRUTH), budget=1)
    jit.ask(search, x)
    jit.tell(search, x.astype(np.float32), (resonance(TRUTH) + 0.5j).astype(np.complex64))
    assert jit.best(search, x) == pytest.approx(0.25, rel=1e-5)


def test_a_compiled_simulator_may_return_none():
    @numba.njit
    def run(search, x, y):
        while jit.ask(search, x):
            jit.tell(search, x, None if x[0] > 0.5 else y)
        return jit.best(search, x)

    x = np.empty(3)
    assert run(plain(), x, TARGET + 2) == pytest.approx(4) and x[0] <= 0.5


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"bounds": {"a": (0, 1), "n": mmfbo.Integer(1, 5)}}, ValueError, r"integers.*\(n\)"),
        ({"bounds": [mmfbo.Choice([1, 2, 5])]}, ValueError, "choices"),
        ({"constraints": LinearConstraint([[1, 1, 1]], 0, 4)}, ValueError, "cover constraints"),
        ({"method": "paper"}, ValueError, "method='paper'"),
        ({"method": mmfbo.Auto(noisy=True)}, ValueError, "noisy=True"),
        ({"checkpoint": "run.db"}, TypeError, "not take checkpoint"),
        ({"goal": 1}, TypeError, "not take goal"),
        ({"budget": 0}, ValueError, "budget must be at least 1"),
        ({"x0": [9, 9, 9]}, ValueError, "outside the bounds"),
    ],
)
def test_it_refuses_by_name(options, error, words):
    with pytest.raises(error, match=words):
        jit.search(**{"bounds": BOX, "target": TARGET, "budget": 9} | options)


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda s: jit.ask(s[:-1], np.empty(3)), ValueError, "whole array from jit.search"),
        (lambda s: jit.best(np.zeros(0), np.empty(3)), ValueError, "whole array from jit.search"),
        (lambda s: jit.ask(s, np.empty(2)), ValueError, "one value a parameter"),
        (lambda s: jit.tell(s, np.ones(500), TARGET), ValueError, "one value a parameter"),
        (lambda s: jit.tell(s, TRUTH, TARGET[1:]), ValueError, "one value a grid point"),
        (lambda s: jit.tell(s, TRUTH, np.ones(9**6)[::2]), ValueError, "one value a grid point"),
        (lambda s: jit.tell(s, 9 * TRUTH, TARGET), ValueError, "outside the bounds"),
        (lambda s: jit.tell(s, TRUTH, np.where(t < 1, np.nan, t)), ValueError, "gaps"),
        (lambda s: jit.tell(s, TRUTH, TARGET + 1j), TypeError, "is complex"),
        (lambda s: jit.reset(s, TARGET + 1j), TypeError, "is complex"),
        (lambda s: jit.reset(s, TARGET * np.nan), ValueError, "target must be finite"),
        (lambda s: jit.reset(s, 0 * TARGET, TRUTH * np.nan), ValueError, "outside the bounds"),
        (lambda s: jit.ask(s, np.empty(3, "f")), TypingError, "writable 1-D float64"),
        (lambda s: jit.ask(s[::2], np.empty(3)), TypingError, "search must come from"),
        (lambda s: jit.tell(s, TRUTH, np.ones((2, 2))), TypingError, "y or target must be a 1-D"),
        (lambda s: jit.tell(s, TRUTH, (1.0, 2.0)), TypingError, "y or target must be a 1-D"),
        (lambda s: jit.reset(s, None, 1.0), TypingError, "x or x0 must be a 1-D"),
    ],
)
def test_an_error_names_its_cause_and_changes_nothing(call, error, words):
    search = plain()
    with pytest.raises(error, match=words):
        call(search)
    assert_array_equal(designs_of(search, ring), designs_of(plain(), ring))


def test_errors_that_depend_on_the_problem():
    full = plain(budget=1)
    designs_of(full, ring)
    with pytest.raises(ValueError, match="budget is taken"):
        jit.tell(full, TRUTH, TARGET)
    with pytest.raises(ValueError, match="limits or a transform"):
        jit.reset(plain(MASK, grid=t, transform="db"), TARGET)
    with pytest.raises(TypeError, match="is complex"):
        jit.tell(plain(CASES["two curves"][2]), TRUTH, both(TRUTH) + 1j)


SPREAD = [  # parameters, points, curves, kind of target, budget, batch
    (1, 1, 1, "plain", 30, 1),
    (1, 40, 1, "limits", 200, 64),
    (2, 20_000, 1, "plain", 30, 3),
    (3, 9_000, 1, "db", 30, 1),
    (2, 20_000, 1, "squares", 60, 3),
    (3, 3_000, 3, "soft_l1 db", 60, 8),
    (3, 50, 1, "plain", 400, 1),
    (4, 7, 40, "limits", 60, 8),
    (4, 90, 12, "plain", 60, 1),
    (8, 300, 2, "complex", 150, 64),
    (30, 100, 1, "db", 110, 5),
    (100, 120, 1, "plain", 215, 101),
]


@pytest.mark.parametrize(("d", "points", "curves", "kind", "budget", "batch"), SPREAD)
@pytest.mark.parametrize("noise", [0, 0.05])
def test_the_scratch_is_enough(d, points, curves, kind, budget, batch, noise):
    rng = np.random.default_rng(d)
    loss = kind.split()[0] if kind.startswith(("squares", "soft_l1")) else "max"
    A, grid = 3 * rng.standard_normal((points * curves, d)) / d**0.5, np.arange(points)

    def simulate(x):
        y = np.exp(1j * A @ x) + 0.5 if kind in ("db", "complex") else np.sin(A @ x)
        return y + noise * rng.standard_normal(len(y)) if rng.random() > 0.05 else None

    wanted = np.cos(A @ rng.random(d)).reshape(curves, points) * (1j if kind == "complex" else 1)
    if kind in ("limits", "db"):
        wanted = [[mmfbo.Limit(y - 0.1, y + 0.1), mmfbo.Limit(upper=2)] for y in wanted]
    target = {f"curve{k}": y for k, y in enumerate(wanted)}
    options = {"transform": "db" if kind.endswith("db") else None, "loss": loss}
    optimizer = mmfbo.Optimizer([(0, 1)] * d, target, grid=grid, rng=0, **options)
    search = pack(ledger_of(optimizer).campaign, budget, exact=False)
    assert len(designs_of(search, simulate, d, batch)) > d
    assert native.spilled_scratch(search) <= 0


LOOP = """
import numpy as np
from numba import njit, prange
from numba.core.runtime import rtsys
from mmfbo import jit

@njit(nogil=True, cache=True)
def fit(search, target, x, y):
    jit.reset(search, target)
    while jit.ask(search, x):
        for t in range(len(y)):
            y[t] = x[0] * np.exp(-x[1] * t / 20)
        jit.tell(search, x, y)
    return jit.best(search, x)

@njit(parallel=True, cache=True)
def fit_all(searches, targets, X, Y):
    for i in prange(len(targets)):
        fit(searches[i], targets[i], X[i], Y[i])

truth = np.random.default_rng(0).uniform(0.5, 1.5, (4, 2))
targets = truth[:, :1] * np.exp(-truth[:, 1:] * np.arange(20) / 20)
X, Y = np.empty((4, 2)), np.empty((4, 20))
searches = np.tile(jit.search([(0, 2), (0, 2)], targets[0], budget=25, rng=0), (4, 1))
fit_all(searches, targets, X, Y)
assert np.allclose(X, truth, atol=1e-4)

# Numba wraps each array that Python passes, and the loop itself allocates nothing.
x = np.empty(2)
fit(searches[0], targets[3], x, Y[0])
before = rtsys.get_allocation_stats().alloc
fit(searches[0], targets[3], x, Y[0])
assert rtsys.get_allocation_stats().alloc - before == 4
assert (x == X[3]).all()

targets[3, 0] = np.nan
try:
    fit_all(searches, targets, X, Y)
except (SystemError, ValueError) as error:
    print(error, error.__cause__)
print("compiled", len(fit_all.stats.cache_misses))
"""


def test_a_cached_parallel_loop_runs_in_a_new_process_on_another_build(tmp_path):
    (tmp_path / "loop.py").write_text(LOOP)
    environment = os.environ | {
        "PYTHONPATH": str(Path(__file__).parents[1]),
        "NUMBA_NRT_STATS": "1",
        "NUMBA_NUM_THREADS": "2",
    }
    for build, compiled in ((supported()[0], 1), (supported()[-1], 0)):
        done = subprocess.run(
            [sys.executable, "loop.py"],
            cwd=tmp_path,
            env=environment | {"MMFBO_KERNELS": build},
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stderr
        assert f"compiled {compiled}" in done.stdout
        assert "target must be finite" in done.stdout + done.stderr
