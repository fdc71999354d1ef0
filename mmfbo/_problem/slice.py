"""A space in which some parameters are held, while the model still sees how they have varied."""

from __future__ import annotations

import numpy as np

from mmfbo._base.arrays import Array, Mask
from mmfbo._problem.parameters import Real
from mmfbo._problem.space import Space


class Slice(Space):
    """The designs of `narrow`, in a cube with an axis for each held parameter that has varied.

    Runs with other values of those parameters lie off the slice, where they inform the model and
    cannot be the answer. `space` is the campaign's own, and X are its (k, size) designs so far.
    """

    def __init__(self, narrow: Space, space: Space, X: Array) -> None:
        bounds = dict(narrow.parameters)
        for column in narrow.fixed.tolist():
            if space.low[column] < space.high[column]:
                low, high, log = space.low[column], space.high[column], bool(space.log[column])
                bounds[space.names[column]] = Real(low, high, log=log)
            elif not narrow.holds(X)[:, narrow.fixed == column].all():
                bounds[space.names[column]] = _axis_for(np.append(X[:, column], space.low[column]))
        super().__init__(bounds)
        self.narrow, self._moving = narrow, np.isin(self.free, narrow.free)
        self.held = np.where(self._moving, np.nan, self.to_unit(narrow.low))
        self.discrete, self.constrained = narrow.discrete, narrow.constrained

    def inner(self, U: Array) -> Array:
        """Return places in this cube as places in that of `narrow`."""
        return np.ascontiguousarray(U[..., self._moving])

    def _outer(self, V: Array, rest: Array | float) -> Array:
        U = np.array(np.broadcast_to(rest, (*V.shape[:-1], self.d)), order="C")
        U[..., self._moving] = V
        return U

    def _on_slice(self, V: Array) -> Array:
        assert self.held is not None
        return self._outer(V, self.held)

    def place(self, x: Array, asked: Array | None = None) -> tuple[Array | None, bool]:
        return super().place(x)[0], self.narrow.place(x, asked)[1]

    def from_unit(self, U: Array, *, whole: bool = True) -> Array:
        return self.narrow.from_unit(self.inner(U), whole=whole)

    def snap(self, U: Array) -> Array:
        return self._on_slice(self.narrow.snap(self.inner(U)))

    def adjacent(self, u: Array) -> Array:
        return self._on_slice(self.narrow.adjacent(self.inner(u)))

    def feasible(self, U: Array) -> Mask:
        return self.narrow.feasible(self.inner(U))

    def linearize(self, u: Array) -> tuple[Array, Array]:
        A, b = self.narrow.linearize(self.inner(u))
        return self._outer(A, 0.0), b

    def repair(self, u: Array, anchor: Array) -> Array:
        return self._on_slice(self.narrow.repair(self.inner(u), self.inner(anchor)))

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        return self._on_slice(self.narrow.sample(count, rng))


def _axis_for(values: Array) -> Real:
    """Return a range for a parameter that has none, from the values that it has had.

    Those fill half of it, as a search's designs mostly do of a free parameter's. Values that span
    more than a decade are taken to act on a log scale.
    """
    low, high = float(values.min()), float(values.max())
    if high > 10 * low > 0:
        return Real(low, high * (high / low), log=True)
    return Real(low, high + (high - low))
