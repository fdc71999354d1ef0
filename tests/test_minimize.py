import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sine import BEST, BOX, TARGET, T, both_methods, f, minimize, optimizer, steps

import mmfbo
from mmfbo._campaign.history import History
from mmfbo._methods.protocol import Answer


@both_methods
def test_it_is_the_ask_and_tell_loop(method):
    result = minimize(method=method)
    assert_array_equal(result.X, steps(optimizer(method=method), 12).result().X)
    assert_array_equal(result.Y, [f(x) for x in result.X])
    assert_array_equal(result.curve, f(result.x))
    assert result.fun == ((result.curve - TARGET) ** 2).max()
    assert result.success and "budget of 12" in str(result)


@pytest.mark.parametrize(("budget", "batch_size"), [(1, None), (3, 8), (11, 4)])
def test_the_budget_is_met_exactly(budget, batch_size):
    assert minimize(budget=budget, batch_size=batch_size).nfev == budget


@both_methods
def test_tolerances_and_several_curves(method):
    s = np.linspace(20, 10, 9)
    band = np.where(T > 0.8, np.inf, 0.05)
    result = mmfbo.minimize(
        lambda x: {"gain": 1e3 * x[0] / s, "wave": f(x)},
        BOX,
        {"wave": np.where(T > 0.8, 50, TARGET), "gain": 600 / s},
        grid={"wave": T, "gain": s},
        tolerance={"wave": band, "gain": 2},
        budget=20,
        method=method,
        rng=0,
    )
    assert result.fun == (((result.curve - result.target) / result.tolerance) ** 2).max()
    assert_array_equal(result.curve[result.segments["wave"]], f(result.x))
    assert_allclose(result.x, BEST, atol=0.03)


@both_methods
def test_the_goal_stops_the_run(method):
    result = minimize(goal=1e-3, budget=40, method=method)
    assert result.success and result.fun <= 1e-3 and result.nfev < 40
    assert "goal" in result.message


def test_a_missed_goal_is_no_success():
    result = minimize(target=TARGET + 5, goal=1e-3)
    assert not result.success and "short of the goal" in result.message
    assert np.isfinite(result.fun)


def test_under_noise_the_goal_goes_by_the_interval(monkeypatch):
    def answer(self, evidence, allowed):
        estimate = 0.0 if len(evidence.g) >= 9 else 1e3
        return Answer(0, estimate, (estimate, estimate))

    monkeypatch.setattr(type(optimizer()._campaign.search), "answer", answer)
    assert minimize(goal=0.01).nfev == 9


def test_a_callback_sees_each_result_and_may_stop():
    seen = []

    def callback(result):
        seen.append(result.nfev)
        result.X[:] = 0
        if result.nfev == 9:
            raise StopIteration

    result = minimize(callback=callback)
    assert seen == list(range(1, 10)) and "callback" in result.message
    assert_array_equal(result.X, minimize().X[:9])


def test_progress_goes_to_standard_error(capsys):
    minimize(lambda x: f(x) if x[0] < 0.62 else None, budget=7, progress=True)
    out, err = capsys.readouterr()
    assert not out and len(err.splitlines()) == 7
    assert "7/7" in err and "failed" in err


def test_ctrl_c_while_an_evaluation_is_recorded_does_not_lose_it(monkeypatch):
    original = History.append

    def append(self, *args):
        original(self, *args)
        if len(self) == 4:
            monkeypatch.undo()
            raise KeyboardInterrupt

    monkeypatch.setattr(History, "append", append)
    with pytest.raises(KeyboardInterrupt) as caught:
        minimize()
    assert_array_equal(caught.value.mmfbo_result.X, minimize().X[:4])


def test_a_curve_of_the_wrong_length_is_not_caught_as_a_failure():
    with pytest.raises(ValueError, match="simulate has 31 points but the grid has 32"):
        minimize(lambda x: f(x)[1:], catch=Exception)
