"""The count's problems: each has a good answer, which chance does not find."""

import json
from pathlib import Path

import numpy as np
import pytest

from benchmarks.checks import least
from benchmarks.problems import SETS, get
from benchmarks.problems.loose import Loose
from benchmarks.problems.task import GIVEN, Spec, Unavailable

DATA = Path(__file__).parents[3] / "shared" / "data"
OTHER_KINDS = ("nist", "more-wild-squares", "corners", "cost", "coarse", "derivatives")
WORST_POINT = [chosen for name, chosen in SETS.items() if name not in OTHER_KINDS]
NAMES = list(dict.fromkeys(name for chosen in WORST_POINT for name in chosen.problems))


def error(task, x):
    return task.error(task.simulate(x))


@pytest.mark.parametrize("name", NAMES)
def test_the_best_design_is_a_good_answer_and_random_ones_are_not(name):
    try:
        task = get(name, DATA)
    except Unavailable as reason:
        pytest.skip(str(reason))
    task = task.posed(GIVEN if isinstance(task, Loose) else "none", 0)
    low, high = np.transpose(task.bounds)
    np.testing.assert_allclose(task.best, np.clip(task.best, low, high), rtol=1e-8)
    if isinstance(task, Loose):
        assert error(task, task.best) == pytest.approx(task.least, abs=1e-2 * task.slack)
        assert error(task, task.x0) > task.threshold
        return
    if isinstance(task, Spec):
        assert error(task, task.best) < -0.2
    else:
        expected = pytest.approx(task.least, rel=1e-3, abs=1e-4 * task.threshold)
        assert error(task, task.best) == expected
    count = 3 if name in SETS["simulators"].problems + SETS["nanoshells"].problems else 50
    designs = task.design(np.random.default_rng(0).random((count, task.d)))
    assert min(error(task, x) for x in designs) > task.threshold


@pytest.mark.parametrize("name", [name for name in NAMES if name.endswith("-real")])
def test_a_real_valued_specification_is_the_same_problem(name):
    real, whole = get(name), get(name.removesuffix("-real"))
    x = whole.design(whole.guess("poor", 0))
    assert np.iscomplexobj(whole.simulate(x)) and np.isrealobj(real.simulate(x))
    assert error(real, x) == error(whole, x)


def test_the_one_sided_problems_are_of_every_kind_promised():
    tasks = [get(name) for name in SETS["one-sided"].problems]
    sizes = np.array([(task.d, task.size) for task in tasks])
    assert len(tasks) == 12 and [*sizes.min(axis=0), *sizes.max(axis=0)] == [2, 2, 20, 40]
    assert sum(np.sum(t.simulate(t.best) > t.least - t.slack) < t.d for t in tasks) >= 4
    assert sum(task.least < 0 for task in tasks) == 5
    assert sum(not task.x0.all() for task in tasks) == 6


def test_more_and_wilds_problems_are_in_units_of_their_start():
    pytest.importorskip("optimagic")
    assert len(SETS["more-wild"].problems) == 53
    task = get("rosenbrock_good_start").posed(GIVEN, 2)
    assert task.x0.tolist() == [-1, 1] and task.budget == 150
    assert error(task, np.array([1 / 1.2, 1])) == pytest.approx(0, abs=1e-14)
    assert task.threshold == pytest.approx(4.4e-5)


def test_multistart_finds_a_stored_least_error_again(capsys):
    least.main(["aquifer", "--seeds=1"])
    found = json.loads("{" + capsys.readouterr().out.partition(",  #")[0] + "}")
    assert found["aquifer"]["error"] == pytest.approx(get("aquifer").least, rel=1e-4)
