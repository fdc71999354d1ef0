"""Measures: outputs that are one number, and need no grid."""

import pickle

import numpy as np
import pytest

from mmfbo import Limit, Optimizer, Real, minimize
from mmfbo._problem.target import Target
from mmfbo._result import origin_of

T = np.linspace(0, 1, 20)
BOX = [(0.1, 2), (0.1, 2)]
SPEC = {"line": Limit(upper=1.5), "ratio": Limit(lower=2, tolerance=0.1), "sum": 1.5}
OPTIONS = {"grid": {"line": T}, "tolerance": {"sum": 0.05}, "rng": 0}


def simulate(x):
    return {"line": x[0] * T, "ratio": x[0] / x[1], "sum": x[0] + x[1]}


def test_measures_and_curves_are_met_together():
    result = minimize(simulate, BOX, SPEC, budget=30, goal=1, **OPTIONS)
    assert result.met and result.x[0] / result.x[1] >= 2 and abs(result.x.sum() - 1.5) <= 0.05


def test_only_a_named_number_with_no_grid_is_a_measure():
    target = Target({"a": 1.0, "b": [1.0], "c": Limit(upper=1), "d": 1.0}, {"d": T}, 1.0)
    assert [wanted.is_measure for wanted in target.curves.values()] == [True, False, True, False]
    again = Target(**target.statement())
    assert [wanted.is_measure for wanted in again.curves.values()] == [True, False, True, False]
    assert not Target({"a": 1.0}, T).curves["a"].is_measure
    with pytest.raises(ValueError, match=r"grid must give the points; a measure.*needs a name"):
        Target(Limit(upper=1))
    with pytest.raises(ValueError, match=r"grid\['a'\] must give the points"):
        Target({"a": Limit(upper=1, over=(0, 1))})


@pytest.mark.parametrize("y", [{"a": T}, {"a": (T, T)}, T])
def test_a_curve_whose_grid_was_forgotten_is_named(y):
    with pytest.raises(ValueError, match=r"20 points.*measure.*give its points in grid\['a'\]"):
        Optimizer(BOX, {"a": Limit(upper=1)}).tell([1, 1], y)


def test_the_words_for_a_measure_have_no_place_on_a_grid():
    optimizer = Optimizer(BOX, SPEC, **OPTIONS)
    optimizer.tell([0.75, 0.75], simulate([0.75, 0.75]))
    result = pickle.loads(pickle.dumps(optimizer.result()))
    assert "worst: ratio is 1 against the lower limit 2\n" in repr(result)
    assert np.isnan(result.binding.at)


@pytest.mark.parametrize("failed", [None, np.nan])
def test_a_failed_measure_is_never_met(failed):
    optimizer = Optimizer(BOX, SPEC, **OPTIONS)
    optimizer.tell([1.1, 0.4], simulate([1.1, 0.4]) | {"ratio": failed})
    result = optimizer.result()
    assert not result.met and result.margin < 0 and "ratio has no value" in repr(result)


def test_the_other_outputs_lead_to_where_a_measure_works():
    def fragile(x):
        return simulate(x) | ({"ratio": None} if x.sum() > 1.7 else {})

    result = minimize(fragile, BOX, SPEC, x0=[1.9, 1.5], budget=30, goal=1, **OPTIONS)
    assert result.met and np.isnan(result.Y[:3, result.segments["ratio"]]).all()


def test_a_power_law_is_found_in_a_few_steps():
    box = [Real(1e-2, 1e2, log=True)] * 3
    spec = {"a": Limit(0.99, 1.01), "b": Limit(99, 101), "c": Limit(9.9, 10.1)}

    def powers(x):
        return {"a": x[0] ** 2 / x[1], "b": x[1] * x[2] ** 3, "c": x[0] * x[2]}

    assert minimize(powers, box, spec, budget=20, goal=1, rng=0).met


def test_a_checkpoint_keeps_its_measures(tmp_path):
    path = tmp_path / "run.db"
    whole = minimize(simulate, BOX, SPEC, budget=12, **OPTIONS)
    minimize(simulate, BOX, SPEC, budget=7, checkpoint=path, **OPTIONS)
    loaded = Optimizer.load(path)
    assert np.array_equal(loaded.ask(), whole.X[7])
    assert origin_of(loaded.result()).target.curves["sum"].is_measure
