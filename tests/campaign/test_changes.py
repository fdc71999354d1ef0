"""When the problem changes, earlier runs still count."""

import copy

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import LinearConstraint
from sine import T, both_methods, distinct, optimizer, steps

import mmfbo

BOUNDS = {"a": (0, 1), "b": (0, 1), "c": (0, 1), "wet": (20, 80)}
pytestmark = pytest.mark.filterwarnings("ignore:the problem of")


def curve(x):
    a, b, c, wet = x
    drift = (wet - 50) / 100
    return (a + drift) * np.sin(6 * T) + b * (1 - drift / 2) + np.exp(c - drift**2) * T**2


WANTED = curve([0.6, 0.3, 0.45, 50])


def campaign(path, bounds=BOUNDS, **options):
    return optimizer(bounds, WANTED, tolerance=0.01, checkpoint=path, **options)


def worst(x):
    return np.abs(curve(x) - WANTED).max()


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.db"


@pytest.mark.parametrize("change", ["fixed", "narrowed", "stepped", "constrained"])
def test_the_old_best_is_moved_inside_and_tried_first(change, path):
    best = steps(campaign(path, x0=[0.2, 0.2, 0.2, 40]), 25, curve).result().x
    a, options = round(best[0] + 0.02, 2), {}
    bounds = {"fixed": a, "narrowed": (a, 1), "stepped": mmfbo.Real(0, 1, step=0.05)}
    if change == "constrained":
        options["constraints"] = LinearConstraint([1, 0, 0, 0], lb=a)
    bounds = BOUNDS | {"a": bounds.get(change, (0, 1))}
    with pytest.warns(UserWarning, match="25 evaluations are kept.*tried first") as caught:
        campaign(path, bounds, **options)
    assert len(caught) == 1 and "\n" not in str(caught[0].message)
    opt = campaign(path, bounds, **options)
    x = opt.ask()
    assert_allclose(x[1:], best[1:], rtol=1e-12)
    assert abs(x[0] - best[0]) <= 0.0251
    opt.tell(x, curve(x))
    # With no earlier runs, the first slopes alone would take four evaluations.
    assert steps(opt, 3, curve).result().met


def test_a_guess_is_not_run_again_for_another_fixed_value(path):
    guess = {"a": 0.2, "b": 0.2, "c": 0.2}
    best = steps(campaign(path, BOUNDS | {"wet": 40}, x0=guess), 20, curve).result().x
    X = steps(campaign(path, BOUNDS | {"wet": 45}, x0=guess), 10, curve).result().X[20:]
    assert X[0].tolist() == [*best[:3], 45] and not (X[:, :3] == 0.2).all(axis=1).any()
    assert min(map(worst, X)) < 1e-4


@pytest.mark.parametrize("stated", ["bounds", "ask"])
@pytest.mark.parametrize("seed", range(3))
def test_a_value_that_differs_each_day_is_learned(stated, seed, path):
    errors = []
    for wet in np.random.default_rng(seed).uniform(30, 70, 24):
        if stated == "ask":
            x = (opt := campaign(path, rng=seed)).ask(fixed={"wet": wet})
        else:
            x = (opt := campaign(path, BOUNDS | {"wet": wet}, rng=seed)).ask()
        assert x[3] == wet
        opt.tell(x, curve(x))
        errors.append(worst(x))
    assert np.median(errors[-8:]) < 0.003 < 0.1 < errors[0]


@both_methods
def test_a_batch_is_chosen_for_the_fixed_value(method):
    opt = steps(campaign(None, method=method), 25, curve)
    X = opt.ask(4, fixed={"wet": 61.5})
    assert (X[:, 3] == 61.5).all() and distinct(X) == 4
    assert min(map(worst, X)) < 0.5 * worst([*opt.result().x[:3], 61.5])


def test_the_search_converges_at_one_fixed_value_and_resumes_bit_for_bit(path):
    opt, twin = campaign(path), campaign(None)
    for wet in [30, 45, 60] + [70] * 14:
        x = campaign(path).ask(fixed={"wet": wet})
        twin = copy.deepcopy(twin)
        assert_array_equal(x, twin.ask(fixed={"wet": wet}))
        opt.tell(x, curve(x))
        twin.tell(x, curve(x))
    assert worst(opt.result().x) < 1e-5


@pytest.mark.parametrize("n_init", [0, 6])
def test_fixed_values_hold_with_constraints_lattices_and_guesses(n_init):
    bounds = BOUNDS | {"b": mmfbo.Real(0, 1, step=0.01), "wet": mmfbo.Integer(20, 80)}
    rule = LinearConstraint([1, 1, 0, 0.01], ub=1.42)
    opt = campaign(None, bounds, constraints=rule, x0=[0.1, 0.1, 0.1, 30], n_init=n_init)
    for wet in [55, 60, 50, 55, 55, 58, 52, 55]:
        X = opt.ask(3, fixed={"wet": wet})
        assert (X[:, 3] == wet).all() and (X @ rule.A[0] <= 1.42).all()
        assert_array_equal(X[:, 1], X[:, 1].round(2))
        opt.tell(X, [curve(x) for x in X])
    assert opt.result().X[0].tolist() == [0.1, 0.1, 0.1, 55] and worst(opt.result().x) < 0.01


@pytest.mark.parametrize(
    ("fixed", "error", "message"),
    [
        ({"wett": 50}, ValueError, "did you mean 'wet'"),
        ({"wet": 90}, ValueError, "fixed has wet = 90.0, outside the bounds"),
        ({"wet": [40, 50]}, ValueError, "one finite number"),
        ({"wet": np.nan}, ValueError, "one finite number"),
        ([50], TypeError, "dict of values by name"),
        (dict(a=0, b=0, c=0, wet=50), ValueError, "no parameter to choose"),
        ({"wet": 80}, ValueError, "constraints with those values fixed"),
    ],
)
def test_bad_fixed_values_are_refused(fixed, error, message):
    opt = campaign(None, constraints=LinearConstraint([0, 0, 1, 1], ub=70))
    with pytest.raises(error, match=message):
        opt.ask(fixed=fixed)
    assert not len(opt.pending)


@pytest.mark.parametrize("how", ["fixed", "x0"])
def test_a_parameter_is_added_with_the_value_that_it_had(how, path):
    old = campaign(path, {name: BOUNDS[name] for name in ("a", "c", "wet")})
    before = steps(old, 12, lambda x: curve(np.insert(x, 1, 0.25))).result()
    waiting = old.ask()
    with pytest.raises(ValueError, match="say what value b had"):
        campaign(path)
    stated = {"fixed": {"bounds": BOUNDS | {"b": 0.25}}, "x0": {"x0": np.insert(before.x, 1, 0.25)}}
    with pytest.warns(UserWarning, match="12 evaluations are kept, as runs with b = 0.25"):
        campaign(path, **stated[how])
    with pytest.raises(ValueError, match="was replaced"):
        old.ask()
    opt = campaign(path)
    assert_array_equal(opt.result().X, np.insert(before.X, 1, 0.25, axis=1))
    assert_array_equal(opt.result().g, before.g)
    assert_array_equal(opt.pending, [np.insert(waiting, 1, 0.25)])
    opt.cancel(opt.pending)
    assert worst(steps(opt, 8, curve).result().x) < 1e-3


def test_only_a_parameter_that_never_varied_can_be_removed(path):
    before = steps(campaign(path, BOUNDS | {"wet": 50}), 6, curve).result()
    with pytest.raises(ValueError, match="fix it at one value"):
        campaign(path, {"a": (0, 1), "b": (0, 1), "wet": 50})
    with pytest.warns(UserWarning, match="the one value of wet is not kept"):
        after = campaign(path, {name: BOUNDS[name] for name in "abc"}).result()
    assert_array_equal(after.X, before.X[:, :3])


def test_a_dropped_curve_stays_in_the_file_and_can_come_back(path):
    t = np.linspace(0, 1, 50)
    targets = {"u": mmfbo.Limit(upper=0), "v": WANTED, "w": mmfbo.Limit(upper=2)}

    def simulate(x):
        return {"u": (t, (x[0] + 1j) * t), "v": curve(x), "w": (t, x[1] * np.sin(90 * t))}

    def opened(names):
        own = {name: targets[name] for name in names}
        return optimizer(
            BOUNDS, own, transform={"u": "db"} if "u" in own else None, checkpoint=path
        )

    before = steps(opened("uvw"), 8, simulate).result()
    with pytest.warns(UserWarning, match="the curve u no longer counts"):
        opt = opened("vw")
    assert_array_equal(opt.result().Y, before.Y[:, 32:].real)
    steps(opt, 1, simulate)
    assert opened("w").result().margins[0] == 2 - simulate(before.X[0])["w"][1].max()
    assert_array_equal(opened("v").result().Y[:8], before.Y[:, 32:64].real)
    after = opened("uvw").result()
    assert_array_equal(after.Y[:8], before.Y)
    assert_array_equal(after.margins[:8], before.margins)
    assert np.isnan(after.Y[8, :32]).all() and not np.isnan(after.Y[8, 32:]).any()


def test_a_large_batch_believes_only_its_latest_designs(monkeypatch):
    sizes, model = [], mmfbo._gp.model.Model
    build = model.__init__
    monkeypatch.setattr(model, "__init__", lambda m, U, *a: sizes.append(len(U)) or build(m, U, *a))
    opt = steps(optimizer(method=mmfbo.Auto(noisy=True)), 12)
    assert distinct(opt.ask(300)) == 300 and max(sizes) <= 12 + 128


@pytest.mark.parametrize(
    "change",
    [
        {"bounds": BOUNDS | {"wet": 45}},
        {"bounds": BOUNDS | {"a": (0.5, 1)}},
        {"bounds": BOUNDS | {"a": mmfbo.Choice([0.5, 0.6, 0.7])}},
        {"constraints": LinearConstraint([1, 0, 0, 0], lb=0.5)},
    ],
)
def test_a_guess_that_was_run_may_stay_when_the_problem_shuts_it_out(change, path):
    problem = {"bounds": BOUNDS, "target": WANTED, "x0": [0.2, 0.2, 0.2, 40], "checkpoint": path}
    with pytest.raises(ValueError, match="x0 has"):
        mmfbo.minimize(curve, **problem | change, budget=1)
    assert not path.exists()
    mmfbo.minimize(curve, **problem, budget=8, rng=0)
    for budget in (10, 12):
        assert mmfbo.minimize(curve, **problem | change, budget=budget).nfev == budget
    assert mmfbo.Optimizer(**problem | change).result().nfev == 12
    with pytest.raises(ValueError, match="x0 has"):
        mmfbo.Optimizer(**problem | change | {"x0": [0.2, 0.25, 0.2, 40]})


@both_methods
def test_the_surrogate_keeps_the_runs_from_before_a_parameter_was_fixed(method, path):
    steps(campaign(path, n_init=30), 30, curve)
    opt, x = campaign(path, BOUNDS | {"wet": 45}, method=method), [0.4, 0.6, 0.5, 45]
    for model in (opt.surrogate, copy.deepcopy(opt.surrogate)):
        assert_allclose(model.predict([x])[0][0], curve(x), atol=0.02)


def test_a_lone_curve_does_not_take_another_name_in_silence(path):
    steps(optimizer(BOUNDS, {"gain": WANTED}, checkpoint=path), 3, curve)
    with pytest.warns(UserWarning, match="their curve gain is taken for phase"):
        optimizer(BOUNDS, {"phase": WANTED}, checkpoint=path)
