"""Plots of a problem with measures, corners and a cost."""

import pickle

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

from mmfbo import Limit, Optimizer, explain, plot

T = np.linspace(0, 1, 11)
SPEC = {"pm": Limit(lower=60), "wave": Limit(upper=2)}


def told(*runs, target=SPEC, **options):
    """Return the result of runs, each a design's one parameter, a corner and what differs."""
    grid = {"wave": T} if "wave" in target else None
    optimizer = Optimizer({"a": (0, 9)}, target, grid=grid, **options)
    for a, corner, run in runs:
        optimizer.tell([a], {"pm": 65, "wave": T, "idd": a} | run, corner=corner)
    return optimizer.result()


def lines(draw, result, **options):
    ax = draw(result, ax=Figure().add_subplot(), **options)
    ax.figure.draw_without_rendering()
    return {line.get_label(): line.get_xydata() for line in ax.lines}


def test_corners_are_overlaid_and_the_ring_is_on_the_curves_own_worst():
    runs = (1, "_a", {"pm": 50}), (1, "$b^$", {"wave": 1.5 * T})
    result = told(*runs, corners=["_a", "$b^$", "c"])
    drawn = lines(plot.curve, result)
    assert result.worst_corner == "_a" and "not run at 1 of 3 corners" in drawn
    assert_array_equal(drawn[" _a"][:, 1], T)
    assert_array_equal(drawn[r"\$b^\$ (worst)"][:, 1], 1.5 * T)
    assert_allclose(drawn["closest point: 1.5 at 1\nmargin +0.5 tolerances"], [[1, 1.5]])
    assert_allclose(lines(plot.margins, result)[" _a"][:, 1], 2 - T)


def test_many_corners_share_one_entry_of_the_legend():
    result = told(*((1, k, {"wave": T + k / 20}) for k in range(12)), corners=range(12))
    ax = plot.curve(result, ax=Figure().add_subplot())
    assert [text.get_text() for text in ax.get_legend().texts][:2] == [
        "11 other corners",
        "11 (worst)",
    ]


def test_a_phase_is_drawn_unwrapped():
    runs = [(1, k, {"wave": np.exp(-1j * k * T)}) for k in (5, 7)]
    result = told(*runs, target={"wave": -6 * T}, transform="phase", corners=[5, 7])
    assert_allclose(lines(plot.curve, result)["5 (worst)"][:, 1], -5 * T, atol=1e-12)
    assert_allclose(lines(plot.curve, result, difference=True)["7"][:, 1], -T, atol=1e-12)


@pytest.mark.parametrize("draw", [plot.curve, plot.margins])
def test_a_measure_is_refused_by_name(draw):
    with pytest.raises(ValueError, match=r"'pm' is a measure.*table"):
        draw(told((1, None, {})), name="pm")
    with pytest.raises(ValueError, match="only measures"):
        draw(told((1, None, {}), target={"pm": Limit(lower=60)}))


def test_the_sensitivity_of_a_measure_is_refused():
    found = explain(told(*((a, None, {"wave": a * T}) for a in (1, 1.1, 1.2))))
    assert plot.sensitivity(found, ax=Figure().add_subplot()).get_ylabel() == "change in wave"
    with pytest.raises(ValueError, match="'pm' is a measure"):
        plot.sensitivity(found, name="pm")


def test_progress_counts_a_design_only_once_it_is_met_at_every_corner():
    short = np.where(T < 0.5, T - 1, np.nan)
    result = told(
        *[(5, "a", {}), (5, "b", {"idd": 6})],
        *[(4, "a", {"pm": 90, "wave": T - 9})],
        *[(3, "a", {}), (3, "b", {"pm": 50})],
        *[(2, "a", {"wave": T - 1}), (2, "b", {"wave": short})],
        corners=["a", "b"],
        cost="idd",
    )
    costs = lines(plot.convergence, pickle.loads(pickle.dumps(result)))
    assert costs["within every limit"].tolist() == costs["answer"].tolist() == [[2, 6]]
    assert costs["not run at every corner"].tolist() == [[3, 4]]
    assert costs["not met"].tolist() == [[5, 3], [7, 2]]
    assert set(costs["best so far"][:, 1]) == {6}
    assert set(lines(plot.convergence, result, cost=False)["best so far"][:, 1]) == {1}


def test_a_maximised_measure_rises():
    result = told((2, None, {}), (8, None, {"pm": 0}), (3, None, {}), cost="-idd")
    assert lines(plot.convergence, result)["best so far"][:, 1].tolist() == [2, 2, 3]


def test_a_cost_that_there_is_not_is_refused():
    with pytest.raises(ValueError, match="has no cost"):
        plot.convergence(told(), cost=True)
    with pytest.raises(TypeError, match="True, False or None"):
        plot.convergence(told(cost="idd"), cost="idd")


def test_progress_is_empty_before_the_first_run():
    assert lines(plot.convergence, told(corners=["a", "b"], cost="idd")) == {}
