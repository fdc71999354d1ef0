"""`Result.table` gives each limit's verdict, and never disagrees with the result's own."""

import pickle

import numpy as np
import pytest

from mmfbo import Auto, Limit, Optimizer, Result, minimize

T = np.linspace(0, 1, 41)
SPEC = {
    "wave": [Limit(upper=1, over=(0, 0.4)), Limit(lower=-1, over=(0.6, 1), tolerance=0.5)],
    "delay": Limit(upper=45e-9, tolerance=5e-9),
    "level": 2.0,
}
GOOD = {"wave": 0.5 - T, "delay": 30e-9, "level": 2.05, "idd": 25e-6}


def told(*runs, target=SPEC, **options):
    """Return the result of one design, with a run for each of the first corners."""
    options = {"grid": {"wave": T}, "tolerance": {"level": 0.1}} | options
    optimizer = Optimizer({"a": (0, 1)}, target, **options)
    for run, corner in zip(runs, options.get("corners", [None]), strict=False):
        optimizer.tell([0.5], GOOD | run, **{"corner": corner} if corner else {})
    return optimizer.result()


def states(result):
    """Return each row's state, having checked the table against the result and its pickle."""
    rows = result.table()
    assert repr(pickle.loads(pickle.dumps(result)).table()) == repr(rows)
    assert all(row.met for row in rows) == result.met
    assert all(row.met == (row.state == "met") for row in rows)
    assert np.nanmin([row.margin for row in rows]) == result.margin
    point = result.binding._asdict()
    (worst,) = (row for row in rows if (row.curve, row.limit) == (point["curve"], point["limit"]))
    assert (worst.margin, worst.corner) == (result.margin, result.worst_corner)
    np.testing.assert_equal({name: getattr(worst, name) for name in point}, point)
    return [row.state for row in rows]


def holed(*points):
    return np.where(np.isin(np.arange(len(T)), points), np.nan, GOOD["wave"])


def test_it_prints_in_engineering_notation_with_the_cost():
    result = told({}, {"delay": 50e-9, "idd": 31e-6}, corners=["tt", "ss"], cost="idd")
    assert str(result.table({"wave": ("V", "s"), "delay": "s", "idd": "A"})).splitlines() == [
        "name   limit     over           value    at   margin  corner  verdict",
        "wave   <= 1 V    0 s to 400 ms  500 mV   0 s  +0.5    ss      met",
        "wave   >= -1 V   600 ms to 1 s  -500 mV  1 s  +1      ss      met",
        "delay  <= 45 ns                 50 ns         -1      ss      not met",
        "level  2 ± 0.1                  2.05          +0.5    ss      met",
        "",
        "cost: idd = 31 µA, at corner ss",
        "the specification is not met",
    ]


def test_each_limit_has_its_own_worst_corner():
    result = told({"level": 1.92}, {"delay": 50e-9}, {"wave": 0.9 - T}, corners=["a", "b", "c"])
    assert states(result) == ["met", "met", "not met", "met"]
    high, _, delay, level = result.table()
    assert (high.corner, delay.corner, level.corner) == ("c", "b", "a")
    assert (high.value, high.at, high.margin) == pytest.approx((0.9, 0, 0.1))
    assert [cell.margin for cell in delay.by_corner.values()] == pytest.approx([3, -1, 3])
    assert [cell.met for cell in delay.by_corner.values()] == [True, False, True]


FINE = np.linspace(0, 1, 401)


@pytest.mark.parametrize(
    ("run", "expected"),
    [
        ({}, ["met"] * 4),
        ({"delay": 45e-9, "level": 2.1}, ["met"] * 4),
        ({"delay": None}, ["met", "met", "no value", "met"]),
        ({"delay": None, "level": np.nan}, ["met", "met", "no value", "no value"]),
        ({"delay": None, "level": 9}, ["met", "met", "no value", "not met"]),
        ({"wave": holed(5)}, ["met"] * 4),
        ({"wave": holed(5), "level": 3}, ["in doubt", "met", "met", "not met"]),
        ({"wave": holed(38, 39, 40)}, ["met", "incomplete", "met", "met"]),
        ({"wave": holed(*range(20, 41))}, ["met", "no value", "met", "met"]),
        ({"wave": (FINE[:-30], 0.5 - FINE[:-30])}, ["met", "incomplete", "met", "met"]),
        (
            {"wave": (FINE, 2.0 * (np.arange(401) == 55)), "level": 9},
            ["not met", "met", "met", "not met"],
        ),
    ],
)
@pytest.mark.parametrize("corners", [None, ["odd", "plain"]])
def test_a_limit_is_met_only_on_what_the_run_gave(run, expected, corners):
    result = told(run, {}, corners=corners) if corners else told(run)
    assert states(result) == expected


def test_no_limit_is_met_before_every_corner_has_been_run():
    result = told({}, {"delay": 50e-9}, corners=["a", "b", "c"])
    assert states(result) == ["not run", "not run", "not met", "not run"]
    assert [cell.state for cell in result.table()[0].by_corner.values()] == [
        "met",
        "met",
        "not run",
    ]
    assert "not run at c" in str(result.table())


def test_with_no_answer_the_limits_are_still_listed():
    table = told(corners=["a"]).table()
    assert [row.state for row in table] == ["not run"] * 4
    assert str(table).endswith("there is no answer: no evaluation has been told yet")


@pytest.mark.parametrize(("upper", "state"), [(9, "met"), (0.6, "in doubt"), (-9, "not met")])
def test_under_noise_a_good_margin_is_not_enough(upper, state):
    rng = np.random.default_rng(0)
    optimizer = Optimizer({"a": (0, 1)}, Limit(upper=upper), grid=T, method=Auto(noisy=True))
    for a in np.linspace(0, 1, 12):
        optimizer.tell([a], 0.55 + 0.01 * a + 0.3 * rng.normal() + 0 * T)
    result = optimizer.result()
    assert states(result) == [state] and (result.margin > 0) == (upper > 0)


def test_a_phase_is_given_unwrapped_and_in_its_unit():
    target, lag = {"wave": Limit(lower=-400, tolerance=10)}, np.exp(-1j * np.radians(420) * T)
    result = told({"wave": lag}, target=target, transform="degrees", tolerance=None)
    assert states(result) == ["not met"]
    assert ">= -400 deg  -420 deg" in str(result.table())


def test_a_value_just_outside_does_not_print_as_its_limit():
    assert "<= 45e-9     " in str(told({"delay": 45e-9}).table())
    assert " 45.00001e-9 " in str(told({"delay": 45.00001e-9}).table())


def test_a_maximised_measure_reads_as_the_simulator_gave_it():
    assert "cost: idd = 25e-6; it is maximised" in str(told({}, cost="-idd").table())


def test_a_pickle_with_no_readings_vouches_for_nothing_that_it_cannot_see():
    spike = 2.0 * (np.arange(401) == 55)
    state = told({"wave": (FINE, spike), "level": 9}).__getstate__()
    del state["_readings"]
    old = object.__new__(Result)
    old.__setstate__(state)
    assert states(old) == ["in doubt", "in doubt", "in doubt", "not met"]


@pytest.mark.parametrize(
    ("units", "error", "words"),
    [
        ("V", TypeError, "dict by curve name"),
        ({"dealy": "s"}, ValueError, "'dealy'.*delay"),
        ({"wave": 3}, TypeError, "a unit, or a pair"),
        ({"delay": ("s", "Hz")}, ValueError, "has no grid"),
    ],
)
def test_wrong_units_are_refused(units, error, words):
    with pytest.raises(error, match=words):
        told({}).table(units)


def test_a_curve_with_no_name_takes_its_units_bare():
    optimizer = Optimizer({"a": (0, 1)}, SPEC["wave"], grid=T)
    optimizer.tell([0.5], GOOD["wave"])
    result = optimizer.result()
    assert "<= 1 V   0 s to 400 ms  500 mV" in str(result.table(("V", "s")))
    assert str(result.table("V")) == str(result.table(["V", ""])) != str(result.table())
    for wrong in (3, ("V", "s", "A")):
        with pytest.raises(TypeError, match="units must be a unit"):
            result.table(wrong)


def test_a_fit_has_no_table():
    fit = minimize(lambda x: x[0] * T, {"a": (0, 1)}, 0.3 * T, loss="squares", budget=3, rng=0)
    with pytest.raises(ValueError, match=r"loss='squares'.*explain"):
        fit.table()
