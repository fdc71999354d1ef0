"""Pass rates, centres and further evaluations."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from explain_support import T, line, told_about
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.optimize import LinearConstraint, NonlinearConstraint

import mmfbo
from mmfbo import Limit, explain
from mmfbo._campaign.checkpoint import Checkpoint
from mmfbo._explain.band import band_at
from mmfbo._explain.sampling import lines
from mmfbo._problem.target import Target

BOUNDS = {"a": (0, 2), "b": (0, 2)}
BAND = Limit(0.4 + T, 0.6 + T)
PHI = stats.norm.cdf


def alone(x=(0.55, 1), bounds=BOUNDS, **options):
    """Return a result that holds one evaluation of a line, off the middle of its band."""
    return told_about(line, bounds, BAND, x, count=0, **options).result()


@pytest.mark.parametrize("level", [0.3, 1.0])
@pytest.mark.parametrize("transform", [None, "abs", "power", "db"])
def test_the_kernels_lines_give_the_objectives_verdict(transform, level):
    limits = [Limit(0.5, 2, over=(0, 0.6)), Limit(upper=1.5, over=(0.4, 0.8))]
    target = Target([*limits, Limit(-1, over=(0.9, 1))], T, transform=transform)
    loss, rng = target.loss, np.random.default_rng(0)
    R = rng.standard_normal((300, loss.channels)) * 10 ** rng.uniform(-1, 1.5, (300, 1))
    band = band_at(loss, level)
    q, (a, b, c, d) = band.sizes(R) ** (1 + band.paired), lines(band).T
    passes = loss.deviations(R) <= level
    assert 0.05 < passes.mean() < 0.95
    assert_array_equal(np.maximum(a * q + b, c * q + d) <= 0, passes)


@pytest.mark.parametrize(
    ("spread", "rate"),
    [
        ({"a": 0.05}, PHI(2) - PHI(-2)),
        ({"a": "20%"}, PHI(1) - PHI(-1)),
        ([stats.uniform(-0.2, 0.4), 0], 0.5),
        ([0, stats.Normal(mu=0, sigma=0.1)], PHI(1) - PHI(-1)),
    ],
)
def test_the_history_alone_gives_the_pass_rate_of_each_kind_of_spread(spread, rate):
    told = explain(told_about(line, BOUNDS, BAND, [0.5, 1], radius=0.1).result(), spread=spread)
    low, high = told.pass_rate_interval
    assert low < rate < high < low + 0.02
    assert f"{told.pass_rate:.1%}" in str(told)


def test_a_few_evaluations_give_the_rate_of_a_complex_curve_and_a_better_centre():
    def simulate(x):
        return x[..., :1] / (1 + 4j * (T - x[..., 1:]))

    def direct(x):
        decibels = 20 * np.log10(abs(simulate(x + errors)))
        return np.mean((decibels <= 1).all(axis=1) & (decibels[:, 6:15] >= -3).all(axis=1))

    spread, spec = np.array([0.05, 0.03]), [Limit(upper=1), Limit(-3, over=(0.29, 0.71))]
    errors = spread * np.random.default_rng(5).standard_normal((50_000, 2))
    optimizer = told_about(simulate, [(0.5, 2), (0, 1)], spec, [1, 0.52], count=0, transform="db")
    told = explain(optimizer.result(), spread=spread, simulate=simulate, budget=10)
    assert told.nfev == 10
    assert_allclose(told.Y, simulate(told.X))
    at_answer, at_centre = direct(told.x), direct(told.centre)
    assert told.pass_rate == pytest.approx(at_answer, abs=0.01)
    assert told.pass_rate_interval[0] < at_answer < told.pass_rate_interval[1]
    assert told.centre_pass_rate == pytest.approx(at_centre, abs=0.01)
    assert at_centre > at_answer + 0.05


def test_a_history_far_inside_the_spread_gives_no_pass_rate():
    result = told_about(line, BOUNDS, BAND, [0.5, 1], radius=1e-4).result()
    told = explain(result, spread=0.1)
    assert told.pass_rate is None and told.centre is None
    assert "do not cover the spread" in told.remarks[-1]


def test_the_centre_keeps_to_allowed_values_and_parts_do_not():
    bounds = {"a": mmfbo.Real(0, 2, step=0.05), "b": mmfbo.Integer(0, 3)}
    told = explain(alone(bounds=bounds), spread={"a": 0.05}, simulate=line, budget=8)
    assert told.pass_rate == pytest.approx(PHI(1) - PHI(-3), abs=0.01)
    assert told.centre.tolist() == [0.5, 1.0]
    assert not (told.X[:, 1] % 1).any() and len(set(told.X[:, 0])) > 5


def test_evaluations_and_the_centre_keep_to_the_bounds_and_constraints():
    constraints = [LinearConstraint([[1, 0]], 0.53), NonlinearConstraint(lambda x: x[1] ** 2, 1, 9)]
    result = alone(bounds={"a": (0, 0.58), "b": (0, 2)}, constraints=constraints)
    told = explain(result, spread=[0.03, 0.01], simulate=line, budget=10)
    designs = np.vstack([told.X, told.centre])
    assert (designs >= [0.53 - 1e-6, 1 - 1e-6]).all() and (designs[:, 0] <= 0.58).all()
    assert told.centre[0] == pytest.approx(0.53, abs=2e-3)

    stored = pickle.loads(pickle.dumps(result))
    assert "constraints=" in explain(stored).remarks[-1]
    with pytest.raises(ValueError, match="constraints="):
        explain(stored, simulate=line, budget=2)
    assert explain(stored, simulate=line, budget=2, constraints=constraints[1]).nfev == 2


def test_it_says_when_no_design_is_left_to_evaluate():
    result = alone(constraints=LinearConstraint([[1, 1]], 1.55, 1.55))
    told = explain(result, spread=0.01, simulate=line, budget=4)
    assert told.nfev == 0 and told.pass_rate is None
    assert "Only 0 of the 4" in told.remarks[0]


def test_parts_fail_where_the_simulator_does():
    def simulate(x):
        if x[0] > 0.56:
            raise ArithmeticError("no convergence")
        return line(x)

    told = explain(alone(), spread={"a": 0.01}, simulate=simulate, budget=16, catch=ArithmeticError)
    assert np.isnan(told.Y).any()
    assert told.pass_rate_interval[0] < PHI(1) < told.pass_rate_interval[1]
    assert told.pass_rate < 0.95 and "simulator fails" in told.remarks[-1]


def test_there_is_no_pass_rate_if_curves_fail_between_the_grids_points():
    def simulate(x):
        t = np.linspace(0, 1, 41)
        return t, x[0] + x[1] * t + 10 * max(x[0] - 0.55, 0) * (np.arange(41) == 21)

    told = explain(alone(), spread={"a": 0.01}, simulate=simulate, budget=8)
    assert told.pass_rate is None and "finer grid" in told.remarks[-1]


def test_the_runs_checkpoint_keeps_the_evaluations_and_gives_them_back(tmp_path):
    result = alone(checkpoint=tmp_path / "run.db")
    with ThreadPoolExecutor(2) as pool:
        first = explain(result, spread=0.03, simulate=line, budget=8, executor=pool)
    stored = mmfbo.Optimizer.load(tmp_path / "run.db").result()
    assert_array_equal(stored.X[stored.for_explain], first.X)
    again = explain(result, spread=0.03)
    assert again.nfev == 0 and again.pass_rate == pytest.approx(first.pass_rate, abs=1e-3)
    assert explain(result, spread=0.03, checkpoint=False).pass_rate is None


def test_an_error_loses_nothing_and_a_new_checkpoint_gets_the_whole_run(tmp_path):
    def simulate(x):
        calls.append(x)
        return line(x) if len(calls) < 3 else 1 / 0

    calls = []
    with pytest.raises(ZeroDivisionError) as caught:
        explain(alone(), spread=0.03, simulate=simulate, budget=8, checkpoint=tmp_path / "new.db")
    for result in (caught.value.mmfbo_result, mmfbo.Optimizer.load(tmp_path / "new.db").result()):
        assert_array_equal(result.X, [[0.55, 1], *calls[:2]])
    assert caught.value.mmfbo_result.status is mmfbo.Status.ERROR
    assert any("kept the 3 finished evaluations" in note for note in caught.value.__notes__)


@pytest.mark.parametrize("error", [OSError("the disk is full"), KeyboardInterrupt()])
def test_an_evaluation_is_kept_once_if_writing_it_is_cut_short(error, tmp_path, monkeypatch):
    def simulate(x):
        calls.append(x)
        if len(calls) == 2:
            monkeypatch.setattr(Checkpoint, "change", refuse)
        return line(x)

    def refuse(*_):
        raise error

    calls = []
    with pytest.raises(type(error)) as caught:
        explain(alone(checkpoint=tmp_path / "run.db"), spread=0.03, simulate=simulate, budget=8)
    assert len(calls) == 2
    assert_array_equal(caught.value.mmfbo_result.X, [[0.55, 1], *calls])


def test_a_checkpoint_that_is_gone_or_another_runs_is_refused_before_any_evaluation(tmp_path):
    result, path = alone(checkpoint=tmp_path / "run.db"), tmp_path / "run.db"
    path.unlink()
    assert explain(result).nfev == 0
    with pytest.raises(ValueError, match="checkpoint="):
        explain(result, simulate=pytest.fail, budget=2)
    alone((0.5, 1), checkpoint=path)
    before = path.read_bytes()
    with pytest.raises(ValueError, match="another run"):
        explain(result, simulate=pytest.fail, budget=2)
    assert path.read_bytes() == before


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"spread": {"c": 1}}, r"names \['c'\]"),
        ({"spread": [1, 2, 3]}, "3 entries"),
        ({"spread": {"a": -1}}, "spread of a must be finite"),
        ({"spread": {"a": "wide"}}, "spread of a must be a standard deviation"),
        ({"spread": [0, 0]}, "0 for every parameter"),
        ({"spread": {"a": stats.norm}}, "needs its scale"),
        ({"spread": {"a": stats.norm(0.55, 0.01)}}, "distribution of its error"),
        ({"spread": {"b": 1}, "simulate": pytest.fail, "budget": 2}, "b has a spread but was held"),
        ({"budget": 3}, "needs simulate"),
        ({"catch": ValueError}, "needs simulate"),
        ({"simulate": line}, "needs a budget"),
        ({"simulate": line, "budget": 0}, "at least 1"),
        ({"simulate": 3, "budget": 1}, "must be a function"),
    ],
)
def test_bad_arguments_are_named(arguments, words):
    with pytest.raises((TypeError, ValueError), match=words):
        explain(alone(bounds={"a": (0, 2), "b": 1.0}), **arguments)


def test_it_needs_a_result_with_an_answer():
    optimizer = mmfbo.Optimizer(BOUNDS, BAND, grid=T)
    with pytest.raises(TypeError, match="result must come from"):
        explain(optimizer)
    with pytest.raises(ValueError, match="no answer"):
        explain(optimizer.result())


@pytest.mark.parametrize("kind", ["gap", "short", "sparse"])
def test_an_answer_that_left_a_limit_unseen_has_no_pass_rate_or_range(kind):
    def simulate(x):
        y = line(x)
        if kind == "gap":
            return np.where(np.arange(len(T)) == 5, np.nan, y)
        kept = slice(len(T) // 2) if kind == "short" else [0, -1]
        return T[kept], y[kept]

    spec = [Limit(-9, 9), Limit(upper=8, over=(T[5] - 1e-3, T[5] + 1e-3))]
    result = mmfbo.minimize(simulate, BOUNDS, spec, grid=T, budget=1, rng=0)
    found = explain(result, spread=0.01, simulate=simulate, budget=10)
    assert not result.met and found.pass_rate is None and np.isnan(found.ranges).all()
    assert "ends early or has a gap" in str(found.remarks)


def test_parts_whose_runs_end_early_do_not_pass():
    def simulate(x):
        kept = slice(len(T) // 2 if x[0] > 0.51 else None)
        return T[kept], line(x)[kept]

    result = mmfbo.minimize(simulate, BOUNDS, Limit(-9, 9), grid=T, x0=[0.5, 1], budget=1)
    found = explain(result, spread=0.01, simulate=simulate, budget=40)
    low, high = found.pass_rate_interval
    assert found.pass_rate == pytest.approx(PHI(1), abs=0.05) and low < PHI(1) < high
