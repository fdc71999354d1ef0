"""The history as a method sees it.

Sizes: ``n`` usable evaluations and ``d`` free parameters. On this side of the door a design ``u``
lives in the unit cube, and a curve is a residual, which the `Loss` scores.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from mmfbo._base.arrays import Array, Indices, Mask
from mmfbo._kernels import native
from mmfbo._problem.cube import Cube
from mmfbo._problem.loss import squared


class Request(NamedTuple):
    """A design that has been asked for, in the user's units. No two of a run share an id."""

    id: int
    x: Array


class Evidence:
    """The compiled `tables`, and arrays of their usable evaluations in the order told.

    The arrays are made when first read, and are C-contiguous and finite. Methods never write to
    them. Failed and diverged evaluations appear in `failed` alone. It holds until the next tell.
    """

    closing = False
    """Whether the design to be proposed is the last of the run's budget."""

    def __init__(
        self, cube: Cube, tables: native.Tables, X: Array, requests: tuple[Request, ...],
        next_id: int,
    ) -> None:  # fmt: skip
        self._cube, self.tables, self._X = cube, tables, X
        self.requests, self.next_id = requests, next_id  # the pending ones, and the one to come

    @cached_property
    def rows(self) -> Indices:
        """(n,) each one's index among all evaluations."""
        return self.tables.usable()

    @cached_property
    def U(self) -> Array:
        """(n, d); outside the cube for a design told from outside the bounds."""
        return self._cube.to_unit(self._X[self.rows])

    @cached_property
    def R(self) -> Array:
        """(n, channels), with gaps filled."""
        residuals = self.tables.residuals()
        return residuals if len(residuals) == len(self.rows) else residuals[self.rows]

    @cached_property
    def score(self) -> Array:
        """(n,) each residual's score."""
        return self.tables.scores()[self.rows]

    @cached_property
    def g(self) -> Array:
        """(n,) the squared scores."""
        return squared(self.score)

    @cached_property
    def eligible(self) -> Mask:
        """(n,) within the bounds and constraints."""
        return self.tables.eligible()

    @cached_property
    def failed(self) -> Array:
        """(k, d) where the simulator failed or diverged."""
        return self._cube.to_unit(self._X[self.tables.avoided()])

    @cached_property
    def pending(self) -> Array:
        """(p, d) asked for and not yet told."""
        X = np.array([request.x for request in self.requests])
        return self._cube.to_unit(X.reshape(-1, self._cube.size))

    def incumbent(self, allowed: Mask) -> int:
        """Return the evaluation of least score among the (n,) `allowed`, or else among all."""
        if allowed[best := int(self.score.argmin())] or not allowed.any():
            return best
        return int(np.where(allowed, self.score, np.inf).argmin())

    def g_of(self, which: int) -> float:
        """Return one evaluation's g."""
        score = max(self.score.item(which), 0.0)
        return score * score
