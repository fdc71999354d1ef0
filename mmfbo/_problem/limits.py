"""Limits on a curve, as the user states them and as they fall on a grid."""

from __future__ import annotations

import dataclasses
import numbers
import reprlib
import warnings
from typing import Any, NamedTuple

import numpy as np

from mmfbo._base.arrays import Array, Mask
from mmfbo._base.checks import real_array
from mmfbo._problem.grid import direction
from mmfbo._problem.labels import in_grid_order, labels_of

Values = float | tuple[float, ...]

SMALLEST_BOUND = 1e-8  # in tolerances; a margin is good to about 1e-12


@dataclasses.dataclass(frozen=True, init=False, repr=False)
class Limit:
    """Bounds on a curve over a range of its grid.

    The *margin* is the least distance to a limit, in tolerances: positive inside and negative
    outside. The search maximises it.

    Parameters
    ----------
    lower, upper : float, pair of float or array_like of shape (T,), optional
        A number, the two ends of a straight line across `over`, or a value for each grid point.
        None or infinity leaves a side open. They are in the units of the curve after its transform.
    over : (float, float), optional
        The range of the grid where the limit holds, both ends included. By default, all of it.
    tolerance : float or array_like of shape (T,), optional
        The distance that counts as 1. By default it is half the width of a two-sided limit, and 1
        for a one-sided limit.

    Examples
    --------
    >>> import mmfbo
    >>> mmfbo.Limit(upper=(-40, -60), over=(2e6, 2e7))
    Limit(upper=(-40.0, -60.0), over=(2000000.0, 20000000.0))
    """

    lower: Values | None
    upper: Values | None
    over: tuple[float, float] | None
    tolerance: Values | None

    def __init__(
        self, lower: Any = None, upper: Any = None, *, over: Any = None, tolerance: Any = None
    ) -> None:
        fields = {
            "lower": _read_values(lower, "lower", -np.inf),
            "upper": _read_values(upper, "upper", np.inf),
            "over": _read_range(over),
            "tolerance": _read_values(tolerance, "tolerance", np.nan),
        }
        for name, value in fields.items():
            object.__setattr__(self, name, value)
        given = {"lower": lower, "upper": upper, "tolerance": tolerance}
        if series := {name: value.copy() for name, value in given.items() if labels_of(value)}:
            # Their order is settled once the grid is known.
            object.__setattr__(self, "_series", series)
        sides = np.array(_or(self.lower, -np.inf)), np.array(_or(self.upper, np.inf))
        if (sides[0] == np.inf).any() or (sides[1] == -np.inf).any():
            raise ValueError(f"{self} can never be met; None leaves a side open")
        if not any(np.isfinite(side).any() for side in sides):
            raise ValueError("a Limit needs a finite lower or upper")
        if not (np.array(_or(self.tolerance, 1.0)) > 0).all():
            raise ValueError(f"the tolerance of {self} must be positive")
        alike = sides[0].shape == sides[1].shape and not series
        if alike or not (sides[0].ndim and sides[1].ndim):
            self._require_width(*sides)

    def __repr__(self) -> str:
        given = ((k, v) for k, v in self._fields().items() if v is not None)
        return f"Limit({', '.join(f'{name}={reprlib.repr(value)}' for name, value in given)})"

    def _fields(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    def _in_order(self, grid: Array | None) -> Limit:
        """Return the limit with any Series among its values read by their labels."""
        series = vars(self).get("_series", {})
        ordered = {
            name: in_grid_order(values, grid, f"the {name} of a Limit").to_numpy()
            for name, values in series.items()
        }
        return Limit(**self._fields() | ordered) if series else self

    def _require_width(self, lower: Array, upper: Array) -> None:
        if (lower > upper).any():
            raise ValueError(f"{self} has lower above upper; swap them")
        if self.tolerance is None and (lower == upper).any():
            raise ValueError(
                f"{self} has lower equal to upper, so half its width cannot be its tolerance; "
                "give it a tolerance, or state a plain target"
            )


class Band(NamedTuple):
    """A limit or a plain target at some points. Where it does not hold, both sides are infinite."""

    lower: Array
    upper: Array
    tolerance: Array
    limit: Limit | None  # None for a plain target

    @property
    def holds(self) -> Mask:
        """Where it has a side."""
        return np.isfinite(self.lower) | np.isfinite(self.upper)

    def sides(self) -> tuple[tuple[float, Array], tuple[float, Array]]:
        """Return the sign and the values of the upper side, then of the lower one."""
        return (1.0, self.upper), (-1.0, self.lower)


def _or(value: Values | None, default: float) -> Values:
    return default if value is None else value


def _read_values(given: Any, name: str, open_side: float) -> Values | None:
    if given is None:
        return None
    if isinstance(given, list | tuple):
        given = [open_side if value is None else value for value in given]
    values = real_array(given, f"the {name} of a Limit")
    if values.ndim > 1 or not values.size:
        raise ValueError(
            f"the {name} of a Limit has shape {values.shape}, but must be a number, a pair, or one "
            "value a grid point"
        )
    if np.isnan(values).any():
        raise ValueError(f"the {name} of a Limit has NaN; infinity leaves a point open")
    return tuple(values.tolist()) if values.ndim else float(values)


def _read_range(over: Any) -> tuple[float, float] | None:
    if over is None:
        return None
    ends = list(over) if isinstance(over, list | tuple | np.ndarray) and np.ndim(over) else []
    if len(ends) == 2:
        ends = [-np.inf if ends[0] is None else ends[0], np.inf if ends[1] is None else ends[1]]
    if len(ends) != 2 or not all(isinstance(end, numbers.Real) and end == end for end in ends):
        raise ValueError(
            f"over must be the two ends of a range of the grid, not {reprlib.repr(over)}; for "
            "several ranges, give several limits"
        )
    return float(ends[0]), float(ends[1])


def points_implied(limits: tuple[Limit, ...]) -> int | None:
    """Return the length of a grid that was not given, if limits of one value a point show it."""
    if any(limit.over is not None for limit in limits):
        return None
    given = [part for limit in limits for part in (limit.lower, limit.upper, limit.tolerance)]
    longest = max((len(part) for part in given if isinstance(part, tuple)), default=0)
    return longest if longest > 2 else None


def suit_a_measure(limits: tuple[Limit, ...]) -> bool:
    """Return whether limits say nothing of a grid."""
    fields = [value for limit in limits for value in limit._fields().values()]
    return not any(isinstance(value, tuple) for value in fields)


class Placed:
    """A limit on one curve's grid. `band` holds it at the grid's points, between its `ends`."""

    def __init__(self, limit: Limit, grid: Array) -> None:
        self.limit, self._grid = limit, grid
        self.ends = limit.over or (float(grid[0]), float(grid[-1]))
        # A grid point computed as 0.30000000000000004 lies in a range that ends at 0.3.
        least_step = np.abs(np.diff(grid)).min() if len(grid) > 1 else 0.0
        low, high = sorted(self.ends)
        self._range = (
            low - 1e-6 * least_step - 1e-13 * abs(low),
            high + 1e-6 * least_step + 1e-13 * abs(high),
        )
        self.inside = inside = (grid >= self._range[0]) & (grid <= self._range[1])
        if not inside.any():
            outside = high < grid.min() or low > grid.max()
            raise ValueError(
                f"over={limit.over} of {limit} "
                + ("lies outside the grid" if outside else "falls between two points of the grid")
                + f", which runs from {grid[0]:.10g} to {grid[-1]:.10g}; check its unit, or add "
                "grid points there"
            )
        self._lower = self._shaped("lower", -np.inf, inside)
        self._upper = self._shaped("upper", np.inf, inside)
        self._tolerance = self._shaped("tolerance", np.nan, inside)
        self.band = self.at(grid)
        limit._require_width(self.band.lower, self.band.upper)
        if not self.band.holds.any():
            raise ValueError(f"{limit} is open at every grid point in its range; drop it")
        self._require_digits()
        self._warn_if_beyond(low, high)

    def _warn_if_beyond(self, low: float, high: float) -> None:
        """Warn of an end that lies more than a step beyond the grid, where no run need reach."""
        points = np.unique(self._grid)
        steps = np.diff(points)[[0, -1]] if len(points) > 1 else np.zeros(2)
        # A range from 0 means from the start, since a log scale cannot reach it.
        below = -np.inf < low < points[0] - steps[0] and low != 0
        if below or points[-1] + steps[1] < high < np.inf:
            warnings.warn(
                f"{self.limit} reaches beyond the grid, which runs from {points[0]:.10g} to "
                f"{points[-1]:.10g}, so it can be met with no value there; widen the grid, or end "
                "the range with the grid or at infinity",
                stacklevel=2,
            )

    def _require_digits(self) -> None:
        """Refuse bounds so small beside their tolerance that 1 - margin would lose them."""
        sides = np.abs([self.band.lower, self.band.upper])
        finite = np.isfinite(sides)
        tolerance = np.broadcast_to(self.band.tolerance, sides.shape)
        if 0 < (sides[finite] / tolerance[finite]).max() < SMALLEST_BOUND:
            raise ValueError(
                f"{self.limit} is tiny beside its tolerance, which is 1 unless given, so rounding "
                f"would decide whether it is met; give it a tolerance like "
                f"{0.1 * sides[finite].max():.1g}"
            )

    def _shaped(self, name: str, default: float, inside: Mask) -> float | tuple[Any, ...] | Array:
        """Return one field as a number, the ends of a line, or an array with the grid's length."""
        given = _or(getattr(self.limit, name), default)
        if not isinstance(given, tuple):
            return given
        if len(given) == 2 and (len(inside) != 2 or self.limit.over is not None):
            if given[0] == given[1]:
                return given[0]
            if not np.isfinite([*given, *self.ends]).all() or self.ends[0] == self.ends[1]:
                raise ValueError(
                    f"the {name} of {self.limit} is a straight line, so both it and over need two "
                    "finite ends that lie apart"
                )
            return given
        if len(given) == len(inside):
            return np.array(given)
        if len(given) != np.count_nonzero(inside):
            raise ValueError(
                f"the {name} of {self.limit} has {len(given)} values but the grid has "
                f"{len(inside)} points; give a number, a pair, or one value a grid point"
            )
        values = np.full(len(inside), np.inf if name == "tolerance" else default)
        values[inside] = given
        return values

    def at(self, points: Array) -> Band:
        """Return the limit at any points. Values given a grid point are joined by lines."""
        lower, upper = self._sampled(self._lower, points), self._sampled(self._upper, points)
        if self.limit.tolerance is None:
            tolerance = upper / 2 - lower / 2
            tolerance[~np.isfinite(tolerance)] = 1.0
        else:
            tolerance = self._sampled(self._tolerance, points)
        holds = (points >= self._range[0]) & (points <= self._range[1]) & np.isfinite(tolerance)
        return Band(
            np.where(holds & np.isfinite(lower), lower, -np.inf),
            np.where(holds & np.isfinite(upper), upper, np.inf),
            np.where(holds, tolerance, np.inf),
            self.limit,
        )

    def _sampled(self, field: float | tuple[Any, ...] | Array, points: Array) -> Array:
        if isinstance(field, tuple):
            share = np.clip((points - self.ends[0]) / (self.ends[1] - self.ends[0]), 0.0, 1.0)
            return (1 - share) * field[0] + share * field[1]
        if not isinstance(field, np.ndarray):
            return np.full(len(points), field)
        if points is self._grid:
            return field
        # NaN spreads over the interval next to an open point, which is then open too.
        order = direction(self._grid)
        values = np.where(np.isfinite(field), field, np.nan)[::order]
        return np.interp(points, self._grid[::order], values, left=np.nan, right=np.nan)
