"""A run's Jacobian: from what the user gave to the slopes of its residual in the unit cube."""

from __future__ import annotations

import reprlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from mmfbo._base.arrays import Array
from mmfbo._base.checks import real_array
from mmfbo._base.suggest import suggest
from mmfbo._problem.curves import (
    Curve,
    Response,
    Sampled,
    has_own_grid,
    number_array,
    on_grid,
    own_grids,
    read_pair,
    resample,
)
from mmfbo._problem.labels import in_grid_order, text_labels
from mmfbo._problem.space import Space
from mmfbo._problem.target import Target
from mmfbo._problem.wanted import Wanted

NUDGE = 1e-4  # of a range. Only a phase or a cost is not linear in the curve, and hardly over this.


def split_outcome(outcome: Any) -> tuple[Any, Any]:
    """Return the curve and the Jacobian that a simulator gave. None is a failure."""
    if outcome is None:
        return None, None
    if not (isinstance(outcome, tuple | list) and len(outcome) == 2):
        raise TypeError(
            f"with jac=True, simulate must return a pair (y, J), not {reprlib.repr(outcome)}; give "
            "None for a J that it lacks"
        )
    return outcome[0], outcome[1]


def with_jacobian(target: Target, names: tuple[str, ...], y: Any, jac: Any) -> Curve:
    """Return a checked curve that carries its (size, parameters) Jacobian, with NaN if unknown."""
    curve = target.check_curve(y)
    if jac is None or not np.isfinite(on_grid(curve)).any():
        return curve
    if not target.named or not isinstance(jac, Mapping):
        first, *others = target.curves
        wanted = None if others else target.curves[first]
        J = _read(jac, "the Jacobian", names, target.size, wanted, _as_told(target, y, first))
    else:
        # A simulator may give more curves than are wanted, and so their Jacobians too.
        known = [*target.curves, *(y if isinstance(y, Mapping) else ())]
        if unknown := [key for key in jac if key not in known]:
            raise ValueError(
                f"the Jacobian is a dict by curve, and there is no curve {unknown[0]!r}; "
                + suggest(str(unknown[0]), list(target.curves))
            )
        J = np.vstack([
            _read(
                jac.get(key), f"the Jacobian of {key!r}", names, len(wanted.grid), wanted,
                _as_told(target, y, key),
            )
            for key, wanted in target.curves.items()
        ])  # fmt: skip
    for key, part in target.segments.items():
        if not target.curves[key].may_be_complex and np.nan_to_num(J[part].imag).any():
            raise TypeError(
                f"the Jacobian{target.curves[key].label} is complex, but its curve is not"
            )
    J = np.where(np.isfinite(J), J if target.may_be_complex else J.real, np.nan)
    return Sampled(on_grid(curve), own_grids(curve), J)


def _as_told(target: Target, y: Any, key: str) -> Any:
    """Return one curve of y in the form that it came in, or None if y has several end to end."""
    if target.named and hasattr(y, "keys") and key in y:
        return y[key]
    return y if len(target.curves) == 1 else None


def _read(
    given: Any, name: str, names: tuple[str, ...], points: int, wanted: Wanted | None, y: Any
) -> Response:
    """Return (points, parameters). The given rows follow the points of y, on its grid if any."""
    if given is None:
        return np.full((points, len(names)), np.nan)
    t = real_array(y[0], "the grid t") if wanted is not None and has_own_grid(y) else None
    J = _table(given, name, names, points if t is None else len(t))
    if wanted is not None and hasattr(y, "iloc") and y.shape == (points,):
        rows = type(y)(np.arange(points), index=y.index)
        return J[in_grid_order(rows, wanted.labels, name).to_numpy()]
    if t is None or wanted is None or np.array_equal(t, wanted.grid):
        return J
    return np.column_stack([resample(*read_pair((t, c), name), wanted.grid, name) for c in J.T])


def _table(given: Any, name: str, names: tuple[str, ...], points: int) -> Response:
    """Return (points, parameters), from an array or from columns by the parameters' names."""
    shape = points, len(names)
    if labels := list(given) if isinstance(given, Mapping) else text_labels(given):
        if unknown := [label for label in labels if label not in names]:
            hint = suggest(str(unknown[0]), names)
            raise ValueError(f"{name} names {unknown[0]!r}, which is no parameter; {hint}")
        entries = [given[key] if key in labels else None for key in names]
        columns = [np.full(points, np.nan) if e is None else np.ravel(e) for e in entries]
        if wrong := [(k, len(c)) for k, c in zip(names, columns, strict=True) if len(c) != points]:
            key, length = wrong[0]
            raise ValueError(f"{name} has {length} values for {key}, but the curve has {points}")
        given = np.column_stack(columns)
    elif isinstance(given, Mapping):
        return np.full(shape, np.nan)
    J = number_array(given.toarray() if hasattr(given, "toarray") else given, name)
    if J.shape == shape or (J.ndim < 2 and 1 in shape and J.size == points * len(names)):
        return J.reshape(shape)
    raise ValueError(
        f"{name} has shape {J.shape}, but needs {shape}: a row for each point of the curve, and a "
        "column for each parameter, fixed ones too"
        + ("; transpose it" if J.shape == shape[::-1] else "; NaN marks what is not known")
    )


def slopes_in_cube(space: Space, target: Target, x: Array, y: Response, J: Response) -> Array:
    """Return (d, channels + costs) the slopes of a run's residual, and then of its costs."""
    slopes = np.full((space.d, target.loss.channels + target.loss.costs), np.nan)
    spans, u = 1 / space.unit_slope(x), space.to_unit(x)
    for axis, column in enumerate(space.free.tolist()):
        # A cost function is never called outside the bounds.
        nudges, sides = (-NUDGE * (u[axis] > NUDGE), NUDGE * (u[axis] < 1 - 2 * NUDGE)), []
        for nudge in nudges:
            moved = x.copy()
            moved[column] += nudge * spans[axis]
            with np.errstate(all="ignore"):
                sides.append(_outputs(target, moved, y + nudge * spans[axis] * J[:, column]))
        with np.errstate(all="ignore"):
            slopes[axis] = (sides[1] - sides[0]) / (nudges[1] - nudges[0])
    return np.where(np.isfinite(slopes), slopes, np.nan)


def _outputs(target: Target, x: Array, y: Response) -> Array:
    if target.cost is None:
        return target.residual(y)
    return np.append(target.residual(y), np.nan if target.cost.is_lost else target.costs(x, y))
