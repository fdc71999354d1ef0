"""What is wanted of one curve: a plain target or limits, on a grid, after a transform."""

from __future__ import annotations

import numbers
from collections.abc import Iterator
from typing import Any

import numpy as np

from mmfbo._base.arrays import Array, Indices
from mmfbo._base.checks import real_array, require_finite
from mmfbo._problem import phase, transforms
from mmfbo._problem.curves import Response, number_array
from mmfbo._problem.grid import read_grid, require_within_limit
from mmfbo._problem.labels import in_grid_order, labels_of
from mmfbo._problem.limits import Band, Limit, Placed, points_implied, suit_a_measure
from mmfbo._problem.loss import MAGNITUDE, Terms
from mmfbo._problem.places import GridLabels, grid_labels


def limits_in(target: Any) -> tuple[Limit, ...]:
    """Return the limits that one curve's target consists of; none if it is a plain one."""
    given = target if isinstance(target, list | tuple) else [target]
    limits = tuple(item for item in given if isinstance(item, Limit))
    if limits and len(limits) < len(given):
        raise TypeError(
            "a list of limits must hold nothing else; state a plain target on the same curve as "
            "Limit(target - tolerance, target + tolerance)"
        )
    return limits


def as_given(
    values: Response, tolerance: Array, has_tolerance: bool, *, is_measure: bool = False
) -> tuple[Any, Any]:
    """Return a plain target and its tolerance as arguments. With none, a mask ignores points."""
    if is_measure:
        values, tolerance = values.reshape(()), tolerance.reshape(())
    if has_tolerance:
        return values, tolerance
    ignored = np.isinf(tolerance)
    return np.ma.masked_array(values, ignored) if ignored.any() else values, None


def _is_number(target: Any) -> bool:
    return isinstance(target, numbers.Number) or getattr(target, "shape", None) == ()


def _hint_at_measures(label: str) -> str:
    return "" if label else "; a measure, which has no grid, needs a name in a dict"


class Wanted:
    """One curve's part of the problem. Its arrays have one entry a grid point.

    `values` is the plain target, or NaN under limits. `tolerance` is infinite at a point that is
    ignored, and the least of them where limits overlap. `lower` and `upper` are the tightest
    limits. `labels` are what a Series that holds this curve should be indexed by, if anything.
    `index` names the points in plots and messages, if the target is a Series with no grid.
    The grid of a `fit` may repeat a point, and be in any order, and its masked points are ignored.

    A *measure* is a curve of one number, which was given no grid; its `grid` is one 0. `turn` is
    that of a phase in its unit, and 0 for any other curve.
    """

    is_measure, turn = False, 0.0  # of a curve that an earlier release pickled
    index: GridLabels | None = None

    def __init__(
        self, target: Any, grid: Any, tolerance: Any, transform: Any, label: str, *,
        fit: bool = False, may_be_measure: bool = False,
    ) -> None:  # fmt: skip
        if (
            not (transform is None or isinstance(transform, str))
            or transform not in transforms.CODES
        ):
            raise ValueError(
                f"transform{label} is {transform!r}; give 'abs', 'power', 'db', 'phase', 'degrees' "
                "or None"
            )
        self.transform: str | None = transform
        self.turn = phase.TURNS.get(transform or "", 0.0)
        self.label, self.limits = label, limits_in(target)
        self.grid_given = grid is not None
        self.placed: list[Placed] = []
        self.labels: Any = None
        if grid is not None:
            self.labels = self.grid = read_grid(grid, label, any_order=fit).copy()
        elif may_be_measure and (
            suit_a_measure(self.limits) if self.limits else _is_number(target)
        ):
            self.is_measure, self.grid = True, np.zeros(1)
        self.values: Response
        if self.limits:
            self._read_limits()
        else:
            self._read_target(target, tolerance, fit)
        self.complex_target = np.iscomplexobj(self.values)
        self.may_be_complex = self.complex_target or transform is not None
        if self.complex_target and transform is not None:
            raise ValueError(
                f"target{label} is complex, but with transform={transform!r} it must be in that "
                "transform's units; drop the transform to match the complex values"
            )
        if transform in ("abs", "power") and (self.upper < 0).any():
            raise ValueError(
                f"target{label} asks for at most {self.upper.min():.6g}, but a curve under "
                f"transform={transform!r} is never negative; for decibels use transform='db'"
            )

    def _read_limits(self) -> None:
        self.limits = tuple(limit._in_order(self.labels) for limit in self.limits)
        if not (self.grid_given or self.is_measure):
            if (points := points_implied(self.limits)) is None:
                raise ValueError(
                    f"target{self.label} has limits, so grid{self.label} must give the points"
                    + _hint_at_measures(self.label)
                )
            self.grid = np.linspace(0.0, 1.0, points)
        self.placed = [Placed(limit, self.grid) for limit in self.limits]
        self.bands = [placed.band for placed in self.placed]
        self.values = np.full(len(self.grid), np.nan)
        self.lower: Array = np.max([band.lower for band in self.bands], axis=0)
        self.upper: Array = np.min([band.upper for band in self.bands], axis=0)
        self.tolerance: Array = np.min(
            [np.where(band.holds, band.tolerance, np.inf) for band in self.bands], axis=0
        )
        if (crossed := self.lower > self.upper).any():
            at = crossed.argmax()
            if self.is_measure:
                raise ValueError(
                    f"the limits of target{self.label} cannot both hold: lower "
                    f"{self.lower[0]:.6g} is above upper {self.upper[0]:.6g}"
                )
            raise ValueError(
                f"the limits of target{self.label} overlap at {self.grid[at]:.10g}, with lower "
                f"{self.lower[at]:.6g} above upper {self.upper[at]:.6g}; both ends of over are "
                "included, so move one of them"
            )

    def _read_target(self, target: Any, tolerance: Any, fit: bool) -> None:
        label = self.label
        if target is None:
            raise TypeError(f"target{label} must be a number, an array or limits, not None")
        if self.grid_given:
            target = in_grid_order(target, self.grid, f"target{label}")
        labels = labels_of(target)
        if not self.grid_given or (labels and not isinstance(labels[0], numbers.Real)):
            self.labels = labels
        values = number_array(target, f"target{label}")
        if values.ndim > 1 or values.size == 0:
            raise ValueError(
                f"target{label} has shape {values.shape}, but one value a grid point is needed; "
                "give several curves as a dict by name"
            )
        require_within_limit(values.size, f"target{label}")
        if not (self.grid_given or self.is_measure):
            if values.ndim == 0:
                raise ValueError(
                    f"target{label} is a single number, so grid{label} must give the points"
                    + _hint_at_measures(label)
                )
            self.grid, self.index = np.linspace(0.0, 1.0, len(values)), grid_labels(target)
        shape = self.grid.shape
        if values.ndim and values.shape != shape:
            raise ValueError(
                f"target{label} has {len(values)} points but grid{label} has {shape[0]}; "
                "resample it with numpy.interp(grid, t, target)"
            )
        self.tolerance = self._read_tolerance(tolerance)
        if fit and np.ma.is_masked(target):
            self.tolerance[np.ma.getmaskarray(target)] = np.inf
        counts = np.isfinite(self.tolerance)
        require_finite(
            np.where(counts, values, 0.0) if values.ndim or self.is_measure else values,
            f"target{label}",
            "; to ignore a point, give it an infinite tolerance" + ", or mask it by numpy.ma" * fit,
        )
        self.values = np.array(np.broadcast_to(values, shape))
        if np.iscomplexobj(values):
            self.lower = self.upper = np.where(counts, np.nan, np.inf)
            self.lower = -self.lower
        else:
            with np.errstate(over="ignore", invalid="ignore"):
                self.lower = np.where(counts, self.values.real - self.tolerance, -np.inf)
                self.upper = np.where(counts, self.values.real + self.tolerance, np.inf)
        self.bands = [Band(self.lower, self.upper, self.tolerance, None)]

    def _read_tolerance(self, tolerance: Any) -> Array:
        name = f"tolerance{self.label}"
        given = 1.0 if tolerance is None else in_grid_order(tolerance, self.labels, name)
        band = real_array(given, name)
        if band.shape not in ((), self.grid.shape):
            raise ValueError(
                f"{name} has shape {band.shape}, but must be one number or one for each of the "
                f"{len(self.grid)} grid points"
            )
        if not (band > 0).all():
            raise ValueError(
                f"{name} must be positive, or infinite to ignore a point, not {band.min()}"
            )
        return np.array(np.broadcast_to(band, self.grid.shape))

    @property
    def is_paired(self) -> bool:
        """Whether its residual has imaginary parts."""
        return self.may_be_complex and not self.turn

    def transformed(self, y: Response, t: Array | None = None) -> Response:
        """Return curves (..., points) after the transform. Under limits they may lie at any t."""
        if not self.turn or y.size == 0:
            return transforms.apply(self.transform, y)
        if y.ndim > 1:
            return np.array([self.transformed(row, t) for row in y])
        values = phase.angles(y, self.turn)
        if not self.limits:
            counts = np.isfinite(self.tolerance)
            return phase.beside_target(values, self.values, counts, self.grid, self.turn)
        branch = phase.first_branch(self.lower, self.upper, self.turn)
        return phase.from_branch(
            values, self.grid if t is None else t, self.grid[0], branch, self.turn
        )

    def scaling(self) -> tuple[Response, Array]:
        """Return the centre and unit, at the points that count, of (y - centre) / unit.

        The unit is about one tolerance near the target or the strictest limit. A transform needs
        the response about 0, so its centre is 0.
        """
        counts = np.isfinite(self.tolerance)
        level, tolerance = self.values[counts], self.tolerance[counts]
        if self.limits:
            lower, upper = self.lower[counts], self.upper[counts]
            lower = np.where(np.isfinite(lower), lower, upper)
            level = lower / 2 + np.where(np.isfinite(upper), upper, lower) / 2
        if self.transform is None or self.turn:
            return level, tolerance
        return np.zeros(len(level)), transforms.unit(self.transform, level.real, tolerance)

    def terms(self) -> Terms:
        """Return the straight lines that score this curve, by its points that count."""
        lines = [side[2:] for side in self.lines()]
        point, slope, intercept = map(np.concatenate, zip(*lines, strict=True))
        order = point.argsort(kind="stable")
        kind = MAGNITUDE if self.complex_target else transforms.CODES[self.transform]
        code = np.full(np.count_nonzero(np.isfinite(self.tolerance)), kind, np.intp)
        return Terms(code, point[order], slope[order], intercept[order])

    def lines(self) -> Iterator[tuple[Band, float, Indices, Array, Array]]:
        """Yield each side's band and sign, and its terms' points, slopes and intercepts."""
        counts = np.isfinite(self.tolerance)
        centre, unit = self.scaling()
        if self.complex_target:
            yield self.bands[0], 1.0, np.arange(len(unit)), np.ones(len(unit)), np.zeros(len(unit))
            return
        gain, offset = transforms.line(self.transform, centre.real, unit)
        for band in self.bands:
            tolerance = band.tolerance[counts]
            for sign, side in band.sides():
                # From the target itself, so that a close match keeps its digits.
                bound, base = (side, 1.0) if self.limits else (self.values.real, 0.0)
                at = np.flatnonzero(np.isfinite(bound[counts]))
                intercept = base + sign * (offset[at] - bound[counts][at]) / tolerance[at]
                yield band, sign, at, sign * gain[at] / tolerance[at], intercept
