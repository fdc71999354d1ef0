import io

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

from mmfbo import Optimizer, plot

T = np.linspace(0, 1, 11)


@pytest.fixture
def ax():
    ax = Figure().add_subplot()
    yield ax
    ax.figure.savefig(io.BytesIO(), format="raw", dpi=20)


def drawn(ax, label):
    (artist,) = [a for a in [*ax.lines, *ax.collections] if a.get_label().startswith(label)]
    return artist


def told(curves, target=T, grid=T, **options):
    optimizer = Optimizer([(0, 1)], target, grid=grid, rng=0, **options)
    for i, y in enumerate(curves):
        optimizer.tell([i / len(curves)], y)
    return optimizer


def test_the_worst_point_skips_ignored_points_and_counts_in_tolerances(ax):
    y, tolerance = T.copy(), np.full(11, 0.5)
    y[[2, 5, 8]] += [9, 0.3, -0.2]
    tolerance[[2, 8]] = [np.inf, 0.1]
    assert plot.curve(told([y], tolerance=tolerance).result(), ax=ax) is ax
    assert_allclose(drawn(ax, "worst point").get_xydata(), [[0.8, 0.6]])
    assert_array_equal(drawn(ax, "best curve").get_ydata(), y)
    assert len(drawn(ax, "tolerance").get_paths()) == 2
    assert_allclose(drawn(ax, "ignored").get_paths()[0].get_extents().intervalx, [0.15, 0.25])


def test_without_a_tolerance_the_band_just_holds_the_curve(ax):
    plot.curve(told([T * 1.25]).result(), ax=ax)
    band = drawn(ax, "worst-case band").get_paths()[0]
    assert_allclose(band.get_extents().intervaly, [-0.25, 1.25])


def test_the_difference_is_drawn_about_zero(ax):
    plot.curve(told([T * 1.25]).result(), difference=True, ax=ax)
    assert_allclose(drawn(ax, "best curve").get_ydata(), T / 4)
    assert_allclose(drawn(ax, "worst point").get_xydata(), [[1, 0.25]])


def test_of_several_curves_the_worst_is_the_default(ax):
    grid = {"u": T, "$v^$": np.geomspace(1, 1e3, 11)}
    result = told([{"u": T, "$v^$": T + 1}], dict.fromkeys(grid, T), grid).result()
    plot.curve(result, ax=ax)
    assert (ax.get_ylabel(), ax.get_xscale()) == ("$v^$", "log")
    assert plot.curve(result, name="u", ax=Figure().add_subplot()).get_xscale() == "linear"
    with pytest.raises(ValueError, match="no curve 'w'"):
        plot.curve(result, name="w", ax=ax)


def test_convergence_marks_failures_and_exact_matches(ax):
    assert plot.convergence(told([None, T + 2, T + 3, T + 1, T]).result(), ax=ax) is ax
    assert_allclose(drawn(ax, "least so far").get_ydata(), [np.nan, 4, 4, 1, np.nan])
    assert_array_equal(drawn(ax, "failed").get_xdata(), [1])
    assert_array_equal(drawn(ax, "exact match").get_xdata(), [5])


def test_a_diverged_curve_does_not_set_the_scale(ax):
    plot.convergence(told([T + 1e30, T + 2, T + 3, T + 1]).result(), ax=ax)
    assert ax.get_ylim()[1] < 100


@pytest.mark.parametrize("curves", [[], [None, None], [T]])
@pytest.mark.parametrize("draw", [plot.curve, plot.convergence])
def test_a_run_with_little_to_show(ax, curves, draw):
    assert draw(told(curves).result(), ax=ax) is ax


def test_leave_one_out_reports_its_coverage(ax):
    tolerance = np.where(T < 0.15, np.inf, 1)
    model = told([None, *(np.sin(T + i / 3) for i in range(7))], tolerance=tolerance).surrogate
    assert plot.leave_one_out(model, ax=ax) is ax
    observed, mean, std = (array[:, 2:] for array in model.leave_one_out())
    covered = np.abs(observed - mean) <= 2 * std
    assert_array_equal(drawn(ax, f"within 2σ: {covered.mean():.0%}").get_ydata(), mean[covered])


def test_axes_are_made_when_none_are_given():
    import matplotlib.pyplot as plt

    plt.switch_backend("agg")
    ax = plot.convergence(told([T + 1]).result())
    assert ax.figure is plt.gcf()
    plt.close(ax.figure)


@pytest.mark.parametrize("draw", [plot.curve, plot.convergence, plot.leave_one_out])
def test_the_wrong_object_is_named(draw):
    with pytest.raises(TypeError, match="not Optimizer"):
        draw(told([]))
