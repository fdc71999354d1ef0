"""The trust-region subproblem: where a model's merit is least, within a box about one design."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from mmfbo._base.arrays import Array
from mmfbo._gp.model import Model
from mmfbo._kernels import native
from mmfbo._methods.candidates import Screen
from mmfbo._methods.protocol import Domain

ITERATIONS = 12  # The model is not exact, so neither need its minimum be,
TOLERANCE = 1e-3  # and an iteration that gains under this share is the last.
RIDGE = 1e-2  # A parameter crosses the region only for this share of the sum of squares.
DIVES = 4  # Orders in which discrete parameters are rounded, one at a time.
MOST_NEIGHBOURS = 400  # lattice points whose merit is predicted
MOST_DIVED = 12  # More discrete parameters than this are rounded several at a time.
SIDES = np.array([[-1.0], [1.0]])


@dataclass
class Subproblem:
    """A model whose designs are measured from `origin` in units of `scale`, and a merit on it."""

    model: Model
    domain: Domain
    origin: Array
    scale: Array | float
    anchor: Array | None  # the true curve at the origin, through which the model is shifted
    minimax: bool  # or else least squares
    floor: float
    plane: tuple[Array, float] | None = None  # a (v - origin) <= b, beside the domain's constraints
    metric: Array | None = None  # (d, d), by which the model has multiplied those designs

    def place(self, V: Array) -> Array:
        """Return (k, d) designs in the model's coordinates."""
        Z = (V - self.origin) / self.scale
        return Z if self.metric is None else Z @ self.metric

    def solve(self, u: Array, radius: float) -> tuple[Array, float, float]:
        """Return a feasible design within `radius` of u, and the merits predicted at both.

        Discrete parameters may always move to their next value, and are not yet rounded.
        """
        if u is self.origin and self._is_free():
            return self._descend_freely(radius)
        v, start, end = self._descend(u, self._box(u, radius))
        if self.domain.constrained and not self.domain.discrete:
            # From the repaired design, curved constraints are linearised anew.
            v = self.domain.repair(v, u)
            v = self.domain.repair(self._descend(v, self._box(u, radius, v))[0], v)
            end = self.merit(v)
        return v, start, end

    def _is_free(self) -> bool:
        domain, unscaled = self.domain, isinstance(self.scale, float) and self.scale == 1
        return unscaled and self.plane is None and not (domain.constrained or domain.discrete)

    def _descend_freely(self, radius: float) -> tuple[Array, float, float]:
        """Solve from the origin within the cube alone, as most steps do, in few NumPy calls."""
        u, z = self.origin.tolist(), np.zeros(len(self.origin))
        box = np.array([[-min(x, radius) for x in u], [min(1 - x, radius) for x in u]])
        start, end = self._minimise(z, self.anchor, box, *self.domain.linearize(self.origin))
        v = [min(max(x + step, 0.0), 1.0) for x, step in zip(u, z.tolist(), strict=True)]
        return np.array(v), start, end

    def _minimise(
        self,
        z: Array,
        anchor: Array | None,
        box: Array,
        A: Array,
        b: Array,
        steps: int = ITERATIONS,
    ) -> tuple[float, float]:
        problem = self.model.posterior, z, anchor, box, A, b, steps, TOLERANCE
        if self.minimax:
            return native.minimax(*problem, self.floor, self.metric)
        return native.least_squares(*problem, self.floor, RIDGE, self.metric)

    def _box(self, u: Array, radius: float, holding: Array | None = None) -> Array:
        reach = radius * self.scale
        box = np.minimum(np.maximum(u + SIDES * reach, 0.0), 1.0)
        if self.domain.discrete:
            below, above = self.domain.adjacent(self.domain.snap(u))
            box = np.array([np.minimum(box[0], below), np.maximum(box[1], above)])
        if holding is not None:
            box = np.array([np.minimum(box[0], holding), np.maximum(box[1], holding)])
        return box

    def _descend(self, u: Array, box: Array, steps: int = ITERATIONS) -> tuple[Array, float, float]:
        origin, scale = self.origin, self.scale
        z, anchor = (u - origin) / scale, self.anchor
        A, b = self.domain.linearize(u)
        if self.plane is not None:
            normal, offset = self.plane
            A, b = np.vstack([A, normal]), np.append(b, offset - normal @ (u - origin))
        if len(b):
            A = np.ascontiguousarray(A * scale)
            b = b + A @ z
        if anchor is not None and z.any():
            mean = self.model.curves_at(self.place(np.array([u, origin])))[0]
            anchor = anchor + mean[0] - mean[1]
        start, end = self._minimise(z, anchor, (box - origin) / scale, A, b, steps)
        return np.minimum(np.maximum(origin + z * scale, box[0]), box[1]), start, end

    def merit(self, v: Array) -> float:
        """Return the merit predicted at one design."""
        return self._descend(v, np.array([v, v]), 0)[1]

    def on_lattice(
        self, u: Array, v: Array, radius: float, screen: Screen, rng: np.random.Generator
    ) -> tuple[Array, float] | None:
        """Return the best new design with allowed values near the continuous solution v.

        Rounding every parameter at once spoils the balance between them. Each *dive* rounds one at
        a time and lets the others make up for it, and then neighbours of the best are compared.
        """
        domain, box = self.domain, self._box(u, radius, v)
        dives = [self._dive(v, box, rng) for _ in range(DIVES)]
        best = min((domain.repair(w, u) for w in dives), key=self.merit)
        near = [_neighbours(domain, w, rng) for w in (best, u)]
        V = np.unique(np.vstack([*dives, best, *near, self._along_valley(v, rng)]), axis=0)
        V = V[screen.passes(V)]
        if not len(V):
            return None
        blend = 0.0 if self.minimax else 1e3  # The mean square then outweighs the worst point.
        ranks = self.model.above(self.floor).acquisition(self.place(V), 0.0, blend)
        choices = [self._settle_reals(w, box, screen) for w in V[ranks.argsort()[: 2 * DIVES]]]
        return min(((w, self.merit(w)) for w in choices), key=lambda choice: choice[1])

    def _along_valley(self, v: Array, rng: np.random.Generator) -> Array:
        """Return lattice points spread far from v in the directions where the curve changes least.

        A distant one may lie closer to the floor of a valley than any neighbour does.
        """
        moves = rng.standard_normal((MOST_NEIGHBOURS, len(v)))
        if self.metric is not None:
            moves[:] = np.linalg.solve(self.metric @ self.metric, moves.T).T
        moves *= (np.geomspace(0.02, 0.7, len(moves)) / np.abs(moves).max(axis=1))[:, None]
        return self.domain.snap(v + moves)

    def _dive(self, v: Array, box: Array, rng: np.random.Generator) -> Array:
        box, discrete = box.copy(), rng.permutation(np.flatnonzero(self.domain.spacing))
        for group in np.array_split(discrete, min(len(discrete), MOST_DIVED)):
            v = v.copy()
            box[:, group] = v[group] = self.domain.snap(v)[group]
            v = self._descend(v, box)[0]
        return self.domain.snap(v)

    def _settle_reals(self, v: Array, box: Array, screen: Screen) -> Array:
        discrete = self.domain.spacing > 0
        if discrete.all():
            return v
        w = self.domain.repair(self._descend(v, np.where(discrete, v, box))[0], v)
        return w if screen.passes(w[None])[0] else v


def _neighbours(domain: Domain, u: Array, rng: np.random.Generator) -> Array:
    """Return designs with one or two discrete parameters of u at their next values."""
    moves = np.vstack([np.diag(side - u) for side in domain.adjacent(u)])
    moves = moves[moves.any(axis=1)]
    pairs = np.array(list(combinations(range(len(moves)), 2)), dtype=np.intp).reshape(-1, 2)
    if len(pairs) > MOST_NEIGHBOURS:
        pairs = rng.choice(pairs, MOST_NEIGHBOURS, replace=False)
    return domain.snap(u + np.vstack([moves, moves[pairs].sum(axis=1)]))
