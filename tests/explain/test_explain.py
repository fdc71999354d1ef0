"""Slopes, ranges and undetermined parameters."""

import dataclasses
import pickle

import numpy as np
import pytest
from explain_support import T, decay, line, told_about
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import LinearConstraint

import mmfbo
from mmfbo import Limit, explain
from mmfbo._explain.band import band_at
from mmfbo._explain.ranges import _Bounds, _Profile, find_ends, find_undetermined
from mmfbo._explain.record import Record
from mmfbo._explain.slopes import Slopes

NOISE = 0.01 * np.random.default_rng(1).standard_normal(len(T))


def differences(function, x):
    steps = np.diag(1e-5 * x)
    return np.array([(function(x + h) - function(x - h)) / (2 * h.sum()) for h in steps])


def resonance(x):
    return x[0] / (1 + 3j * (T - x[1]))


def test_slopes_are_in_the_users_units_on_every_point():
    def simulate(x):
        return {"a": decay([x[0] * 1e9, x[2]]), "b": x[1] * x[2] * T}

    x, bounds = np.array([2e-9, 5.0, 1.5]), {"C": mmfbo.Real(1e-10, 1e-7, log=True)}
    bounds |= {"held": 5.0, "rate": (0, 4)}
    tolerance = {"a": np.where(T < 0.5, 1.0, np.inf), "b": 1.0}
    result = told_about(simulate, bounds, simulate(x), x, tolerance=tolerance).result()
    told = explain(result)
    true = differences(lambda x: np.concatenate(list(simulate(x).values())), x)
    for row in (0, 2):
        assert_allclose(told.sensitivity[row], true[row], atol=2e-3 * np.abs(true[row]).max())
    assert np.isnan(told.sensitivity[1]).all()
    assert told.table()[2] == ["held", "5", "fixed", ""]
    assert told.table()[3][3].endswith("at 1 of b")
    assert told.nfev == 0 and told.pass_rate is None and told.undetermined == ()


@pytest.mark.parametrize("transform", [None, "abs", "power", "db"])
def test_slopes_of_a_complex_curve_are_after_its_transform(transform):
    after = {None: lambda y: y, "abs": abs, "power": lambda y: abs(y) ** 2}.get(
        transform, lambda y: 20 * np.log10(abs(y))
    )
    x = np.array([1.2, 0.4])
    target = after(resonance(x))
    optimizer = told_about(resonance, [(0.5, 2), (0, 1)], target, x, transform=transform)
    true = differences(lambda x: after(resonance(x)), x)
    assert_allclose(explain(optimizer.result()).sensitivity, true, atol=0.01 * np.abs(true).max())


def test_ranges_let_the_others_adjust():
    target = Limit(0.4 + T, 0.6 + T)
    told = explain(told_about(line, [(0, 2), (0, 2)], target, [0.5, 1], radius=0.1).result())
    assert_allclose(told.ranges, [[0.4, 0.6], [0.8, 1.2]], atol=2e-3)
    assert not told.open_ends.any()
    assert "0.8 to 1.2" in str(told) and "where the limits hold" in str(told)


def test_ranges_keep_to_limits_in_decibels_and_to_constraints():
    optimizer = told_about(
        lambda x: (x[0] + 0.1 * x[1] * T) * np.exp(2j * T),
        [(0, 3), (0, 2)],
        Limit(-1, 1),
        [1, 0.1],
        radius=0.1,
        transform="db",
        constraints=LinearConstraint([[0, 1]], ub=0.5),
    )
    expected = [[10**-0.05, 10**0.05], [0, 0.5]]
    assert_allclose(explain(optimizer.result()).ranges, expected, atol=3e-3)


def test_the_ranges_of_a_noisy_fit_hold_the_truth_and_little_more():
    x = np.array([1.0, 2.0])
    told = explain(told_about(decay, [(0, 2), (0, 4)], decay(x) + NOISE, x).result())
    assert (told.ranges[:, 0] < x).all() and (x < told.ranges[:, 1]).all()
    assert (np.ptp(told.ranges, axis=1) < [0.1, 0.4]).all()
    assert "noise" in told.criterion


def test_a_range_ends_open_where_the_designs_do():
    optimizer = told_about(decay, [(0, 2), (0, 4)], Limit(-2, 3), [1, 2], radius=1e-3)
    told = explain(optimizer.result())
    assert told.open_ends.all() and told.undetermined == ()
    assert (np.ptp(told.ranges, axis=1) < 0.2).all()
    assert "* it may reach farther" in " ".join(str(told).split())
    wider = explain(optimizer.result(), simulate=decay, budget=8)
    assert wider.nfev == 8
    assert (np.ptp(wider.ranges, axis=1) > 3 * np.ptp(told.ranges, axis=1)).all()


def test_an_answer_outside_its_limits_has_slopes_and_no_ranges():
    told = explain(told_about(line, [(0, 2), (0, 2)], Limit(5, 6), [0.5, 1]).result())
    assert_allclose(told.sensitivity, [np.ones(len(T)), T], atol=1e-3)
    assert np.isnan(told.ranges).all()
    assert "does not meet the limits" in told.remarks[-1]


@pytest.mark.parametrize(
    "options", [{}, {"goal": 1e-6}, {"tolerance": 0.05}, {"noise": NOISE}], ids="".join
)
@pytest.mark.parametrize(
    ("simulate", "undetermined"),
    [
        (lambda x: decay([x[0], x[2]]), ("b",)),
        (lambda x: decay([x[0] * x[1], x[2]]), ("a", "b")),
        (lambda x: decay([x[0], x[2]]) + x[1] * T, ()),
    ],
    ids=["idle", "product", "neither"],
)
def test_undetermined_parameters_are_named(simulate, undetermined, options):
    options, bounds = dict(options), {"a": (0.5, 2), "b": (0.5, 2), "rate": (0, 4)}
    target = simulate([1.0, 1.1, 2.7]) + options.pop("noise", 0)
    # A run that stops at its goal leaves too few designs near the answer to tell.
    further = {"simulate": simulate, "budget": 6} if "goal" in options else {}
    told = explain(mmfbo.minimize(simulate, bounds, target, budget=50, rng=0, **options), **further)
    assert told.undetermined == undetermined
    assert str(told).count("undetermined") == len(undetermined)
    assert_array_equal(np.isinf(told.ranges[:, 0]), np.isin(told.names, undetermined))


@pytest.mark.parametrize("side", [0, 1])
@pytest.mark.parametrize("other_end", ["open", "blocked"])
def test_one_end_that_closes_by_chance_does_not_hide_a_product(side, other_end):
    def simulate(x):
        return decay([x[0] * x[1], x[2]])

    x, bounds = [1.0, 1.1, 2.7], [(0.5, 2), (0.5, 2), (0, 4)]
    (site,) = Record(told_about(simulate, bounds, simulate(x), x, count=30).result(), ()).sites()
    slopes = [Slopes(site)]
    ends = find_ends(slopes, 1e-6)
    ends.open[:], ends.blocked[:], ends.at_bound[:] = False, False, False
    ends.open[1], getattr(ends, other_end)[0, side] = True, True
    assert find_undetermined(slopes, ends).tolist() == [True, True, False]


def test_a_hump_at_a_bound_is_determined_beside_an_idle_parameter():
    def simulate(x):
        return x[0] * T + x[1] ** 2

    bounds, x = [(0, 2), (0, 1), (0, 1)], [1, 0, 0.5]
    optimizer = told_about(simulate, bounds, T, x, count=30, radius=0.1, tolerance=0.01)
    assert explain(optimizer.result()).undetermined == ("x2",)


def test_the_top_of_a_hump_is_determined():
    def simulate(x):
        return x[0] * T + x[1] ** 2

    optimizer = told_about(simulate, [(0, 2), (-1, 1)], T, [1, 0], radius=0.1, tolerance=0.01)
    told = explain(optimizer.result())
    assert told.undetermined == ()
    assert_allclose(told.ranges[1], [-0.1, 0.1], atol=0.01)


@pytest.mark.parametrize("count", [0, 2])
def test_a_thin_history_gives_no_figure_until_more_is_spent(count):
    result = told_about(decay, [(0, 2), (0, 4)], decay([1, 2]), [1, 2], count=count).result()
    told = explain(result, spread=0.01)
    assert np.isnan(told.sensitivity).all() and np.isnan(told.ranges).all()
    assert told.pass_rate is told.pass_rate_interval is told.centre is None
    assert "Too few evaluations" in str(told) and "pass rate  unknown" in str(told)
    sharp = explain(result, simulate=decay, budget=4)
    assert_allclose(sharp.sensitivity, differences(decay, result.x), atol=0.02)


def test_a_parameter_that_never_moved_is_unknown_and_not_undetermined():
    optimizer = mmfbo.Optimizer([(0, 2), (0, 4)], decay([1, 2]))
    for a in np.linspace(0.8, 1.2, 9):
        optimizer.tell([a, 2], decay([a, 2]))
    told = explain(optimizer.result())
    assert_allclose(told.sensitivity[0], decay([1, 2]), atol=1e-3)
    assert np.isnan(told.sensitivity[1]).all() and told.undetermined == ()
    assert "range of x1." in told.remarks[0]


def test_failed_withdrawn_and_gapped_evaluations_do_no_harm():
    x = np.array([1.0, 2.0])
    optimizer = told_about(decay, [(0, 2), (0, 4)], decay(x), x)
    optimizer.tell([1.001, 2], None)
    optimizer.tell([1, 2.001], decay([1.5, 1]))
    optimizer.withdraw(-1)
    optimizer.tell([1.1, 2.1], np.where(np.arange(len(T)) == 9, np.nan, decay([1.1, 2.1])))
    assert_allclose(explain(optimizer.result()).sensitivity, differences(decay, x), atol=0.02)


def test_wild_designs_under_placeholder_bounds_do_no_harm():
    x, bounds = np.array([1.0, 2.0]), [(-1e4, 1e4), (0, 1e4)]
    optimizer = told_about(decay, bounds, decay(x), x, radius=1e-5, count=8)
    for design in [(-400, 4800), (-240, 4900), (-3500, 9500), (8600, 9500)]:
        optimizer.tell(design, decay(design))
    assert_allclose(explain(optimizer.result()).sensitivity, differences(decay, x), atol=0.01)


def test_a_result_without_its_bounds_is_explained():
    x = np.array([1.0, 2.0])
    result = told_about(decay, [(0, 2), (0, 4)], decay(x), x).result()
    result = dataclasses.replace(result, _origin=None)
    told = explain(pickle.loads(pickle.dumps(result)))
    assert_allclose(told.sensitivity, differences(decay, x), atol=1e-3)
    assert "no bounds" in told.remarks[0]
    assert str(pickle.loads(pickle.dumps(told))) == str(told)


def test_the_profile_has_the_slopes_of_its_values():
    x, target = [1.2, 0.4], Limit(-8, 3)
    optimizer = told_about(resonance, [(0.5, 2), (0, 1)], target, x, count=6, transform="db")
    (site,) = Record(optimizer.result(), ()).sites()
    band, unit = band_at(site.loss, 1.0), np.array([0.1, 0.2])
    bounds = _Bounds(Slopes(site).model, band, np.ones(len(T)))
    profile, t = _Profile(site, [bounds], unit), np.array([1, 0.7])
    true = differences(lambda t: profile.room(t, 2.0), t).T
    assert_allclose(profile.room(t, 2.0, slopes=True), true, atol=1e-3 * np.abs(true).max())
