"""What a run's own grid shows between the points of the problem's grid.

A limit is judged on every point that the run gave, but the model has only the grid's points. So an
*excursion*, a point that is worse than the grid points on both sides of it, is carried into the
nearer of them: the residual there is moved until it deviates as much.
"""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mmfbo._base.advice import StateALimit
from mmfbo._base.arrays import Array, Indices
from mmfbo._problem import transforms
from mmfbo._problem.curves import Response
from mmfbo._problem.grid import direction
from mmfbo._problem.limits import Limit
from mmfbo._problem.loss import IDENTITY, ROUNDING, Loss
from mmfbo._problem.wanted import Wanted

# A plain target on so few points may have been meant as the corners of a mask.
_FEW_POINTS = 10


class Samples(NamedTuple):
    """The points of a run under one side of one limit."""

    limit: Limit
    sign: float  # 1 for the upper side, -1 for the lower
    at: Array  # on the run's own grid
    value: Array  # after the transform
    bound: Array
    deviation: Array
    nearest: Indices  # the nearest of the curve's grid points where this side holds


def _with_ends(wanted: Wanted, t: Array, y: Array) -> tuple[Array, Array]:
    """Return a run on its own grid, with a point added at each end of a limit that it passes.

    Otherwise a falling curve would be judged only from its first point beyond the limit's start.
    `y` is after the transform: a line between complex values dips wherever their phase turns.
    """
    ends = {end for limit in wanted.limits for end in limit.over or ()}
    between = np.array([end for end in sorted(ends) if len(t) and t[0] < end < t[-1]])
    if not len(between):
        return t, y
    with np.errstate(all="ignore"):
        values = np.interp(between, t, y)
    after = t.searchsorted(between)
    new = (t[after] != between) & np.isfinite(values)
    return np.insert(t, after[new], between[new]), np.insert(y, after[new], values[new])


def judge(wanted: Wanted, t: Array, y: Response, *, own_grid: bool) -> Iterator[Samples]:
    """Yield how a curve at the points t stands against each side of each limit."""
    values = wanted.transformed(y, t).real
    if own_grid:
        t, values = _with_ends(wanted, t, values)
    for placed in wanted.placed:
        own = placed.at(t)
        for (sign, bound), (_, on_grid) in zip(own.sides(), placed.band.sides(), strict=True):
            at, points = (
                np.isfinite(bound) & ~np.isnan(values),
                np.flatnonzero(np.isfinite(on_grid)),
            )
            if at.any() and len(points):
                with np.errstate(over="ignore"):
                    deviation = 1 + sign * (values[at] - bound[at]) / own.tolerance[at]
                nearest = points[_nearest(wanted.grid[points], t[at])]
                yield Samples(placed.limit, sign, t[at], values[at], bound[at], deviation, nearest)


def _nearest(grid: Array, t: Array) -> Indices:
    order = direction(grid)
    return (order * (grid[:-1] / 2 + grid[1:] / 2)).searchsorted(order * t)


def carry(loss: Loss, residual: Array, wanted: Wanted, first: int, t: Array, y: Response) -> None:
    """Write one curve's excursions into a residual, in which its points start at `first`."""
    assert loss.terms is not None
    counts = np.isfinite(wanted.tolerance)
    own = slice(first, first + np.count_nonzero(counts))
    place = first + np.cumsum(counts) - 1
    # With an entry beyond each end. A point that is ignored or missing hides no excursion.
    beside = np.full(len(counts) + 2, -np.inf)
    beside[1:-1][counts] = np.fmax(loss.deviations(residual)[own], -np.inf)
    order = direction(wanted.grid)
    reached = np.full((2, loss.points), -np.inf)
    for samples in judge(wanted, t, y, own_grid=True):
        after = (order * wanted.grid).searchsorted(order * samples.at)
        worse = samples.deviation > np.maximum(beside[after], beside[after + 1]) + ROUNDING
        worse &= samples.deviation > beside[1 + samples.nearest] + ROUNDING
        row = reached[int(samples.sign < 0)]
        np.maximum.at(row, place[samples.nearest[worse]], samples.deviation[worse])
    code = transforms.CODES[wanted.transform]
    upper = reached[0] >= reached[1]
    _move(loss, residual, code, 1.0, np.where(upper, reached[0], -np.inf))
    _move(loss, residual, code, -1.0, np.where(upper, -np.inf, reached[1]))


def _move(loss: Loss, residual: Array, code: int, sign: float, goal: Array) -> None:
    """Move the residual towards one side until it deviates by `goal`, where that is not -inf."""
    assert loss.terms is not None
    points = np.flatnonzero(goal > -np.inf)
    if not len(points):
        return
    _, point, slope, intercept = loss.terms
    terms = (sign * slope > 0) & (goal[point] > -np.inf)
    # The first of a point's terms to reach the goal decides.
    reach = np.full(loss.points, np.inf)
    with np.errstate(over="ignore"):
        crossing = (goal[point[terms]] - intercept[terms]) / np.abs(slope[terms])
    np.minimum.at(reach, point[terms], crossing)
    z = sign * reach[points]
    if code == IDENTITY:
        residual[points] = z
        if loss.paired:
            residual[points + loss.points] = 0.0
        return
    phase = np.nan_to_num(np.arctan2(residual[points + loss.points], residual[points]))
    size = np.minimum(transforms.magnitude(code, z), 1e300)
    residual[points], residual[points + loss.points] = (
        size * np.cos(phase),
        size * np.sin(phase),
    )


def warn_if_unchecked(wanted: Wanted, t: Array, y: Response, on_grid: Response) -> None:
    """Warn if a run strays between the few points of a plain target, which do not see it."""
    count = len(wanted.grid)
    if not 2 <= count <= _FEW_POINTS or len(t) < 3 * count or wanted.turn:
        return
    order = 1 if wanted.grid[-1] > wanted.grid[0] else -1
    grid, target = wanted.grid[::order], wanted.values[::order]
    tolerance = np.where(np.isfinite(wanted.tolerance), wanted.tolerance, np.nan)
    with np.errstate(all="ignore"):
        seen = np.abs(transforms.apply(wanted.transform, on_grid) - wanted.values) / tolerance
        between = np.abs(transforms.apply(wanted.transform, y) - np.interp(t, grid, target))
        between /= np.interp(t, grid, tolerance[::order], left=np.nan, right=np.nan)
    if np.fmax.reduce(between) > 1.1 * np.fmax.reduce(seen) + 1e-9:
        points = "two" if count == 2 else count
        advice = StateALimit.of(
            f"only {points} points are checked, those of target{wanted.label}, and the curve "
            "strays farther between them; to hold it over a range, state a limit, as in {how}, on "
            "a finer grid",
            over=f"{grid[0]:g}, {grid[-1]:g}",
        )
        warnings.warn(advice, stacklevel=2)
