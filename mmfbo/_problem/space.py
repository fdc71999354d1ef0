"""The design space: the bounds, and the constraints within them."""

from __future__ import annotations

import functools
import reprlib
from collections.abc import Callable
from typing import Any

import numpy as np

from mmfbo._base.arrays import Array, Mask
from mmfbo._base.checks import real_array
from mmfbo._base.suggest import suggest
from mmfbo._problem import region as _region
from mmfbo._problem.constraints import Constraints, split
from mmfbo._problem.cube import Cube
from mmfbo._problem.parameters import Real


class Space(Cube):
    """Implements `mmfbo._methods.protocol.Domain`.

    `lost_constraints` counts nonlinear constraints that the problem has, but whose code is not at
    hand because it was read from a file.
    """

    def __init__(self, bounds: Any, constraints: Any = (), lost_constraints: int = 0) -> None:
        super().__init__(bounds)
        self.lost_constraints = lost_constraints
        self.held: Array | None = None
        linear, nonlinear = split(constraints)
        self.discrete = bool(self.spacing.any())
        self._constrain(None)
        if linear or nonlinear:
            probes = self.from_unit(self.latin(15, np.random.default_rng(0)))
            self._constrain(Constraints(linear, nonlinear, probes))

    def _constrain(self, constraints: Constraints | None) -> None:
        self.constraints, self.constrained = constraints, constraints is not None
        self.pinned = constraints is not None and _region.pins_reals(self, constraints)

    def holding(self, fixed: Any) -> Space:
        """Return the part of the space in which some parameters, by name, have the given values."""
        if not hasattr(fixed, "items"):
            raise TypeError(
                f"fixed must be a dict of values by name, like {{{self.names[-1]!r}: "
                f"{self.high[-1]:g}}}, not {reprlib.repr(fixed)}"
            )
        x, columns = self.low.copy(), []
        for name, given in fixed.items():
            if name not in self.names:
                raise ValueError(
                    f"there is no parameter {name!r}; {suggest(str(name), self.names)}"
                )
            value = real_array(given, f"fixed[{name!r}]")
            if value.ndim or not np.isfinite(value):
                raise ValueError(
                    f"fixed[{name!r}] must be one finite number, not {reprlib.repr(given)}"
                )
            columns.append(self.names.index(name))
            x[columns[-1]] = value
        if set(self.free.tolist()) <= set(columns):
            raise ValueError("fixed leaves no parameter to choose; run that design, and tell it")
        x = self._require_allowed(x, "fixed")
        part = Space(self.parameters | {self.names[j]: Real(x[j], x[j]) for j in columns})
        part._constrain(self.constraints)
        return part

    def within(self, low: Array, high: Array) -> Space:
        """Return the part of a space of real parameters that lies in a box of the cube."""
        first, last = self.from_unit(self.snap(np.array([low, high])))
        reals = {self.names[j]: Real(first[j], last[j], log=bool(self.log[j])) for j in self.free}
        part = Space(self.parameters | reals)
        part._constrain(self.constraints)
        return part

    @property
    def linear_rows(self) -> Array:
        """(c, size + 2) each linear constraint's coefficients, lower bound and upper bound."""
        if (constraints := self.constraints) is None:
            return np.empty((0, self.size + 2))
        rows = len(constraints.matrix)
        return np.column_stack(
            [constraints.matrix, constraints.low[:rows], constraints.high[:rows]]
        )

    @property
    def nonlinear_count(self) -> int:
        """The number of nonlinear constraints, lost or not."""
        return self.lost_constraints + len(self.constraints.functions if self.constraints else ())

    def check_guesses(self, x0: Any, was_run: Callable[[Array], bool] | None = None) -> Array:
        """Return the first guesses as (k, size) designs that `ask` may hand out.

        One that is not allowed is refused, or left out if it `was_run` under an earlier problem.
        """
        if x0 is None:
            return np.empty((0, self.size))
        if isinstance(x0, dict) and len(self.fixed) and x0:
            shape = np.shape(next(iter(x0.values())))
            x0 = {self.names[j]: np.full(shape, self.low[j]) for j in self.fixed} | x0
        guesses = []
        for x in self.check_designs(x0, "x0"):
            try:
                guesses.append(self._require_feasible(self._require_allowed(x, "x0")))
            except ValueError:
                if was_run is None or not was_run(x):
                    raise
        return np.array(guesses).reshape(-1, self.size)

    def _require_feasible(self, guess: Array) -> Array:
        if not self.place(guess)[1]:
            raise ValueError(
                f"x0 has the design {guess.tolist()}, which breaks the constraints; change it, "
                "or evaluate it yourself and tell it"
            )
        return guess

    def _require_allowed(self, x: Array, argument: str) -> Array:
        """Return a design that keeps the bounds and the allowed values, but for rounding."""
        x = self.tidy(x) + 0.0
        nearest = self.moved(x, np.zeros(self.size))
        for j, name in enumerate(self.names):
            if not self.low[j] <= x[j] <= self.high[j]:
                raise ValueError(
                    f"{argument} has {name} = {x[j]}, outside the bounds ({self.low[j]}, "
                    f"{self.high[j]}); widen them, or change {argument}"
                )
            if x[j] != nearest[j]:
                raise ValueError(
                    f"{argument} has {name} = {x[j]}, which is not one of its allowed values; the "
                    f"nearest is {nearest[j]}"
                )
        return x

    def moved_inside(self, x: Array) -> Array | None:
        """Return a design that may be asked for and is near x, or None if none was found."""
        x = self.moved(np.clip(x, self.low, self.high), np.zeros(self.size))
        if self.constraints is None or self.constraints.met(x[None])[0]:
            return x
        u = _region.project(self, self.constraints, self.to_unit(x))
        return None if u is None else self.from_unit(u)

    def place(self, x: Array, asked: Array | None = None) -> tuple[Array | None, bool]:
        """Return where one told design lies in the cube, and whether it may be the answer.

        Nobody can make an equality or a part's value exactly. So a design that was made for an
        `asked` one need only keep the bounds and the inequalities.

        A design has no place if a fixed parameter has another value: to a model that does not
        see that parameter, its curve would look like noise. A `Slice` has a place for it.
        """
        if not np.count_nonzero((x < self.low) | (x > self.high)):
            constraints = self.constraints
            eligible = self.is_allowed(x) and (
                constraints is None or bool(constraints.met(x[None], lenient=True)[0])
            )
            if not eligible and asked is not None and self.place(asked)[1]:
                whole = not (x[self.integer] % 1).any()
                eligible = whole and (constraints is None or constraints.inequalities_met(x))
            return self.to_unit(x), eligible
        with np.errstate(all="ignore"):
            u = self.to_unit(x)
        return (u if self.holds(x).all() and (np.abs(u) < 1e12).all() else None), False

    def feasible(self, U: Array) -> Mask:
        """Return (k,) whether each snapped design meets every constraint."""
        if self.constraints is None:
            return np.ones(len(U), dtype=bool)
        return self.constraints.met(self.from_unit(U))

    def linearize(self, u: Array) -> tuple[Array, Array]:
        """Return (c, d) A and (c,) b: near u, the constraints read A (v - u) <= b."""
        if self.constraints is None:
            return np.empty((0, self.d)), np.empty(0)
        return _region.linearize(self, self.constraints, u)

    def repair(self, u: Array, anchor: Array) -> Array:
        """Return a snapped, feasible design close to u; at worst `anchor`, which is feasible."""
        if self.constraints is None:
            return self.snap(u)
        return _region.repair(self, self.constraints, u, anchor)

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        """Return up to `count` snapped, feasible designs, spread over the domain."""
        if self.constraints is None:
            return self.latin(count, rng)
        return _region.sample(self, self.constraints, count, rng, lambda: self.pool)

    @functools.cached_property
    def pool(self) -> Array:
        """(k, d) feasible designs to walk from. They depend on the space alone, not on the run."""
        assert self.constraints is not None
        return _region.populate(self, self.constraints, np.random.default_rng(0))
