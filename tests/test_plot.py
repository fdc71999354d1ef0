import io

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

from mmfbo import Limit, Optimizer, explain, minimize, plot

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


MASK = [Limit(-1, 1, over=(0, 0.3)), Limit(upper=-2, over=(0.7, 1), tolerance=4)]


def test_what_the_limits_forbid_is_shaded_and_the_binding_point_is_ringed(ax):
    plot.curve(told([-2 * T], MASK).result(), xunit="s", yunit="V", ax=ax)
    assert_allclose(drawn(ax, "binding point: -1.4 V at 0.7 s").get_xydata(), [[0.7, -1.4]])
    shapes = [path for collection in ax.collections for path in collection.get_paths()]
    forbidden = {(0.1, 1.1): True, (0.1, -1.1): True, (0.8, -1.9): True}
    forbidden |= {(0.1, 0): False, (0.5, 1.1): False, (0.8, -2.1): False}
    assert {p: any(shape.contains_point(p) for shape in shapes) for p in forbidden} == forbidden


def test_the_binding_point_may_lie_between_the_grids(ax):
    own = np.array([0, 0.2, 0.25, 0.3, 0.7, 1]), np.array([0, 0, 5, 0, -3, -3])
    plot.curve(told([own], MASK).result(), ax=ax)
    assert_allclose(drawn(ax, "binding point").get_xydata(), [[0.25, 5]])


def test_margins_count_in_each_limits_tolerance_and_differences_in_units(ax):
    result, gap = told([-2 * T], MASK).result(), [np.nan] * 3
    plot.margins(result, ax=ax)
    assert_allclose(
        drawn(ax, "margin").get_ydata(), [1, 0.8, 0.6, 0.4, *gap, -0.15, -0.1, -0.05, 0]
    )
    assert_allclose(drawn(ax, "least").get_xydata(), [[0.7, result.margin]])
    ax.clear()
    plot.curve(result, difference=True, ax=ax)
    assert_allclose(drawn(ax, "best curve").get_ydata()[3:9], [0.4, *gap, -0.6, -0.4])


def test_under_limits_progress_is_the_margin(ax):
    plot.convergence(told([-2 * T, 0 * T, -3 * T], MASK).result(), ax=ax)
    assert_allclose(drawn(ax, "best so far").get_ydata(), [-0.15, -0.15, 0.025])
    assert_allclose(drawn(ax, "answer").get_xdata(), [3])


def test_a_complex_curve_is_drawn_after_its_transform_or_in_two_parts(ax):
    y = (1 + T) * np.exp(3j * T)
    plot.curve(told([y], Limit(upper=3), transform="db").result(), ax=ax)
    assert_allclose(drawn(ax, "best curve").get_ydata(), 20 * np.log10(1 + T), atol=1e-12)
    assert ax.get_ylabel() == "curve (dB)"
    ax.clear()
    result = told([y], y + 0.3 + 0.4j).result()
    plot.curve(result, ax=ax)
    assert_allclose(drawn(ax, "best curve, imaginary").get_ydata(), y.imag)
    ax.clear()
    assert_allclose(drawn(plot.curve(result, difference=True, ax=ax), "best").get_ydata(), 0.5)


def test_suspect_and_withdrawn_curves_are_marked_but_set_no_scale_and_no_record(ax):
    spiked = T + 0.5 + 100 * (T == 0.5)
    optimizer = told([T + 1, T + 0.7, spiked, T, T + 0.4])
    optimizer.withdraw(3)
    plot.curve(optimizer.result(), ax=ax)
    assert_allclose(drawn(ax, "suspect: evaluation 3").get_ydata(), spiked)
    assert_allclose(drawn(ax, "withdrawn: evaluation 4").get_ydata(), T)
    assert ax.get_ylim()[1] < 2
    ax.clear()
    plot.convergence(optimizer.result(), ax=ax)
    assert [drawn(ax, word).get_xdata() for word in ("suspect", "withdrawn")] == [[3], [4]]
    assert_allclose(drawn(ax, "least so far").get_ydata(), [1, 0.49, 0.49, 0.49, 0.16])
    assert "failed" not in ax.get_legend_handles_labels()[1]


def test_labels_units_and_a_logarithmic_grid(ax):
    result = told([T + 1]).result()
    plot.curve(result, xlabel="time", xunit="s", ylabel="$v_0$", yunit="V", log=True, ax=ax)
    assert (ax.get_xlabel(), ax.get_ylabel(), ax.get_xscale()) == ("time (s)", "$v_0$ (V)", "log")
    with pytest.raises(ValueError, match="positive points"):
        plot.curve(told([T], grid=-T).result(), log=True, ax=ax)


def test_sensitivity_is_the_change_for_a_step_strongest_first(ax):
    bounds = {"_a": (1, 3), "$b^$": (0, 10)}
    result = minimize(lambda x: x[0] + x[1] * T, bounds, 2 + 5 * T, budget=15, rng=0)
    plot.sensitivity(explain(result), ax=ax)
    assert [text.get_text() for text in ax.get_legend().texts] == ["$b^$ + 0.05", "_a + 0.02"]
    assert_allclose(ax.lines[1].get_ydata(), 0.05 * T, atol=1e-4)


@pytest.mark.parametrize("draw", [plot.curve, plot.margins, plot.convergence])
def test_limits_with_no_answer_yet(ax, draw):
    assert draw(told([None], MASK).result(), ax=ax) is ax


REPLICATES = np.array([10, 1, 1000, 100, 1, 100, 10, 1000.0])


def fitted(gain=1, **options):
    """Return a fit of x log10(grid) to replicates in no order, which lie 0.1 to either side."""
    curve = gain * np.log10(REPLICATES)
    target = curve + gain * np.repeat([0.1, -0.1], 4)
    options |= {"grid": REPLICATES, "loss": "squares", "budget": 12, "rng": 0}
    return minimize(lambda x: x[0] * curve, [(0, 3)], target, **options)


def test_a_fit_draws_its_replicates_as_points_with_error_bars(ax):
    plot.curve(fitted(tolerance=0.2), ax=ax)
    grid, line = np.sort(REPLICATES), np.repeat(np.arange(4), 2)
    assert_allclose(drawn(ax, "best curve").get_xydata(), np.c_[grid, line], atol=1e-4)
    points = drawn(ax, "target ± tolerance")
    assert points.get_linestyle() == "None" and ax.get_xscale() == "log"
    assert_allclose(points.get_ydata(), line + np.tile([0.1, -0.1], 4))
    assert_allclose(ax.collections[0].get_segments()[0], [[1, -0.1], [1, 0.3]])
    assert "worst" not in " ".join(ax.get_legend_handles_labels()[1])


def test_the_difference_of_a_fit_is_its_residuals(ax):
    plot.curve(fitted(), difference=True, ax=ax)
    assert_allclose(drawn(ax, "residual").get_ydata(), np.tile([-0.1, 0.1], 4), atol=1e-4)
    assert not ax.collections


def test_a_complex_fit_has_two_residuals_a_point_and_shows_what_it_ignores(ax):
    tolerance = np.where(REPLICATES == 10, np.inf, np.sqrt(2))
    plot.curve(fitted(1 + 2j, tolerance=tolerance), difference=True, ax=ax)
    expected = [-0.2, 0.2, np.nan, np.nan, -0.2, 0.2, -0.2, 0.2]
    assert_allclose(drawn(ax, "residual ± tolerance, imag").get_ydata(), expected, atol=1e-4)
    assert_allclose(ax.collections[0].get_segments()[0], [[1, -1.1], [1, 0.9]], atol=1e-4)
    assert_array_equal(drawn(ax, "ignored").get_xdata(), [10] * 4)


def test_the_slopes_of_a_fit_follow_the_sorted_grid(ax):
    plot.sensitivity(explain(fitted()), ax=ax)
    expected = np.c_[np.sort(REPLICATES), 0.01 * np.repeat(np.arange(4), 2)]
    assert_allclose(ax.lines[1].get_xydata(), expected, atol=1e-4)


def test_a_fit_has_no_margins_and_no_band(ax):
    result = fitted()
    with pytest.raises(ValueError, match="loss='squares' no point has a limit"):
        plot.margins(result, ax=ax)
    for band in ("worst", "tolerance"):
        with pytest.raises(ValueError, match=f"band is '{band}', but the run has loss='squares'"):
            plot.curve(result, band=band, ax=ax)
