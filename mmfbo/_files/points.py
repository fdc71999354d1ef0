"""Put the points that a file gave in order, and resample them."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mmfbo._base.arrays import Array
from mmfbo._files.spelling import option, spelling

Values = NDArray[Any]  # float64 or complex128

TOO_SHORT = "a curve needs at least two points, one a line"
# Fewer values than this may be evenly spaced by chance.
_CONVINCING_GRID = 8


class Points(NamedTuple):
    """A curve in the order of its file."""

    lines: Array  # where each point stands, for messages
    grid: Array | None
    values: Values
    implied: Array | None = None  # the grid that a preamble gives to values without one


def ascending(
    lines: Array, grid: Array, values: Values, *, sort: bool, repeats: bool
) -> tuple[Array, Values]:
    """Return a curve on an ascending grid. `sort` averages repeats, and `repeats` keeps them."""
    if sort:
        grid, index, counts = np.unique(grid, return_inverse=True, return_counts=True)
        means = np.zeros(len(grid), values.dtype)
        np.add.at(means, index, values)
        values = means / counts
    else:
        # A row written twice says nothing new.
        fresh = np.ones(len(grid), dtype=bool)
        fresh[1:] = (grid[1:] != grid[:-1]) | (values[1:] != values[:-1])
        lines, grid, values = lines[fresh], grid[fresh], values[fresh]
        steps = np.diff(grid)
        direction = 1 if (steps > 0).sum() >= (steps < 0).sum() else -1
        if (wrong := steps * direction < 0).any():
            trouble, advice = "turns back", _advice_on_turns(grid)
        elif (wrong := steps == 0).any() and not (repeats and steps.any()):
            trouble, advice = "repeats", _advice_on_repeats(grid, values)
        else:
            trouble = ""
        if trouble:
            i = wrong.argmax()
            raise ValueError(
                f"line {lines[i + 1]:.0f}: the grid {trouble}, from {grid[i]:.10g} to "
                f"{grid[i + 1]:.10g}; {advice}"
            )
        grid, values = grid[::direction].copy(), values[::direction].copy()
    if len(grid) < 2:
        raise ValueError(TOO_SHORT)
    return grid, values


def _advice_on_turns(grid: Array) -> str:
    """Advise sorting only for a shuffled grid: it would make a measured channel pass for one."""
    ordered = np.sort(grid)
    spacings = [np.diff(ordered), *([np.diff(np.log(ordered))] if ordered[0] > 0 else [])]
    if len(grid) >= _CONVINCING_GRID and any(np.ptp(h) < 0.1 * h.min() for h in spacings):
        return f"its points are only out of order, so pass {spelling().sort}"
    return (
        f"choose one sweep with {spelling().line_range}, or another column with "
        f"{option('grid_column')}; if every column is a measured channel, pass {spelling().no_grid}"
    )


def _advice_on_repeats(grid: Array, values: Values) -> str:
    """Advise averaging only where repeats differ no more than neighbours do, unlike a step."""
    same, changes = grid[1:] == grid[:-1], np.abs(np.diff(values))
    counts = np.unique(grid, return_counts=True)[1]
    if counts.max() > max(len(counts), 2):
        return (
            f"pick another column with {option('grid_column')}, or pass {spelling().no_grid} if "
            "none is a grid"
        )
    if not same.all() and np.median(changes[same]) <= np.median(changes[~same]):
        return f"pass {spelling().sort} to average the repeats, or {spelling().keep_repeats}"
    return (
        "a curve has one value a point, so move one side of a step a little, or state each side "
        "as a limit over its own range"
    )


def snap_ends(points: Array, grid: Array) -> Array:
    """Return ascending `points`, with an end moved to that of `grid` if rounding alone is short."""
    # An end printed to six digits may fall short of the same point in full precision.
    ends, wanted = points[[0, -1]], np.array([grid.min(), grid.max()])
    steps = np.abs(np.unique(points)[[1, -2]] - ends)
    slack = np.minimum(5e-6 * np.abs(ends) + 1e-9 * steps, 0.01 * steps)
    short = (wanted - ends) * [-1, 1]
    points = points.copy()
    points[[0, -1]] = np.where((short > 0) & (short <= slack), wanted, ends)
    return points


def require_cover(points: Array, grid: Array) -> None:
    """Refuse a curve with ascending `points` that does not reach both ends of `grid`."""
    first, last = snap_ends(points, grid)[[0, -1]]
    if grid.min() < first or grid.max() > last:
        raise ValueError(
            f"the curve covers {points[0]:.10g} to {points[-1]:.10g} but the grid runs from "
            f"{grid.min():.10g} to {grid.max():.10g}, and curves are never extrapolated; "
            "narrow the grid, or check that both have the same unit"
        )


def without_grid(values: Values, grid: Array | None) -> tuple[Array, Values]:
    """Return values that came without a grid, on `grid` or else on 0, 1, 2, ..."""
    if grid is None and len(values) < 2:
        raise ValueError(TOO_SHORT)
    if grid is not None and len(grid) != len(values):
        raise ValueError(
            f"there are {len(values)} values but the grid has {len(grid)} points; "
            "add a column with the file's own grid, so that it can be interpolated"
        )
    return np.arange(len(values), dtype=float) if grid is None else grid, values.copy()


def real_if_possible(values: Values) -> Values:
    """Return the real parts, unless some value that is no gap has an imaginary part."""
    return values if np.nan_to_num(values.imag).any() else values.real


def joined(real: Array, imaginary: Array) -> Values:
    """Return complex values, with a gap wherever either part has one."""
    values = np.empty(len(real), dtype=complex)
    values.real, values.imag = real, imaginary
    values[np.isnan(values)] = complex(np.nan, np.nan)
    return values
