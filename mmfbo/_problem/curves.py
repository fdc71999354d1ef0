"""One told curve: on the grid, or on a grid of the run's own."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmfbo._base.arrays import Array, Mask
from mmfbo._base.checks import real_array, require_finite
from mmfbo._problem.grid import require_one_sweep

# What a simulator gives: float64, or complex128.
Response = NDArray[Any]


@dataclasses.dataclass(frozen=True, eq=False)
class Sampled:
    """An evaluation of which some curves came on grids of their own, or with a Jacobian."""

    values: Response  # every curve on the problem's grid, end to end
    own: dict[str, tuple[Array, Response]]  # by curve name, its ascending points and its values
    jacobian: Response | None = None  # (size, parameters) on the grid, with NaN where not known


Curve = Response | Sampled


def on_grid(curve: Curve) -> Response:
    """Return a checked curve's values on the problem's grid."""
    return curve.values if isinstance(curve, Sampled) else curve


def own_grids(curve: Curve) -> dict[str, tuple[Array, Response]]:
    """Return those of a checked evaluation's curves that came on grids of their own, by name."""
    return curve.own if isinstance(curve, Sampled) else {}


def number_array(value: Any, name: str) -> Response:
    """Return `value` as float64, or as complex128 if it is complex, with NaN where it is masked."""
    if type(value) is np.ndarray and value.dtype in (np.float64, np.complex128):
        return value
    try:
        array = np.asarray(value)
        mixed = array.dtype.kind == "O" and any(np.iscomplexobj(item) for item in array.flat)
        if mixed or array.dtype.kind == "c":
            array = array.astype(np.complex128)
            if hasattr(value, "_mask") and isinstance(value, np.ma.MaskedArray):
                array[np.ma.getmaskarray(value)] = np.nan
            return array
    except (TypeError, ValueError):
        pass  # The check for real numbers names the cause.
    return real_array(value, name)


def has_own_grid(y: Any) -> bool:
    """Return whether y is a pair (t, y), and not the two values of a curve."""
    if not isinstance(y, tuple | list) or len(y) != 2:
        return False
    rows = all(isinstance(part, list | tuple) or getattr(part, "ndim", 0) for part in y)
    # [[a], [b]] is a column that holds two values.
    return bool(rows and (len(y[0]) != 1 or isinstance(y, tuple)))


def read_values(y: Any, size: int, name: str) -> Response:
    """Return (size,) values, all NaN for None. May share memory with y."""
    if y is None:
        return np.full(size, np.nan)
    curve = number_array(y, name)
    if curve.shape == (size,):
        return curve
    if curve.ndim == 0 and not np.isfinite(curve):
        return np.full(size, np.nan)
    if curve.size == size and curve.squeeze().ndim <= 1:
        return curve.reshape(size)
    if curve.ndim == 1:
        raise ValueError(
            f"{name} has {len(curve)} points but the grid has {size}; give it with its own grid, "
            "as (t, y), or resample it with numpy.interp(grid, t, y)"
        )
    raise ValueError(
        f"{name} has shape {curve.shape}, but the grid needs {size} values in a row"
        + "; if it is a measure, give grid as a dict that names only the curves" * (not curve.ndim)
    )


def read_measure(y: Any, name: str, label: str) -> Response:
    """Return (1,) a measure, which is NaN for None. `label` names its entry of the grid."""
    if y is None:
        return np.full(1, np.nan)
    if has_own_grid(y) or (value := number_array(y, name)).size != 1:
        points = np.size(y[1] if has_own_grid(y) else y)
        raise ValueError(
            f"{name} has {points} points, but with no grid it is a measure, which is one number; "
            f"for a curve, give its points in grid{label}"
        )
    return value.reshape(1)


def read_pair(pair: Any, name: str) -> tuple[Array, Response]:
    """Return a copy of (t, y) with t ascending. A repeated t is a jump, and keeps both values."""
    t, y = real_array(pair[0], f"the grid t of {name}"), number_array(pair[1], name)
    if t.ndim != 1 or y.shape != t.shape:
        may_be_jacobian = y.ndim == 2 and y.shape[:1] == t.shape
        raise ValueError(
            f"{name} is a pair (t, y), but t has shape {t.shape} and y has shape {y.shape}; give "
            "one value a point, and several curves as a dict of such pairs"
            + "; if it is a curve and its Jacobian, see the option jac"
            * may_be_jacobian
        )
    require_finite(t, f"the grid t of {name}")
    require_one_sweep(t, f"the grid t of {name}")
    order = -1 if len(t) and t[-1] < t[0] else 1
    return t[::order].copy(), y[::order].copy()


def resample(t: Array, y: Response, grid: Array, name: str) -> Response:
    """Interpolate along straight lines. Points beyond the run's ends are gaps."""
    if not len(t):
        return np.full(len(grid), np.nan)
    # An end printed to six digits may fall short of the same point in full precision.
    ends = t[[0, -1]]
    step = np.diff(np.unique(grid)).min(initial=np.inf)
    slack = np.minimum(5e-6 * np.abs(ends) + 1e-9 * (ends[1] - ends[0]), 0.01 * step)
    covered = (grid >= ends[0] - slack[0]) & (grid <= ends[1] + slack[1])
    if not covered.any() and len(t) > 1 and (ends[0] > grid.max() or ends[1] < grid.min()):
        raise ValueError(
            f"{name} covers {ends[0]:.10g} to {ends[1]:.10g} but the grid runs from "
            f"{grid[0]:.10g} to {grid[-1]:.10g}; check that both have the same unit, or give None "
            "for a run that failed"
        )
    if _dwarfs(t, grid):
        raise ValueError(
            f"{name} covers {ends[0]:.10g} to {ends[1]:.10g}, with hardly a point where the grid "
            f"runs, from {grid[0]:.10g} to {grid[-1]:.10g}; check that both have the same unit"
        )
    with np.errstate(all="ignore"):
        values = np.interp(grid, t, y.real)
        if np.iscomplexobj(y):
            values = values.astype(np.complex128)
            values.imag = np.interp(grid, t, y.imag)
    values[~covered] = np.nan
    return values


def _dwarfs(t: Array, grid: Array) -> bool:
    """Return whether the grid lies within a run's first long steps from 0, as GHz does among Hz."""
    reach, sizes = np.abs(grid).max(), np.abs(t)
    if not sizes.max() > 100 * reach or np.count_nonzero(sizes < reach) > 3:
        return False
    # A log sweep may have few points there too, but its steps are in proportion.
    step = sizes[sizes >= reach].min() - sizes[sizes < reach].max(initial=0.0)
    from_zero = step > reach / 4 and sizes.min() < reach / 100
    return bool((from_zero or step > 10 * reach > 0) and not np.isin(grid, t).all())


def lift_dips(t: Array, y: Response, grid: Array, values: Response, where: Mask) -> None:
    """Raise resampled `values`, `where` asked, to the lesser magnitude of the points beside them.

    The line between two complex values dips as their phase turns, though the response does not.
    """
    after = t.searchsorted(grid)
    where = where & (after > 0) & (after < len(t))
    at, after = np.flatnonzero(where), after[where]
    with np.errstate(all="ignore"):
        factor = np.minimum(np.abs(y[after - 1]), np.abs(y[after])) / np.abs(values[at])
    dips = (factor > 1) & np.isfinite(factor)
    values[at[dips]] *= factor[dips]
