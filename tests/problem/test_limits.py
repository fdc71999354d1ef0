"""Limits, transforms and complex curves, scored against the definition of the margin."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sine import BEST, BOX, TARGET, T, f, optimizer

import mmfbo
from mmfbo import Limit
from mmfbo._optimizer import ledger_of
from mmfbo._problem.target import Target
from mmfbo._summary import summarize

INF = np.inf
AFTER = {
    None: lambda y: y,
    "abs": np.abs,
    "power": lambda y: np.abs(y) ** 2,
    "db": lambda y: 20 * np.log10(np.abs(y)),
}


def margin_of(target, y):
    return 1 - target.loss.score(target.residual(target.check_curve(y)))[0]


def told(target, *curves, **options):
    opt = optimizer(target=target, **options)
    for row, y in enumerate(curves):
        opt.tell([0.1 * (row + 1), 0.5], y)
    return opt


def scored(opt):
    """Return the result by observed scores, having checked them against the evidence."""
    campaign = ledger_of(opt).campaign
    evidence = campaign.history.evidence()
    for residual, score in zip(evidence.R, evidence.score, strict=True):
        assert campaign.target.loss.score(residual)[0] == score
    return summarize(campaign, mmfbo.Status.RUNNING, "", at_once=True)


@pytest.mark.parametrize("transform", AFTER)
@pytest.mark.parametrize("order", [1, -1])
def test_the_margin_is_the_least_distance_to_a_limit(transform, order):
    rng, t = np.random.default_rng(0), T[::order]
    ceiling, band = np.where(t > 0.8, 1.5, INF), rng.uniform(0.5, 2, 32)
    limits = [
        Limit(0.2, 1.0, over=(0, 0.3)),
        Limit(upper=(2, 3), over=(0.25, 0.75), tolerance=0.1),
        Limit(lower=0.1, over=(0.7, INF)),
        Limit(upper=ceiling, tolerance=band),
    ]
    target = Target(limits, t, transform=transform)
    for _ in range(30):
        y = rng.uniform(0.1, 1.6) + 0.1 * rng.normal(size=32)
        y = y * np.exp(6j * t) if transform else y
        z = AFTER[transform](y)
        expected = np.concatenate(
            [
                np.minimum(z - 0.2, 1 - z)[t <= 0.3] / 0.4,
                (2 + 2 * (t - 0.25) - z)[(t >= 0.25) & (t <= 0.75)] / 0.1,
                z[t >= 0.7] - 0.1,
                (ceiling - z) / band,
            ]
        )
        assert margin_of(target, y) == pytest.approx(expected.min(), abs=1e-10)


@pytest.mark.parametrize("transform", ["abs", "power", "db"])
def test_the_residual_is_linear_and_about_one_a_tolerance(transform):
    level = 0.01
    target = Target(Limit(upper=AFTER[transform](level), tolerance=1e-6), T, transform=transform)
    a, b = np.exp(3j * T), T + 2j
    assert_allclose(target.residual(a + 2 * b), target.residual(a) + 2 * target.residual(b))
    moved = np.full(32, level) + target.unit
    assert margin_of(target, moved) == pytest.approx(-1, rel=1e-5)


def test_targets_of_every_kind_mix_by_name():
    z = np.exp(1j * T)
    target = Target(
        {"plain": TARGET, "phasor": z, "gain": -6.0, "mask": Limit(upper=1)},
        T,
        {"plain": 0.1, "phasor": 0.5, "gain": 2},
        transform={"gain": "db"},
    )
    exact = {"plain": TARGET, "phasor": z, "gain": 10**-0.3 * z, "mask": np.full(32, -9.0)}
    assert target.loss.channels == 2 * 128
    assert margin_of(target, exact) == pytest.approx(1)
    assert margin_of(target, exact | {"plain": TARGET - 0.3}) == pytest.approx(-2)
    assert margin_of(target, exact | {"phasor": z + 0.6 - 0.8j}) == pytest.approx(-1)
    assert margin_of(target, exact | {"gain": z}) == pytest.approx(-2)
    assert margin_of(target, exact | {"mask": T}) == pytest.approx(0)
    with pytest.raises(TypeError, match=r"'mask'.* is complex.*transform="):
        target.check_curve(exact | {"mask": z})


def test_a_plain_target_among_limits_keeps_the_digits_of_a_close_match():
    target = Target({"a": np.zeros(32), "b": Limit(upper=9)}, T)
    y = target.check_curve({"a": np.full(32, 1e-30), "b": np.zeros(32)})
    assert target.loss.score(target.residual(y))[0] == 1e-30


def test_a_range_keeps_the_grid_point_that_rounding_put_outside_it():
    grid = np.linspace(0, 1, 11)
    assert grid[3] > 0.3
    assert_array_equal(Target(Limit(0, 1, over=(0.1, 0.3)), grid).active, [1, 2, 3])


def test_limits_of_one_value_a_point_need_no_grid():
    target = Target(Limit([0, None, 0], [2, None, INF]))
    assert_array_equal(target.tolerance, [1, INF, 1])


def test_the_answer_has_the_largest_margin_though_every_g_is_0():
    result = scored(told(Limit(upper=5), T, T - 3, T - 1))
    assert_array_equal(result.g, [0, 0, 0])
    assert_array_equal(result.margins, [4, 7, 5])
    assert (result.margin, result.met, result.x[0]) == (7, True, 0.2)


@pytest.mark.parametrize("tolerance", [0.1, 0.3, 0.7, 3])
def test_a_curve_that_touches_its_limit_meets_it(tolerance):
    result = scored(told(Limit(upper=0, tolerance=tolerance), 1 - T / 2, transform="db"))
    assert (result.margin, result.fun, result.met) == (0, 1, True)


def test_the_result_says_which_limit_binds_where():
    stop = Limit(upper=-20, over=(0.5, 1))
    y = np.where(T < 0.4, 1.0, 0.01) * np.exp(2j * T)
    y[20] = 0.2j
    result = scored(told([Limit(-1, 1, over=(0, 0.3)), stop], y, transform="db"))
    for seen in (result, pickle.loads(pickle.dumps(result))):
        assert seen.binding == ("curve", 20, T[20], "upper", -20, pytest.approx(-13.9794), stop)
        assert (seen.margin, seen.met) == (pytest.approx(-6.0206), False)
        assert_array_equal(seen.Y, [y])
        assert_allclose(seen.curve, AFTER["db"](y), atol=1e-12)
        assert_array_equal(seen.upper[[0, 12, 31]], [1, INF, -20])
        assert seen.bounds == {"x0": mmfbo.Real(0, 1), "x1": mmfbo.Real(0, 1)}
        assert "not met" in repr(seen) and "-13.9794 against the upper limit -20" in repr(seen)


def test_an_exact_null_in_decibels_is_no_failure_on_the_open_side():
    y = np.full(32, -30.0)
    y[4] = -INF
    assert scored(told(Limit(upper=-20), y)).margin == 10
    assert np.isnan(scored(told(Limit(lower=-40), y)).g).all()


def test_a_curve_that_runs_away_on_the_open_side_has_diverged():
    result = scored(told(Limit(upper=2), *(f([k, 0.1]) for k in (0.2, 0.5, 0.9)), T - 1e30))
    assert result.x[0] == 0.1


@pytest.mark.parametrize("transform", AFTER)
def test_gaps_under_limits_never_flatter(transform):
    X = np.random.default_rng(1).random((12, 2))
    Y = np.array([2 + f(x) + (1j * x[0] * T if transform else 0) for x in X])
    options = {
        "target": Limit(AFTER[transform](1.5), AFTER[transform](3.0)),
        "transform": transform,
    }
    whole, gapped = optimizer(**options), optimizer(**options)
    whole.tell(X, Y)
    Y[6:, 1:-1:2] = np.nan
    gapped.tell(X, Y)
    assert (scored(gapped).margins <= scored(whole).margins + 1e-12).all()
    assert_allclose(scored(gapped).margins, scored(whole).margins, atol=1e-6)


@pytest.mark.parametrize("transform", AFTER)
@pytest.mark.parametrize("order", [1, -1])
def test_a_limit_is_judged_on_every_point_of_a_run(transform, order):
    rng = np.random.default_rng(2)
    after, grid = AFTER[transform], np.linspace(0, 1, 11)[::order]
    low, high, last = after(0.5), after(2.0), after(3.0)
    limits = [
        Limit(low, high, over=(0, 0.43), tolerance=0.3),
        Limit(upper=(high, last), over=(0.4, 0.95)),
    ]
    target = Target(limits, grid, transform=transform)
    for _ in range(40):
        t = np.sort(np.r_[grid, rng.random(40)])
        y = rng.uniform(0.8, 1.4, len(t))
        y[rng.integers(len(t))] = rng.uniform(0.1, 4)
        y = y * np.exp(1j * t) if transform else y
        at = np.r_[t, 0.4, 0.43, 0.95]
        z = np.interp(at, t, after(y))
        first = np.minimum(z - low, high - z)[at <= 0.43] / 0.3
        second = (np.interp(at, (0.4, 0.95), (high, last)) - z)[(at >= 0.4) & (at <= 0.95)]
        assert margin_of(target, (t, y)) == pytest.approx(min(first.min(), second.min()))


def test_a_smooth_run_on_its_own_grid_is_only_interpolated():
    target, t = Target(Limit(0, 3), T), np.linspace(0, 1, 500)
    curve = target.check_curve((t, 1 + t))
    assert_array_equal(target.residual(curve), target.residual(curve.values))


def test_limits_transforms_and_runs_survive_a_checkpoint(tmp_path):
    t = np.linspace(0, 1, 300)
    spike = np.where(np.arange(300) == 101, 30j, 0.5 + 0j)
    problem = {
        "target": {"s": [Limit(upper=(0, -3)), Limit(lower=T - 40)], "z": np.exp(1j * T), "r": 0},
        "transform": {"s": "db"},
        "tolerance": {"z": 0.5, "r": np.where(T < 0.5, 1, INF)},
    }
    opt = optimizer(**problem, checkpoint=tmp_path / "run.db")
    opt.tell(BEST, {"s": (t, spike), "z": T * 1j, "r": (t[::-1], t)})
    opt.tell([0, 0], None)
    first = scored(opt)
    assert first.margin < -30 and first.binding.at == t[101]
    for again in (
        mmfbo.Optimizer.load(tmp_path / "run.db"),
        optimizer(**problem, checkpoint=tmp_path / "run.db"),
    ):
        second = scored(again)
        assert_array_equal(second.Y, first.Y)
        assert_array_equal(second.margins, first.margins)
        assert (second.binding, second.limits) == (first.binding, first.limits)
    # New limits are judged on the run's own points too.
    problem["target"]["s"] = Limit(upper=10)
    moved = scored(optimizer(**problem, checkpoint=tmp_path / "run.db"))
    assert moved.margin == pytest.approx(10 - 20 * np.log10(30))


@pytest.mark.parametrize(
    ("state", "message"),
    [
        (lambda: Limit(), "finite lower or upper"),
        (lambda: Limit(1, 1), "give it a tolerance"),
        (lambda: Limit(lower=INF), "never be met"),
        (lambda: Limit(upper=np.nan), "has NaN"),
        (lambda: Limit(upper=1, tolerance=0), "must be positive"),
        (lambda: Limit(upper=1, over=3), "two ends"),
        (lambda: Limit(upper=1, over=[(0, 1), (2, 3)]), "several limits"),
        (lambda: Limit(upper=1j), "is complex"),
        (lambda: Target(Limit(upper=1)), "grid must give"),
        (lambda: Target(Limit(upper=[1, 2, 3]), T), "3 values but the grid has 32"),
        (lambda: Target(Limit(upper=(1, 2), over=(0, INF)), T), "straight line"),
        (lambda: Target(Limit(upper=1, over=(0.001, 0.002)), T), "between two points"),
        (lambda: Target([Limit(upper=1), Limit(lower=2)], T), "overlap at 0"),
        (lambda: Target([Limit(upper=1), 0.5], T), "nothing else"),
        (lambda: Target(Limit(upper=1), T, 0.1), "tolerance is for plain targets"),
        (lambda: Target(Limit(upper=-20), T, transform="abs"), "never negative"),
        (lambda: Target(0, T, transform="dB"), "give 'abs', 'power', 'db'"),
        (lambda: Target(1j, T, transform="db"), "target is complex"),
        (lambda: Target(0, T).check_curve((T[[0, 2, 1, 3]], T[:4])), "turns back"),
        (lambda: Target(0, T).check_curve((T, T[1:])), r"t has shape \(32,\)"),
        (lambda: Target(0, T).check_curve((T + 1e3, T)), "same unit"),
        (lambda: Target(TARGET).check_curve((T, T)), "grid must say"),
        (lambda: mmfbo.Optimizer(BOX, 0, grid=T, transform={"a": "db"}), "must be one too"),
    ],
)
def test_a_bad_statement_names_its_cause(state, message):
    with pytest.raises((ValueError, TypeError), match=message):
        state()
