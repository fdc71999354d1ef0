"""How the score went, evaluation by evaluation."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from mmfbo._base.arrays import Array, Indices, Mask
from mmfbo._result import Result, origin_of
from mmfbo._table.text import Units
from mmfbo.plot import _axes
from mmfbo.plot._axes import BAD, BEST, GOOD, STATED, SUSPECT, WITHDRAWN
from mmfbo.plot._designs import Designs

# A g so many times the upper quartile would squash the others into a line.
OFF_THE_SCALE = 1e12
TOP, BOTTOM = 0.97, 0.03


def convergence(
    result: Result,
    *,
    cost: bool | None = None,
    xlabel: str | None = None,
    ylabel: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw g at each evaluation and the least so far; under limits, the margin and the best so far.

    With a cost it draws that, and the least so far among the designs that are within every limit.
    With corners a design has one point, for its worst, and counts only once all have been run.
    Failed, suspect and withdrawn evaluations are marked along the top, and exact matches along the
    bottom.

    Parameters
    ----------
    result : Result
    cost : bool, optional
        Whether to draw the cost. By default it is drawn if there is one; False draws the margin.
    xlabel, ylabel : str, optional
        The axes' labels.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    _axes.require_result(result)
    target = origin_of(result).target
    if not isinstance(cost, bool | np.bool_ | None):
        raise TypeError(f"cost must be True, False or None, not {cost!r}")
    if cost and target.cost is None:
        raise ValueError("cost is True, but the run has no cost; leave it out")
    ax, designs = _axes.axes(ax), Designs(result)
    limited = any(result.limits.values()) or target.cost is not None
    if target.cost is not None and (cost or cost is None):
        units = Units(target)
        values, label = _draw_costs(ax, designs, units.cost_sign), units.cost_name
    else:
        values = _draw_scores(ax, designs, limited, "design" if result.corners else "evaluation")
        label = "margin (tolerances)" if limited else "g"
    if np.isnan(values).all():
        ax.set_yticks([])
    count, unused = np.arange(1, result.nfev + 1), result.suspect | result.withdrawn
    _mark(ax, count[np.isnan(result.g) & ~unused], TOP, "x", BAD, "failed")
    _mark(ax, count[result.suspect], TOP, "d", SUSPECT, "suspect")
    _mark(ax, count[result.withdrawn], TOP, "s", WITHDRAWN, "withdrawn")
    if (ringed := designs.answer & ~np.isnan(values)).any():
        at = designs.count[ringed]
        ax.plot(at, values[ringed], "o", color=BEST, fillstyle="none", ms=9, label="answer")
    ax.margins(y=0.1)
    counted = "run" if result.corners else "evaluation"
    ax.set(xlabel=counted if xlabel is None else xlabel, xlim=(0, result.nfev + 1))
    _axes.label_y(ax, ylabel, label + ", at the worst corner" * bool(result.corners), None)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    _axes.legend(ax, below=bool(result.corners))
    return ax


def _draw_scores(ax: Axes, designs: Designs, limited: bool, word: str) -> Array:
    """Draw the margins or g, and return them, with NaN for those that are not on the scale."""
    count, g = designs.count, designs.g
    values = designs.margins if limited else g
    shown = np.isfinite(g) & ((g > 0) | limited)
    if shown.any():
        shown &= g / OFF_THE_SCALE <= max(np.quantile(g[shown], 0.75, method="lower"), limited)
        _draw_points(ax, designs, values, shown, word)
        whole = np.where(designs.complete, values, np.nan)
        if limited:
            # A good margin is no gain where the run is known not to be met.
            whole[~shown | ((values >= 0) & ~designs.passes)] = np.nan
            _draw_best_margin(ax, count, whole, np.abs(values[shown]).max())
        else:
            _draw_least_g(ax, count, whole, g[shown].max())
    height, marker = (BOTTOM, "v") if limited else (TOP, "^")
    _mark(ax, count[(g > 0) & ~shown], height, marker, "C5", "off the scale")
    _mark(ax, count[(g == 0) & ~shown & designs.complete], BOTTOM, "v", GOOD, "exact match")
    return np.where(shown, values, np.nan)


def _draw_costs(ax: Axes, designs: Designs, sign: float) -> Array:
    """Draw the costs as the simulator gave them, and return them."""
    count, values = designs.count, sign * designs.costs
    known = np.isfinite(values)
    _draw_points(ax, designs, values, known & ~designs.passes, "not met")
    if (passes := known & designs.passes).any():
        ax.plot(count[passes], values[passes], "o", color=GOOD, ms=4, label="within every limit")
        best = sign * np.fmin.accumulate(np.where(passes, designs.costs, np.nan))
        ax.step(count, best, where="post", color=BEST, linewidth=2, label="best so far", zorder=1.5)
    if known.any() and 0 < 10 * values[known].min() < values[known].max():
        ax.set_yscale("log")
    return values


def _draw_points(ax: Axes, designs: Designs, values: Array, shown: Mask, label: str) -> None:
    if (whole := shown & designs.complete).any():
        ax.plot(designs.count[whole], values[whole], ".", color="0.55", label=label)
    if (partial := shown & ~designs.complete).any():
        at, label = designs.count[partial], "not run at every corner"
        ax.plot(at, values[partial], "o", color="0.65", fillstyle="none", ms=3.5, label=label)


def _mark(ax: Axes, at: Indices, height: float, marker: str, color: str, label: str) -> None:
    """Mark evaluations along an edge."""
    if len(at):
        heights, frame = np.full(len(at), height), ax.get_xaxis_transform()
        ax.plot(at, heights, marker, color=color, transform=frame, label=label)


def _draw_least_g(ax: Axes, count: Indices, g: Array, highest: float) -> None:
    least = np.fmin.accumulate(g)
    least = np.where((least > 0) & (least <= highest), least, np.nan)
    ax.step(count, least, where="post", color=BEST, linewidth=2, label="least so far")
    ax.set_yscale("log")


def _draw_best_margin(ax: Axes, count: Indices, margins: Array, extent: float) -> None:
    best = np.fmax.accumulate(margins)
    ax.step(count, best, where="post", color=BEST, linewidth=2, label="best so far")
    ax.axhline(0, color=STATED, linewidth=1.2, linestyle="--", label="limits met above")
    if extent > 10:
        ax.set_yscale("symlog", linthresh=1)
        ax.yaxis.set_major_formatter("{x:g}")
