"""SciPy's constraints as one system, low <= c(x) <= high, in the user's units."""

from __future__ import annotations

import reprlib
import types
from typing import Any

import numpy as np

from mmfbo._base.arrays import Array, Mask
from mmfbo._base.checks import real_array, require_finite

# An equality holds to this share of the constraint's typical size.
TOLERANCE = 1e-9


def split(constraints: Any) -> tuple[list[Any], list[Any]]:
    """Return the linear and the nonlinear ones among `constraints`."""
    if constraints is None:
        return [], []
    given = constraints if isinstance(constraints, list | tuple) else [constraints]
    for item in given:
        bounded = hasattr(item, "lb") and hasattr(item, "ub")
        if not (bounded and (hasattr(item, "A") or callable(getattr(item, "fun", None)))):
            raise TypeError(
                "constraints must be scipy.optimize.LinearConstraint or NonlinearConstraint "
                f"objects, not {reprlib.repr(item)}"
            )
    return [c for c in given if hasattr(c, "A")], [c for c in given if not hasattr(c, "A")]


def from_rows(rows: Array) -> list[Any]:
    """Return (c, size + 2) rows of coefficients, lower bound and upper bound as constraints."""
    return [types.SimpleNamespace(A=rows[:, :-2], lb=rows[:, -2], ub=rows[:, -1])] * bool(len(rows))


class Constraints:
    """The rows of every constraint, the linear ones first.

    `probes` are (k, size) designs across the box, which show each row's typical size.
    """

    def __init__(self, linear: list[Any], nonlinear: list[Any], probes: Array) -> None:
        size = probes.shape[1]
        matrices = [_matrix(constraint.A, size) for constraint in linear]
        self.matrix: Array = np.vstack([np.empty((0, size)), *matrices])
        self.functions = [constraint.fun for constraint in nonlinear]
        self._counts = [_call(function, probes[0]).size for function in self.functions]
        counts = [len(matrix) for matrix in matrices] + self._counts
        pairs = list(zip(linear + nonlinear, counts, strict=True))
        self.low = np.concatenate([_side(item.lb, count) for item, count in pairs])
        self.high = np.concatenate([_side(item.ub, count) for item, count in pairs])
        if not np.all((self.low <= self.high) & (self.low < np.inf) & (self.high > -np.inf)):
            raise ValueError(
                f"constraints need lb <= ub and no NaN, but have lb={self.low}, ub={self.high}"
            )
        self.equality: Mask = self.low == self.high

        values = np.abs(self.values(probes))
        typical = np.median(np.where(np.isfinite(values), values, 0.0), axis=0)
        self.scale: Array = np.where(typical > 0, typical, 1.0)
        self.scale[self.equality] = np.maximum(self.scale, np.abs(self.low))[self.equality]
        self.tolerance = TOLERANCE * self.scale
        rounding = 16 * np.finfo(float).eps * (np.abs(self.matrix) @ np.median(abs(probes), axis=0))
        self.tolerance[: len(rounding)] += rounding
        self._slack = np.where(self.equality, self.tolerance, 0.0)

    def nonlinear(self) -> list[tuple[Any, Array, Array]]:
        """Return each function with its lower and upper bounds."""
        ends = len(self.matrix) + np.cumsum([0, *self._counts])
        sides = (np.split(side, ends)[1:-1] for side in (self.low, self.high))
        return list(zip(self.functions, *sides, strict=True))

    def values(self, X: Array) -> Array:
        """Return (k, rows) c(x) for (k, size) designs."""
        # einsum, unlike BLAS, rounds a design alike whether it comes alone or in a stack.
        blocks = [np.einsum("ks,rs->kr", X, self.matrix)]
        for function, count in zip(self.functions, self._counts, strict=True):
            block = np.empty((len(X), count))
            for row, x in zip(block, X, strict=True):
                value = _call(function, x)
                if value.size != count:
                    raise ValueError(
                        f"a function in constraints returned {count} values for one design and "
                        f"{value.size} for another; it must always return as many"
                    )
                row[:] = value
            blocks.append(block)
        return np.hstack(blocks) if self.functions else blocks[0]

    def met(self, X: Array, *, lenient: bool = False) -> Mask:
        """Return (k,) whether each design meets every row; `lenient` forgives rounding."""
        values = self.values(X)
        slack = self.tolerance if lenient else self._slack
        return np.asarray(((values >= self.low - slack) & (values <= self.high + slack)).all(1))

    def inequalities_met(self, x: Array) -> bool:
        """Return whether one design meets every row but the equalities, forgiving rounding."""
        values = self.values(x[None])[0]
        inside = (values >= self.low - self.tolerance) & (values <= self.high + self.tolerance)
        return bool((inside | self.equality).all())

    def violation(self, X: Array) -> Array:
        """Return (k,) the scaled amounts by which each design misses, summed over the rows."""
        values = np.nan_to_num(self.values(X), nan=1e150, posinf=1e150, neginf=-1e150)
        excess = np.maximum(self.low - values, values - self.high) - self._slack
        return (np.maximum(excess, 0.0) / self.scale).sum(axis=1)


def _call(function: Any, x: Array) -> Array:
    value = function(x.copy())
    if isinstance(value, float):  # The usual case, where checking would cost more than the call.
        return np.array([value])
    return real_array(value, "the value of a function in constraints").ravel()


def _matrix(A: Any, size: int) -> Array:
    dense = A.toarray() if hasattr(A, "toarray") else A
    matrix = np.atleast_2d(real_array(dense, "the matrix in constraints"))
    if matrix.ndim != 2 or matrix.shape[1] != size:
        raise ValueError(
            f"a matrix in constraints has shape {matrix.shape} but there are {size} parameters; "
            "give one column a parameter, the fixed ones too"
        )
    require_finite(matrix, "the matrix in constraints")
    return matrix


def _side(bound: Any, count: int) -> Array:
    side = real_array(bound, "a bound in constraints").ravel()
    if side.size not in (1, count):
        raise ValueError(f"one of the constraints has {count} values but {side.size} bounds")
    return np.broadcast_to(side, count)
