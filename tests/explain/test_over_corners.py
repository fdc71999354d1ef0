"""Explanations of measures, phases and corners."""

import numpy as np
import pytest
from explain_support import T, told_about
from numpy.testing import assert_allclose
from scipy.stats import norm

import mmfbo
from mmfbo import Limit, explain

CORNERS = {"slow": {"k": 0.8}, "typical": {"k": 1.0}, "fast": {"k": 1.25}}
# At the slow and the fast corner, these hold for 0.9 <= a <= 1.2.
SPEC = {"speed": Limit(0.72e7, tolerance=1e6), "power": Limit(upper=1.5, tolerance=0.1)}


def stage(x, corner):
    return {"speed": 1e7 * corner["k"] * x[0], "power": corner["k"] * x[0], "area": x[0] ** 2}


def told_at(runs, **options):
    optimizer = mmfbo.Optimizer({"a": (0.5, 2)}, SPEC, corners=CORNERS, **options)
    for corner, values in runs.items():
        for a in values:
            optimizer.tell([a], stage([a], CORNERS[corner]), corner=corner)
    return optimizer


AROUND = [1.0, 0.8, 0.7, 1.25, 1.3, 1.4]
NOT_AT_FAST = dict.fromkeys(["slow", "typical"], (1.0, 0.9, 0.8, 0.7))


def test_every_figure_is_over_the_worst_corner():
    told = explain(told_at(dict.fromkeys(CORNERS, AROUND), cost="area").result(), spread=0.1)
    assert told.sensitivity_corner[:2] == ("slow", "fast")
    assert_allclose(told.sensitivity, [[0.8e7, 1.25, 2]], rtol=0.01)
    assert_allclose(told.ranges, [[0.9, 1.2]], atol=2e-3)
    assert told.pass_rate == pytest.approx(norm.cdf(2) - norm.cdf(-1), abs=0.01)
    assert told.centre[0] == pytest.approx(1.05, abs=0.01)
    assert "+8e6 of speed (slow)" in str(told) and "should cost about 1.1" in str(told)


def test_a_corner_with_few_runs_supports_nothing_until_runs_are_spent_there(tmp_path):
    path = tmp_path / "run.db"
    result = told_at({"slow": AROUND, "typical": AROUND, "fast": [1.0]}, checkpoint=path).result()
    told = explain(result, spread=0.1)
    assert told.sensitivity[0, 0] > 0 and np.isnan(told.sensitivity[0, 1])
    assert np.isnan(told.ranges).all() and told.pass_rate is told.centre is None
    assert "near the answer at fast" in told.remarks[0]

    told = explain(result, spread=0.1, simulate=stage, budget=10)
    assert told.X.shape == (10, 1) and told.corner.count("fast") >= 3
    assert told.pass_rate == pytest.approx(norm.cdf(2) - norm.cdf(-1), abs=0.01)
    stored = mmfbo.Optimizer.load(path).result()
    assert stored.corner[-10:] == told.corner and stored.for_explain.sum() == 10
    assert explain(result, spread=0.1).pass_rate == pytest.approx(told.pass_rate, abs=0.01)


def test_a_corner_that_the_answer_lacks_is_run_first():
    result = told_at(NOT_AT_FAST).result()
    told = explain(result, spread=0.1)
    assert np.isnan(told.ranges).all() and told.pass_rate is told.centre is None
    assert "no usable run at fast" in told.remarks[0]
    told = explain(result, simulate=stage, budget=6)
    assert told.corner[0] == "fast" and told.X[0] == result.x
    assert told.sensitivity[0, 1] == pytest.approx(1.25, rel=0.01)


def test_an_answer_that_fails_at_a_corner_has_no_pass_rate():
    def simulate(x, corner):
        return None if corner is CORNERS["fast"] else stage(x, corner)

    result = told_at(NOT_AT_FAST).result()
    told = explain(result, spread=0.1, simulate=simulate, budget=3)
    assert told.pass_rate is None and "no usable run at fast" in told.remarks[0]


def test_an_error_keeps_the_runs_with_their_corners():
    def simulate(x, corner):
        if x[0] != 1:
            raise RuntimeError("no licence")
        return stage(x, corner)

    with pytest.raises(RuntimeError) as caught:
        explain(told_at(NOT_AT_FAST).result(), simulate=simulate, budget=4)
    assert caught.value.mmfbo_result.corner[-1] == "fast" and caught.value.mmfbo_result.met


def test_a_fit_over_corners_has_slopes_and_no_standard_errors():
    def simulate(x, gain):
        return gain * x[0] * T

    options = {"grid": T, "loss": "squares", "corners": [1, 2], "budget": 12, "rng": 0}
    told = explain(mmfbo.minimize(simulate, [(0, 2)], T, **options), simulate=simulate)
    assert np.isnan(told.stderr).all() and np.isnan(told.ranges).all()
    assert np.isfinite(told.sensitivity).all() and "fit over corners" in told.remarks[-1]


def test_slopes_are_compared_in_tolerances():
    def simulate(x):
        return {"ugf": 2e7 + 1e5 * x[0], "pm": 60 + 10 * x[0]}

    spec = {"ugf": Limit(2e7, tolerance=2e6), "pm": Limit(60, tolerance=5)}
    optimizer = mmfbo.Optimizer([(0, 1)], spec)
    for a in (0.1, 0.15, 0.2, 0.25):
        optimizer.tell([a], simulate([a]))
    optimizer.tell([0.22], {"ugf": 2e7 + 0.22e5, "pm": None})
    told = explain(optimizer.result())
    assert told.table()[1][3] == "+10 of pm"
    assert_allclose(told.sensitivity, [[1e5, 10]], rtol=1e-3)


@pytest.mark.parametrize("is_complex", [True, False])
def test_a_phase_has_its_slopes_and_ranges_unwrapped(is_complex):
    def simulate(x):
        y = np.exp(-1j * np.radians(x[0] * T))
        return y if is_complex else np.angle(y, deg=True)

    spec = Limit(-550, -530, over=(1, 1))
    told = explain(told_about(simulate, [(0, 720)], spec, [540], transform="degrees").result())
    assert_allclose(told.sensitivity, [-T], atol=1e-3)
    assert_allclose(told.ranges, [[530, 550]], atol=0.1)
