"""A fit as linear least squares about its answer, and how well the evaluations know its slopes.

J (d, N) holds the slopes of the errors in the unit cube. The *own effect* of a parameter is the
part of its slope that the others cannot make up for. Its standard error is the noise over that.
"""

from __future__ import annotations

from math import sqrt

import numpy as np
from scipy.optimize import nnls

from mmfbo._base.arrays import Array, Mask
from mmfbo._explain.local import OVERCONFIDENCE
from mmfbo._explain.misfit import Misfit
from mmfbo._explain.site import Site
from mmfbo._explain.slopes import ROUNDING, Slopes

LEAST_SINGULAR = 1e-10  # of slopes of unit length. It keeps the inverse of a singular J finite.


class Linear:
    """The fit with the equalities kept, and the free parameters that are `held` (d,) left alone.

    `moves` (d,) are the parameters that can then move, and `rank` counts the ways in which they
    can. `inverse` (d, d) is that of J Jᵀ among those ways. `own` and `doubt` (d,) are each own
    effect and its standard deviation, and `size` (d,) the length of each whole slope.
    `inaccuracy` (d,) is the share by which that doubt may put each standard error out, if it is
    due to noise. The error of a smooth model may lie wholly along the own effect.
    """

    def __init__(self, site: Site, slopes: Slopes, misfit: Misfit, held: Mask) -> None:
        self.site, self.held = site, held
        model, root = slopes.model, np.sqrt(misfit.curvatures)
        functions = misfit.changes(model.functions) * root
        J, surprises = slopes.coefficients @ functions, model.surprises @ functions
        self._J, self.size = J, np.linalg.norm(J, axis=1)
        unit = (
            np.maximum(self.size, ROUNDING * self.size.max()) if self.size.any() else 1 + self.size
        )

        ways = site.free_ways(held)
        self.rank, self.moves = ways.shape[1], np.linalg.norm(ways, axis=1) > 1e-8
        # Slopes of equal length lose the fewest digits, and make the result free of units.
        ways = np.linalg.qr(ways * self.moves[:, None] * unit[:, None])[0] / unit[:, None]
        padding = np.zeros((max(self.rank - misfit.count, 0), self.rank))
        U, singular, Vt = np.linalg.svd(np.vstack([J.T @ ways, padding]), full_matrices=False)
        U = U[: misfit.count]
        # (d, rank): the steps that change the errors by the orthonormal columns of U.
        self._steps = ways @ Vt.T / np.maximum(singular, LEAST_SINGULAR) * self.moves[:, None]
        self.inverse: Array = self._steps @ self._steps.T
        self._wanted = -(misfit.pulls / root) @ U

        self.own: Array = 1 / np.sqrt(np.where(self.moves, self.inverse.diagonal(), 1.0))
        directions = self.inverse * self.own[:, None] ** 2
        left = np.abs(((directions @ model.slope_covariance()) * directions).sum(axis=1))
        matched = surprises @ U
        along_own = np.square(matched @ (self._steps.T * self.own)).sum(axis=0)
        unmatched = np.square(surprises - matched @ U.T).sum() + along_own
        rounding = ROUNDING * np.linalg.norm(directions * unit, axis=1)
        self.doubt: Array = np.sqrt(left * unmatched) + rounding
        # An error across an own effect changes its length only in the second order.
        first = (np.sqrt(left * along_own) + rounding) / self.own
        self.inaccuracy: Array = self.moves * (first + self.relative_doubt**2 / 2)

        # What the noise of the answer's own run adds to the covariance, and to each error's square.
        noise = sqrt(model.noise) / OVERCONFIDENCE
        shifts = noise * matched @ self._steps.T
        self.run_covariance: Array = shifts.T @ shifts
        self.run_variance = float(np.square(noise * surprises).sum()) / max(misfit.count, 1)

    @property
    def relative_doubt(self) -> Array:
        """(d,) the doubt as a share of each own effect."""
        return np.where(self.moves, self.doubt / self.own, 0.0)

    def made_up(self, V: Array) -> Array:
        """Return (k, d) the steps V after the parameters that move have made up for them."""
        return V - V @ self._J @ self._J.T @ self.inverse

    def free_step(self) -> tuple[Array, float]:
        """Return (d,) the Gauss–Newton step, and what it takes off the sum of squares."""
        return self._steps @ self._wanted, float(self._wanted @ self._wanted)

    def allowed_step(self) -> tuple[Array, float]:
        """Return the same, for the best step within the bounds and constraints.

        It is a problem of least distance, whose dual needs only non-negative least squares (Lawson
        and Hanson, Solving Least Squares Problems, chapter 23).
        """
        u, identity = self.site.u, np.eye(self.site.space.d)
        A, b = self.site.inequalities()
        G, b = np.vstack([A, -identity, identity]) @ self._steps, np.maximum(np.r_[b, u, 1 - u], 0)
        lengths, scale = np.linalg.norm(G, axis=1), float(np.linalg.norm(self._wanted))
        if not scale:
            return self.free_step()
        rows = lengths > 0
        G, room = (
            G[rows] / lengths[rows, None],
            (b - G @ self._wanted)[rows] / lengths[rows] / scale,
        )
        E, last = -np.vstack([G.T, np.minimum(room, 2.0)]), np.eye(self.rank + 1)[-1]
        residual = E @ nnls(E, last, maxiter=100 * len(room))[0] - last
        z = self._wanted - scale * residual[:-1] / residual[-1]
        return self._steps @ z, max(float(z @ (2 * self._wanted - z)), 0.0)
