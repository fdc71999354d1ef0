"""Grids that only list where a fit's points were measured, and so may repeat or turn back."""

from __future__ import annotations

import numpy as np

from mmfbo._base.arrays import Array

_PRINTED = 5e-6  # A point that was printed to six digits may be off by this share.


def is_one_sweep(points: Array) -> bool:
    """Return whether the points strictly ascend or descend."""
    return bool((points[1:] > points[:-1]).all() or (points[1:] < points[:-1]).all())


def lists_the_same(points: Array, grid: Array) -> bool:
    """Return whether a curve's points are those of a grid that is no sweep, in its order.

    Such a curve is taken row by row, since interpolation would merge its replicates.
    """
    if points.shape != grid.shape or is_one_sweep(grid):
        return False
    return bool(np.allclose(points, grid, rtol=_PRINTED, atol=0))
