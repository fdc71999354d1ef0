"""Problems as their owners have them: runs on their own grids, labelled tables, a first guess."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import LinearConstraint
from sine import BEST, TARGET, T, both_methods, f, minimize, optimizer, steps

import mmfbo
from mmfbo import Choice, Limit, Real
from mmfbo._result import origin_of

UNEVEN = np.sort(np.r_[0, 1, 0.4, 0.4, np.random.default_rng(0).random(296)])


def on_own_grid(x, t=UNEVEN):
    return t, x[0] * np.sin(6 * t) + x[1]


@pytest.fixture
def pd():
    return pytest.importorskip("pandas")


def test_a_run_on_its_own_uneven_grid_is_interpolated():
    result = minimize(on_own_grid, budget=20)
    assert_allclose(result.Y, [f(x) for x in result.X], atol=2e-3)
    assert_allclose(result.x, BEST, atol=2e-3)


def test_an_excursion_between_grid_points_is_not_reported_as_met():
    def glitching(x):
        t, y = on_own_grid(x)
        y[150] += 5
        return t, y

    result = minimize(glitching, target=Limit(-2, 2.5), goal=1, budget=8)
    assert not result.met and not result.success and result.nfev == 8
    assert result.curve.max() < 2.5 and result.binding.at == UNEVEN[150]
    assert minimize(on_own_grid, target=Limit(-2, 2.5), goal=1).nfev == 1


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(("over", "at"), [((0.45, None), 0.45), ((None, 0.55), 0.55)])
def test_a_limit_holds_from_its_very_end_between_two_points_of_a_run(over, at, order):
    t = np.array([0, 0.4, 0.48, 0.52, 0.6, 1])
    y = 10 * np.sign(at - 0.5) * (t - 0.5)
    opt = optimizer(target=Limit(upper=0.3, over=over), grid=[0, 0.25, 0.5, 0.75, 1][::order])
    opt.tell(BEST, (t[::order], y[::order]))
    result = opt.result()
    assert not result.met and result.margin == pytest.approx(-0.2)
    assert result.binding.at == at and result.binding.value == pytest.approx(0.5)


def test_a_turning_phase_on_a_runs_own_grid_breaks_no_lower_limit():
    opt, t = optimizer(target=Limit(-0.5, 0.5), transform="db"), np.linspace(0, 1, 57)
    opt.tell(BEST, (t, np.exp(60j * t)))
    assert opt.result().margin == pytest.approx(1)


@pytest.mark.parametrize(("missing", "met"), [(1, True), (12, False)])
def test_a_limit_is_not_met_over_a_band_that_was_not_seen(missing, met):
    y = np.zeros(len(T))
    y[8 : 8 + missing] = np.nan
    result = minimize(lambda x: y, target=Limit(-1, 1), goal=1, budget=2)
    assert result.met == result.success == met


def test_limits_that_replace_a_target_see_the_points_of_earlier_runs(tmp_path):
    t, y = on_own_grid(BEST)
    y[150] += 5
    optimizer(checkpoint=tmp_path / "run").tell(BEST, (t, y))
    result = optimizer(target=Limit(-2, 2.5), checkpoint=tmp_path / "run").result()
    assert not result.met and result.binding.at == UNEVEN[150]


def test_a_target_of_two_rows_warns_that_the_dip_between_them_is_unchecked(tmp_path):
    (tmp_path / "target.csv").write_text("1e4,0\n1e6,0\n")
    grid, target = mmfbo.read_curve(tmp_path / "target.csv")
    opt, t = optimizer(target=target, grid=grid), np.geomspace(1e4, 1e6, 200)
    with pytest.warns(UserWarning, match=r"only two points are checked.*Limit\(.*over=\(10000, 1e"):
        opt.tell(BEST, (t, -3 * np.sin(np.linspace(0, np.pi, 200))))
    with warnings.catch_warnings(action="error"):
        opt.tell(BEST, (t, np.linspace(1, 2, 200)))


@pytest.mark.parametrize("last", [20, 31])
@pytest.mark.parametrize(
    "stop",
    [lambda y, last: (T[:last], y[:last]), lambda y, last: np.where(T[last] > T, y, np.nan)],
    ids=["ends early", "ends in NaN"],
)
def test_a_curve_that_stops_at_its_cut_off(stop, last):
    opt = optimizer(tolerance=0.1)
    opt.tell(BEST, stop(TARGET, last))
    assert_array_equal(opt.result().x, BEST)
    assert not opt.result().met
    opt.tell([0.1, 0.9], f([0.1, 0.9]))
    assert_array_equal(opt.result().x, [0.1, 0.9])
    assert_allclose(opt.surrogate.predict(BEST)[0][0, :last], TARGET[:last], atol=0.02)
    never = minimize(lambda x: stop(f(x), last), tolerance=100, goal=1, budget=6)
    assert never.nfev == 6 and not never.success and never.fun < 1


def test_the_target_may_be_nan_where_it_is_ignored():
    ignored = (T > 0.3) & (T < 0.5)
    result = minimize(
        target=np.where(ignored, np.nan, TARGET), tolerance=np.where(ignored, np.inf, 1), budget=20
    )
    assert_allclose(result.x, BEST, atol=1e-4)
    assert "nan" not in repr(result)
    with pytest.raises(ValueError, match="must be finite"):
        optimizer(target=np.where(ignored, np.nan, TARGET))


def test_designs_are_read_by_label(pd):
    opt = optimizer({"a": (0, 1), "b": (0, 1)}, x0=pd.Series({"b": 0.2, "a": 0.1}))
    assert_array_equal(opt.ask(), [0.1, 0.2])
    opt.tell(pd.Series({"b": 0.3, "a": 0.6}), TARGET)
    table = pd.DataFrame({"b": [0.1, 0.9], "a": [0.2, 0.4]})
    opt.tell(table, [f([0.2, 0.1]), f([0.4, 0.9])])
    assert_array_equal(opt.result().X, [[0.6, 0.3], [0.2, 0.1], [0.4, 0.9]])
    assert_array_equal(opt.surrogate.predict(table), opt.surrogate.predict(opt.result().X[1:]))
    for wrong in (
        pd.Series({"a": 0.1, "c": 0.2}),
        table.assign(c=1),
        table.rename(columns=str.upper),
    ):
        with pytest.raises(ValueError, match=r"the parameters are \('a', 'b'\)"):
            opt.tell(wrong, None)


def test_a_table_gives_a_surrogate_its_names(pd):
    table = pd.DataFrame(np.random.default_rng(0).random((8, 2)), columns=["a", "b"])
    model = mmfbo.Surrogate.fit(table, [f(x) for x in table.to_numpy()], TARGET)
    assert_array_equal(model.predict(table[["b", "a"]]), model.predict(table.to_numpy()))


def test_curves_are_read_by_label(pd):
    opt = optimizer(target=pd.Series(TARGET, T)[::-1])
    shuffled = np.random.default_rng(0).permutation(32)
    opt.tell(BEST, pd.Series(TARGET, T).iloc[shuffled])
    X = pd.DataFrame([[0.1, 0.2], [0.3, 0.4]], index=["first", "second"])
    Y = pd.DataFrame([f(x) for x in X.to_numpy()], index=X.index, columns=T)
    opt.tell(X, Y.iloc[::-1, shuffled])
    opt.tell(BEST / 2, pd.Series(f(BEST / 2), range(100, 132)))
    result = opt.result()
    assert_array_equal(result.Y, [f(x) for x in result.X])
    assert result.fun == 0
    with pytest.raises(ValueError, match="has the labels"):
        opt.tell(BEST, pd.Series(TARGET, 2 * T))
    with pytest.raises(ValueError, match="row labels"):
        opt.tell(X, Y.set_axis(["first", "third"]))


def test_limits_and_weights_are_read_by_label(pd):
    lower, upper = pd.Series(T, T), pd.Series(T + 0.1, T)
    opt = optimizer(target=Limit(lower, upper[::-1]), weights=upper[::-1])
    assert_array_equal([opt.result().lower, opt.result().upper], [lower, upper])
    assert_array_equal(origin_of(opt.result()).target.weights, upper)


def test_several_curves_are_read_by_label(pd):
    opt = optimizer(target={"u": TARGET, "v": -TARGET})
    opt.tell(BEST, pd.DataFrame({"v": -TARGET, "time": T, "u": TARGET}))
    assert opt.result().fun == 0
    with pytest.raises(ValueError, match=r"lacks \['v'\]"):
        opt.tell(BEST, pd.DataFrame({"u": TARGET, "w": TARGET}))
    figures = optimizer(target={"gain": [3], "mass": [7]}, grid=None)
    figures.tell(BEST, pd.Series({"mass": 7, "gain": 3}))
    figures.tell([[0, 0], [1, 1]], pd.DataFrame({"mass": [1, 2], "gain": [3, 4]}))
    assert_array_equal(figures.result().Y, [[3, 7], [3, 1], [4, 2]])


@both_methods
def test_guesses_come_first_and_once(method, tmp_path):
    options = {"x0": [[0.5, 0.5], [0.2, 0.1], [0.5, 0.5], [0.9, 0.9]], "method": method}
    opt = optimizer(**options, checkpoint=tmp_path / "run.db")
    opt.tell([0.2, 0.1], f([0.2, 0.1]))
    assert_array_equal(opt.ask(), [0.5, 0.5])
    batch = mmfbo.Optimizer.load(tmp_path / "run.db").ask(3)
    assert_array_equal(batch[0], [0.9, 0.9])
    assert not any(x in options["x0"] for x in batch[1:].tolist())
    opt.cancel(opt.pending)
    assert_array_equal(optimizer(**options, checkpoint=tmp_path / "run.db").ask(), [0.9, 0.9])


def test_a_guess_by_name_may_leave_out_what_is_fixed():
    assert_array_equal(optimizer({"a": 0.6, "b": (0, 1)}, x0={"b": 0.25}).ask(), [0.6, 0.25])


def test_the_optimum_is_found_from_a_guess_when_most_of_the_box_fails():
    def narrow(x):
        return f(x) if np.abs(x - BEST).max() < np.sqrt(0.02) / 2 else None

    result = minimize(narrow, x0=[0.56, 0.34], budget=30)
    assert_array_equal(result.X[0], [0.56, 0.34])
    assert_allclose(result.x, BEST, atol=1e-4)


def test_the_search_goes_on_when_the_guess_fails():
    result = minimize(lambda x: None if x[0] > 0.85 else f(x), x0=[0.95, 0.9], budget=30)
    assert np.isnan(result.g[0])
    assert_allclose(result.x, BEST, atol=1e-4)


@pytest.mark.parametrize(
    ("problem", "message"),
    [
        ({"x0": [0.5, 1.5]}, "x0 has x1 = 1.5, outside the bounds"),
        ({"x0": [0.5]}, "x0 has shape"),
        ({"x0": [0.5, np.nan]}, "x0 must be finite"),
        ({"x0": [0.9, 0.9], "constraints": LinearConstraint([1, 1], ub=1)}, "x0.*constraints"),
        ({"x0": [0.5, 0], "bounds": [Choice.series("E6", 0.1, 1), (0, 1)]}, "nearest is 0.47"),
    ],
)
def test_a_guess_that_may_not_be_asked_for_is_an_error(problem, message):
    with pytest.raises(ValueError, match=message):
        minimize(pytest.fail, **problem)


def test_a_guess_sizes_the_first_steps_among_placeholder_bounds():
    def decay(x):
        return np.exp(np.minimum(-x[0] * T, 50)) * np.cos(x[1] * T / 4)

    result = minimize(decay, [(-100, 100), (0, 4e4)], decay([2, 22]), x0=[2.2, 20], budget=40)
    assert (np.abs(result.X[:3] - [2.2, 20]) <= [2.2, 20]).all()
    assert_allclose(result.x, [2, 22], rtol=1e-3)


def test_a_tolerance_dict_that_lacks_a_curve_warns():
    with pytest.warns(UserWarning, match=r"lacks \['v'\].*tolerance of 1"):
        optimizer(target={"u": TARGET, "v": TARGET, "w": Limit(0, 1)}, tolerance={"u": 0.1})


def test_limits_that_make_no_sense_name_the_cause():
    with pytest.raises(ValueError, match="lower above upper"):
        Limit(1, -1)
    with pytest.raises(ValueError, match="lower above upper"):
        optimizer(target=Limit((0, 2), np.ones(32)))
    with pytest.raises(ValueError, match=r"over=\(2.0, 3.0\).*outside the grid"):
        optimizer(target=Limit(0, 1, over=(2, 3)))
    with pytest.raises(TypeError, match=r"is complex.*give transform="):
        minimize(lambda x: 1j * f(x), target=Limit(0, 1))


def lowpass(x):
    return 1 / (1 + 1j * (4 * T) * x[0] - (4 * T * x[1]) ** 2)


MASK = [Limit(-1, 1, over=(0, 0.2)), Limit(upper=(-9, -16), over=(0.6, 1))]


@both_methods
@pytest.mark.parametrize("batch_size", [1, 3])
def test_a_mask_on_a_complex_curve_is_met(method, batch_size):
    options = {"transform": "db", "goal": 1, "method": method, "batch_size": batch_size}
    result = minimize(lowpass, [(0.1, 4), (0.1, 4)], MASK, budget=60, **options)
    gain = 20 * np.log10(np.abs(lowpass(result.x)))
    assert result.success and result.met and result.Y.dtype == complex
    assert (np.abs(gain[T <= 0.2]) <= 1).all() and gain[-1] <= -16


def test_a_mask_is_truly_met_under_noise():
    rng = np.random.default_rng(0)

    def measured(x):
        return lowpass(x) + 0.002 * (rng.normal(size=32) + 1j * rng.normal(size=32))

    x = minimize(measured, [(0.1, 4), (0.1, 4)], MASK, transform="db", budget=50).x
    assert minimize(lowpass, [(0.1, 4), (0.1, 4)], MASK, transform="db", x0=x, budget=1).met


def test_the_margin_is_raised_without_a_cap():
    result = minimize(target=Limit(upper=10), budget=20)
    assert result.fun == 0 and result.margin == pytest.approx(10, abs=1e-6)


def test_a_complex_target_is_matched_in_phase_too():
    result = minimize(
        lambda x: x[0] * np.exp(1j * x[1] * T), target=0.6 * np.exp(0.3j * T), budget=25
    )
    assert_allclose(result.x, BEST, atol=1e-4)


def test_choosing_among_allowed_values_beats_every_rounding_of_the_optimum():
    def ratio(x):
        return x[0] / x[1] + 0.01 * x[0] * T

    parts = Choice.series("E12", 1, 10), Real(1, 5, step=0.5)
    target = ratio([3.6, 2.6])
    rounded = min(np.abs(ratio([a, b]) - target).max() for a in (3.3, 3.9) for b in (2.5, 3))
    assert minimize(ratio, parts, target, budget=40).fun < rounded**2


def test_a_run_under_limits_resumes_bit_for_bit(tmp_path):
    def make():
        bounds = [Choice.series("E96", 0.1, 4), (0.1, 4)]
        return optimizer(bounds, MASK, transform="db", x0=[1, 1])

    steps(make(), 6, lowpass).save(tmp_path / "run.db")
    resumed = steps(mmfbo.Optimizer.load(tmp_path / "run.db"), 6, lowpass)
    assert_array_equal(resumed.result().X, steps(make(), 12, lowpass).result().X)


def test_a_limit_too_small_for_its_tolerance_is_refused_and_works_with_one():
    def simulate(x):
        return np.full(8, 1e-12 * (1 + x[0]))

    problem = {"bounds": [(0, 1)], "grid": np.arange(8), "budget": 10, "goal": 1, "rng": 0}
    with pytest.raises(ValueError, match="give it a tolerance like 1e-13"):
        mmfbo.minimize(simulate, target=mmfbo.Limit(upper=1.2e-12), **problem)
    result = mmfbo.minimize(simulate, target=mmfbo.Limit(upper=1.2e-12, tolerance=1e-13), **problem)
    assert result.met and result.x[0] <= 0.2


def test_a_measure_under_a_common_grid_is_told_to_leave_it():
    spec = {"gain": mmfbo.Limit(lower=0), "delay": mmfbo.Limit(upper=1)}
    optimizer = mmfbo.Optimizer([(0, 1)], spec, grid=[1, 2, 3])
    with pytest.raises(ValueError, match=r"delay.*a dict that names only the curves"):
        optimizer.tell([0.5], {"gain": [1, 1, 1], "delay": 0.5})
