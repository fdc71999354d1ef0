"""A curve's grid: its checks, and the quadrature along it."""

from __future__ import annotations

from typing import Any

import numpy as np

from mmfbo._base.arrays import Array
from mmfbo._base.checks import MAX_POINTS, real_array, require_finite
from mmfbo._base.replicates import is_one_sweep


def require_within_limit(points: int, name: str) -> None:
    """Refuse more grid points than the package takes."""
    if points > MAX_POINTS:
        raise ValueError(
            f"{name} has {points:,} points, past the limit of {MAX_POINTS:,} grid points; "
            "resample it on a coarser grid"
        )


def read_grid(grid: Any, label: str, *, any_order: bool = False) -> Array:
    """Return a checked grid; `label` names its curve in an error.

    With `any_order` it is only a list of the places that were measured, which may repeat.
    """
    name = f"grid{label}"
    points = real_array(grid, name)
    if points.ndim != 1 or points.size == 0:
        raise ValueError(f"{name} must be a 1-D array of points, not of shape {points.shape}")
    require_within_limit(len(points), name)
    require_finite(points, name)
    if any_order:
        return points
    require_one_sweep(points, name)
    if (repeated := points[1:] == points[:-1]).any():
        index = int(repeated.argmax()) + 1
        raise ValueError(
            f"{name} must strictly ascend or descend, but has {points[index]} after "
            f"{points[index - 1]} at index {index}; drop repeated points, or to fit replicates "
            "give loss='squares'"
        )
    return points


def require_one_sweep(points: Array, name: str) -> None:
    """Refuse points that turn back, and say where they first do."""
    rises, falls = points[1:] > points[:-1], points[1:] < points[:-1]
    if rises.any() and falls.any():
        at = max(int(rises.argmax()), int(falls.argmax()))
        raise ValueError(
            f"{name} must strictly ascend or descend, but turns back, from {points[at]:.10g} to "
            f"{points[at + 1]:.10g} at index {at + 1}; give a sweep there and back as two curves, "
            "in a dict by name, or else sort it"
        )


def direction(grid: Array) -> int:
    """Return -1 for a grid that descends, and else 1."""
    return 1 if grid[-1] >= grid[0] else -1


def unit_interval(grid: Array) -> Array:
    """Return the grid scaled to [0, 1]. One that repeats or turns back is spaced evenly."""
    if not is_one_sweep(grid):
        return np.linspace(0.0, 1.0, len(grid))
    return (grid - grid.min()) / np.ptp(grid) if len(grid) > 1 else np.zeros(1)


def quadrature(grid: Array, rule: str) -> Array:
    """Return the weights of the trapezoid or composite Simpson rule on any monotonic grid."""
    if len(grid) < 3:
        return np.ones(len(grid))
    h = np.maximum(np.abs(np.diff(grid)), 1e-100)
    weights = np.zeros(len(grid))
    if rule == "trapezoid":
        weights[:-1] += h / 2
        weights[1:] += h / 2
        return weights
    end = len(h) - len(h) % 2
    left, right = h[0:end:2], h[1:end:2]
    sixth = (left + right) / 6
    weights[0:end:2] += sixth * (2 - right / left)
    weights[1:end:2] += sixth * (left + right) ** 2 / (left * right)
    weights[2 : end + 1 : 2] += sixth * (2 - left / right)
    if end < len(h):
        # An odd interval is left: integrate the parabola through the last three points over it.
        a, b = h[-2:]
        weights[-3] -= b**3 / (6 * a * (a + b))
        weights[-2] += b * (b + 3 * a) / (6 * a)
        weights[-1] += b * (2 * b + 3 * a) / (6 * (a + b))
    if (weights <= 0).any():
        raise ValueError(
            "weights='simpson' needs a more even grid: the spacing changes so fast near index "
            f"{int((weights <= 0).argmax())} that its weight is not positive; use 'trapezoid'"
        )
    return weights
