"""The bounds alone: between the user's units and the unit cube of the free parameters."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from mmfbo._base.arrays import Array, Mask
from mmfbo._base.checks import real_array, require_finite
from mmfbo._kernels import native
from mmfbo._problem.labels import designs_by_name
from mmfbo._problem.parameters import Integer, levels_of, read_bounds

# A told value within this share of the way to the next allowed one was meant to be allowed: it
# covers single precision and six printed digits.
_MEANT = 1e-4
_ROUNDING = 1e-14  # Arithmetic may carry a value past a bound by this share of it or of its range.


class Cube:
    """``x`` is a design in the user's units, and ``u`` one in the cube.

    `size` counts all parameters and `d` the free ones. `levels` holds the allowed values of each
    *discrete* parameter, by its column in x: an `Integer`, a `Choice`, or a `Real` with a step.
    A free parameter has ``u = (x - origin) / span``, with log x for x on a log scale.
    """

    def __init__(self, bounds: Any) -> None:
        self.parameters = read_bounds(bounds)
        entries = self.parameters.values()
        self.names = tuple(self.parameters)
        self.size = len(self.names)
        self.levels = {
            column: levels for column, entry in enumerate(entries) if (levels := levels_of(entry))
        }
        self.low: Array = np.array([float(entry.low) for entry in entries])
        self.high: Array = np.array([float(entry.high) for entry in entries])
        for column, levels in self.levels.items():
            self.high[column] = levels.at(np.array(levels.count - 1.0))
        self.log: Mask = np.array([bool(entry.log) for entry in entries])
        self.integer: Mask = np.array([isinstance(entry, Integer) for entry in entries])
        self.free = np.flatnonzero(self.low < self.high)
        self.fixed = np.flatnonzero(self.low == self.high)
        self.d = len(self.free)
        if not self.d:
            raise ValueError("bounds holds every parameter fixed; give at least one low < high")

        self._low, self._high = self.low[self.free], self.high[self.free]
        self._logs = np.flatnonzero(self.log[self.free])
        self._integers = np.flatnonzero(self.integer[self.free])
        self.origin = self._warp(self._low)
        self.span = self._warp(self._high) - self.origin
        if not self.span.all():
            name = self.names[self.free[self.span.argmin()]]
            raise ValueError(f"the bounds of {name} are too close for a log scale; drop log=True")
        # Integers are rounded all at once. These are the other discrete axes of the cube.
        self._listed = {
            axis: self.levels[column]
            for axis, column in enumerate(self.free.tolist())
            if column in self.levels and not self.integer[column]
        }
        self.spacing: Array = np.zeros(self.d)
        self.spacing[self._integers] = self._unit(self._low + 1)[self._integers]
        for axis, levels in self._listed.items():
            values = np.log(levels.widest()) if axis in self._logs else levels.widest()
            self.spacing[axis] = np.diff(values).max() / self.span[axis]
        self._discrete = np.flatnonzero(self.spacing)

    @functools.cached_property
    def packed(self) -> Array:
        """The cube as the compiled core reads it."""
        return native.pack_cube(
            self.low, self.high, self.free, self.log[self.free], self.origin, self.span,
            self.spacing,
        )  # fmt: skip

    @property
    def discrete_names(self) -> list[str]:
        """The free parameters that take only some values."""
        return [self.names[column] for column in self.free[self._discrete]]

    def _warp(self, V: Array) -> Array:
        if len(self._logs):
            V = V.copy()
            V[..., self._logs] = np.log(V[..., self._logs])
        return V

    def _unit(self, V: Array) -> Array:
        return (self._warp(V) - self.origin) / self.span

    def _values(self, U: Array, *, whole: bool = True) -> Array:
        V = self.origin + U * self.span
        if len(self._logs):
            V[..., self._logs] = np.exp(V[..., self._logs])
            np.copyto(V, self._low, where=U <= 0.0)
        # Rounding must neither carry a design past a bound nor keep it from reaching one.
        np.copyto(V, self._high, where=U >= 1.0)
        if whole and len(self._integers):
            V[..., self._integers] = np.rint(V[..., self._integers])
        for axis, levels in self._listed.items() if whole else ():
            V[..., axis] = levels.at(levels.rank(V[..., axis]))
        # Adding zero turns -0.0 into 0.0, so that equal designs have equal bytes.
        return np.minimum(np.maximum(V, self._low), self._high) + 0.0

    def to_unit(self, X: Array) -> Array:
        """Return (k, d) coordinates of (k, size) designs, outside the cube if they are."""
        # Indexing would give a stack in column order, which the kernels refuse.
        return self._unit(X.take(self.free, axis=-1) if len(self.fixed) else X)

    def from_unit(self, U: Array, *, whole: bool = True) -> Array:
        """Return (k, size) designs within the bounds, at allowed values only if `whole`."""
        V = self._values(U, whole=whole)
        if not len(self.fixed):
            return V
        X = np.empty((*V.shape[:-1], self.size))
        X[...] = self.low + 0.0
        X[..., self.free] = V
        return X

    def unit_slope(self, X: Array) -> Array:
        """Return (k, d) du/dx at (k, size) designs."""
        return 1.0 / (self.span * np.where(self.log[self.free], X[..., self.free], 1.0))

    def check_designs(self, X: Any, name: str) -> Array:
        """Return one design or a stack as a finite (k, size) array."""
        if type(X) is not np.ndarray:
            X = designs_by_name(X, self.names, name)
        designs = real_array(X, name)
        shape = designs.shape
        if designs.ndim < 2:
            designs = designs.reshape(1, -1)
        if designs.ndim != 2 or designs.shape[1] != self.size:
            raise ValueError(
                f"{name} has shape {shape}, but there are {self.size} parameters; give one "
                f"design of shape ({self.size},) or a stack of shape (k, {self.size})"
            )
        require_finite(designs, name)
        if len(self._logs):
            for column in self.free[self._logs]:
                if (designs[:, column] <= 0).any():
                    raise ValueError(
                        f"{name} has {self.names[column]} = {designs[:, column].min()}, but a "
                        "parameter on a log scale must be positive"
                    )
        return designs

    def tidy(self, x: Array) -> Array:
        """Return one design, with the bound or allowed value for each that just misses one."""
        if np.count_nonzero((x < self.low) | (x > self.high)):
            inside = np.clip(x, self.low, self.high)
            size = np.maximum(np.abs(inside), np.where(self.log, 0.0, self.high - self.low))
            with np.errstate(over="ignore"):
                single = x == inside.astype(np.float32)
            x = np.where(single | (np.abs(x - inside) <= _ROUNDING * size), inside, x)
        if not self._listed:
            return x
        nearest = self.moved(x, np.zeros(self.size))
        meant = ~self.integer & (np.abs(x - nearest) <= _MEANT * self.gaps(x))
        return np.where(meant, nearest, x)

    def moved(self, x: Array, ranks: Array) -> Array:
        """Return (..., size) x with each discrete parameter moved by so many allowed values."""
        X = np.array(np.broadcast_to(x, ranks.shape))
        for column, levels in self.levels.items():
            X[..., column] = levels.at(levels.rank(x[column]) + ranks[..., column])
        return X + 0.0

    def gaps(self, x: Array) -> Array:
        """Return (size,) the way from x's allowed values to the nearest others; 0 for a real."""
        steps = np.diff(self.moved(x, np.outer([-1.0, 0.0, 1.0], np.ones(self.size))), axis=0)
        return np.where(steps.all(axis=0), steps.min(axis=0), steps.max(axis=0))

    def holds(self, X: Array) -> Mask:
        """Return (..., fixed) whether each fixed parameter has its value, to six digits."""
        return np.isclose(X[..., self.fixed], self.low[self.fixed], rtol=1e-6, atol=0.0)

    def is_allowed(self, x: Array) -> bool:
        """Return whether each discrete parameter of a design within the bounds has such a value."""
        if self._listed:
            return bool((self.moved(x, np.zeros(self.size)) == x).all())
        return not len(self._integers) or not (x[self.integer] % 1).any()

    def latin(self, count: int, rng: np.random.Generator) -> Array:
        """Return a snapped (count, d) Latin hypercube, whatever the constraints."""
        strata = rng.random((self.d, count)).argsort(axis=1).T
        U = (strata + rng.random((count, self.d))) / count
        if len(self._discrete):
            # Without half a step more at each end, the end values would get half their share.
            half = np.where(self.integer[self.free], 0.5, 0.0)
            first, last = self._unit(self._low - half), self._unit(self._high + half)
            if listed := list(self._listed):
                first[listed] = -0.5 * self.adjacent(np.zeros(self.d))[1, listed]
                last[listed] = 1.5 - 0.5 * self.adjacent(np.ones(self.d))[0, listed]
            U = first + U * (last - first)
        return self.snap(U)

    def snap(self, U: Array) -> Array:
        """Return (k, d) designs clipped to the cube, at their nearest allowed values."""
        U = np.minimum(np.maximum(U, 0.0), 1.0)
        if len(self._discrete):
            U[..., self._discrete] = self._unit(self._values(U))[..., self._discrete]
        return U

    def adjacent(self, u: Array) -> Array:
        """Return (2, d) each parameter's allowed values next below and above the snapped u."""
        values, sides = self._values(u), np.array([-1.0, 1.0])
        beside = values + sides[:, None]
        for axis, levels in self._listed.items():
            beside[:, axis] = levels.at(levels.rank(values[axis]) + sides)
        return np.where(self.spacing > 0, self._unit(np.clip(beside, self._low, self._high)), u)

    def magnitude(self, u: Array) -> Array:
        """Return (d,) |x| as distances in the cube; infinite at 0 and on a log scale."""
        size = np.abs(self._values(u) / self.span)
        return np.where((size > 0) & ~self.log[self.free], size, np.inf)
