"""The one place where a curve becomes its score.

A *residual* is a curve as the model sees it: a linear function of what the simulator gave, scaled
so that a change of 1 is about one tolerance. It has a *channel* for each of the T grid points that
count, followed by T imaginary parts if any point has a transform.

The *deviation* at a point is 1 - margin: at most 1 inside the limits, and negative deep inside a
limit that has one side. A curve's score is its worst deviation or, in a *fit*, an average of them
that loss/average.pxi defines. Then g = max(0, score)².
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from mmfbo._base.arrays import Array, Indices
from mmfbo._base.axis import Axis
from mmfbo._base.suggest import suggest
from mmfbo._kernels import native
from mmfbo._problem.curves import Response

LOSSES = ("max", "squares", "soft_l1")
IDENTITY, MAGNITUDE, POWER, DECIBELS = range(4)
# Keeps an exact null finite in decibels, 300 dB under the residual's unit.
LEAST_POWER = 1e-30
# In tolerances. Scaling and transforming a value that lies on a limit may move it this far.
ROUNDING = 1e-12
_OF_POWER: dict[int, Callable[[Array], Array]] = {
    MAGNITUDE: np.sqrt,
    POWER: lambda power: power,
    DECIBELS: lambda power: 10 * np.log10(power + LEAST_POWER),
}


def check_loss(name: Any) -> str:
    """Return the name of a loss, or refuse what is none."""
    if not isinstance(name, str):
        raise TypeError(f"loss must be 'max', 'squares' or 'soft_l1', not {name!r}")
    if name not in LOSSES:
        raise ValueError(f"there is no loss {name!r}; {suggest(name, LOSSES)}")
    return name


class Terms(NamedTuple):
    """K straight lines, one for each side of each limit at each point, whose maximum is the score.

    Term k is ``slope[k] * z[point[k]] + intercept[k]``, for z the transformed residual.
    They are in the order of their points, and every point has at least one.
    """

    transform: Indices  # (T,) IDENTITY, MAGNITUDE, POWER or DECIBELS
    point: Indices  # (K,)
    slope: Array  # (K,) positive for an upper limit, negative for a lower one
    intercept: Array  # (K,)

    @property
    def first(self) -> Indices:
        """(T,) each point's first term."""
        return np.searchsorted(self.point, np.arange(len(self.transform)))

    def above(self, floor: float) -> Terms:
        """Return the terms measured from `floor`, under which α sees no difference."""
        return self._replace(intercept=self.intercept - floor)


class Scaling(NamedTuple):
    """How a curve y of `size` points becomes its residual, ``(y[active] - centre) / unit``."""

    size: int
    active: Indices  # (T,)
    centre: Response  # (T,)
    unit: Array  # (T,)


class Loss:
    """Scores curves. Without `terms` the target is *plain*: the deviation is |residual|.

    It is the Python face of loss/loss.pxi, which reads `packed`. `limited` says that some curve is
    under limits. `scale` is a residual that is unremarkable: the target's range, in tolerances.
    `name` is one of `LOSSES`. Unless it `has_tolerance`, soft_l1 finds its knee from the misfit.
    `measured` are the points that are measures. With a cost, a run also has so many `costs`, which
    are no part of its residual or its score.
    """

    name, costs = "max", 0  # of a loss that an earlier release pickled

    def __init__(
        self, axis: Axis, scaling: Scaling, terms: Terms | None, *, limited: bool,
        name: str = "max", has_tolerance: bool = True, measured: Sequence[int] = (), costs: int = 0,
    ) -> None:  # fmt: skip
        self.axis, self.terms, self.limited, self.name = axis, terms, limited, name
        self.measured, self.costs = np.array(measured, np.intp), costs
        self_scaled = name == "soft_l1" and not has_tolerance
        self._average = native.AVERAGES["self_scaled" if self_scaled else name]
        self.points = len(axis.weights)
        self.paired = terms is not None and bool(terms.transform.any())
        self.channels = self.points * (1 + self.paired)
        if terms is not None:
            self._first_terms = terms.first
            self._transforms = np.unique(terms.transform)
        size, active, centre, unit = scaling
        centre = np.concatenate([centre.real, centre.imag]) if self.paired else centre.real
        # Any point can be the worst, however little of the span it covers.
        weights = axis.weights if axis.chosen else np.full(self.points, 1 / self.points)
        self.packed, self.scale = native.pack_loss(
            size, active, axis.starts, centre, unit, weights, terms, self._matches(), limited,
            ROUNDING, self._average, measured, costs,
        )  # fmt: skip

    @property
    def is_fit(self) -> bool:
        """Whether the score averages the deviations, and is not the worst of them."""
        return self.name != "max"

    def _matches(self) -> bool:
        """Return whether every point has a value to match, where its deviation is 0 and least."""
        if self.terms is None:
            return True
        transform, point, slope, intercept = self.terms
        counts, first = np.bincount(point), self._first_terms
        second = np.minimum(first + 1, len(point) - 1)
        with np.errstate(all="ignore"):
            zeros = -intercept / slope
            apart = np.abs((zeros[first] - zeros[second]) * slope[first])
            two_sided = (counts == 2) & (slope[first] * slope[second] < 0) & (apart < 1e-6)
        distance = (counts == 1) & (transform == MAGNITUDE) & (intercept[first] == 0)
        return bool((two_sided | distance).all())

    def residual(self, y: Response) -> Array:
        """Return the (channels,) residual of a curve on the grid, with NaN at its gaps."""
        residual = np.empty(self.channels)
        native.residual(self.packed, _as_pairs(y), residual)
        return residual

    def has_failed(self, y: Response) -> bool:
        """Return whether a curve on the grid has no point that counts, or an infinity that does."""
        return native.residual(self.packed, _as_pairs(y), np.empty(self.channels))

    def deviations(self, R: Array) -> Array:
        """Return (..., T) the deviation at each point of residuals (..., channels)."""
        out = np.empty((*R.shape[:-1], self.points))
        rows = np.ascontiguousarray(R).reshape(-1, self.channels)
        native.deviations(self.packed, rows, out.reshape(-1, self.points))
        return out

    def score(self, residual: Array) -> tuple[float, int]:
        """Return one residual's score and its worst point; NaN if it has a gap."""
        deviations = self.deviations(residual)
        point = int(deviations.argmax())
        worst = float(deviations[point])
        return float(self.combined(deviations)) if np.isfinite(worst) else worst, point

    def combined(self, deviations: Array) -> Array:
        """Return (...) the scores of deviations (..., T), leaving out NaN."""
        if not self.is_fit:
            return np.asarray(np.fmax.reduce(deviations, axis=-1, initial=-np.inf))
        return self._averages(deviations)[..., 0]

    def knee(self, residual: Array) -> float:
        """Return the deviation past which a point's pull stops growing; infinite but for soft_l1.

        It is 1 with a tolerance, and else a robust estimate of this residual's standard deviation.
        """
        return float(self._averages(self.deviations(residual))[1]) if self.is_fit else np.inf

    def _averages(self, deviations: Array) -> Array:
        out = np.empty((*deviations.shape[:-1], 2))
        rows = np.ascontiguousarray(deviations).reshape(-1, deviations.shape[-1])
        native.averages(self._average, rows, out.reshape(-1, 2))
        return out

    def transformed(self, R: Array) -> Array:
        """Return z (..., T) of residuals (..., channels). NaN stays NaN."""
        if self.terms is None or not self.paired:
            return R
        with np.errstate(over="ignore"):
            squares = R * R
            power = squares[..., : self.points] + squares[..., self.points :]
        if len(self._transforms) == 1:
            return _OF_POWER[self._transforms[0]](power)
        z = R[..., : self.points].copy()
        for kind in self._transforms[self._transforms > IDENTITY]:
            np.copyto(z, _OF_POWER[kind](power), where=self.terms.transform == kind)
        return z

    def term_values(self, R: Array) -> Array:
        """Return (..., K) the value of every term. The target must not be plain."""
        assert self.terms is not None
        _, point, slope, intercept = self.terms
        with np.errstate(over="ignore"):
            return slope * self.transformed(R).take(point, axis=-1) + intercept

    def signed(self, R: Array) -> Array:
        """Return (..., T) the deviations clipped at 0, and negative where a lower limit binds.

        Matching these to zero minimises the same g, so any method for plain targets can use them.
        """
        if self.terms is None:
            return R
        values, upper = np.maximum(self.term_values(R), 0.0), self.terms.slope > 0
        above = np.maximum.reduceat(values * upper, self._first_terms, axis=-1)
        below = np.maximum.reduceat(values * ~upper, self._first_terms, axis=-1)
        return np.ascontiguousarray(np.where(above >= below, above, -below))


def _as_pairs(y: Response) -> Array:
    return np.ascontiguousarray(y).view(np.float64)


def squared(score: Array | float) -> Array:
    """Return g for a score, or for an array of them. NaN stays NaN."""
    with np.errstate(over="ignore"):
        return np.square(np.maximum(score, 0.0))
