"""Each of many fits is the fit of `minimize`, whichever path runs it."""

import _thread
import gc
import pickle
import signal
import subprocess
import sys
import threading
import weakref

import numpy as np
import pytest
from embedded_support import BOX, MASK, t
from numba import njit, objmode
from numba.core.errors import TypingError
from numpy.testing import assert_array_equal
from scipy.optimize import LinearConstraint

import mmfbo
from mmfbo import Status
from mmfbo._kernels.numba.many import fit_rows
from mmfbo._many import fitter, threads

TRUTHS = np.random.default_rng(0).uniform(*np.transpose(BOX), (5, 3))
CALLS = []


@njit
def ring(x):
    y = np.empty(len(t))
    for k in range(len(t)):
        y[k] = x[2] * np.exp(-x[0] * t[k]) * np.cos(x[1] * t[k])
    return y


@njit
def resonance(x):
    y = np.empty(len(t), np.complex128)
    for k in range(len(t)):
        y[k] = x[2] / complex(1 - (t[k] / x[1]) ** 2, t[k] * x[0])
    return y


def count(x):
    CALLS.append(x.copy())


@njit
def troubled(x):
    """It has each kind of trouble in one part of the box, and records every call."""
    with objmode():
        count(x)
    y = ring(x)
    if x[0] > 0.85:
        raise ArithmeticError("too damped")
    if x[0] < 0.2:
        y[5] = np.nan
    for k in range(len(y) if x[2] > 1.6 else 0):
        y[k] += 0.05 * np.sin(1e17 * (k + 1) ** 2 * (x[0] + x[1] + x[2]))
    x[0] = -1.0
    return None if x[1] > 2.8 else y


TARGETS = np.array([ring(x) for x in TRUTHS]) + 0.003 * np.sin(t)
GAINS = np.array([resonance(x) for x in TRUTHS])


@pytest.fixture
def handed_over(monkeypatch):
    """Record the target of each fit that goes through `minimize`."""
    seen = []

    def minimize(*given, **options):
        seen.append(options["target"])
        return mmfbo.minimize(*given, **options)

    monkeypatch.setattr(fitter, "minimize", minimize)
    return seen


def alone(simulate, bounds, target, **options):
    try:
        return mmfbo.minimize(simulate, bounds, target, **options)
    except ArithmeticError as error:
        return error.mmfbo_result


def assert_same(fits, results):
    for field in ("x", "fun", "nfev", "success", "status"):
        assert_array_equal(getattr(fits, field), [getattr(r, field) for r in results], field)
    assert all(isinstance(status, Status) for status in fits.status)


COMPILED = {
    "plain": (ring, TARGETS, {}),
    "goal": (ring, TARGETS, {"tolerance": 0.0028, "goal": 1}),
    "patience": (ring, TARGETS, {"patience": 4, "n_init": 6}),
    "both": (ring, TARGETS, {"patience": 5, "goal": 1e-9, "weights": "simpson"}),
    "squares": (ring, TARGETS, {"loss": "squares", "tolerance": 0.0028, "goal": 1}),
    "soft_l1": (ring, TARGETS + (t == t[9]), {"loss": "soft_l1", "patience": 6}),
    "guess": (ring, TARGETS.astype("f"), {"x0": [0.5, 2, 1], "grid": t}),
    "columns": (ring, np.asfortranarray(TARGETS), {"tolerance": np.where(t < 1, np.inf, 0.1)}),
    "none": (njit(lambda x: None if x[0] > 0.6 else ring(x)), TARGETS, {}),
    "declared": (njit("f8[:](f8[:])")(lambda x: ring(x)), TARGETS, {}),
    "default": (njit(lambda x, gain=1.5: gain * ring(x)), TARGETS, {}),
    "complex": (resonance, GAINS, {"goal": 1e-8}),
    "transform": (resonance, abs(GAINS), {"transform": "abs", "patience": 9}),
    "limits": (resonance, [MASK, MASK[:1]], {"transform": "db", "grid": t, "goal": 1}),
}


@pytest.mark.parametrize("name", COMPILED)
def test_a_numba_simulator_needs_no_python(name, handed_over):
    simulate, targets, options = COMPILED[name]
    options = options | {"budget": 40, "rng": 1}
    results = [mmfbo.minimize(simulate, BOX, target, **options) for target in targets]
    for workers in (1, 3):
        assert_same(
            mmfbo.minimize_many(simulate, BOX, targets, workers=workers, **options), results
        )
    assert handed_over == []


@pytest.mark.parametrize(
    ("simulate", "bounds", "options"),
    [
        (lambda x: ring(x), BOX, {}),
        (njit(lambda x: (t, ring(x))), BOX, {"grid": t}),
        (ring, [*BOX[:2], mmfbo.Choice([0.5, 1, 2])], {}),
        (ring, BOX, {"constraints": LinearConstraint([[1, 1, 1]], 0, 4)}),
        (ring, BOX, {"method": "paper"}),
        (ring, BOX, {"method": mmfbo.Auto(noisy=True)}),
    ],
)
def test_everything_else_goes_through_minimize(simulate, bounds, options, handed_over):
    options = options | {"budget": 12, "rng": 1}
    results = [mmfbo.minimize(simulate, bounds, target, **options) for target in TARGETS[:2]]
    for workers in (1, 2):
        fits = mmfbo.minimize_many(simulate, bounds, TARGETS[:2], workers=workers, **options)
        assert_same(fits, results)
    assert len(handed_over) == 4


def test_a_fit_with_masked_points_goes_through_minimize(handed_over):
    targets = np.ma.masked_array(TARGETS, np.eye(*TARGETS.shape, dtype=bool) & (t == t[1]))
    options = {"loss": "squares", "budget": 20, "rng": 1}
    results = [mmfbo.minimize(ring, BOX, target, **options) for target in targets]
    assert_same(mmfbo.minimize_many(ring, BOX, targets, **options), results)
    assert len(handed_over) == 1


@pytest.mark.filterwarnings("ignore:.* targets failed")
@pytest.mark.parametrize("options", [{}, {"catch": ArithmeticError, "goal": 1e-4}, {"patience": 9}])
def test_python_takes_over_a_troubled_target_and_repeats_no_evaluation(options, handed_over):
    truths = [[0.5, 2.1, 1], [0.95, 2, 1], [0.12, 2, 1], [0.5, 2, 1.9], [0.5, 2.9, 1], [0.4, 2, 1]]
    targets, options = [ring(np.array(x)) for x in truths], options | {"budget": 30, "rng": 0}
    CALLS.clear()
    results = [alone(troubled, BOX, target, **options) for target in targets]
    expected = CALLS.copy()
    CALLS.clear()
    fits = mmfbo.minimize_many(troubled, BOX, targets, **options)
    assert_same(fits, results)
    assert_array_equal(CALLS, expected)
    for row in (1, 2, 3):
        assert any((target == targets[row]).all() for target in handed_over)
    assert fits.failures.get(1) == (None if "catch" in options else "ArithmeticError: too damped")


def test_the_loop_goes_on_after_a_target_that_python_took(handed_over):
    targets = TARGETS.copy()
    targets[1, 0] = np.nan
    with pytest.warns(UserWarning, match="1 of 5 targets failed"):
        fits = mmfbo.minimize_many(ring, BOX, targets, budget=9, rng=0)
    assert len(handed_over) == 1 and list(fits.nfev) == [9, 0, 9, 9, 9]


@pytest.mark.parametrize("simulate", [ring, ring.py_func])
def test_each_target_may_have_its_own_guess(simulate):
    bounds, options = dict(zip("abc", BOX, strict=True)), {"budget": 9, "rng": 0, "n_init": 3}
    guesses = np.c_[TRUTHS[::-1, :2], np.ones(5)]
    results = [
        mmfbo.minimize(simulate, bounds, target, x0=x0, **options)
        for target, x0 in zip(TARGETS, guesses, strict=True)
    ]
    for x0 in (guesses, {"c": 1, "b": guesses[:, 1], "a": guesses[:, 0]}):
        assert_same(mmfbo.minimize_many(simulate, bounds, TARGETS, x0=x0, **options), results)


def test_several_curves_come_as_a_dict_of_stacks(handed_over):
    targets = {"early": TARGETS[:, :20], "late": TARGETS[:, 20:]}
    results = [
        mmfbo.minimize(ring, BOX, {"early": y[:20], "late": y[20:]}, budget=20, rng=0)
        for y in TARGETS
    ]
    assert_same(mmfbo.minimize_many(ring, BOX, targets, budget=20, rng=0), results)
    assert handed_over == []


@pytest.mark.parametrize("simulate", [ring, ring.py_func])
def test_a_measure_is_one_number_a_target(handed_over, simulate):
    results = [
        mmfbo.minimize(simulate, BOX, {"start": y[0], "rest": y[1:]}, budget=12, rng=0)
        for y in TARGETS
    ]
    targets = {"start": TARGETS[:, 0], "rest": TARGETS[:, 1:]}
    assert_same(mmfbo.minimize_many(simulate, BOX, targets, budget=12, rng=0), results)
    assert bool(handed_over) == (simulate is not ring)


@pytest.mark.parametrize("simulate", [ring, ring.py_func])
def test_the_seed_is_drawn_once(simulate):
    ours, theirs, options = *map(np.random.default_rng, (5, 5)), {"budget": 6, "n_init": 6}
    fits = mmfbo.minimize_many(simulate, BOX, TARGETS[[0, 0]], rng=ours, **options)
    assert_same(fits, [mmfbo.minimize(simulate, BOX, TARGETS[0], rng=theirs, **options)] * 2)
    assert ours.random() == theirs.random()
    fits = mmfbo.minimize_many(simulate, BOX, TARGETS[[0, 0]], workers=2, **options)
    assert_array_equal(fits.x[0], fits.x[1])


@pytest.mark.parametrize("simulate", [ring, ring.py_func])
@pytest.mark.parametrize("transform", [None, "abs"])
def test_a_target_that_fails_is_named_and_stops_no_other(simulate, transform):
    targets, guesses = np.ma.array(abs(TARGETS)), TRUTHS.copy()
    targets[0], targets[2, 7], guesses[3, 0] = np.nan, np.ma.masked, 9
    options = {"budget": 9, "rng": 0, "transform": transform}
    with pytest.warns(UserWarning, match=r"3 of 5 targets failed.*targets\[0\].*must be finite"):
        fits = mmfbo.minimize_many(simulate, BOX, targets, x0=guesses, **options)
    assert list(fits.failures) == [0, 2, 3] and "outside the bounds" in fits.failures[3]
    assert_array_equal(fits.success, [False, True, False, False, True])
    assert np.isnan(fits.x[0]).all() and fits.status[0] is Status.ERROR and fits.nfev[0] == 0
    last = mmfbo.minimize(simulate, BOX, targets[4], x0=guesses[4], **options)
    assert_array_equal(fits.x[4], last.x)
    assert "2 of 5 succeeded (3 ERROR, 2 BUDGET) in 18 evaluations" in repr(fits)
    assert pickle.loads(pickle.dumps(fits)).failures == fits.failures


def test_no_answer_is_a_failure():
    with pytest.warns(UserWarning, match="every evaluation failed"):
        fits = mmfbo.minimize_many(njit(lambda x: t * np.nan), BOX, TARGETS[:2], budget=4)
    assert list(fits.status) == [Status.NO_ANSWER] * 2 and list(fits.nfev) == [4, 4]


@pytest.mark.parametrize(
    ("simulate", "targets", "error", "words"),
    [
        (lambda x: 1 / 0, TARGETS, ZeroDivisionError, "division"),
        (ring, TARGETS[:, :40], ValueError, "has 61 points but the grid has 40"),
        (ring, np.c_[TARGETS, TARGETS], ValueError, "has 61 points but the grid has 122"),
        (resonance, TARGETS, TypeError, "is complex"),
    ],
)
def test_an_exception_that_all_raise_is_raised(simulate, targets, error, words):
    with pytest.raises(error, match=words) as caught:
        mmfbo.minimize_many(simulate, BOX, targets, budget=5, workers=2)
    assert len(caught.value.mmfbo_result.failures) == 5


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"targets": TARGETS[0]}, ValueError, "one row a target"),
        ({"targets": TARGETS[None]}, ValueError, "reshape"),
        ({"targets": TARGETS[:0]}, ValueError, "empty"),
        ({"targets": {"a": TARGETS, "b": TARGETS[1:]}}, ValueError, r"\[4, 5\] rows"),
        ({"x0": TRUTHS[:2]}, ValueError, r"one for each, in shape \(5, 3\)"),
        ({"x0": [[1, 1], [1]]}, TypeError, "x0 must be a regular array"),
        ({"x0": [9, 9, 9]}, ValueError, "outside the bounds"),
        ({"x0": {"a": TRUTHS[:, 0]}}, ValueError, "the parameters are"),
        ({"tolerance": -1}, ValueError, "tolerance must be positive"),
        ({"workers": 0}, ValueError, "workers must be at least 1"),
        ({"goal": -1}, ValueError, "goal must be"),
        ({"rng": "seed"}, TypeError, "rng must be"),
        ({"simulate": 3}, TypeError, "simulate must be"),
        ({"simulate": njit(lambda x: x.no_such_field)}, TypingError, "no_such_field"),
        *(({name: 1}, TypeError, f"not take {name}") for name in ("checkpoint", "executor", "tol")),
    ],
)
def test_a_mistake_that_all_share_is_refused_at_once(options, error, words, handed_over):
    given = {"simulate": ring, "bounds": BOX, "targets": TARGETS, "budget": 5}
    with pytest.raises(error, match=words):
        mmfbo.minimize_many(**given | options)
    assert handed_over == []


@pytest.fixture
def heeding_ctrl_c():
    """A test run in the background inherits an ignored SIGINT."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.usefixtures("heeding_ctrl_c")
@pytest.mark.parametrize(("simulate", "workers"), [(ring, 1), (ring.py_func, 1), (ring.py_func, 2)])
def test_ctrl_c_stops_the_threads_and_keeps_the_fits(simulate, workers, monkeypatch):
    tick = threads.Ticker.tick

    def interrupt(ticker):
        if ticker._table.finished >= 2 and not pressed:
            pressed.append(_thread.interrupt_main())
        tick(ticker)

    pressed, targets = [], np.broadcast_to(TARGETS[0], (200_000, len(t)))
    monkeypatch.setattr(threads.Ticker, "tick", interrupt)
    with pytest.raises(KeyboardInterrupt) as caught:
        mmfbo.minimize_many(simulate, BOX, targets, budget=30, workers=workers, rng=0)
    fits = caught.value.mmfbo_result
    done = fits.status != Status.RUNNING
    assert done.any() and not done.all() and np.isnan(fits.x[~done]).all()
    assert (fits.x[done] == mmfbo.minimize(simulate, BOX, TARGETS[0], budget=30, rng=0).x).all()
    assert len(caught.value.__notes__) == 1
    for thread in threading.enumerate():
        if thread.name == "mmfbo":
            thread.join(30)
            assert not thread.is_alive()


def test_progress_is_shown_when_asked_for_or_when_the_run_is_long(capsys, monkeypatch):
    def printed(**options):
        mmfbo.minimize_many(ring.py_func, BOX, TARGETS[:2], budget=2, **options)
        return capsys.readouterr().err

    monkeypatch.setattr(threads, "QUIET", 1e9)
    assert printed() == "" and "2/2 fits" in printed(progress=True)
    monkeypatch.setattr(threads, "QUIET", 0)
    assert printed().startswith("0/2 fits") and printed(progress=False) == ""


def test_another_simulator_needs_no_new_loop():
    mmfbo.minimize_many(ring, BOX, TARGETS, budget=2)
    loops = len(fit_rows.signatures)
    for simulate in [njit(lambda x: ring(x))] * 2:
        mmfbo.minimize_many(simulate, BOX, TARGETS, budget=2)
        assert len(fit_rows.signatures) == loops and len(simulate.signatures) == 1


def test_a_simulator_that_raises_leaks_no_search(monkeypatch):
    from mmfbo._many.compiled import CompiledFitter

    searches, run = [], CompiledFitter._run

    def watched(self, work, chunk):
        searches.append(weakref.ref(work.search))
        run(self, work, chunk)

    monkeypatch.setattr(CompiledFitter, "_run", watched)
    options = {"budget": 1, "x0": [0.9, 2, 1], "catch": ArithmeticError}
    with pytest.warns(UserWarning, match="too damped"):
        mmfbo.minimize_many(troubled, BOX, TARGETS, **options)
    gc.collect()
    assert [search() for search in searches] == [None]


def test_a_python_simulator_needs_no_numba():
    code = (
        "import sys, mmfbo; mmfbo.minimize_many(lambda x: x, [(0, 1)], [[0.3]], budget=3);"
        "assert 'numba' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
