"""The phase of a curve, on the branch where its target or its limits judge it.

A complex curve has a phase, and a real one is taken to be a phase, which may be wrapped. Either
is known only up to whole turns, and is unwrapped along the grid, so that it moves smoothly with
the design. That takes a grid on which it moves by under half a turn from one point to the next.
"""

from __future__ import annotations

import math

import numpy as np

from mmfbo._base.arrays import Array, Mask
from mmfbo._problem.curves import Response

TURNS = {"phase": 2 * math.pi, "degrees": 360.0}
# The cut leans towards the limits by up to this share of a turn. That keeps it clear of 0, ±90 and
# ±180 degrees, where responses begin.
_LEANING = 1 / 8


def marked_complex(y: Response) -> Response:
    """Return a curve that is still known to be complex once it lies among other complex numbers."""
    if y.dtype.kind != "c" or np.nan_to_num(y.imag).any():
        return y
    marked = y.copy()
    marked.imag = np.finfo(float).tiny
    return marked


def angles(y: Response, turn: float) -> Array:
    """Return the phase of each point of one curve, on any branch. NaN and infinity stay."""
    if y.dtype.kind != "c" or not np.nan_to_num(y.imag).any():
        return np.array(y.real)
    return np.where(np.isinf(y), np.inf, np.angle(y) * (turn / (2 * math.pi)))


def unwrapped(values: Array, turn: float) -> Array:
    """Return the values plus whole turns, so that each finite one is nearest to the one before.

    A lone point that is far from both its neighbours is an outlier, and the rest do not follow it.
    """
    known = np.flatnonzero(np.isfinite(values))
    if len(known) < 2:
        return values.copy()
    own = values[known]
    is_far = np.abs(_within_half(np.diff(own), turn)) > turn / 4
    is_lone = np.zeros(len(own), dtype=bool)
    is_lone[1:-1] = (
        is_far[:-1] & is_far[1:] & (np.abs(_within_half(own[2:] - own[:-2], turn)) < turn / 8)
    )
    # Each point follows the last one before it that is not lone.
    leader = np.maximum.accumulate(np.where(is_lone, 0, np.arange(len(own))))[:-1]
    slips = np.append(0.0, np.round((own[leader] - own[1:]) / turn))
    turns = np.cumsum(slips * ~is_lone) + slips * is_lone
    result = values.copy()
    result[known] = own + turn * turns
    return result


def beside_target(values: Array, target: Array, counts: Mask, grid: Array, turn: float) -> Array:
    """Return the values plus whole turns, so that their error starts small and has no jump."""
    order = np.arange(len(grid)) if _descends(grid) else grid.argsort(kind="stable")
    order = order[(counts & np.isfinite(values))[order]]
    result = values.copy()
    if len(order):
        error = values[order] - target[order]
        smooth = unwrapped(error, turn)
        result[order] += turn * np.round((smooth - error) / turn - np.round(smooth[0] / turn))
    return result


def first_branch(lower: Array, upper: Array, turn: float) -> float:
    """Return the phase that a curve's first point is put within half a turn of, under limits.

    Limits on both sides of that point say which turn is meant, and it is their middle. Otherwise
    it is 0, leaning towards the first limit.
    """
    first = int((np.isfinite(lower) | np.isfinite(upper)).argmax())
    sides = [side for side in (lower[first], upper[first]) if np.isfinite(side)]
    level = float(np.mean(sides))
    if first == 0 and len(sides) == 2:
        return level
    return min(max(level, -_LEANING * turn), _LEANING * turn)


def from_branch(values: Array, t: Array, start: float, branch: float, turn: float) -> Array:
    """Return values at t unwrapped, with the one nearest `start` within half a turn of `branch`."""
    result = unwrapped(values, turn)
    known = np.flatnonzero(np.isfinite(result))
    if len(known):
        first = result[known[np.abs(t[known] - start).argmin()]]
        result -= turn * np.round((first - branch) / turn)
    return result


def _descends(grid: Array) -> bool:
    return bool((np.diff(grid) <= 0).all())


def _within_half(values: Array, turn: float) -> Array:
    return values - turn * np.round(values / turn)
