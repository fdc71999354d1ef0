"""Derivatives are data: they replace the probes, may be partial, and are set aside if wrong."""

import copy
import pickle
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import LinearConstraint, NonlinearConstraint

import mmfbo
from mmfbo import Limit, Real

pytestmark = pytest.mark.filterwarnings("error:the curves contradict")

t = np.linspace(0, 4, 40)
BOUNDS = {"size": (0.5, 3), "rate": Real(0.05, 5, log=True), "turn": (1, 3), "base": (-1, 1)}
BEST, GUESS = np.array([1.7, 0.6, 2.1, 0.2]), [1.2, 0.35, 1.8, 0.0]
NAMES = list(BOUNDS)


def ringing(x, t=t):
    """Return a complex curve and its Jacobian."""
    size, rate, turn, base = x
    wave = np.exp((1j * turn - rate) * t)
    return size * wave + base, np.column_stack([wave, -size * t * wave, 1j * size * t * wave, t**0])


def real(x, t=t):
    y, J = ringing(x, t)
    return y.real, J.real


TARGET = real(BEST)[0]
PROBLEM = {"bounds": BOUNDS, "target": TARGET, "grid": t, "tolerance": 1e-3, "x0": GUESS, "rng": 0}


def solve(simulate=real, **options):
    return mmfbo.minimize(simulate, **PROBLEM | {"budget": 60, "goal": 1, "jac": True} | options)


def without(simulate, **options):
    return solve(lambda x: simulate(x)[0], **options | {"jac": False})


def changed(change):
    """Return the simulator with `change` done to each Jacobian."""

    def simulate(x):
        y, J = real(x)
        return y, change(J)

    return simulate


def two_curves(x):
    (y, J), power = real(x), x[0] ** 2 + x[3] ** 2
    return {"wave": y, "power": power}, {"wave": J, "power": [2 * x[0], 0, 0, 2 * x[3]]}


def on_its_own_grid(x):
    y, J = real(x, own := np.linspace(4, 0, 391))
    return (own, y), J


Z = ringing(BEST)[0]
DB, PHASE = 20 * np.log10(abs(Z)), np.unwrap(np.angle(Z))
BAND = Limit(TARGET - 0.1, TARGET + 0.1)
KINDS = {
    "a target": (real, {}),
    "limits": (real, {"target": Limit(TARGET - 1e-3, TARGET + 1e-3), "tolerance": None}),
    "a complex target": (ringing, {"target": Z}),
    "decibels": (ringing, {"target": DB, "transform": "db", "tolerance": 0.02}),
    "a phase": (ringing, {"target": PHASE, "transform": "phase", "tolerance": 0.01}),
    "squares": (real, {"loss": "squares"}),
    "soft_l1": (real, {"loss": "soft_l1"}),
    "its own grid": (on_its_own_grid, {}),
    "an equality": (real, {"constraints": LinearConstraint([1, 0, 0, -2.5], 1.2, 1.2)}),
    "a curved constraint": (real, {"constraints": NonlinearConstraint(lambda x: x @ x, 0, 7.8)}),
    "a fixed parameter": (real, {"bounds": BOUNDS | {"base": 0.2}, "x0": [*GUESS[:3], 0.2]}),
    "a cost": (
        two_curves,
        {"target": {"wave": BAND}, "grid": {"wave": t}, "tolerance": None, "cost": "power"}
        | {"goal": 2.6},
    ),
    "a cost function": (
        real,
        {"target": BAND, "tolerance": None, "cost": lambda x: x[0] ** 2 + x[3] ** 2, "goal": 2.6},
    ),
}


@pytest.mark.parametrize("kind", KINDS)
def test_derivatives_save_runs(kind):
    simulate, options = KINDS[kind]
    result = solve(simulate, **options)
    assert result.success and result.nfev <= 0.65 * without(simulate, **options).nfev


def test_the_second_design_is_a_step_and_no_probe():
    result = solve(budget=2)
    assert (result.X[1] != result.X[0]).all() and result.g[1] < result.g[0] / 4


def test_tell_takes_what_minimize_does_in_any_form():
    expected = solve(budget=4).X
    forms = [
        lambda J: J,
        lambda J: dict(zip(NAMES[::-1], J.T[::-1], strict=True)),
        lambda J: pd.DataFrame(J[:, ::-1], columns=NAMES[::-1]),
    ]
    for form in forms:
        optimizer = mmfbo.Optimizer(**PROBLEM)
        for design in expected:
            assert_array_equal(x := optimizer.ask(), design)
            optimizer.tell(x, real(x)[0], jac=form(real(x)[1]))


def test_a_stack_has_a_jacobian_or_none_for_each_run():
    optimizer = mmfbo.Optimizer(**PROBLEM | {"x0": None})
    X = np.array([1.01 * BEST, GUESS])
    optimizer.tell(X, [real(x)[0] for x in X], jac=[real(X[0])[1], None])
    assert_allclose(optimizer.ask(), BEST, atol=2e-3)


def every_other():
    turns = iter(range(100))
    return changed(lambda J: None if next(turns) % 2 else J)


def test_what_is_missing_is_learned_from_the_curves():
    alone = without(real).nfev
    for simulate in (every_other(), changed(lambda J: J * [1, np.nan, 1, 1])):
        result = solve(simulate)
        assert result.success and result.nfev < alone
    assert_array_equal(solve(changed(lambda J: None)).X, without(real).X)


def test_one_curve_may_lack_its_jacobian():
    def simulate(x):
        y, J = two_curves(x)
        return y, {"wave": J["wave"]}

    options = {"target": {"wave": TARGET, "power": Limit(upper=4)}, "grid": {"wave": t}}
    options["tolerance"] = {"wave": 1e-5}
    result = solve(simulate, **options)
    assert result.success and result.nfev < without(simulate, **options).nfev


@pytest.mark.parametrize("factor", [-1, 1000, 0.001, 0])
@pytest.mark.parametrize("name", NAMES)
def test_a_wrong_column_is_named_and_set_aside(name, factor):
    with pytest.warns(UserWarning, match=f"column for {name}, so it is set aside") as caught:
        result = solve(changed(lambda J: J * np.where(np.array(NAMES) == name, factor, 1)))
    assert len(caught) == 1 and result.success


def test_columns_in_another_order_cost_runs_and_not_the_answer():
    with pytest.warns(UserWarning, match="order of the columns"):
        assert solve(changed(lambda J: J[:, ::-1])).success


def test_a_wrong_column_that_a_constraint_hides_is_set_aside_too():
    options = KINDS["an equality"][1]
    with pytest.warns(UserWarning, match="size"):
        result = solve(changed(lambda J: J * [-1, 1, 1, 1]), **options)
    assert result.success
    assert_allclose(result.X[:, 0] - 2.5 * result.X[:, 3], 1.2)


@pytest.mark.parametrize("seed", range(4))
def test_noise_and_a_rough_adjoint_draw_no_warning(seed):
    rng = np.random.default_rng(seed)

    def simulate(x):
        y, J = real(x)
        return y + rng.normal(0, 0.02, len(t)), J * rng.normal(1, 0.03, 4)

    result = solve(simulate, goal=None, budget=30, rng=seed)
    assert np.abs(real(result.recommended)[0] - TARGET).max() < 0.05


def test_failures_need_no_jacobian():
    turns = iter(range(100))
    result = solve(lambda x: {1: None, 2: (None, None)}.get(next(turns), real(x)))
    assert result.success and np.isnan(result.g[1:3]).all()


@pytest.mark.parametrize("pool", [ThreadPoolExecutor, ProcessPoolExecutor])
def test_workers_bring_theirs(pool):
    with pool(2) as executor:
        result = solve(executor=executor)
    assert result.success and result.nfev < without(real, batch_size=2).nfev


@pytest.mark.parametrize("simulate", [real, changed(lambda J: J * [1, -1, 1, 1])])
def test_a_run_resumes_bit_for_bit(simulate, tmp_path):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        expected = solve(simulate, budget=12, goal=None).X
        for budget in range(1, 13):
            result = solve(simulate, budget=budget, goal=None, checkpoint=tmp_path / "run.db")
    assert_array_equal(result.X, expected)
    loaded = mmfbo.Optimizer.load(tmp_path / "run.db")
    loaded.save(tmp_path / "copy.db")
    copies = copy.deepcopy(loaded), mmfbo.Optimizer.load(tmp_path / "copy.db")
    assert_array_equal([each.ask() for each in copies], [loaded.ask()] * 2)


def test_stored_jacobians_follow_a_parameter_that_is_freed(tmp_path):
    path, x0 = tmp_path / "run.db", 1.01 * BEST
    solve(bounds=BOUNDS | {"base": x0[3]}, x0=x0, budget=1, checkpoint=path)
    assert_allclose(mmfbo.Optimizer(**PROBLEM | {"x0": None}, checkpoint=path).ask(), BEST, 0.01)


def test_a_correction_replaces_the_jacobian_too():
    optimizer, (y, J) = mmfbo.Optimizer(**PROBLEM), real(GUESS)
    optimizer.tell(optimizer.ask(), y + 1, jac=-J)
    optimizer.replace(0, y, jac=J)
    assert_allclose(optimizer.ask(), solve(budget=2).X[1])


@pytest.mark.parametrize("kind", ["a target", "decibels", "a phase"])
def test_explain_takes_its_slopes_from_the_jacobian(kind):
    simulate, options = KINDS[kind]
    result = pickle.loads(pickle.dumps(solve(simulate, **options)))
    y, J = simulate(result.x)
    relative = J.T / y
    exact = {"a target": J.T, "decibels": 20 / np.log(10) * relative.real, "a phase": relative.imag}
    assert_allclose(mmfbo.explain(result).sensitivity, exact[kind], rtol=1e-3, atol=1e-6)


def test_standard_errors_need_no_further_runs():
    measured = TARGET + np.random.default_rng(0).normal(0, 0.02, len(t))
    fit = solve(target=measured, tolerance=0.02, loss="squares", goal=None, budget=6)
    J = real(fit.x)[1] / 0.02
    exact = np.sqrt(np.linalg.inv(J.T @ J).diagonal())
    assert_allclose(mmfbo.explain(fit).stderr, exact, rtol=0.02)
    assert_allclose(mmfbo.explain(fit, simulate=real).stderr, exact, rtol=0.02)


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"corners": ["a", "b"]}, ValueError, "jac cannot be combined with corners"),
        ({"bounds": BOUNDS | {"base": mmfbo.Integer(-1, 1)}}, ValueError, "base takes only some"),
        ({"method": "paper"}, ValueError, "'paper' cannot use jac"),
        ({"method": mmfbo.Auto(noisy=True)}, ValueError, "noise cannot use jac"),
        ({"coarse": lambda x: TARGET}, ValueError, "jac cannot be combined with coarse"),
        ({"jac": real}, TypeError, "jac must be True or False"),
    ],
)
def test_what_cannot_use_them_is_refused_before_any_run(options, error, words):
    with pytest.raises(error, match=words):
        solve(lambda *_: pytest.fail("the simulator ran"), **options)


@pytest.mark.parametrize(
    ("simulate", "error", "words"),
    [
        (lambda x: real(x)[0], TypeError, r"must return a pair \(y, J\)"),
        (changed(np.transpose), ValueError, r"needs \(40, 4\).*transpose it"),
        (changed(lambda J: J[:, :3]), ValueError, "a column for each parameter"),
        (changed(lambda J: {"sise": J[:, 0]}), ValueError, "'sise', which is no parameter"),
        (changed(lambda J: 1j * J), TypeError, "is complex, but its curve is not"),
    ],
)
def test_a_malformed_jacobian_is_refused(simulate, error, words):
    with pytest.raises(error, match=words):
        solve(simulate)


def test_the_compiled_loops_refuse_them_by_name():
    with pytest.raises((TypeError, ValueError), match=r"jac.*minimize"):
        mmfbo.jit.search(BOUNDS, TARGET, budget=9, jac=True)
    with pytest.raises((TypeError, ValueError), match=r"jac.*minimize"):
        mmfbo.minimize_many(real, BOUNDS, [TARGET], budget=9, jac=True)


BACK = t[::-1]
FORMS = {
    "a pair among other curves": lambda y, J: ({"wave": (BACK, y), "spare": y}, J),
    "a bare pair": lambda y, J: ((BACK, y), {"wave": J}),
    "a Series": lambda y, J: (pd.Series(y, BACK), J),
    "a DataFrame": lambda y, J: (pd.DataFrame({"wave": y}, BACK), {"wave": J}),
}


@pytest.mark.parametrize("form", FORMS)
def test_the_rows_of_a_jacobian_follow_the_points_of_its_curve_as_told(form):
    optimizer = mmfbo.Optimizer(BOUNDS, {"wave": TARGET}, grid={"wave": t})
    y, J = FORMS[form](*real(GUESS, BACK))
    optimizer.tell(GUESS, y, jac=J)
    assert_allclose(optimizer._campaign.history.believed_jacobian(0), real(GUESS)[1])


def test_a_jacobian_that_was_not_announced_points_to_the_option():
    with pytest.raises(ValueError, match="its Jacobian, see the option jac"):
        mmfbo.minimize(real, **PROBLEM, budget=5)
