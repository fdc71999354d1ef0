"""No verdict is false: a limit is met only on points that a run gave."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import LinearConstraint, NonlinearConstraint
from sine import BEST, BOX, TARGET, T, f, minimize, optimizer

import mmfbo
from mmfbo import Limit
from mmfbo._problem import thinning

GRID = np.linspace(0, 1, 101)


def verdict(target, y, grid=GRID, **options):
    """Return the result of a run whose every curve is y, and check that its verdicts agree."""
    result = minimize(lambda x: y, target=target, grid=grid, goal=1, budget=2, **options)
    assert result.success == result.met == (result.status == mmfbo.Status.GOAL)
    return result


def without(y, points):
    y = np.array(y, dtype=float)
    y[points] = np.nan
    return y


@pytest.mark.parametrize(
    ("grid", "t"),
    [
        (np.linspace(2, 3, 51), np.linspace(0, 6e9, 601)),
        (np.linspace(0, 3, 51), np.linspace(0, 6e9, 601)),
        (np.linspace(3, 2, 51), np.linspace(-6e9, 6e9, 601)),
        (np.linspace(0, 20, 51), np.linspace(0, 2e4, 2001)),
        (np.linspace(2, 3, 51), np.linspace(1, 6e9, 601)),
        (np.linspace(0, 1, 51), np.linspace(-1e3, 1e3, 50)),
        (np.array([2.4]), np.linspace(0, 6e9, 601)),
    ],
)
@pytest.mark.parametrize("target", [Limit(upper=1), 0.0])
def test_a_run_in_another_unit_is_refused(grid, t, target):
    with pytest.raises(ValueError, match="same unit"):
        verdict(target, (t, 0 * t), grid)


@pytest.mark.parametrize("grid", [[1.0], [1.5], [10, 12], [1e3, 1e4]])
def test_a_log_sweep_far_wider_than_the_grid_is_no_mistake(grid):
    t = np.geomspace(1, 1e9, 181)
    assert verdict(Limit(upper=1), (t, 0 * t), np.array(grid, float)).met


NARROW = [Limit(upper=1), Limit(upper=0.5, over=(0.5, 0.51))]
NOTCH = Limit(upper=np.where(abs(GRID - 0.505) < 0.01, 0.5, 1))
APART = Limit(upper=np.where((GRID < 0.3) | (abs(GRID - 0.505) < 0.01), 1, np.inf))


@pytest.mark.parametrize(
    ("target", "missing"),
    [
        (NARROW, [50, 51]),
        (NARROW, [51]),
        (NOTCH, [50, 51]),
        (APART, [50, 51]),
        (Limit(upper=1, over=(0.2, 0.3)), [24, 25, 26]),
        (Limit(upper=1), [0]),
        (0.0, range(40, 60)),
    ],
)
@pytest.mark.parametrize("own", [False, True])
def test_a_limit_is_not_met_where_the_run_gave_nan(target, missing, own):
    y = np.full(101, -0.2)
    assert verdict(target, (GRID, y) if own else y).met
    y = without(y, list(missing))
    result = verdict(target, (GRID, y) if own else y)
    assert not result.met and "specification is met" not in repr(result)


def test_a_limit_is_not_met_between_two_points_of_a_run():
    t = np.linspace(0, 1, 8)
    assert not verdict(NARROW, (t, 0 * t)).met
    assert not verdict(Limit(upper=1, over=(0.5, 0.5)), (t, 0 * t)).met
    t = np.linspace(0, 1, 50)
    assert verdict(Limit(upper=1, over=(0.5, 0.5)), (t, 0 * t)).met


def test_a_limit_is_not_met_over_a_runs_gap_between_two_grid_points():
    y = without(0 * GRID, slice(10, 40))
    assert not verdict(Limit(upper=1), (GRID, y), np.array([0, 0.5, 1])).met


@pytest.mark.parametrize("over", [(0.2, 0.749), (0.251, 0.8)])
@pytest.mark.parametrize("as_nan", [False, True])
def test_a_run_must_reach_an_end_that_lies_between_two_grid_points(over, as_nan):
    grid, t = np.linspace(0, 1, 21), np.linspace(0, 1, 1001)
    assert verdict(Limit(upper=1, over=over), (t, 0 * t), grid).met
    lost = t > 0.73 if over[0] == 0.2 else t < 0.27
    run = (t, without(0 * t, lost)) if as_nan else (t[~lost], 0 * t[~lost])
    assert not verdict(Limit(upper=1, over=over), run, grid).met


@pytest.mark.parametrize("target", [Limit(upper=1), Limit(upper=1, over=(0.2, 0.5)), 0.0])
@pytest.mark.parametrize("t", [np.linspace(0, 1, 201), np.geomspace(1, 11, 201) / 10 - 0.1])
def test_rows_that_a_run_left_out_are_a_gap(target, t):
    kept = t[(t < 0.3) | (t > 0.7)]
    assert verdict(target, (t, 0 * t)).met
    assert not verdict(target, (kept, 0 * kept)).met
    assert verdict(Limit(upper=1, over=(0.75, 1)), (kept, 0 * kept)).met


def test_rows_that_a_long_run_left_out_are_still_a_gap_once_it_is_thinned(monkeypatch):
    monkeypatch.setattr(thinning, "memory_limit", lambda: 1e6)
    t = np.linspace(0, 1, 20_001)
    kept = t[(t < 0.3) | (t > 0.7)]
    assert verdict(Limit(upper=1), (t, np.sin(40 * t) / 2)).met
    assert not verdict(Limit(upper=1), (kept, np.sin(40 * kept) / 2)).met


def test_the_long_step_of_an_adaptive_solver_is_no_gap():
    t = np.array([0, 0.001, 0.003, 0.01, 0.03, 0.9, 0.901, 0.903, 0.91, 1])
    assert verdict(Limit(upper=1), (t, 0 * t)).met


@pytest.mark.parametrize("over", [(0.5, 3), (-1, 0.5), (1.1, 0.5)])
def test_a_limit_that_reaches_beyond_the_grid_earns_a_warning(over):
    with pytest.warns(UserWarning, match="beyond the grid, which runs from 0 to 1"):
        optimizer(target=Limit(upper=1, over=over), grid=GRID)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("over", [(1.5, None), (None, 1.5), (0, 1.5), (0.995, 2.005)])
def test_an_open_range_or_one_that_ends_with_the_grid_does_not(over):
    assert verdict(Limit(upper=1, over=over), 0 * GRID, 1 + GRID).met


def test_a_short_gap_between_given_points_is_forgiven():
    assert verdict(NARROW, without(0 * GRID, [10, 11, 70])).met


def test_a_run_that_shows_a_limit_ranks_above_one_that_skips_it():
    opt, t = optimizer(target=NARROW, grid=GRID), np.linspace(0, 1, 8)
    opt.tell([0.1, 0.1], (t, 0 * t - 0.1))
    opt.tell([0.9, 0.9], (GRID, 0 * GRID))
    assert opt.result().met and opt.result().x[0] == 0.9


@pytest.mark.parametrize("spoil", ["noise", "single"])
@pytest.mark.parametrize("seed", range(5))
def test_tiny_noise_does_not_make_the_answer_worse_than_the_best_seen(spoil, seed):
    rng = np.random.default_rng(seed)

    def simulate(x):
        y = 2 + f(x)
        return y + 1e-7 * rng.standard_normal(32) if spoil == "noise" else y.astype(np.complex64)

    target = 20 * np.log10(2 + TARGET)
    result = minimize(simulate, target=target, transform="db", tolerance=1e-6, budget=40, rng=seed)
    deviation = 1e-7 * 20 / np.log(10) / (2 + TARGET).min() / 1e-6
    assert result.margin >= np.nanmax(result.margins) - 3 * deviation


@pytest.mark.parametrize("b", [Limit(upper=1), Limit(lower=5), Limit(-1, 1), 0.0])
def test_a_missing_curve_that_decides_the_margin_is_named(b):
    tolerance = None if isinstance(b, Limit) else {"b": 1}
    opt = optimizer(target={"a": Limit(upper=1), "b": b}, tolerance=tolerance)
    opt.tell(BEST, {"a": 0 * T, "b": None})
    result = opt.result()
    assert not result.met and result.margin < 1
    assert result.binding.curve == "b" and np.isnan(result.binding.value)
    assert "no value at 0 of b" in repr(result)


def test_a_replaced_result_keeps_its_verdict():
    result = minimize(target=[Limit(upper=0.9), Limit(lower=-0.2)])
    other = dataclasses.replace(result, message="x")
    assert (other.margin, other.met, other.binding) == (result.margin, result.met, result.binding)
    assert repr(other) == repr(result).replace(result.message, "x")


@pytest.mark.parametrize("seed", range(3))
def test_a_recipe_of_few_ingredients_is_searched_near_its_feasible_guess(seed):
    shapes = np.sin(np.outer(np.arange(1, 7), 3 * T))
    few = NonlinearConstraint(lambda x: np.count_nonzero(x > 0.001), 0, 2)
    result = minimize(
        lambda x: x @ shapes, [(0, 1)] * 6, np.array([0.8, 0.2]) @ shapes[:2], rng=seed,
        constraints=[LinearConstraint(np.ones(6), 1, 1), few], x0=[0.5, 0.5, 0, 0, 0, 0], budget=25,
    )  # fmt: skip
    assert result.status == mmfbo.Status.BUDGET and result.fun < 1e-4 * result.g[0]
    assert_allclose(result.X.sum(axis=1), 1)
    assert ((result.X > 0.001).sum(axis=1) <= 2).all()


def test_a_space_in_which_no_design_is_found_is_not_called_exhausted():
    only = NonlinearConstraint(lambda x: float((x != BEST).any()), -1, 0.5)
    result = minimize(constraints=only, x0=BEST)
    assert result.status == mmfbo.Status.NONE_FOUND and result.nfev == 1
    assert "exhausted" not in result.message and "no further design" in result.message


WAVES = np.arange(400, 432)


@pytest.mark.parametrize(
    "index",
    [
        WAVES + 5,
        range(405, 437),
        pd.Index(WAVES + 100, name="nm"),
        [str(w + 5) for w in WAVES],
        pd.MultiIndex.from_product([["b", "a"], range(16)]),
    ],
)
def test_labels_that_are_other_places_are_refused(index):
    series = pd.Series(TARGET, index=index)
    with pytest.raises(ValueError, match="has the labels"):
        optimizer(grid=WAVES).tell(BEST, series)
    with pytest.raises(ValueError, match="has the labels"):
        optimizer(target=series, grid=WAVES)


@pytest.mark.parametrize(
    "index", [[str(w) for w in WAVES], pd.MultiIndex.from_product([["run"], WAVES])]
)
def test_labels_that_hold_the_grid_are_aligned(index):
    opt = optimizer(grid=WAVES)
    opt.tell(BEST, pd.Series(TARGET, index=index).iloc[::-1])
    assert opt.result().fun == 0


def test_the_row_numbers_of_a_longer_table_are_taken_in_order():
    opt = optimizer(grid=WAVES)
    opt.tell(BEST, pd.Series(TARGET, index=range(32, 64)))
    assert opt.result().fun == 0


@pytest.mark.parametrize("grid", [None, T])
@pytest.mark.parametrize(
    "index", [pd.MultiIndex.from_product([["a", "b"], range(16)]),
              pd.date_range("2020-01-01", periods=32)]
)  # fmt: skip
def test_a_curve_is_aligned_with_the_targets_own_labels(index, grid):
    target = pd.Series(TARGET, index=index)
    opt = optimizer(target=target, grid=grid)
    opt.tell(BEST, target.sample(frac=1, random_state=0))
    assert opt.result().fun == 0
    with pytest.raises(ValueError, match="has the labels"):
        opt.tell(BEST, pd.Series(TARGET, index=pd.MultiIndex.from_product([["c"], range(32)])))


@pytest.mark.parametrize("grid", [T, T[::-1]])
@pytest.mark.parametrize("transform", [None, "db"])
def test_a_long_run_is_thinned_under_a_cap_on_memory_and_judged_alike(grid, transform, monkeypatch):
    t, rng = np.linspace(-0.1, 1.1, 30_000), np.random.default_rng(0)
    ripple = 0.05 * rng.standard_normal(len(t)) * (1 if transform is None else 1j)
    ripple[15_000:15_002] = np.nan
    spec = [Limit(upper=(4, 3), over=(0.1, 0.52)), Limit(1, 5, over=(0.33, 0.9))]

    def run():
        opt = optimizer(target=spec, grid=grid, transform=transform)
        for _ in range(8):
            x = opt.ask()
            opt.tell(x, (t, 1.5 + x[0] * np.sin(6 * t) + x[1] + ripple))
        return opt.result(), len(opt._campaign.history.curve(0).own["curve"][0])

    whole, points = run()
    monkeypatch.setattr(thinning, "memory_limit", lambda: 10**9)
    thin, fewer = run()
    assert fewer < 3000 < points
    assert_array_equal(thin.X, whole.X)
    assert_array_equal(thin.margins, whole.margins)
    assert (thin.binding, thin.met) == (whole.binding, whole.met)


@pytest.mark.parametrize(("wide", "met"), [(slice(0), True), (slice(3_000, 6_000), False)])
def test_a_long_run_with_many_gaps_is_thinned_too(wide, met, monkeypatch):
    monkeypatch.setattr(thinning, "memory_limit", lambda: 10**9)
    t = np.linspace(0, 1, 30_001)
    opt = optimizer(target=Limit(upper=2), grid=[0, 0.5, 1])
    opt.tell(BEST, (t, without(without(np.sin(t), slice(2, None, 5)), wide)))
    assert len(opt._campaign.history.curve(0).own["curve"][0]) < 3000
    assert opt.result().met == met


def test_long_runs_in_a_checkpoint_are_thinned_under_a_later_cap(tmp_path, monkeypatch):
    t, path = np.linspace(0, 1, 30_000), tmp_path / "run.db"
    monkeypatch.setattr(thinning, "memory_limit", lambda: 10**12)
    opt = optimizer(target=Limit(upper=2), checkpoint=path)
    opt.tell(BEST, (t, np.sin(900 * t)))
    monkeypatch.setattr(thinning, "memory_limit", lambda: 10**9)
    loaded = mmfbo.Optimizer.load(path)
    assert len(loaded._campaign.history.curve(0).own["curve"][0]) < 3000
    assert loaded.result().binding == opt.result().binding


@pytest.mark.parametrize("outside", [1 + 3e-16, -3e-16])
def test_a_guess_that_rounding_took_past_a_bound_is_that_bound(outside):
    assert optimizer(x0=[outside, 0.5]).ask().tolist() == [round(outside), 0.5]
    with pytest.raises(ValueError, match="outside the bounds"):
        optimizer(x0=[outside + 1e-9 * np.sign(outside), 0.5])


@pytest.mark.parametrize("sweep", [[0, 0.5, 1, 0.5, 0], [0, 0.5, 1, 0.5, -1], [0, 1, 1, 0.5, 0]])
def test_a_sweep_there_and_back_is_refused_at_its_turn(sweep):
    message = r"turns back, from 1 to 0\.5 at index 3.*two curves"
    with pytest.raises(ValueError, match=message):
        mmfbo.Optimizer(BOX, 0, grid=sweep)
    with pytest.raises(ValueError, match=message):
        optimizer().tell(BEST, (sweep, np.zeros(5)))
