"""The answer and the evaluations about it, as steps from it in the unit cube."""

from __future__ import annotations

import dataclasses
import functools

import numpy as np
from scipy.linalg import null_space

from mmfbo._base.arrays import Array, Indices, Mask
from mmfbo._explain.local import LocalModel, neighbours
from mmfbo._problem.curves import Response
from mmfbo._problem.loss import Loss
from mmfbo._problem.space import Space
from mmfbo._problem.target import Target

# Designs closer than this share of the parameters' scale differ mostly by a solver's rounding.
FINEST_STEP = 1e-4
NO_ROOM = 1e-7  # Opposite constraints that leave less of the cube between them are an equality.


@dataclasses.dataclass(frozen=True, eq=False)
class Site:
    """What the runs at one corner show near the answer x. Its own evaluation is the first."""

    space: Space
    loss: Loss
    x: Array  # (size,)
    steps: Array  # (n, d)
    residuals: Array  # (n, channels)
    rows: Indices  # (n,) among all evaluations
    failed: Array  # (f, d) the steps at which the simulator failed
    unseen: Mask  # (n,) the runs that gave too few points to meet the limits
    corner: str | None = None  # None if the problem has no corners
    # (k, size) the curves of the last k rows, if those are no runs but come from a Jacobian
    linearised: Response | None = None

    @property
    def u(self) -> Array:
        """(d,) the answer in the unit cube."""
        return self.space.to_unit(self.x)

    @property
    def score(self) -> float:
        """The answer's score, on the grid."""
        return self.loss.score(self.residuals[0])[0]

    @property
    def scale(self) -> float:
        """A long step: the cube's side, or less where the bounds are far wider than the values.

        The way from the first design counts too, since an answer near 0 says nothing of scale.
        """
        way = np.abs(self.steps[self.rows.argmin()]).max()
        return min(1.0, 10 * float(max(self.space.magnitude(self.u).max(), way)))

    @property
    def is_thin(self) -> bool:
        """Whether the designs are too few to fit a plane and then check it."""
        return len(self.steps) < self.space.d + 2

    @property
    def tried(self) -> Array:
        """(n + f, d) every step that is known, whether the simulator worked there or failed."""
        return np.vstack([self.steps, self.failed])

    def names(self, which: Mask) -> tuple[str, ...]:
        """Return the names of some of the (d,) free parameters."""
        return tuple(self.space.names[column] for column in self.space.free[which])

    def with_jacobian(self, target: Target, y: Response, jacobian: Response) -> Site:
        """Return the site with a close neighbour along each axis whose slope is known in full."""
        space, length = self.space, 3 * FINEST_STEP * self.scale
        changes = length * (jacobian[:, space.free] / space.unit_slope(self.x)).T
        known = np.isfinite(changes[:, target.active]).all(axis=1)
        curves = y + changes[known]
        if not len(curves) or not np.isfinite(R := np.array([*map(target.residual, curves)])).all():
            return self
        return dataclasses.replace(
            self, steps=np.vstack([self.steps, length * np.eye(space.d)[known]]),
            residuals=np.vstack([self.residuals, R]), linearised=curves,
            rows=np.pad(self.rows, (0, len(R)), constant_values=self.rows[0]),
            unseen=np.pad(self.unseen, (0, len(R)), constant_values=self.unseen[0]),
        )  # fmt: skip

    def model(self, unit: Array, gap: float, reach: float) -> tuple[LocalModel, Indices]:
        """Return a model and its rows of `steps`; `gap` and `reach` are in `unit`s."""
        finest = min(gap, FINEST_STEP * self.scale / float(unit.max()))
        # Under placeholder bounds, a restart's curves would swamp those near the answer.
        near = np.flatnonzero((np.abs(self.steps) <= np.maximum(self.scale, reach * unit)).all(1))
        rows = near[neighbours(self.steps[near] / unit, gap, reach, finest)]
        R = self.residuals[rows]
        return LocalModel(self.steps[rows], R, unit, self._balance(R)), rows

    def model_across(self, step: float) -> LocalModel:
        """Return a model for moves of about this length in every parameter."""
        return self.model(np.full(self.space.d, step), gap=0.02, reach=10.0)[0]

    def _balance(self, R: Array) -> Array:
        """Return (channels,) units in which a measure weighs as much as a whole curve beside it."""
        loss = self.loss
        if loss.is_fit or not len(loss.measured):
            return np.ones(R.shape[1])
        starts, lengths = loss.axis.starts[:-1], np.diff(loss.axis.starts)
        squares = np.square(R - R[0]).mean(axis=0).reshape(-1, loss.points).sum(axis=0)
        # A change of under a tolerance is not magnified, or rounding would pass for a response.
        sizes = np.sqrt(np.maximum(np.add.reduceat(squares, starts), lengths))
        return np.tile(sizes.repeat(lengths), 1 + loss.paired)

    def steps_to(self, X: Array) -> Array:
        """Return (k, d) the steps to designs or parts X, which may lie beyond the bounds."""
        space = self.space
        if space.log.any():
            # A normal error can carry a positive quantity past 0. Such a part is merely far off.
            X = np.where(space.log, np.maximum(X, 1e-3 * self.x), X)
        return space.to_unit(X) - self.u

    def designs_at(self, V: Array) -> Array:
        """Return (k, size) the designs at steps V, within the bounds and on no lattice."""
        X = self.space.from_unit(self.u + V, whole=False)
        # Rounding must not move a parameter that the step leaves alone.
        X[..., self.space.free] = np.where(V == 0, self.x[self.space.free], X[..., self.space.free])
        return X

    def allowed_near(self, v: Array) -> Array:
        """Return (size,) an allowed design close to the step v; at worst the answer."""
        return self.space.from_unit(self.space.repair(np.clip(self.u + v, 0, 1), self.u))

    def allows(self, X: Array) -> Mask:
        """Return (k,) whether designs X meet the constraints."""
        constraints = self.space.constraints
        return np.ones(len(X), bool) if constraints is None else constraints.met(X, lenient=True)

    def inequalities(self) -> tuple[Array, Array]:
        """Return (c, d) A and (c,) b, for the inequalities A v <= b on a short step v."""
        A, b, equal = self._constraints
        return A[~equal], b[~equal]

    def free_ways(self, held: Mask) -> Array:
        """Return (d, p) orthonormal steps that keep the equalities, and leave `held` (d,) alone."""
        A, _, equal = self._constraints
        identity = np.eye(self.space.d)
        if not equal.any():
            return identity[:, ~held]
        return null_space(np.vstack([A[equal], identity[held]]), rcond=1e-10)

    @functools.cached_property
    def _constraints(self) -> tuple[Array, Array, Mask]:
        A, b = self.space.linearize(self.u)
        opposed = (A @ A.T < 1e-12 - 1) & (b[:, None] + b < NO_ROOM)
        return A, b, np.asarray(opposed.any(axis=1))
