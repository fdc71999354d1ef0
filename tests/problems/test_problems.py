"""The catalogue, the `Problem` type, and the further problems."""

import importlib
import os
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from mmfbo import problems
from mmfbo.problems import Problem
from mmfbo.problems._catalog import BEST_DESIGNS
from mmfbo.problems._minimax import polish

ROOT = Path(__file__).parents[2]
FURTHER = ("kinked", "stepped", "resonance", "bound", "idle", "equaliser", "sparse", "unreachable")
# The least g of the targets that are out of reach, as docs/problems.md gives it.
BEST = {
    "coat": 3.8852e-5,
    "split": 4.2333e-4,
    "rat": 1.53683e-8,
    "metasurface": 0.051748,
    "bound": 0.017937,
    "unreachable": 5.6083e-4,
}


@pytest.fixture
def benchmark_module(monkeypatch):
    monkeypatch.syspath_prepend(ROOT)
    return lambda name: importlib.import_module(f"benchmarks.{name}")


@pytest.fixture(params=problems.names() + FURTHER)
def solved(request, benchmark_module):
    """A problem and its best design."""
    name = request.param
    if name in FURTHER:
        further = benchmark_module("problems.awkward")
        return further.PROBLEMS[name], np.array(further.BEST_DESIGNS[name])
    return problems.get(name), np.array(BEST_DESIGNS[name])


def g(problem, x):
    return np.max((problem(x) - problem.target) ** 2)


def designs(problem, count):
    return np.random.default_rng(0).uniform(*problem.bounds.T, (count, len(problem.bounds)))


def test_best_is_reached_in_the_box_and_polishing_cannot_beat_it(solved):
    problem, x = solved
    assert np.all((problem.bounds[:, 0] <= x) & (x <= problem.bounds[:, 1]))
    assert problem.best == pytest.approx(BEST.get(problem.name, 0), rel=2e-5, abs=0)
    polished = polish(lambda x: problem(x) - problem.target, problem.bounds, x, steps=20)
    assert g(problem, polished) >= problem.best * (1 - 1e-9)
    assert min(g(problem, x) for x in designs(problem, 20)) > problem.best


def test_a_problem_survives_pickling(solved):
    problem, x = solved
    copy = pickle.loads(pickle.dumps(problem))
    np.testing.assert_array_equal(copy(x), problem(x))
    assert (copy.name, copy.best) == (problem.name, problem.best)
    assert not copy.target.flags.writeable


def test_curves_are_smooth_to_rounding(solved):
    problem, _ = solved
    step = 1e-9 * np.ptp(problem.bounds, axis=1)
    for x in designs(problem, 3):
        bend = problem(x + step) - 2 * problem(x) + problem(x - step)
        assert np.abs(bend).max() < 1e-12 * np.abs(problem(x)).max()


@pytest.mark.parametrize(
    ("name", "reference"),
    [
        ("msd", (0.3, 1.5)),
        ("sir", (0.42, 0.12, 0.01)),
        ("lv", (1.1, 0.5, 0.45, 0.9)),
        ("heat", (0.15, 1.2, 0.8, 0.3, 0.35, 0.2, 0.7)),
        ("vpi", (np.log10(1.65e-10), 4.436e-3, 5.656e-3, 1150, 0)),
    ],
)
def test_a_target_within_reach_is_the_curve_of_the_documented_design(name, reference):
    problem = problems.get(name)
    np.testing.assert_allclose(problem(reference), problem.target, rtol=1e-12)


def test_the_search_finds_the_stated_best_again(benchmark_module, capsys):
    benchmark_module("checks.best_design").main(["rat", "--designs", "20", "--starts", "2"])
    found = float(capsys.readouterr().out.splitlines()[1].split()[1])
    assert found == pytest.approx(problems.get("rat").best, rel=1e-8)


def test_the_emulator_benchmark_runs(benchmark_module, capsys, monkeypatch):
    monkeypatch.setattr("mmfbo.problems._emulator._STARTS", 1)
    benchmark_module("checks.emulator").main(["--designs", "10", "--steps", "5"])
    assert "held-out RMS error" in capsys.readouterr().out


def test_an_unknown_name_lists_the_known():
    with pytest.raises(ValueError, match=r"'SIR'.*msd, sir"):
        problems.get("SIR")


@pytest.mark.parametrize(
    ("x", "error", "message"),
    [
        ([0.3], ValueError, "2 parameters"),
        ([[0.3, 1.5]], ValueError, r"shape \(1, 2\)"),
        ([0.3, np.nan], ValueError, "x has 1 NaN"),
        ([0.3, 1j], TypeError, "real numbers"),
        (["a", "b"], TypeError, "real numbers"),
    ],
)
def test_a_bad_design_is_refused(x, error, message):
    with pytest.raises(error, match=message):
        problems.get("msd")(x)


@pytest.mark.parametrize(
    "change",
    [
        {"name": 3},
        {"simulate": None},
        {"bounds": [0, 1]},
        {"bounds": [(1, 0)]},
        {"grid": []},
        {"target": [1, 2]},
        {"target": np.nan},
        {"best": -1},
    ],
)
def test_a_bad_argument_is_named(change):
    good = {"name": "p", "simulate": np.sin, "bounds": [(0, 1)], "grid": [0, 1, 2], "target": 0}
    with pytest.raises((TypeError, ValueError), match=f"^{next(iter(change))}"):
        Problem(**good | change)


def test_a_curve_of_the_wrong_length_is_refused():
    with pytest.raises(ValueError, match="grid has 3 points"):
        Problem("p", np.sin, [(0, 1)], [0, 1, 2], 0)([0.5])


def test_a_simulator_cannot_harm_the_callers_design():
    x = np.array([0.5])
    Problem("p", lambda x: np.negative(x, out=x), [(0, 1)], [0], 0)(x)
    assert x[0] == 0.5


def run_python(code):
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    return subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, env=environment
    )


def test_closed_forms_run_without_numba_and_the_rest_ask_for_it():
    done = run_python(
        "import sys; sys.modules['numba'] = None\n"
        "from mmfbo import problems\n"
        "for name in 'msd heat coat split rat sir'.split(): print(problems.get(name).name)"
    )
    assert done.stdout.split() == ["msd", "heat", "coat", "split", "rat"]
    assert "pip install numba" in done.stderr


def test_numba_runs_without_a_cache_where_nothing_can_be_written():
    # File modes do not stop root, so the refusal is made where Numba probes each folder.
    done = run_python(
        "import tempfile\n"
        "def refuse(*args, **kwargs): raise PermissionError('read-only')\n"
        "tempfile.TemporaryFile = refuse\n"
        "from mmfbo.problems import _odes, get\n"
        "print(get('sir').target[0], _odes._predation.stats.cache_path)"
    )
    assert done.stdout.split() == ["0.01", "None"], done.stderr
