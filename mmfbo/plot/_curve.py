"""The best curve, against its target or its limits."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from mmfbo._base.arrays import Array, Mask
from mmfbo._problem.transforms import UNITS
from mmfbo._result import Result
from mmfbo.plot import _axes
from mmfbo.plot._answer import AnswerCurve, Shown, alone
from mmfbo.plot._axes import BAD, BEST, GOOD, STATED, SUSPECT, WITHDRAWN, measured

MOST_MARKED = 5  # More suspect or withdrawn curves than the last few would hide the best one.
MANY_POINTS = 200  # More measurements are drawn small and faint, so as not to hide the curve.
RING: dict[str, Any] = {"color": BAD, "fillstyle": "none", "markersize": 9, "zorder": 4}


def curve(
    result: Result,
    *,
    name: str | None = None,
    band: str = "auto",
    difference: bool = False,
    marked: bool = True,
    xlabel: str | None = None,
    ylabel: str | None = None,
    xunit: str | None = None,
    yunit: str | None = None,
    log: bool | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the best curve against its target or limits, with a ring at the point that binds.

    What the limits forbid is shaded, and so are the points that a target ignores. A complex curve
    is drawn after its transform or, with none, as its real and imaginary parts. The target of a
    fit, under ``loss="squares"`` or ``"soft_l1"``, is drawn as points with error bars.

    With corners there is a line for each, and the ring is on this curve's worst.

    Parameters
    ----------
    result : Result
    name : str, optional
        Which of several curves to draw. By default, the one that holds the worst point. A measure
        has no picture, and is refused.
    band : {"auto", "tolerance", "worst"}, optional
        Shade the tolerance around the target, or the narrowest band of that shape that holds the
        curve. "auto" takes the tolerance unless it is 1 throughout, as it is when none was given.
        Limits are their own tolerance; "worst" also shows them moved until they touch the curve.
        A fit has no band, so "worst" is refused, and its tolerance gives the error bars.
    difference : bool, optional
        Subtract the target, to show a close match or a narrow band. Under limits, draw the
        distance inside the nearest one. For a fit, draw the residuals.
    marked : bool, optional
        Also draw the last five suspect and the last five withdrawn curves. They set no scale.
    xlabel, ylabel : str, optional
        The axes' labels, which may hold Matplotlib's mathematics.
    xunit, yunit : str, optional
        The units of the grid and of the curve, for the labels and the legend.
    log : bool, optional
        Whether the grid's axis is logarithmic. By default it is for a geometric grid.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    _axes.require_result(result)
    if band not in ("auto", "tolerance", "worst"):
        raise ValueError(f"band must be 'auto', 'tolerance' or 'worst', not {band!r}")
    one = AnswerCurve(result, name)
    if one.is_fit and (band == "worst" or (band == "tolerance" and not one.has_tolerance)):
        cause = "which has no worst-case band" if band == "worst" else "and no tolerance"
        raise ValueError(
            f"band is {band!r}, but the run has loss={one.loss!r}, {cause}; leave it out"
        )
    ax = _axes.axes(ax)
    _axes.grid_axis(ax, one.grid, xlabel, xunit, log, one.labels)
    yunit = yunit or (UNITS.get(result.transform[one.name]) if ylabel is None else None)
    if one.is_fit:
        shown, default = _against_measurements(ax, one, difference)
    elif one.limited:
        shown, default = _against_limits(ax, one, band, difference, xunit, yunit)
    else:
        shown, default = _against_target(ax, one, band, difference, xunit, yunit)
    if marked:
        _draw_marked(ax, one, shown)
    _axes.label_y(ax, ylabel, default, yunit)
    one.legend(ax)
    return ax


def margins(
    result: Result,
    *,
    name: str | None = None,
    xlabel: str | None = None,
    ylabel: str | None = None,
    xunit: str | None = None,
    log: bool | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the best curve's margin at each point, in tolerances: under 0, a limit is broken.

    Parameters
    ----------
    result : Result
        Under the default loss. A fit has residuals in place of margins, which `curve` draws.
    name, xlabel, ylabel, xunit, log : optional
        As for `curve`.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    _axes.require_result(result)
    one = AnswerCurve(result, name)
    if one.is_fit:
        raise ValueError(
            f"under loss={one.loss!r} no point has a limit, and so none has a margin; draw the "
            "residuals with curve(result, difference=True)"
        )
    ax = _axes.axes(ax)
    _axes.grid_axis(ax, one.grid, xlabel, xunit, log, one.labels)
    one.draw(ax, one.margins_of, "margin")
    if np.isfinite(one.margins).any():
        k = np.nanargmin(one.margins)
        at, least = result.grid[one.part[k]], float(one.margins[k])
        if one.binding is not None:
            at, least = one.binding.at, one.margin
        at, words = one.place(at, xunit)
        ax.plot(at, least, "o", label=f"least: {least:+.3g} at {words}", **RING)
        # The far side of a null would flatten the part that matters.
        knee = max(1.0, abs(least))
        if np.nanmax(one.margins) > 10 * knee:
            ax.set_yscale("symlog", linthresh=knee)
            ax.yaxis.set_major_formatter("{x:g}")
    _shade_below_zero(ax)
    _axes.label_y(ax, ylabel, "margin (tolerances)", None)
    one.legend(ax)
    return ax


def _against_target(
    ax: Axes, one: AnswerCurve, band: str, difference: bool, xunit: str | None, yunit: str | None
) -> tuple[Shown, str]:
    """Draw, and return what was done to the curve to show it, and a label for that."""
    grid, is_complex = one.grid, np.iscomplexobj(one.target)

    def shown(y: Any) -> Any:
        if not difference:
            return y
        error = np.where(one.counts, y - one.target, np.nan)
        return np.abs(error) if is_complex else error.real

    target, best = np.zeros(len(grid)) if difference else one.target, shown(one.best)
    error = np.nan_to_num(np.abs(one.best - one.target) / one.tolerance, nan=-1.0)
    if band == "tolerance" or (band == "auto" and (one.tolerance[one.counts] != 1).any()):
        width, label = one.tolerance, "tolerance"
    else:
        width, label = one.tolerance * error.max(), "worst-case band"
    if not one.counts.all():
        _shade_ignored(ax, grid, ~one.counts)
    parts: list[tuple[Shown, str, str]] = [(np.real, "best curve", BEST)]
    if is_complex and not difference:
        parts = [(np.real, "best curve, real", BEST), (np.imag, "best curve, imaginary", "C9")]
    at = error.argmax()
    for i, (part, words, color) in enumerate(parts):
        middle, hide = part(target), "_" * i
        if (width >= 0).any():
            low = middle if is_complex and difference else middle - width
            ax.fill_between(grid, low, middle + width, color=GOOD, alpha=0.25, label=hide + label)
        ax.plot(grid, middle, "--", color=STATED, linewidth=1.2, label=f"{hide}target", zorder=3)
        one.draw(ax, _then(shown, part), words, color)
    if error.max() >= 0:
        miss = one.best[at] - one.target[at]
        size = measured(abs(miss), ".3g", yunit) if is_complex else measured(miss, "+.3g", yunit)
        label = f"worst point: {size} at {one.place(one.result.grid[one.part[at]], xunit)[1]}"
        heights = [part(best[at]) for part, _, _ in parts]
        ax.plot([grid[at]] * len(parts), heights, "o", label=label, **RING)
    if not difference:
        return shown, one.name
    return shown, f"|{one.name} − target|" if is_complex else f"{one.name} − target"


def _against_measurements(ax: Axes, one: AnswerCurve, difference: bool) -> tuple[Shown, str]:
    """Draw a fit, and return what was done to the curve to show it, and a label for that."""

    def shown(y: Any) -> Any:
        return y - one.target if difference else y

    parts: list[tuple[Shown, str, str]] = [(np.real, "", BEST)]
    if np.iscomplexobj(one.target):
        parts = [(np.real, ", real", BEST), (np.imag, ", imaginary", "C9")]
    values = shown(one.best) if difference else one.target
    # The two parts of a complex value share its variance.
    reach = one.tolerance / np.sqrt(len(parts))
    words = ("residual" if difference else "target") + " ± tolerance" * one.has_tolerance
    words += f" at {_axes.literal(one.corner)}" if difference and one.corner else ""
    size, alpha = (2, 0.2) if len(one.grid) > MANY_POINTS else (5, 0.6)
    for part, suffix, color in parts:
        ink = color if difference or len(parts) > 1 else STATED
        points = np.where(one.counts, part(values), np.nan)
        ax.plot(one.grid, points, ".", color=ink, markersize=size, label=words + suffix)
        if one.has_tolerance:
            ax.vlines(one.grid, points - reach, points + reach, color=ink, alpha=alpha, linewidth=1)
        if not difference:
            one.draw(ax, part, "best curve" + suffix, color)
    if difference:
        ax.axhline(0, color=STATED, linewidth=1.2, linestyle="--")
    if (ignored := ~one.counts & np.isfinite(values)).any():
        ax.set_ylim(ax.get_ylim())  # A point is often ignored because it is wild.
        heights = np.concatenate([part(values[ignored]) for part, _, _ in parts])
        ax.plot(np.tile(one.grid[ignored], len(parts)), heights, "x", color="0.6", label="ignored")
    return shown, f"{one.name} − target" if difference else one.name


def _against_limits(
    ax: Axes, one: AnswerCurve, band: str, difference: bool, xunit: str | None, yunit: str | None
) -> tuple[Shown, str]:
    """Draw, and return what was done to the curve to show it, and a label for that."""
    grid = one.grid

    def shown(y: Any) -> Any:
        if not difference:
            return y
        with np.errstate(invalid="ignore"):
            return np.where(one.counts, np.minimum(one.upper - y.real, y.real - one.lower), np.nan)

    one.draw(ax, shown, "best curve")
    least = np.nanmin(one.margins) if np.isfinite(one.margins).any() else np.nan
    if not np.isnan(least):
        k = np.nanargmin(one.margins)
        at, height, word = grid[k], shown(one.best)[k], "closest"
        if point := one.binding:
            at, least, word = point.at, one.margin, "binding" if one.binds else word
            inside = (point.bound - point.value).real * (1 if point.side == "upper" else -1)
            height = inside if difference else point.value.real
        label = f"{word} point: {measured(height, '.4g', yunit)} at {measured(at, '.4g', xunit)}"
        ax.plot(at, height, "o", label=f"{label}\nmargin {least:+.3g} tolerances", **RING)
    sides = [(-1, np.where(one.counts, 0.0, np.nan))]
    if not difference:
        sides = [(1, one.upper), (-1, one.lower)]
    sides = [(s, np.where(np.isfinite(v), v, np.nan)) for s, v in sides if np.isfinite(v).any()]
    for i, (sign, values) in enumerate(sides):
        style: dict[str, Any] = {"color": STATED, "linewidth": 1.2}
        ax.plot(grid, values, marker="_", markevery=alone(values).tolist(), **style)
        if band == "worst":
            moved = values - sign * least * one.tolerance
            ax.plot(grid, moved, ":", label="_" * i + "worst-case band", **style)
    low, high = ax.get_ylim()
    # Room to show which side of the outermost limit is forbidden.
    low, high = low - 0.04 * (high - low), high + 0.04 * (high - low)
    for i, (sign, values) in enumerate(sides):
        edge, label = high if sign > 0 else low, "_" * i + "outside the limits"
        ax.fill_between(grid, values, edge, color=BAD, alpha=0.13, linewidth=0, label=label)
    ax.set_ylim(low, high)
    return shown, f"{one.name}, inside its limits" if difference else one.name


def _then(first: Shown, second: Shown) -> Shown:
    return lambda y: second(first(y))


def _draw_marked(ax: Axes, one: AnswerCurve, shown: Shown) -> None:
    result = one.result
    kinds = (("suspect", result.suspect, SUSPECT), ("withdrawn", result.withdrawn, WITHDRAWN))
    for word, mask, color in kinds:
        rows = [row for row in np.flatnonzero(mask) if np.isfinite(result.Y[row]).any()]
        if not rows:
            continue
        ax.set_ylim(ax.get_ylim())
        rows, more = rows[-MOST_MARKED:], "…, " * (len(rows) > MOST_MARKED)
        label = f"{word}: evaluation {more}{', '.join(str(row + 1) for row in rows)}"
        for i, y in enumerate(result.transformed(result.Y[rows])[:, one.part]):
            style: dict[str, Any] = {"color": color, "linewidth": 0.8, "zorder": 1.5}
            ax.plot(one.grid, np.real(shown(y)), label="_" * bool(i) + label, **style)


def _shade_below_zero(ax: Axes) -> None:
    ax.axhline(0, color=STATED, linewidth=1.2)
    ax.margins(y=0.1)
    low, high = ax.get_ylim()
    ax.axhspan(min(low, 0), 0, color=BAD, alpha=0.13, linewidth=0, label="outside the limits")
    ax.set_ylim(low, high)


def _shade_ignored(ax: Axes, grid: Array, ignored: Mask) -> None:
    # Out to the midpoints, so that a single ignored point shows too.
    edges = np.concatenate([grid[:1], (grid[1:] + grid[:-1]) / 2, grid[-1:]])
    runs = np.flatnonzero(np.diff(ignored, prepend=False, append=False)).reshape(-1, 2)
    spans = [(edges[first], edges[stop] - edges[first]) for first, stop in runs]
    frame = ax.get_xaxis_transform()
    ax.broken_barh(spans, (0, 1), transform=frame, color="0.92", zorder=0, label="ignored")
