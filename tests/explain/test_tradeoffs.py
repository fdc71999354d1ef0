"""Limits that conflict, and those that hold a cost up."""

import dataclasses
import math
import pickle

import numpy as np
import pytest
from explain_support import T, line, told_about
from numpy.testing import assert_allclose
from scipy.optimize import LinearConstraint

import mmfbo
from mmfbo import Limit, explain
from mmfbo._explain.margins import Margins
from mmfbo._explain.record import Record
from mmfbo._explain.slopes import Slopes

BOX = [(0.2, 3)] * 3
# The sum is 4e7 where the others just hold, so they tie at 5/3 of a tolerance.
TIED = {
    "a": Limit(1, tolerance=0.1),
    "b": Limit(1, tolerance=0.1),
    "c": Limit(1, tolerance=0.2),
    "sum": Limit(upper=3e7, tolerance=1e6),
    "idle": Limit(-5, 5),
}


def shares(x):
    a, b, c = x
    return {"a": a, "b": b, "c": c, "sum": 1e7 * (a + 2 * b + c), "idle": a - b}


def solved(spec, simulate=shares, bounds=BOX, budget=25, **options):
    return mmfbo.minimize(simulate, bounds, spec, budget=budget, rng=0, **options)


def relaxed(spec, conflict, amount):
    bound = conflict.bound + (amount if conflict.side == "upper" else -amount)
    return spec | {conflict.curve: dataclasses.replace(conflict.limit, **{conflict.side: bound})}


@pytest.fixture(scope="module")
def tied():
    return explain(solved(TIED))


def test_every_limit_that_ties_is_named_with_its_amounts(tied):
    assert [(c.curve, c.side, c.bound) for c in tied.conflicts] == [
        ("a", "lower", 1), ("b", "lower", 1), ("c", "lower", 1), ("sum", "upper", 3e7),
    ]  # fmt: skip
    together = np.array([0.1, 0.1, 0.2, 1e6]) * 5 / 3
    assert_allclose([c.together for c in tied.conflicts], together, rtol=0.02)
    # Alone, a or c would have to fall to 0, which is beyond its bound.
    assert_allclose([c.alone for c in tied.conflicts], [np.inf, 0.5, np.inf, 1e7], rtol=0.02)
    assert "a ≥ 1 must give 0.169 with the others; alone is not enough" in str(tied)
    assert "sum ≤ 30e6 must give 1.69e6 with the others, or 10.2e6 alone" in str(tied)
    assert str(pickle.loads(pickle.dumps(tied))) == str(tied)


@pytest.mark.parametrize(("share", "met"), [(1.0, True), (0.95, False)])
def test_the_amounts_are_enough_and_hardly_more(tied, share, met):
    spec = TIED
    for conflict in tied.conflicts:
        spec = relaxed(spec, conflict, share * conflict.together)
    assert solved(spec, goal=1).met is met
    assert solved(relaxed(TIED, tied.conflicts[1], share * tied.conflicts[1].alone)).met is met


def test_a_lesser_conflict_is_named_beside_the_worst():
    spec = {"a": Limit(2), "b": Limit(upper=1), "c": Limit(2), "d": Limit(upper=1.8)}
    result = solved(spec, lambda x: dict(zip("abcd", x.repeat(2), strict=True)), BOX[:2])
    conflicts = explain(result).conflicts
    assert_allclose([c.together for c in conflicts], [0.5, 0.5, 0.1, 0.1], rtol=0.02)
    assert all(c.alone == np.inf for c in conflicts)


def test_a_conflict_of_curves_has_its_places_and_corners():
    def simulate(x, gain):
        return gain * np.exp(x[0] - x[1] * T + 1j * T)

    # Over this range the gain can fall by 8.686 dB, and the corners differ by 6.021.
    spec = [Limit(0, over=(0, 0)), Limit(upper=-5, over=(1, 1))]
    options = {"grid": T, "transform": "db", "corners": {"weak": 1, "strong": 2}}
    result = solved(spec, simulate, [(-1, 1), (0, 1)], **options)
    low, high = explain(result, simulate=simulate, budget=8).conflicts
    assert (low.limit, low.at, low.corner) == (spec[0], 0, "weak")
    assert (high.limit, high.at, high.corner) == (spec[1], 1, "strong")
    assert_allclose([low.alone, high.alone, 2 * low.together], 2.335, rtol=0.03)


def test_one_limit_may_be_out_of_reach_of_a_constraint():
    constraint = LinearConstraint([[1, 1, 0]], ub=2)
    told = explain(solved({"sum": Limit(8e7, tolerance=1e7)}, constraints=constraint))
    assert_allclose([(c.together, c.alone) for c in told.conflicts], [(1.2e7, 1.2e7)], rtol=0.02)
    assert "sum ≥ 80e6 must give 12.2e6\n" in str(told)


def test_an_amount_does_not_count_on_values_between_the_allowed_ones():
    spec = {"a": Limit(2), "b": Limit(upper=1.5)}
    bounds = [mmfbo.Integer(0, 9), (0, 1)]
    result = solved(spec, lambda x: {"a": x[0], "b": x[0] + x[1]}, bounds)
    assert_allclose([c.together for c in explain(result).conflicts], [0.5], rtol=0.02)


def test_a_search_that_stopped_early_has_no_conflict():
    result = told_about(line, [(0, 2), (0, 2)], Limit(0.9 + T, 1.1 + T), [0.7, 1]).result()
    told = explain(result)
    assert not result.met and told.conflicts == ()
    assert "expects a design nearby to meet the limits" in told.remarks[0]
    assert "meets every limit" in explain(result, simulate=line, budget=6).remarks[0]


@pytest.mark.parametrize("budget", [3, 4, 6])
def test_a_curved_valley_is_no_conflict(budget):
    def valley(x):
        return {"side": 10 * (x[1] - x[0] ** 2), "way": 1 - x[0]}

    spec = dict.fromkeys(["side", "way"], Limit(-0.01, 0.01))
    result = solved(spec, valley, [(-2, 2)] * 2, budget, x0=[-1.2, 1.44])
    assert not result.met
    assert explain(result).conflicts == explain(result, simulate=valley, budget=4).conflicts == ()


def test_the_terms_have_the_slopes_of_their_values():
    def simulate(x):
        return dict.fromkeys(["db", "power", "abs"], x[0] / (1 + 3j * (T - x[1])))

    spec = {"db": Limit(-8, 3), "power": Limit(upper=2), "abs": 0.7}
    transform = {name: name for name in spec}
    optimizer = told_about(simulate, BOX[:2], spec, [1.2, 0.4], count=9, transform=transform)
    record = Record(optimizer.result(), ())
    margins, v = Margins(record.target, [Slopes(*record.sites())]), np.array([0.05, 0.04])
    assert margins.at(0 * v, 2.0).max() == pytest.approx(1 - record.result.margin)
    true = [(margins.at(v + h, 2.0) - margins.at(v - h, 2.0)) / 2e-4 for h in 1e-4 * np.eye(2)]
    assert_allclose(margins.slopes(v, 2.0).T, true, atol=1e-3 * np.abs(true).max())


def tank(x):
    area = x[0] + 4 * x[1]
    return {"volume": x[0] * x[1], "width": x[0], "area": area, "room": 100 - area}


def area(x):
    return x[0] + 4 * x[1]


TANK = {"volume": Limit(4, tolerance=0.5), "width": Limit(upper=9)}


@pytest.mark.parametrize("cost", ["area", "-room", area])
def test_the_limit_that_holds_the_cost_up_has_its_price(cost):
    # The least area is 4 √volume.
    told = explain(solved(TANK, tank, [(0.5, 10)] * 2, 40, cost=cost))
    (price,) = told.prices
    assert (price.curve, price.side, price.bound) == ("volume", "lower", 4) and math.isnan(price.at)
    assert_allclose([price.per_unit, price.per_tolerance], [1, 0.5], rtol=0.03)
    assert_allclose(told.cost_sensitivity, [1, 4], rtol=0.01)
    assert told.conflicts == () and told.undetermined == ()
    assert "held up by volume ≥ 4" in str(told) and "cost slope" in str(told)


def test_no_price_is_given_before_the_cost_is_least():
    optimizer = mmfbo.Optimizer([(0.5, 10)] * 2, TANK, cost="area")
    for x in [1.5, 2.7] + 0.1 * np.random.default_rng(0).random((12, 2)):
        optimizer.tell(x, tank(x))
    told = explain(optimizer.result())
    assert told.prices == () and "do not hold the cost up yet" in told.remarks[0]


def test_a_cost_function_that_a_pickle_lost_is_needed_only_for_further_runs(tmp_path):
    path = tmp_path / "run.db"
    result = solved(TANK, tank, [(0.5, 10)] * 2, 30, cost=area, checkpoint=path)
    result = pickle.loads(pickle.dumps(result))
    assert_allclose(explain(result).cost_sensitivity, [1, 4], rtol=0.02)
    with pytest.raises(ValueError, match="pass it again as cost="):
        explain(result, simulate=tank, budget=2)
    with pytest.raises(ValueError, match="this run had none"):
        explain(solved(TIED, budget=1), cost=area)
    told = explain(result, simulate=tank, budget=2, cost=area)
    stored = mmfbo.Optimizer.load(path, cost=area).result()
    assert_allclose(stored.costs[-2:], area(told.X.T))
